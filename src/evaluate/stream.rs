//! Test, then train: each of a log's last events is first predicted and then learned from.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use foldin_als::{Matrix, Vector};
use foldin_core::engine::{State, Writer};
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::model::{FactorIndex, Factors};
use foldin_core::output::Update;
use foldin_core::ranking::Request;
use foldin_core::select::{Filter, Scored};
use foldin_core::settings::Settings;
use foldin_ingest::ListFile;

use super::ablation::Ablations;
use super::estimate::Cluster;
use super::leaks::Leaks;
use super::lists::Matched;
use super::metrics::{Tally, gain};
use super::rules::{Rule, Rules};
use super::split::{check_has_test_rows, in_time_order, test_rows};
use super::training::trained_on;
use super::visits::visit_starts;
use super::{Answer, Dump, DumpRow, Report};

/// How many events are tested on by default, unless that is over a fifth of the log.
const USUAL_WINDOW: usize = 20_000;

pub(crate) fn usual_window(events: usize) -> usize {
    USUAL_WINDOW.min(events.div_ceil(5))
}

pub(crate) struct Stream<'a> {
    pub settings: &'a Settings,
    /// The `item` events that come before every row.
    pub catalogue: &'a [Event],
    /// How many events are tested on.
    pub last: usize,
    /// Whether retrains that fall due among them are run.
    pub retrains: bool,
    /// How many idle users' lists are refreshed for each of them.
    pub refreshes: usize,
    pub ablates: bool,
    /// Whether the baselines are scored too.
    pub compares: bool,
    /// Another system's lists, to score too.
    pub lists: Option<&'a ListFile>,
    pub on_progress: &'a dyn Fn(),
}

/// The methods that stand beside the model.
struct Baselines {
    frozen: Frozen,
    rules: Rules,
    ablations: Ablations,
    tallies: BTreeMap<&'static str, Tally>,
    rule_tallies: Vec<(Rule, Tally)>,
}

/// A test row, before the engine has learned from it.
struct Row<'a> {
    /// Its position among the events of the test.
    position: usize,
    event: &'a Event,
    user_id: &'a str,
    item_id: &'a str,
    user: Option<UserIndex>,
    item: Option<ItemIndex>,
    starts_visit: bool,
}

/// The model as it was when the test began, for the users of the test.
struct Frozen {
    items: Matrix,
    index: FactorIndex,
    users: HashMap<String, Vector>,
}

impl Stream<'_> {
    /// Trains a new model on the events before the last ones, and tests it on those.
    pub fn run(&self, events: &[&Event], dump: Option<&mut Dump<'_>>) -> Result<Report> {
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
        let settings = self.settings.clone().with("refresh.per_event", 0)?;
        let engine = trained_on(self.catalogue, history, None, &settings, &mut ablations)?;
        let rules = self.compares.then(|| Rules::of_log(&engine.read(), history));
        let report = self.test(engine, window, rules, ablations, dump)?;
        Ok(Report { train_rows: history.len() as u64, ..report })
    }

    /// Tests a saved state's engine on the last events. It first follows the earlier ones that it lacks.
    pub fn run_on(
        &self,
        mut engine: Writer,
        events: &[&Event],
        dump: Option<&mut Dump<'_>>,
    ) -> Result<Report> {
        let events = in_time_order(events);
        let Some((earlier, window)) = events.len().checked_sub(self.last).map(|at| events.split_at(at))
        else {
            return Err(Error::usage(format!(
                "--last {} is more than the log's {} events",
                self.last,
                events.len()
            )));
        };
        let unseen = {
            let (state, rows) = (engine.read(), test_rows(window));
            let leaks = Leaks::new(state.history());
            leaks.check_unseen(&rows)?;
            leaks.check_later(&rows)?;
            leaks.unseen_end(earlier)
        };

        engine.set_refreshes(0);
        for &event in unseen {
            engine.apply_batch(std::slice::from_ref(event), &mut |_| Ok(()))?;
        }
        let train_rows = engine.read().progress().events;
        let rules = self.compares.then(|| Rules::of_history(&engine.read()));
        let report = self.test(engine, window, rules, Ablations::new(false), dump)?;
        Ok(Report { train_rows, ..report })
    }

    /// With no `rules`, no baseline is scored.
    fn test(
        &self,
        mut engine: Writer,
        window: &[&Event],
        rules: Option<Rules>,
        ablations: Ablations,
        mut dump: Option<&mut Dump<'_>>,
    ) -> Result<Report> {
        engine.enable_retrains(self.retrains);
        engine.set_refreshes(self.refreshes);
        let rows = test_rows(window);
        check_has_test_rows(&rows)?;
        engine.fetch(window.iter().filter_map(|event| Some(event.user()?.as_str())));
        let starts = visit_starts(engine.read().history(), &rows);
        let given = self
            .lists
            .map(|file| Matched::new(file, engine.read().history(), &rows))
            .transpose()?;
        let (frozen, mut published) = start_of_test(&engine.read(), window)?;
        let mut baselines = rules.map(|rules| Baselines::new(frozen, rules, ablations));
        let mut report = Report {
            visit_start_rows: Some(starts.iter().copied().map(u64::from).sum()),
            n: engine.read().settings().count,
            ..Report::default()
        };
        let (mut model, mut of_given, mut listed) = (Tally::default(), Tally::default(), HashSet::default());
        for (position, &event) in window.iter().enumerate() {
            if let Some((user_id, item_id, _)) = event.addition() {
                engine.fetch(std::iter::once(user_id.as_str()));
                let (state, number) = (&*engine.read(), report.test_rows as usize);
                let items = state.history().items();
                let (user, item) = (state.history().find_user(user_id), items.find(item_id));
                let row = Row { position, event, user_id, item_id, user, item, starts_visit: starts[number] };
                let on_request = row.rank(state, Request::top(report.n));
                let names: Vec<&str> = on_request.iter().map(|top| items.name(top.index)).collect();
                row.count(&mut model, row.place_in(&on_request));
                // A user with no published list is shown the list for anonymous visitors.
                let was_published = match published.get(state.history().resolve(user_id)) {
                    Some(items) => items.iter().any(|listed| listed == row.item_id),
                    None => names.contains(&row.item_id),
                };
                model.add(
                    Cluster::of(user_id),
                    [("hit_rate_published", was_published.into())],
                );
                if let Some(baselines) = &mut baselines {
                    baselines.test(state, &row);
                }
                if let Some(given) = &given {
                    row.count(
                        &mut of_given,
                        given.items(number, report.n).position(|id| id == row.item_id),
                    );
                }
                listed.extend(on_request.iter().map(|top| top.index));
                report.test_rows += 1;
                report.cold_rows += u64::from(user.is_none() || item.is_none());
                if let Some(dump) = &mut dump {
                    dump(&DumpRow { user: user_id, item: item_id, answer: Answer::Items(names) })?;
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
            if let Some(baselines) = &mut baselines {
                baselines.rules.learn(&engine.read(), event);
            }
            (self.on_progress)();
        }
        report.model = model.metrics();
        report.model.set(
            "coverage",
            listed.len() as f64 / engine.read().history().items().len() as f64,
        );
        if let Some(baselines) = baselines {
            baselines.add_to(&mut report);
        }
        if let Some(given) = given {
            report.add_lists(&given, of_given.metrics());
        }
        Ok(report)
    }
}

impl Row<'_> {
    /// The engine's list for the row's user, at the row's time, which a request would know.
    fn rank(&self, state: &State, request: Request) -> Vec<Scored> {
        let request = Request { now: self.event.time, ..request };
        state
            .ranker()
            .rank(state.ranker().profile(self.user), &request)
            .items
    }

    fn place_in(&self, list: &[Scored]) -> Option<usize> {
        list.iter().position(|top| Some(top.index) == self.item)
    }

    /// Counts a list that has the row's item at `place`, from 0, or lacks it.
    fn count(&self, tally: &mut Tally, place: Option<usize>) {
        let (cluster, hit) = (Cluster::of(self.user_id), f64::from(place.is_some()));
        tally.add(
            cluster,
            [
                ("hit_rate", hit),
                ("ndcg", place.map_or(0.0, |place| gain(place + 1))),
            ],
        );
        if self.starts_visit {
            tally.add(cluster, [("hit_rate_visit_start", hit)]);
        }
    }
}

