//! Training on one part of a log, and scoring on the other.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use foldin_core::config::BlendMode;
use foldin_core::engine::State;
use foldin_core::error::{Error, Result};
use foldin_core::event::{Action, Event};
use foldin_core::history::History;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::query::Predictor;
use foldin_core::settings::Settings;
use foldin_core::workers::Workers;

use super::methods::{ItemNeighbours, MeanRating, Method, Popularity, Served};
use super::metrics::{Mean, Metrics, percentile_rank};
use super::training::trained_on;
use super::{Answer, Dump, DumpRow, Report, Split};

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
    /// Measure only this metric, and no baseline.
    pub only: Option<&'a str>,
}

/// One user's test rows.
struct Tested {
    user: Option<UserIndex>,
    /// Each pair's item, its strength in the test rows, and whether it is relevant: liked, and allowed on the
    /// user's list.
    pairs: Vec<(Option<ItemIndex>, f64, bool)>,
    /// Each rating, with its item.
    ratings: Vec<(Option<ItemIndex>, f32)>,
}

struct Test<'a> {
    state: &'a State,
    workers: &'a Workers,
    only: Option<&'a str>,
    users: Vec<Tested>,
    known_items: Vec<Option<ItemIndex>>,
}

impl Holdout<'_> {
    pub fn run(&self, split: &Split<'_>, dump: Option<&mut Dump<'_>>) -> Result<Report> {
        if split.test.is_empty() {
            return Err(Error::input("the split leaves no row to test on"));
        }
        let engine = trained_on(
            self.catalogue.iter().chain(split.train.iter().copied()),
            self.settings,
        )?;
        let (state, workers) = (&*engine.read(), engine.workers());
        let predictor = Predictor::new(state, workers)?;
        let is_explicit = state.settings().model.is_explicit();
        let drops_cold = self
            .cold_rows
            .map_or(is_explicit, |cold_rows| cold_rows == ColdRows::Drop);
        let (test, cold_rows) = Test::new(state, workers, &predictor, split, drops_cold, self.only);

        if test.users.is_empty() {
            return Err(Error::input(
                "the model knows the user and the item of no test row",
            ));
        } else if self.only.is_none()
            && test
                .users
                .iter()
                .flat_map(|tested| &tested.pairs)
                .all(|pair| !pair.2)
        {
            tracing::warn!(
                "no list could hold a test row's item: each is disliked, or already in the training rows"
            );
        }
        let served = Served { state, predictor: &predictor, without_blend: false };
        let mut baselines: Vec<(&str, Box<dyn Method>)> = Vec::new();
        if self.only.is_none() {
            baselines.push(("popularity", Box::new(Popularity::new(state))));
            if is_explicit {
                baselines.push(("mean", Box::new(MeanRating::new(state))));
            }
            if state.settings().blend != BlendMode::Off {
                baselines.push(("factors", Box::new(Served { without_blend: true, ..served })));
            }
            if let Some(k) = self.knn {
                baselines.push(("knn", Box::new(workers.run(|| ItemNeighbours::new(state, k)))));
            }
        }
        if let Some(dump) = dump {
            write_dump(split, &served, drops_cold, dump)?;
        }
        Ok(Report {
            train_rows: split.train.len() as u64,
            test_rows: split.test.len() as u64,
            cold_rows,
            n: state.settings().count,
            model: test.measure(&served),
            baselines: baselines
                .into_iter()
                .map(|(name, method)| (name.to_owned(), test.measure(&*method)))
                .collect::<BTreeMap<_, _>>(),
        })
    }
}

