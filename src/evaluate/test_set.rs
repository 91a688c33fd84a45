//! A split's test rows, by user, and how well a method does on them.

use foldhash::{HashMap, HashSet};
use foldin_core::engine::State;
use foldin_core::event::{Action, Id};
use foldin_core::history::History;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::query::Predictor;
use foldin_core::workers::Workers;

use super::estimate::{Cluster, ClusteredMean, Estimate};
use super::lists::Matched;
use super::methods::Method;
use super::metrics::{Metrics, Tally, list_metrics, percentile_rank};
use super::split::Split;
use super::visits::visit_starts;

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

/// One user's test rows.
pub(super) struct TestUser {
    pub id: Id,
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
    /// Whether one of its rows starts a visit.
    starts_visit: bool,
}

pub(super) struct TestSet<'a> {
    state: &'a State,
    workers: &'a Workers,
    only: Option<&'a str>,
    users: Vec<TestUser>,
    known_items: Vec<Option<ItemIndex>>,
    /// Rows whose user or item the model does not know.
    pub cold_rows: u64,
    /// `None` for a random split.
    pub visit_start_rows: Option<u64>,
}

impl<'a> TestSet<'a> {
    pub fn new(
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
            TestUser {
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

    pub fn is_empty(&self) -> bool {
        self.users.is_empty()
    }

    pub fn named(&self, items: Vec<ItemIndex>) -> Vec<&'a str> {
        items
            .into_iter()
            .map(|item| self.state.history().items().name(item))
            .collect()
    }

    fn wants(&self, names: &[&str]) -> bool {
        self.only.is_none_or(|only| names.contains(&only))
    }

    pub fn measure(&self, method: &dyn Method) -> Metrics {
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
    pub fn measure_lists<'l>(&self, list_for: &(dyn Fn(&TestUser) -> Vec<&'l str> + Sync)) -> Metrics {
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
    pub fn measure_given(&self, given: &Matched<'_>) -> Metrics {
        let list_for = |tested: &TestUser| given.items(tested.first_row, self.state.settings().count);
        let wastes_places = |tested: &&TestUser| {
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
        let users: Vec<&TestUser> = self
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