impl Baselines {
    fn new(frozen: Frozen, rules: Rules, ablations: Ablations) -> Self {
        let rule_tallies = rules
            .all()
            .into_iter()
            .map(|rule| (rule, Tally::default()))
            .collect();
        Self { frozen, rules, ablations, tallies: BTreeMap::new(), rule_tallies }
    }

    fn test(&mut self, state: &State, row: &Row<'_>) {
        let mut count =
            |name, list: &[Scored]| row.count(self.tallies.entry(name).or_default(), row.place_in(list));
        let trending = state.ranker().trending_for(row.user);
        count("trending", &trending);
        count(
            "frozen",
            self.frozen.top(state, row).as_ref().unwrap_or(&trending),
        );
        count(
            "fold_in",
            &row.rank(
                state,
                Request { without_blend: true, ..Request::top(state.settings().count) },
            ),
        );
        for (name, list) in self.ablations.predict_and_learn(state, row.event, row.position) {
            count(name, &list);
        }
        for (rule, tally) in &mut self.rule_tallies {
            let list = self.rules.list(*rule, state, row.user_id);
            row.count(tally, list.into_iter().position(|item| Some(item) == row.item));
        }
    }

    fn add_to(self, report: &mut Report) {
        for (name, tally) in self.tallies {
            report.add_baseline(name, tally.metrics());
        }
        for (rule, tally) in self.rule_tallies {
            report.add_rule(rule, tally.metrics());
        }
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
    let history = state.history();
    for user in window.iter().filter_map(|event| history.find_user(event.user()?)) {
        // A merged id's rows are its account's, and lists are published for that.
        let name = history.users().name(user);
        published.entry(name.to_string()).or_insert_with(|| {
            let ranked = state.ranker().rank(
                state.ranker().profile(Some(user)),
                &Request::top(state.settings().count),
            );
            frozen.users.extend(
                ranked
                    .vector
                    .filter(|_| ranked.personal)
                    .map(|vector| (name.to_string(), vector)),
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
    fn top(&self, state: &State, row: &Row<'_>) -> Option<Vec<Scored>> {
        let factors = Factors { rows: &self.items, index: &self.index, ..state.model()?.factors() };
        let excludes = |item| !state.ranker().may_list(row.user, item);
        let filter = Filter::excluding(&excludes);
        Some(factors.top(
            self.users.get(state.history().users().name(row.user?))?,
            state.settings().count,
            filter,
        ))
    }
}
