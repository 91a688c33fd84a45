//! Training on one part of a log, and scoring on the other.

use foldhash::{HashMap, HashSet};
use foldin_core::config::BlendMode;
use foldin_core::engine::{State, Writer};
use foldin_core::error::{Error, Result};
use foldin_core::event::{Action, Event, Id};
use foldin_core::history::History;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::query::Predictor;
use foldin_core::settings::Settings;
use foldin_core::workers::Workers;
use foldin_ingest::ListFile;

use super::ablation::Ablations;
use super::estimate::{Cluster, ClusteredMean, Estimate};
use super::leaks::Leaks;
use super::lists::Matched;
use super::methods::{ItemNeighbours, MeanRating, Method, Popularity, Served};
use super::metrics::{Metrics, Tally, list_metrics, percentile_rank};
use super::rules::Rules;
use super::split::in_time_order;
use super::training::{order_for, trained_on};
use super::visits::visit_starts;
use super::{Answer, Dump, DumpRow, Report, Split};

/// The metrics that need each user's list.
const OF_LISTS: [&str; 7] = [
    "hit_rate",
    "hit_rate_visit_start",
    "precision",
    "recall",
    "ndcg",
    "map",
    "coverage",
];
/// Ranking every item for a user is costly, so the percentile rank is taken over about this many
/// scores, from users spread evenly over the test rows.
const PERCENTILE_SCORES: usize = 50_000_000;

/// What to do with a test row whose user or item the model does not know.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum ColdRows {
    /// Leave it out
    Drop,
    /// Count it, with the fallback prediction or the trending list
    Fallback,
}

pub(crate) struct Holdout<'a> {
    pub settings: &'a Settings,
    /// The `item` events that come before every row.
    pub catalogue: &'a [Event],
    /// `None` drops cold rows under explicit feedback and counts them under implicit.
    pub cold_rows: Option<ColdRows>,
    pub knn: Option<usize>,
    /// Another system's lists, to score too.
    pub lists: Option<&'a ListFile>,
    /// Measure only this metric, and no baseline.
    pub only: Option<&'a str>,
}

/// One user's test rows.
struct Tested {
    id: Id,
    user: Option<UserIndex>,
    /// The position of the first among all the test rows.
    first_row: usize,
    pairs: Vec<TestPair>,
    /// Each rating, with its item.
    ratings: Vec<(Option<ItemIndex>, f32)>,
}

struct TestPair {
    item_id: Id,
    item: Option<ItemIndex>,
    /// Its strength in the test rows.
    strength: f64,
    /// Whether it is liked, and allowed on the user's list.
    is_relevant: bool,
    /// Whether one of its rows does.
    starts_visit: bool,
}

struct Test<'a> {
    state: &'a State,
    workers: &'a Workers,
    only: Option<&'a str>,
    users: Vec<Tested>,
    known_items: Vec<Option<ItemIndex>>,
    /// Rows whose user or item the model does not know.
    cold_rows: u64,
    /// `None` for a random split.
    visit_start_rows: Option<u64>,
}

