//! Test, then train: each of a log's last events is first predicted and then learned from.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use foldin_als::{Matrix, Vector};
use foldin_core::engine::State;
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::model::{FactorIndex, Factors};
use foldin_core::output::Update;
use foldin_core::ranking::Request;
use foldin_core::select::{Filter, Scored};
use foldin_core::settings::Settings;

use super::ablation::Ablations;
use super::metrics::{Mean, Metrics};
use super::split::in_time_order;
use super::training::warmed_up;
use super::{Answer, Dump, DumpRow, Report};

pub(crate) struct Stream<'a> {
    pub settings: &'a Settings,
    /// The `item` events that come before every row.
    pub catalogue: &'a [Event],
    /// How many events are tested on.
    pub last: usize,
    /// Whether retrains that fall due among them are run.
    pub retrains: bool,
    pub ablates: bool,
    pub on_progress: &'a dyn Fn(),
}

/// The model as it was when the test began, for the users of the test.
struct Frozen {
    items: Matrix,
    index: FactorIndex,
    users: HashMap<UserIndex, Vector>,
}

/// Hit rate and NDCG of one method, over rows that each have one right answer.
#[derive(Default)]
struct Tally {
    hits: Mean,
    gains: Mean,
}

impl Stream<'_> {
    pub fn run(&self, events: &[&Event], mut dump: Option<&mut Dump<'_>>) -> Result<Report> {
        let events = in_time_order(events);
        if self.last >= events.len() {
            return Err(Error::usage(format!(
                "--last {} leaves no history: the log has {} events",
                self.last,
                events.len()
            )));
        }
        let (history, window) = events.split_at(events.len() - self.last);
        let mut ablations = Ablations::new(self.ablates);
        let mut engine = warmed_up(self.catalogue, history, self.settings, &mut ablations)?;
        engine.enable_retrains(self.retrains);
        let (frozen, mut published) = start_of_test(&engine.read(), window)?;
        let mut report = Report {
            train_rows: history.len() as u64,
            n: engine.read().settings().count,
            ..Report::default()
        };
        let (mut tallies, mut listed) = (BTreeMap::<&str, Tally>::new(), HashSet::default());
        for (row, &event) in window.iter().enumerate() {
            if let Some((user_id, item_id, _)) = event.addition() {
                let state = &*engine.read();
                let (user, item) = (
                    state.history().users().find(user_id),
                    state.history().items().find(item_id),
                );
                let list =
                    |request: &Request| state.ranker().rank(state.ranker().profile(user), request).items;
                let (on_request, trending) =
                    (list(&Request::top(report.n)), state.ranker().trending_for(user));
                let names = || {
                    on_request
                        .iter()
                        .map(|top| state.history().items().name(top.index))
                };
                let mut count = |name, list: &[Scored]| {
                    tallies
                        .entry(name)
                        .or_default()
                        .add(list.iter().position(|top| Some(top.index) == item))
                };
                count("model", &on_request);
                count("trending", &trending);
                count("frozen", frozen.top(state, user).as_ref().unwrap_or(&trending));
                count(
                    "fold_in",
                    &list(&Request { without_blend: true, ..Request::top(report.n) }),
                );
                for (name, list) in ablations.predict_and_learn(state, event, row) {
                    count(name, &list);
                }
                // A user with no published list is shown the list for anonymous visitors.
                let place = match published.get(user_id.as_str()) {
                    Some(items) => items.iter().position(|listed| listed == item_id),
                    None => names().position(|listed| listed == item_id),
                };
                tallies.entry("published").or_default().add(place);
                listed.extend(on_request.iter().map(|top| top.index));
                report.test_rows += 1;
                report.cold_rows += u64::from(user.is_none() || item.is_none());
                if let Some(dump) = &mut dump {
                    dump(&DumpRow {
                        user: user_id,
                        item: item_id,
                        answer: Answer::Items(names().collect()),
                    })?;
                }
            }
            engine.apply_batch(std::slice::from_ref(event), &mut |update| {
                let user = update.user().to_owned();
                match update {
                    Update::List(list) => {
                        published.insert(user, list.items.into_iter().map(|entry| entry.item).collect())
                    }
                    _ => published.remove(&user),
                };
                Ok(())
            })?;
            (self.on_progress)();
        }
        report.model = tallies.remove("model").unwrap_or_default().metrics();
        report.model.set(
            "hit_rate_published",
            tallies.remove("published").unwrap_or_default().hits.value(),
        );
        report.model.set(
            "coverage",
            listed.len() as f64 / engine.read().history().items().len() as f64,
        );
        report.baselines = tallies
            .into_iter()
            .map(|(name, tally)| (name.to_owned(), tally.metrics()))
            .collect();
        Ok(report)
    }
}

/// The frozen model, and the lists that the users of the test would have been sent by then.
fn start_of_test(state: &State, window: &[&Event]) -> Result<(Frozen, HashMap<String, Vec<String>>)> {
    let model = state.require_model()?;
    let known = (0..model.items().rows() as u32).filter(|&item| model.knows(ItemIndex(item)));
    let mut frozen = Frozen {
        items: model.items().clone(),
        index: FactorIndex::new(model.items(), known, model.kernel()),
        users: HashMap::default(),
    };
    let mut published = HashMap::default();
    for (name, user) in window
        .iter()
        .filter_map(|event| Some((event.user()?, state.history().users().find(event.user()?)?)))
    {
        published.entry(name.to_string()).or_insert_with(|| {
            let ranked = state.ranker().rank(
                state.ranker().profile(Some(user)),
                &Request::top(state.settings().count),
            );
            frozen.users.extend(
                ranked
                    .vector
                    .filter(|_| ranked.personal)
                    .map(|vector| (user, vector)),
            );
            state
                .named(&ranked.items)
                .into_iter()
                .map(|entry| entry.item)
                .collect()
        });
    }
    Ok((frozen, published))
}

impl Frozen {
    fn top(&self, state: &State, user: Option<UserIndex>) -> Option<Vec<Scored>> {
        let factors = Factors { rows: &self.items, index: &self.index, ..state.model()?.factors() };
        let excludes = |item| !state.ranker().may_list(user, item);
        let filter = Filter::excluding(&excludes);
        Some(factors.top(self.users.get(&user?)?, state.settings().count, filter))
    }
}

impl Tally {
    fn add(&mut self, place: Option<usize>) {
        self.hits.add(place.map_or(0.0, |_| 1.0), 1.0);
        self.gains
            .add(place.map_or(0.0, |place| 1.0 / (place as f64 + 2.0).log2()), 1.0);
    }

    fn metrics(&self) -> Metrics {
        let mut metrics = Metrics::default();
        metrics.set("hit_rate", self.hits.value());
        metrics.set("ndcg", self.gains.value());
        metrics
    }
}
