//! The service's steps in a random order, with crashes between them, held against the checker.

#[path = "../tests/support/checker.rs"]
#[allow(dead_code)]
mod checker;
#[path = "../tests/support/random_log.rs"]
#[allow(dead_code)]
mod random_log;

use std::collections::{BTreeSet, VecDeque};

use checker::{Checker, LastLists, Strengths, Verdict};
use foldin_core::engine::{Clock, Writer};
use foldin_core::error::Result;
use foldin_core::event::Decoder;
use foldin_core::ledger::PendingReject;
use foldin_core::model::Trained;
use foldin_core::outbox::{Queue, Receipt};
use foldin_core::output::Update;
use random_log::{Message, RandomLog};

/// What outlives a crash: the folder, and the topics.
struct World {
    folder: tempfile::TempDir,
    log: Vec<Message>,
    lists: LastLists,
    rejects: BTreeSet<Vec<u8>>,
}

/// What a crash loses.
struct Process {
    engine: Writer,
    /// Sent, and not yet with the broker.
    in_flight: VecDeque<(Receipt, Update)>,
    /// With the broker, which has yet to say so.
    unacknowledged: Vec<Receipt>,
    retrain: Option<Result<Trained>>,
    has_uncommitted_events: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Poll(usize, Queue),
    Commit,
    Checkpoint,
    Publish(usize),
    Deliver(usize),
    FailDelivery,
    Acknowledge,
    Reject { is_acknowledged: bool },
    Retrain,
    Swap,
    Crash,
}

impl Process {
    fn start(world: &World) -> Self {
        let settings = crate::schema::settings()
            .with_toml("model.rank = 4\nmodel.iterations = 2\nengine.threads = 1")
            .unwrap();
        let engine = crate::state::open(world.folder.path(), &settings).unwrap();
        Self {
            engine,
            in_flight: VecDeque::new(),
            unacknowledged: Vec::new(),
            retrain: None,
            has_uncommitted_events: false,
        }
    }

    fn take(mut self, step: Step, world: &mut World) -> Self {
        let engine = &mut self.engine;
        match step {
            Step::Crash => {
                drop(self);
                return Self::start(world);
            }
            Step::Poll(count, queue) => self.poll(world, count, queue),
            Step::Commit | Step::Checkpoint => {
                if step == Step::Commit { engine.commit() } else { engine.checkpoint() }.unwrap();
                self.has_uncommitted_events = false;
            }
            // The loop sends nothing between a poll and its commit.
            Step::Publish(_) | Step::Reject { .. } if self.has_uncommitted_events => {}
            Step::Publish(count) => {
                engine.fold_in_items(count);
                self.in_flight.extend(engine.take_lists(Queue::Live, count));
                self.in_flight.extend(engine.take_lists(Queue::Backlog, count));
                if engine.is_refreshing() {
                    self.in_flight.extend(engine.refresh(count));
                    engine.commit().unwrap();
                }
            }
            Step::Deliver(count) => {
                for (receipt, update) in self.in_flight.drain(..count.min(self.in_flight.len())) {
                    let is_list = matches!(update, Update::List(_));
                    let message = serde_json::to_value(is_list.then_some(&update)).unwrap();
                    world.lists.insert(update.user().to_owned(), message);
                    self.unacknowledged.push(receipt);
                }
            }
            Step::FailDelivery => {
                self.in_flight.pop_front().into_iter().for_each(|(it, _)| engine.resend(it))
            }
            Step::Acknowledge => self.unacknowledged.drain(..).for_each(|receipt| engine.ack(receipt)),
            Step::Reject { is_acknowledged } => {
                for (number, reject) in engine.ledger().rejects().clone() {
                    world.rejects.insert(reject.payload);
                    is_acknowledged.then(|| engine.ledger_mut().ack_reject(number));
                }
            }
            Step::Retrain if self.retrain.is_none() => {
                self.retrain =
                    Some(engine.begin_retrain(Clock::Events).run(|it| it.train(&|| true, || None)));
            }
            Step::Retrain => {}
            Step::Swap => drop(self.retrain.take().map(|outcome| engine.end_retrain(outcome))),
        }
        self
    }

