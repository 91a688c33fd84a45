//! Testing on events just before they are recorded: the scoreboard looks, and the scorer learns.

use super::state::State;
use super::writer::Writer;
use crate::config::BlendMode;
use crate::event::Time;
use crate::outbox::Queue;
use crate::ranking::{self, LESSONS_TO_BE_TAUGHT, Lesson, Teacher, Uptake};

/// A rehearsal covers at most one part in this many of a log, so that the model has seen most of it.
const EVENTS_PER_LESSON: u64 = 5;
/// The same for a scorer that is already taught.
const EVENTS_PER_LATER_LESSON: u64 = 64;

impl Writer {
    /// How many of a backlog's or a file's last events are worth a rehearsal, if it has so many `events`, and the
    /// scorer had had so many `lessons` before it.
    pub fn events_to_rehearse(&self, events: u64, lessons: u64) -> u64 {
        if self.teacher.is_none() || self.state.read().settings.blend != BlendMode::Auto {
            return 0;
        }
        let lacking = LESSONS_TO_BE_TAUGHT.saturating_sub(lessons);
        (events / EVENTS_PER_LESSON)
            .min(lacking)
            .max((events / EVENTS_PER_LATER_LESSON).min(LESSONS_TO_BE_TAUGHT))
    }

    /// While this is on, every event teaches the scorer, whichever queue it is recorded for. The serving model must
    /// not have been trained on those events, or the scorer learns to trust the factors too much.
    pub fn set_rehearsing(&mut self, is_rehearsing: bool) {
        if let Some(teacher) = &mut self.teacher {
            teacher.set_rehearsing(is_rehearsing);
        }
    }

    /// Until the next call, only so many live `lists` pay for lessons.
    pub fn limit_lessons(&mut self, lists: u32) {
        if let Some(teacher) = &mut self.teacher {
            teacher.allow(lists);
        }
    }

    /// Shows the scoreboard a batch of so many `events`. A backlog's events met no fresh list.
    pub(super) fn observe<'e>(
        &mut self,
        events: usize,
        queue: Queue,
        uptake: impl Fn(&State, usize) -> Uptake<'e>,
    ) {
        if self.teacher.is_none() || queue != Queue::Live {
            return;
        }
        let state = self.state.read();
        let uptakes = (0..events).map(|at| uptake(&state, at));
        let observations = ranking::observe(state.ranker(), state.progress.changes(), uptakes, &self.workers);
        drop(state);
        for observation in observations {
            observation.score(&mut self.state.write().ranking, |user| {
                self.outbox.last_items(user)
            });
        }
    }

    /// The places, in a batch of so many `events`, of those that the scorer is to learn from.
    pub(super) fn choose_lessons(&mut self, events: usize, queue: Queue) -> Vec<usize> {
        let can_teach = |_: &&mut Teacher| Teacher::can_teach(self.state.read().ranker());
        match self.teacher.as_mut().filter(can_teach) {
            Some(teacher) if teacher.is_rehearsing() => (0..events).collect(),
            Some(teacher) if queue == Queue::Live => {
                let State { ranking, progress, .. } = &mut *self.state.write();
                teacher.sample(ranking, progress.changes(), events)
            }
            _ => Vec::new(),
        }
    }

    /// Teaches the scorer that a user is about to take an item, at the event's `time`.
    pub(super) fn learn_from(&mut self, uptake: (&str, &str), time: Option<Time>) {
        if self.teacher.as_ref().is_some_and(Teacher::is_rehearsing) {
            // A live list would have had the items' latest rows.
            self.fold_in_items(usize::MAX);
        }
        let lesson = Lesson::before(
            self.state.read().ranker(),
            uptake,
            time,
            self.workers.threads_for_each(1),
        );
        if let Some(lesson) = lesson {
            let State { ranking, settings, .. } = &mut *self.state.write();
            lesson.teach(ranking, settings.kernel);
        }
    }
}
