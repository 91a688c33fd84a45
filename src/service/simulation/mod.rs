//! The real loop of plain `run`, on a real state folder, against fakes that inject faults.
//!
//! A simulation goes in rounds. Each produces some messages, steps the loop while faults strike, lets it come
//! to rest, and then has the independent checker judge the topics and the history. Everything runs on one
//! thread with a simulated clock, so a seed repeats its run exactly.

#[path = "../../../tests/support/checker/mod.rs"]
#[expect(dead_code, reason = "the integration tests use the rest")]
mod checker;
mod fakes;
#[path = "../../../tests/support/random_log.rs"]
mod random_log;
mod world;

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use checker::named_lists::ListRules;
use checker::{Checker, Fields, LastLists, Strengths, Verdict};
use fakes::{FakeEnvironment, FakeRunner, FakeSource, FaultyStorage, SharedWorld};
use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::event::Decoder;
use foldin_core::fleet::{Entry, NamedUser};
use foldin_core::outbox::Queue;
use foldin_core::query;
use foldin_core::ranking::Request;
use foldin_core::settings::Settings;
use parking_lot::Mutex;
use random_log::{Message, RandomLog};
use world::{Crash, Fault, INJECTED, ODDS, ProcessView, World};

use super::control::Control;
use super::lease::Predecessor;
use super::outputs::UserTopics;
use super::refill::resume;
use super::seams::RecordSource;
use super::single::{Parts, Service};
use super::{clock, start};
use crate::kafka::KafkaSettings;

const SETTINGS: &str = "model.rank = 4\nmodel.iterations = 8\nengine.threads = 1\nengine.batch = 6";
/// Every other simulation has this list too.
const NAMED_LIST: &str = "[lists.home]\ntopic = 'home'\nfilter = \"'c0' NOT IN categories\"";
/// Half of them have room for only a few users.
const SMALL_CACHE: &str = "memory.cache = '10kB'";
/// Minutes of simulated time. A loop that is still not at rest after so many steps is stuck.
const MOST_STEPS_TO_REST: usize = 20_000;

struct Simulation {
    world: SharedWorld,
    settings: Settings,
    /// `None` between the end of a process and the next step.
    service: Option<Service<FakeEnvironment>>,
    control: Arc<Control>,
    checker: Checker,
    folder: tempfile::TempDir,
}

impl Simulation {
    fn new(seed: u64) -> Self {
        clock::simulate();
        let mut settings = crate::settings::empty().with_toml(SETTINGS).unwrap();
        if seed % 2 == 1 {
            settings = settings.with_toml(NAMED_LIST).unwrap();
        }
        if seed % 4 >= 2 {
            settings = settings.with_toml(SMALL_CACHE).unwrap();
        }
        let mut kafka = KafkaSettings::read(&settings).unwrap();
        kafka
            .set_lists(query::list_topics(&Writer::in_memory(&settings).unwrap().read()).unwrap())
            .unwrap();
        Self {
            world: Arc::new(Mutex::new(World::new(seed, kafka))),
            settings,
            service: None,
            control: Arc::default(),
            checker: Checker::default(),
            folder: tempfile::tempdir().unwrap(),
        }
    }

    /// Serves `log` with faults and then without, and judges the outcome by a recount of `truth`.
    fn round(&mut self, log: &[Message], truth: &[Message]) -> Verdict {
        for message in truth {
            self.checker.take(&message.payload);
        }
        for message in log {
            self.world.lock().produce(message.clone());
        }
        self.step_with_faults(log.len());
        let ends_with_stop = self.world.lock().one_in(4);
        if ends_with_stop {
            self.step_until(Self::has_read_everything)?;
        }
        // A stop publishes everything that is pending, except for a list that its topic has refused.
        if ends_with_stop && !self.world.lock().process.has_had_refusal {
            self.service.take().unwrap().stop(Ok(())).unwrap();
            self.service = Some(self.start().unwrap());
        } else {
            self.step_until(Self::is_at_rest)?;
            // The loop looks at the filters once a second.
            clock::sleep(std::time::Duration::from_secs(1));
            self.step_until(Self::is_at_rest)?;
        }
        self.check()
    }

    fn step_with_faults(&mut self, most_steps: usize) {
        self.world.lock().is_calm = false;
        let steps = self.world.lock().random.usize(..=most_steps);
        for _ in 0..steps {
            self.world.lock().disturb();
            if self.world.lock().one_in(40) {
                self.control.request_retrain();
            }
            self.step();
        }
        self.world.lock().is_calm = true;
    }

