//! Teaching the scorer from the end of a backlog.
//!
//! A backlog's events are only stored, which is quick. Its last ones are rehearsed instead: the scorer learns from
//! each before it is recorded. That needs a model of the events before them, so a service whose scorer has yet to be
//! taught first waits for a retrain that is due.

use std::time::{Duration, Instant};

use foldin_core::engine::{Clock, Writer};
use foldin_core::ranking::LESSONS_TO_BE_TAUGHT;

use super::clock;
use super::metrics::now;
use super::pace::Pace;

/// How long a loop sleeps before it looks again for the model that it awaits.
pub(super) const MODEL_WAIT: Duration = Duration::from_millis(5);

/// What the loop should do about the records that are waiting.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Next {
    Read,
    /// Start a retrain if none is running, and read nothing meanwhile.
    AwaitModel,
}

#[derive(Default)]
pub(super) struct Rehearsal {
    /// `None` unless the service is behind.
    backlog: Option<Backlog>,
}

struct Backlog {
    /// How many lessons the scorer had had when it began.
    lessons_before: u64,
    /// When the wait for a model is given up, once it has begun.
    waits_until: Option<Instant>,
}

impl Rehearsal {
    /// Starts or ends the engine's rehearsal, by how much of the backlog is left. `may_retrain` is false for an item
    /// instance that stands by.
    pub fn plan(&mut self, engine: &mut Writer, pace: &Pace, may_retrain: bool) -> Next {
        let Some(progress) = pace.backlog() else {
            if self.backlog.take().is_some() {
                engine.set_rehearsing(false);
            }
            return Next::Read;
        };
        let lessons = engine.read().ranking().scorer().lessons();
        let backlog = self
            .backlog
            .get_or_insert(Backlog { lessons_before: lessons, waits_until: None });
        let wanted = engine.events_to_rehearse(progress.read + progress.left, backlog.lessons_before);
        let is_near_the_end =
            progress.left < wanted.saturating_sub(lessons.saturating_sub(backlog.lessons_before));
        engine.set_rehearsing(is_near_the_end);

        let needs_model = is_near_the_end && lessons < LESSONS_TO_BE_TAUGHT;
        if needs_model && may_retrain && engine.is_retrain_due(Clock::Wall(now())) {
            let until = *backlog
                .waits_until
                .get_or_insert_with(|| clock::now() + progress.patience);
            if clock::now() < until {
                return Next::AwaitModel;
            }
        }
        Next::Read
    }
}