    fn poll(&mut self, world: &World, count: usize, queue: Queue) {
        let next = self
            .engine
            .ledger_mut()
            .positions_mut()
            .topics
            .entry("events".into())
            .or_default()
            .offsets
            .entry(0)
            .or_default();
        let (start, mut events) = (*next as usize, Vec::new());
        let batch = &world.log[start..world.log.len().min(start.saturating_add(count))];
        *next += batch.len() as i64;
        for Message { payload, .. } in batch {
            Decoder::default().decode(
                &foldin_core::event::Message { payload, ..Default::default() },
                &mut |result, bytes| match result {
                    Ok(event) => events.push(event),
                    Err(reject) => drop(self.engine.ledger_mut().add_reject(PendingReject {
                        topic: "events".into(),
                        partition: 0,
                        offset: 0,
                        reason: reject.reason,
                        key: None,
                        payload: bytes.to_vec(),
                    })),
                },
            );
        }
        self.engine.record(&events, queue);
        self.has_uncommitted_events = true;
    }

    fn history(&self) -> Strengths {
        let state = self.engine.read();
        let history = state.history();
        let of_user = |user| {
            history.user(user).pairs.iter().map(move |pair| {
                let ids = (history.users().name(user).to_owned(), history.items().name(pair.item).to_owned());
                (ids, history.strength(pair).into())
            })
        };
        history.users().all().flat_map(of_user).collect()
    }
}

fn random_step(random: &mut fastrand::Rng) -> Step {
    let count = random.usize(1..25);
    match random.u8(..40) {
        0..8 => Step::Poll(count, if random.u8(..4) == 0 { Queue::Backlog } else { Queue::Live }),
        8..16 => Step::Commit,
        16 => Step::Checkpoint,
        17..24 => Step::Publish(count),
        24..30 => Step::Deliver(2 * count),
        30 => Step::FailDelivery,
        31..35 => Step::Acknowledge,
        35 => Step::Reject { is_acknowledged: random.bool() },
        36 => Step::Retrain,
        37 => Step::Swap,
        _ => Step::Crash,
    }
}

/// Serves `log` with faults and then without, and holds the end against a recount of `truth`.
fn simulate(seed: u64, log: &[Message], truth: &[Message]) -> Verdict {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(seed));
    let mut world = World { folder, log: log.to_vec(), lists: LastLists::new(), rejects: BTreeSet::new() };
    let faults = std::iter::repeat_with(|| random_step(&mut random)).take(log.len() / 2);
    let all = usize::MAX;
    let calm =
        [Step::Publish(all), Step::Deliver(all), Step::Acknowledge, Step::Reject { is_acknowledged: true }];
    let ending = [Step::Poll(all, Queue::Live), Step::Commit]
        .into_iter()
        .chain(calm)
        .chain([Step::Commit, Step::Crash]);
    let process =
        faults.chain(ending).fold(Process::start(&world), |process, step| process.take(step, &mut world));

    let mut checker = Checker::default();
    truth.iter().for_each(|message| checker.take(&message.payload));
    checker.check_history(&process.history())?;
    checker.check_lists(&world.lists)?;
    checker.check_rejects(&world.rejects)?;
    assert_eq!((process.engine.pending_lists(), process.engine.ledger().rejects().len()), (0, 0));
    Ok(())
}

#[test]
fn a_crash_between_any_two_steps_loses_and_doubles_nothing() {
    for seed in 0..30 {
        let log = RandomLog::new(seed, 12, 30).messages(600);
        simulate(seed, &log, &log).unwrap_or_else(|problem| panic!("seed {seed}: {problem}"));
    }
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
        let (once, twice) = (with(std::slice::from_ref(&message)), with(&[message.clone(), message]));
        assert!(simulate(1, &once, &twice).unwrap_err().contains(clue));
        assert!(simulate(1, &twice, &once).unwrap_err().contains(clue));
    }
    assert!(simulate(1, &log, &with(&[bad])).unwrap_err().contains("rejects"));
}