    fn step_until(&mut self, is_done: fn(&Self) -> bool) -> Verdict {
        for _ in 0..MOST_STEPS_TO_REST {
            self.step();
            // A retrain that failed earlier can still end the process.
            if self.service.is_some() && is_done(self) {
                return Ok(());
            }
        }
        Err(format!(
            "the loop is stuck, with {} lists pending",
            self.engine().pending_lists()
        ))
    }

    /// One step of the loop, in a new process if the last one has ended. This one may end too.
    fn step(&mut self) {
        let step = AssertUnwindSafe(|| {
            let mut service = match self.service.take() {
                Some(service) => service,
                None => self.start()?,
            };
            let outcome = service.run_once();
            if outcome.is_err() || self.world.lock().strikes(Fault::Stop) {
                return service.stop(outcome);
            }
            self.service = Some(service);
            Ok(())
        });
        match catch_unwind(step) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => assert!(error.to_string().contains(INJECTED), "{error}"),
            Err(payload) if payload.is::<Crash>() => {}
            Err(payload) => resume_unwind(payload),
        }
    }

    /// Starts a process on the folder as `connect` does, but with no lease to take.
    fn start(&mut self) -> Result<Service<FakeEnvironment>> {
        let mut world = self.world.lock();
        world.process = ProcessView::default();
        let kafka = world.kafka.clone();
        let (metadata, user_topics) = (world.events_metadata(0), UserTopics::of(world.lists_metadata()));
        drop(world);

        let mut engine = crate::state::open(self.folder.path(), &self.settings)?;
        engine.publish_too(kafka.user_lists().cloned());
        let store = engine.storage().unwrap().clone();
        engine.save_to(Arc::new(FaultyStorage::new(self.world.clone(), store)));
        let decoder = Decoder::new(&engine.read().settings().events);
        let positions = start::positions(&engine, &kafka, &decoder, &metadata)?;
        let source = FakeSource(self.world.clone());
        source.assign(&resume(
            &mut engine,
            &kafka,
            positions,
            &user_topics,
            Predecessor::NoOtherState,
        )?)?;
        self.control = Arc::default();
        let parts = Parts {
            engine,
            settings: kafka,
            user_topics,
            decoder,
            source,
            runner: FakeRunner::new(self.world.clone()),
            environment: FakeEnvironment(self.world.clone()),
            control: self.control.clone(),
            metrics: Arc::default(),
        };
        Service::new(parts, &metadata)
    }

    fn engine(&self) -> &Writer {
        self.service.as_ref().unwrap().engine()
    }

    /// Whether the loop has read every record, and heard of every topic that was created again.
    fn has_read_everything(&self) -> bool {
        let world = self.world.lock();
        world.first_unread().is_none() && world.process.recreated.is_empty()
    }

    fn is_at_rest(&self) -> bool {
        let engine = self.engine();
        self.has_read_everything()
            && !self.world.lock().process.is_training
            && !engine.has_refreshes_due()
            && !engine.is_waiting(Queue::Backlog)
            && engine.pending_lists() == 0
            && engine.ledger().rejects().is_empty()
    }

    fn check(&mut self) -> Verdict {
        let model = self.engine().read().model_number();
        self.checker.note_model(model.into());
        let world = self.world.lock();
        self.checker.check_history(&history(self.engine()))?;
        self.checker.check_lists(&world.lists)?;
        check_last_lists(self.engine(), &world.lists)?;
        if !world.kafka.lists.is_empty() {
            let is_in_c0 = |item: &Fields| item.get("categories").is_some_and(|names| names[0] == "c0");
            let rules = ListRules { passes: &|item, _| !is_in_c0(item), ..ListRules::NONE };
            self.checker
                .check_user_topic(&world.named_lists, &world.lists, &rules)?;
        }
        self.checker.check_rejects(&world.rejects)
    }

    /// Retrains with no event and no fault, after which no list may differ from the new model's.
    /// Returns whether there was a swap: a model that fits worse than the serving one is refused.
    fn check_swap(&mut self) -> Result<bool, String> {
        self.step_until(Self::is_at_rest)?;
        let before = self.engine().read().model_number();
        self.control.request_retrain();
        self.step_until(Self::is_at_rest)?;
        let state = self.engine().read();
        if state.model_number() == before {
            return Ok(false);
        }
        let (world, request) = (self.world.lock(), Request::top(state.settings().count));
        let list_now = |user: &String| serde_json::to_value(state.recommend(user, &request)).unwrap();
        let current: LastLists = world
            .lists
            .keys()
            .map(|user| (user.clone(), list_now(user)))
            .collect();
        self.checker
            .check_refreshed(&world.lists, &current)
            .map(|()| true)
    }
}