impl<'a> Test<'a> {
    /// Also returns the number of cold rows: those whose user or item the model does not know.
    fn new(
        state: &'a State,
        workers: &'a Workers,
        predictor: &Predictor<'_>,
        split: &Split<'_>,
        drops_cold: bool,
        only: Option<&'a str>,
    ) -> (Self, u64) {
        // The test rows add up to strengths just as training rows do.
        let mut history = History::new(&state.settings().model);
        let (mut ratings, mut cold_rows) = (HashMap::<_, Vec<_>>::default(), 0);
        for (event, (user, item, action)) in split
            .test
            .iter()
            .filter_map(|event| Some((event, event.addition()?)))
        {
            let known_item = state.history().items().find(item);
            let is_cold = predictor
                .predict(state.history().users().find(user), known_item)
                .is_none();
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
            let (name, pairs) = (history.users().name(own), history.user(own).pairs.iter());
            let user = state.history().users().find(name);
            let pairs = pairs.map(|pair| {
                let (item, strength) = (
                    state.history().items().find(history.items().name(pair.item)),
                    history.strength(pair),
                );
                (
                    item,
                    f64::from(strength),
                    strength > 0.0 && item.is_none_or(|item| state.ranker().may_list(user, item)),
                )
            });
            Tested { user, pairs: pairs.collect(), ratings: ratings.remove(name).unwrap_or_default() }
        };
        let users = history.users().all().map(tested).collect();
        let known_items = state
            .history()
            .items()
            .all()
            .filter(|&item| predictor.knows_item(item))
            .map(Some)
            .collect();
        (Self { state, workers, only, users, known_items }, cold_rows)
    }

    fn wants(&self, names: &[&str]) -> bool {
        self.only.is_none_or(|only| names.contains(&only))
    }

    fn measure(&self, method: &dyn Method) -> Metrics {
        let mut metrics = Metrics::default();
        let makes_lists = method.top(None, 0).is_some();
        if makes_lists && self.wants(&["hit_rate", "precision", "recall", "ndcg", "map", "coverage"]) {
            metrics = self.measure_lists(method);
        }
        if self.state.settings().model.is_explicit() && method.rates() {
            let rows = self.workers.map(&self.users, |tested| {
                let predictions = method.scores(
                    tested.user,
                    &tested.ratings.iter().map(|&(item, _)| item).collect::<Vec<_>>(),
                );
                tested
                    .ratings
                    .iter()
                    .zip(predictions)
                    .map(|(&(_, rating), prediction)| (rating.into(), prediction.into()))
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

    /// The mean over the users who have a relevant test item.
    fn measure_lists(&self, method: &dyn Method) -> Metrics {
        let n = self.state.settings().count;
        let measured = self.workers.map(&self.users, |tested| {
            let relevant: Vec<Option<ItemIndex>> = tested
                .pairs
                .iter()
                .filter(|pair| pair.2)
                .map(|pair| pair.0)
                .collect();
            let list = method.top(tested.user, n).filter(|_| !relevant.is_empty())?;
            let hits: Vec<bool> = list.iter().map(|&item| relevant.contains(&Some(item))).collect();
            Some((Metrics::of_list(&hits, relevant.len(), n), list))
        });
        let mut metrics = Metrics::mean(measured.iter().flatten().map(|(metrics, _)| metrics));
        let listed: HashSet<ItemIndex> = measured
            .into_iter()
            .flatten()
            .flat_map(|(_, list)| list)
            .collect();
        metrics.set(
            "coverage",
            listed.len() as f64 / self.state.history().items().len() as f64,
        );
        metrics
    }

    /// The mean percentile rank of the test items, weighted by strength. They are ranked among all items, or
    /// among the user's own test items. Cold rows are left out.
    fn mean_percentile(&self, method: &dyn Method, every: usize, among_all: bool) -> f64 {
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
                .filter(|pair| pair.0.is_some())
                .map(|pair| (pair.0, pair.1))
                .unzip();
            let scores = method.scores(tested.user, &items);
            let rows: Vec<(f32, f64)> = scores.iter().copied().zip(strengths).collect();
            if among_all {
                percentile_rank(&rows, method.scores(tested.user, &self.known_items), 0.5)
            } else {
                percentile_rank(&rows, scores, 0.0)
            }
        });
        means.into_iter().fold(Mean::default(), Mean::merged).value()
    }
}

fn write_dump(split: &Split<'_>, served: &Served<'_>, drops_cold: bool, dump: &mut Dump<'_>) -> Result<()> {
    let Served { state, predictor, .. } = served;
    let mut lists = HashMap::default();
    for (user, item, _) in split.test.iter().filter_map(|event| event.addition()) {
        let (known_user, known_item) = (
            state.history().users().find(user),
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
            Answer::Prediction(predictor.predict(known_user, known_item))
        } else {
            Answer::Prediction(Some(predictor.predict_or_guess(known_user, known_item)))
        };
        dump(&DumpRow { user, item, answer })?;
    }
    Ok(())
}