impl Holdout<'_> {
    /// Trains a new model, and scores it.
    pub fn run(&self, split: &Split<'_>, dump: Option<&mut Dump<'_>>) -> Result<Report> {
        check_has_test_rows(split)?;
        let mut engine = trained_on(
            self.catalogue,
            &split.train,
            order_for(split),
            self.settings,
            &mut Ablations::new(false),
        )?;
        // A budget has had its effect on the model by now, and the baselines need every user.
        engine.fetch_everyone()?;
        let rules = (!split.is_random && self.only.is_none())
            .then(|| Rules::of_log(&engine.read(), &in_time_order(&split.train)));
        let report = self.score(&engine, split, rules, dump)?;
        Ok(Report { train_rows: split.train.len() as u64, ..report })
    }

    /// Scores a saved state's engine, which stands in for the training rows.
    pub fn run_on(&self, engine: &Writer, split: &Split<'_>, dump: Option<&mut Dump<'_>>) -> Result<Report> {
        check_has_test_rows(split)?;
        Leaks::new(engine.read().history()).check_unseen(&split.test)?;
        let rules = Rules::of_history(&engine.read());
        let report = self.score(engine, split, Some(rules), dump)?;
        Ok(Report { train_rows: engine.read().progress().events, ..report })
    }

    fn score(
        &self,
        engine: &Writer,
        split: &Split<'_>,
        rules: Option<Rules>,
        dump: Option<&mut Dump<'_>>,
    ) -> Result<Report> {
        let (state, workers) = (&*engine.read(), engine.workers());
        let given = self
            .lists
            .map(|file| Matched::new(file, state.history(), &split.test))
            .transpose()?;
        let predictor = Predictor::new(state, workers)?;
        let is_explicit = state.settings().model.is_explicit();
        let drops_cold = self
            .cold_rows
            .map_or(is_explicit, |cold_rows| cold_rows == ColdRows::Drop);
        let test = Test::new(state, workers, &predictor, split, drops_cold, self.only);
        if test.users.is_empty() {
            return Err(Error::input(
                "the model knows the user and the item of no test row",
            ));
        }
        let served = Served { state, predictor: &predictor, without_blend: false };
        if let Some(dump) = dump {
            write_dump(split, &served, drops_cold, dump)?;
        }
        let mut report = Report {
            test_rows: split.test.len() as u64,
            cold_rows: test.cold_rows,
            visit_start_rows: test.visit_start_rows,
            n: state.settings().count,
            model: test.measure(&served),
            ..Report::default()
        };
        if self.only.is_some() {
            return Ok(report);
        }
        if report.model.value("hit_rate").is_none() {
            tracing::warn!(
                "no list could hold a test row's item: each is disliked, or already in the training rows"
            );
        }
        report.add_baseline("popularity", test.measure(&Popularity::new(state)));
        if is_explicit {
            report.add_baseline("mean", test.measure(&MeanRating::new(state)));
        }
        if state.settings().blend != BlendMode::Off {
            report.add_baseline("factors", test.measure(&Served { without_blend: true, ..served }));
        }
        if let Some(k) = self.knn {
            report.add_baseline(
                "knn",
                test.measure(&workers.run(|| ItemNeighbours::new(state, k))),
            );
        }
        if let Some(rules) = rules {
            for rule in rules.all() {
                report.add_rule(
                    rule,
                    test.measure_lists(&|tested| test.named(rules.list(rule, state, &tested.id))),
                );
            }
        }
        if let Some(given) = given {
            report.add_lists(&given, test.measure_given(&given));
        }
        Ok(report)
    }
}

fn check_has_test_rows(split: &Split<'_>) -> Result<()> {
    if split.test.is_empty() {
        return Err(Error::input("the split leaves no row to test on"));
    }
    Ok(())
}

