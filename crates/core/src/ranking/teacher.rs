//! Choosing the events that the scorer learns from.
//!
//! A *lesson* is a user's candidates just before one of their events, with the item that they then took. Live
//! events are sampled. In a *rehearsal*, which is how a file or a backlog teaches, every event is a lesson.

use foldin_als::Kernel;

use super::candidates::Candidates;
use super::learned::Ranking;
use super::pipeline::Ranker;
use super::request::Request;
use crate::config::BlendMode;
use crate::event::Time;
use crate::index::ItemIndex;
use crate::workers::Threads;

/// A scorer that has had this many lessons is *taught*, and further ones only keep it up to date.
pub const LESSONS_TO_BE_TAUGHT: u64 = 30_000;
/// A lesson costs a little more than a list. Its price in lists rises from the first of these to the second as the
/// scorer is taught.
const LISTS_PER_LESSON: (f32, f32) = (1.0, 8.0);
const MOST_CREDIT: f32 = 4096.0;

pub struct Lesson {
    pub candidates: Candidates,
    pub taken: ItemIndex,
}

/// Only a process that sees every event has one.
#[derive(Default)]
pub(crate) struct Teacher {
    /// Live lists made since the last batch.
    lists: u32,
    /// How many more lists may pay for lessons. `None` is no limit.
    allowance: Option<u32>,
    is_rehearsing: bool,
}

impl Lesson {
    /// `None` if there is nothing to learn, because no list could have held the item. `time` is the event's.
    pub fn before(
        ranker: Ranker<'_>,
        (user, item): (&str, &str),
        time: Option<Time>,
        threads: Threads,
    ) -> Option<Self> {
        let history = ranker.parts.history;
        let (user, taken) = (history.find_user(user), history.items().find(item)?);
        let request = Request { now: time, threads, ..Request::default() };
        ranker
            .may_list(user, taken)
            .then(|| Self { candidates: ranker.candidates(ranker.profile(user), &request), taken })
    }

    pub(crate) fn teach(&self, ranking: &mut Ranking, kernel: Kernel) {
        ranking.scorer.learn(&self.candidates, self.taken, kernel);
    }
}

impl Teacher {
    pub fn note_live_lists(&mut self, lists: usize) {
        let paying = (lists as u32).min(self.allowance.unwrap_or(u32::MAX));
        if let Some(allowance) = &mut self.allowance {
            *allowance -= paying;
        }
        self.lists = self.lists.saturating_add(paying);
    }

    pub fn allow(&mut self, lists: u32) {
        self.allowance = Some(lists);
    }

    pub fn is_rehearsing(&self) -> bool {
        self.is_rehearsing
    }

    pub fn set_rehearsing(&mut self, is_rehearsing: bool) {
        self.is_rehearsing = is_rehearsing;
    }

    /// Whether there is a scorer to teach, and a model to describe the candidates.
    pub fn can_teach(ranker: Ranker<'_>) -> bool {
        ranker.parts.settings.blend == BlendMode::Auto && ranker.parts.fold_in.is_some()
    }

    /// The places of the lessons in a live batch of so many `events`, whose first will have the number `first`.
    /// They are paid for at once, and are spread at random so that no rhythm in the stream can bias them.
    pub fn sample(&mut self, ranking: &mut Ranking, first: u64, events: usize) -> Vec<usize> {
        let progress = (ranking.scorer.lessons() as f32 / LESSONS_TO_BE_TAUGHT as f32).min(1.0);
        let price = LISTS_PER_LESSON.0 + progress * (LISTS_PER_LESSON.1 - LISTS_PER_LESSON.0);
        let credit = (ranking.credit + std::mem::take(&mut self.lists) as f32 / price).min(MOST_CREDIT);
        // With a few events to spare in the divisor, even batches of one are not sampled in a fixed rhythm.
        let chance = credit / (events + 3) as f32;
        let mut random = fastrand::Rng::with_seed(first);
        let places: Vec<usize> = (0..events)
            .filter(|_| random.f32() < chance)
            .take(credit as usize)
            .collect();
        ranking.credit = credit - places.len() as f32;
        places
    }
}