/// A refresh publishes only what differs from the list that the engine remembers, so that must be the topic's.
/// It would not be after a crash, if a refreshed list were sent before it was committed.
fn check_last_lists(engine: &Writer, lists: &LastLists) -> Verdict {
    let state = engine.read();
    let users = state.all_user_ids().map(|id| state.look_up_exactly(&id).0);
    for entry in users.flat_map(|user| engine.whole_changelog(&state, &user)) {
        // The entry of a user whose list is pending has no items.
        if let Entry::User { user, value: Some(NamedUser { listed, .. }) } = entry
            && !listed.is_empty()
        {
            let published = &lists[user.as_str()];
            let items = published["items"].as_array().into_iter().flatten();
            if !items
                .map(|entry| entry["item"].as_str())
                .eq(listed.iter().map(|item| Some(item.as_str())))
            {
                return Err(format!(
                    "the engine remembers {listed:?}, but the topic holds {published}"
                ));
            }
        }
    }
    Ok(())
}

fn history(engine: &Writer) -> Strengths {
    let state = engine.read();
    let history = state.history();
    let mut strengths = Strengths::new();
    for user in state.all_users().flat_map(Result::unwrap) {
        for pair in &user.history().pairs {
            let ids = (user.id().to_owned(), history.items().name(pair.item).to_owned());
            strengths.insert(ids, history.strength(pair).into());
        }
    }
    strengths
}

#[derive(Debug, PartialEq)]
struct Run {
    faults: Vec<Fault>,
    lists: LastLists,
    ends_with_swap: bool,
}

fn simulate(seed: u64) -> Run {
    // A failed test shows this, also when it is one of the fakes' assertions that fails.
    println!("seed {seed}");
    let mut simulation = Simulation::new(seed);
    let mut log = RandomLog::new(seed, 25, 30);
    for round in 0..12 {
        let messages = log.messages_with_mistakes(50);
        simulation
            .round(&messages, &messages)
            .unwrap_or_else(|problem| panic!("round {round}: {problem}"));
    }
    // These come last, because the events of two merged ids would have no order between them.
    let logins =
        Vec::from_iter((0..12).map(|user| Message::merge(&format!("u{user}"), &format!("u{}", user + 12))));
    simulation
        .round(&logins, &logins)
        .unwrap_or_else(|problem| panic!("after the merges: {problem}"));
    let ends_with_swap = simulation
        .check_swap()
        .unwrap_or_else(|problem| panic!("after the last swap: {problem}"));
    let world = simulation.world.lock();
    Run { faults: world.faults.clone(), lists: world.lists.clone(), ends_with_swap }
}

#[test]
fn a_crash_or_a_failure_at_any_point_of_the_loop_loses_and_doubles_nothing() {
    let runs: Vec<Run> = (0..30).map(simulate).collect();
    let struck: BTreeSet<Fault> = runs.iter().flat_map(|run| run.faults.clone()).collect();
    assert_eq!(
        struck,
        ODDS.map(|(fault, _)| fault).into(),
        "some kind of fault was never tried"
    );
    assert!(runs.iter().any(|run| run.ends_with_swap), "no swap was checked");
}

#[test]
fn a_seed_repeats_its_run() {
    assert_eq!(simulate(0), simulate(0));
}

#[test]
fn the_checker_fails_when_a_message_is_dropped_or_applied_twice() {
    let log = RandomLog::new(1, 12, 30).messages(100);
    let with = |more: &[Message]| [&log[..], more].concat();
    let click = Message::click("u1", "i1");
    let rating = Message::of(&serde_json::json!({ "user": "u1", "item": "i1", "rating": 3 }));
    let bad = Message { key: "u1".into(), payload: b"{".to_vec() };
    // A repeated rating leaves the strength as it was, and shows in the version alone.
    for (message, clue) in [(click, "strength"), (rating, "version")] {
        let (once, twice) = (
            with(std::slice::from_ref(&message)),
            with(&[message.clone(), message]),
        );
        assert!(
            Simulation::new(1)
                .round(&once, &twice)
                .unwrap_err()
                .contains(clue)
        );
        assert!(
            Simulation::new(1)
                .round(&twice, &once)
                .unwrap_err()
                .contains(clue)
        );
    }
    assert!(
        Simulation::new(1)
            .round(&log, &with(&[bad]))
            .unwrap_err()
            .contains("rejects")
    );
}