impl<'a> Test<'a> {
    fn new(
        state: &'a State,
        workers: &'a Workers,
        predictor: &Predictor<'_>,
        split: &Split<'_>,
        drops_cold: bool,
        only: Option<&'a str>,
    ) -> Self {
        let starts = (!split.is_random).then(|| visit_starts(state.history(), &split.test));
        // The test rows add up to strengths just as training rows do.
        let mut history = History::new(&state.settings().model);
        let (mut ratings, mut cold_rows) = (HashMap::<_, Vec<_>>::default(), 0);
        let (mut first_rows, mut starting_pairs) = (HashMap::default(), HashSet::default());
        for (row, event) in split.test.iter().enumerate() {
            let Some((user, item, action)) = event.addition() else {
                continue;
            };
            first_rows.entry(user.as_str()).or_insert(row);
            if starts.as_ref().is_some_and(|starts| starts[row]) {
                starting_pairs.insert((user.as_str(), item.as_str()));
            }
            let known_item = state.history().items().find(item);
            let is_cold = predictor.predict(&state.look_up(user), known_item).is_none();
            cold_rows += u64::from(is_cold);
            if !(is_cold && drops_cold) {
                history.apply(event);
                if let Action::Rate(rating) = action {
                    ratings
                        .entry(user.as_str())
                        .or_default()
                        .push((known_item, *rating));
                }
            }
        }
        let tested = |own: UserIndex| {
            let (id, pairs) = (history.users().name(own), history.user(own).pairs.iter());
            let user = state.history().find_user(id);
            let pairs = pairs.map(|pair| {
                let (item_id, strength) = (history.items().name(pair.item), history.strength(pair));
                let item = state.history().items().find(item_id);
                TestPair {
                    item_id: item_id.into(),
                    item,
                    strength: strength.into(),
                    is_relevant: strength > 0.0
                        && item.is_none_or(|item| state.ranker().may_list(user, item)),
                    starts_visit: starting_pairs.contains(&(id, item_id)),
                }
            });
            Tested {
                id: id.into(),
                user,
                first_row: first_rows[id],
                pairs: pairs.collect(),
                ratings: ratings.remove(id).unwrap_or_default(),
            }
        };
        let users = history.users().all().map(tested).collect();
        let known_items = state
            .history()
            .items()
            .all()
            .filter(|&item| predictor.knows_item(item))
            .map(Some)
            .collect();
        let visit_start_rows = starts.map(|starts| starts.into_iter().map(u64::from).sum());
        Self { state, workers, only, users, known_items, cold_rows, visit_start_rows }
    }

    fn named(&self, items: Vec<ItemIndex>) -> Vec<&'a str> {
        items
            .into_iter()
            .map(|item| self.state.history().items().name(item))
            .collect()
    }

    fn wants(&self, names: &[&str]) -> bool {
        self.only.is_none_or(|only| names.contains(&only))
    }

    fn measure(&self, method: &dyn Method) -> Metrics {
        let mut metrics = Metrics::default();
        let makes_lists = method.top(None, 0).is_some();
        if makes_lists && self.wants(&OF_LISTS) {
            let n = self.state.settings().count;
            metrics =
                self.measure_lists(&|tested| self.named(method.top(tested.user, n).unwrap_or_default()));
        }
        if self.state.settings().model.is_explicit() && method.rates() {
            let rows = self.workers.map(&self.users, |tested| {
                let predictions = method.scores(
                    tested.user,
                    &tested.ratings.iter().map(|&(item, _)| item).collect::<Vec<_>>(),
                );
                let cluster = Cluster::of(&tested.id);
                tested
                    .ratings
                    .iter()
                    .zip(predictions)
                    .map(|(&(_, rating), prediction)| (cluster, rating.into(), prediction.into()))
                    .collect::<Vec<_>>()
            });
            metrics.add_rating_errors(&rows.concat());
        }
        // A user's only test item always ranks first among their test items, so this metric needs a user with
        // more.
        if makes_lists && self.wants(&["roem"]) && self.users.iter().any(|tested| tested.pairs.len() > 1) {
            metrics.set("roem", self.mean_percentile(method, 1, false));
        }
        if makes_lists && self.wants(&["percentile_rank"]) {
            let every = (self.users.len() * self.known_items.len())
                .div_ceil(PERCENTILE_SCORES)
                .max(1);
            metrics.set("percentile_rank", self.mean_percentile(method, every, true));
        }
        metrics
    }

    /// The mean over the users who have a relevant test item. Lists are of ids, since another system may know
    /// items that the model does not.
    fn measure_lists<'l>(&self, list_for: &(dyn Fn(&Tested) -> Vec<&'l str> + Sync)) -> Metrics {
        let n = self.state.settings().count;
        let measured = self.workers.map(&self.users, |tested| {
            let relevant: Vec<&TestPair> = tested.pairs.iter().filter(|pair| pair.is_relevant).collect();
            if relevant.is_empty() {
                return None;
            }
            let list = list_for(tested);
            let is_relevant = |&item: &&str| relevant.iter().any(|pair| pair.item_id == item);
            let hits: Vec<bool> = list.iter().map(is_relevant).collect();
            let starts = relevant.iter().filter(|pair| pair.starts_visit);
            let hits_a_start = starts.map(|pair| list.contains(&pair.item_id.as_str())).max();
            Some((
                Cluster::of(&tested.id),
                list_metrics(&hits, relevant.len(), n),
                hits_a_start,
                list,
            ))
        });
        let (mut tally, mut listed) = (Tally::default(), HashSet::default());
        for (cluster, values, hits_a_start, list) in measured.into_iter().flatten() {
            tally.add(cluster, values);
            tally.add(
                cluster,
                hits_a_start.map(|hit| ("hit_rate_visit_start", hit.into())),
            );
            listed.extend(list);
        }
        let items = self.state.history().items();
        listed.retain(|item| items.find(item).is_some());
        let mut metrics = tally.metrics();
        metrics.set("coverage", listed.len() as f64 / items.len() as f64);
        metrics
    }

    /// Scores another system's lists as they are. Where it has one for each test row, a user's first counts.
    fn measure_given(&self, given: &Matched<'_>) -> Metrics {
        let list_for = |tested: &Tested| given.items(tested.first_row, self.state.settings().count);
        let wastes_places = |tested: &&Tested| {
            let mut known = list_for(tested).filter_map(|item| self.state.history().items().find(item));
            known.any(|item| !self.state.ranker().may_list(tested.user, item))
        };
        let wasteful = self.users.iter().filter(wastes_places).count();
        if wasteful > 0 {
            tracing::warn!(
                "{wasteful} lists in --lists hold items that cannot be hits, because the user has had them or they \
                 are hidden. foldin leaves such items out, so do the same for a fair match"
            );
        }
        self.measure_lists(&|tested| list_for(tested).collect())
    }

    /// The mean percentile rank of the test items, weighted by strength. They are ranked among all items, or
    /// among the user's own test items. Cold rows are left out.
    fn mean_percentile(&self, method: &dyn Method, every: usize, among_all: bool) -> Estimate {
        let users: Vec<&Tested> = self
            .users
            .iter()
            .step_by(every)
            .filter(|tested| tested.user.is_some())
            .collect();
        let means = self.workers.map(&users, |tested| {
            let (items, strengths): (Vec<_>, Vec<_>) = tested
                .pairs
                .iter()
                .filter(|pair| pair.item.is_some())
                .map(|pair| (pair.item, pair.strength))
                .unzip();
            let scores = method.scores(tested.user, &items);
            let rows: Vec<(f32, f64)> = scores.iter().copied().zip(strengths).collect();
            if among_all {
                percentile_rank(&rows, method.scores(tested.user, &self.known_items), 0.5)
            } else {
                percentile_rank(&rows, scores, 0.0)
            }
        });
        let mut all = ClusteredMean::default();
        for (tested, mean) in users.iter().zip(means) {
            all.merge(Cluster::of(&tested.id), mean);
        }
        all.estimate()
    }
}

fn write_dump(split: &Split<'_>, served: &Served<'_>, drops_cold: bool, dump: &mut Dump<'_>) -> Result<()> {
    let Served { state, predictor, .. } = served;
    let mut lists = HashMap::default();
    for (user, item, _) in split.test.iter().filter_map(|event| event.addition()) {
        let (known_user, known_item) = (
            state.history().find_user(user),
            state.history().items().find(item),
        );
        let answer = if !state.settings().model.is_explicit() {
            let list = lists
                .entry(known_user)
                .or_insert_with(|| served.top(known_user, state.settings().count).unwrap_or_default());
            Answer::Items(
                list.iter()
                    .map(|&item| state.history().items().name(item))
                    .collect(),
            )
        } else if drops_cold {
            Answer::Prediction(predictor.predict(&state.look_up(user), known_item))
        } else {
            Answer::Prediction(Some(predictor.predict_or_guess(&state.look_up(user), known_item)))
        };
        dump(&DumpRow { user, item, answer })?;
    }
    Ok(())
}
