//! Testing on events before they are recorded: the scoreboard looks, and the blend learns.

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use super::Engine;
use super::lists::Request;
use super::outbox::Queue;
use super::scoreboard::Scoreboard;
use super::settings::BlendMode;
use super::state::State;
use crate::index::{ItemIndex, UserIndex};
use crate::rank::Blend;

/// A sample costs about as much as a list. It is paid for by this many live lists or this many
/// events, which keeps it near a tenth of the work and, being a count, deterministic.
const LISTS_PER_SAMPLE: f32 = 10.0;
const EVENTS_PER_SAMPLE: f32 = 512.0;
const MOST_CREDIT: f32 = 64.0;
/// The first samples teach the most, so they cost less.
const EAGER_SAMPLES: u64 = 500;
const EAGER_COST: f32 = 0.2;

/// What has been learned from the stream. It is stored as JSON, and a part that a later release
/// cannot read starts afresh.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Learned {
    pub blend: Blend,
    pub scoreboard: Scoreboard,
    credit: f32,
}

/// An event that likes an item, and what it is used for. `None` is someone or something new.
struct Test {
    user: Option<UserIndex>,
    item: Option<ItemIndex>,
    is_scored: bool,
    teaches: bool,
}

impl Engine {
    /// Tests on a batch that is about to be recorded. `uptake` gives the ids of an event's user and
    /// item, if it likes the item.
    pub(super) fn test_on<'e, E>(
        &mut self,
        events: &'e [E],
        queue: Queue,
        uptake: impl Fn(&State, &'e E) -> Option<(&'e str, &'e str)>,
    ) {
        // A backlog's events met no fresh list, and a file that is loaded may be in no order.
        if queue != Queue::Live || self.state.read().signals.are_told {
            return;
        }
        let earned = events.len() as f32 / EVENTS_PER_SAMPLE
            + std::mem::take(&mut self.outbox.live_lists) as f32 / LISTS_PER_SAMPLE;
        let state = self.state.read();
        let mut credit = (state.signals.learned.credit + earned).min(MOST_CREDIT);
        let tests = state.choose_tests(events.iter().map(|event| uptake(&state, event)), &mut credit);
        let threads = self.workers.threads_for_each(tests.len());
        let request = Request { threads, ..Request::top(state.settings.count) };
        let results = self.workers.map(&tests, |test| {
            let is_trending = || test.item.is_some_and(|item| state.is_trending_for(test.user, item));
            let blend = || state.blended(state.profile(test.user), &request, None);
            (test.is_scored.then(is_trending), test.teaches.then(blend))
        });
        drop(state);

        let learned = &mut self.state.write().signals.learned;
        learned.credit = credit;
        for (Test { user, item, .. }, (was_trending, blended)) in tests.into_iter().zip(results) {
            if let Some(was_trending) = was_trending {
                // Someone with no list of their own is shown the trending one.
                let published = user.and_then(|user| self.outbox.last_sent(user));
                let was_published =
                    published.map_or(was_trending, |items| item.is_some_and(|item| items.contains(&item)));
                learned.scoreboard.observe(was_published, was_trending);
            }
            if let Some((blended, item)) = blended.zip(item) {
                learned.blend.learn(blended.situation, &blended.candidates, item);
            }
        }
    }
}

impl State {
    fn choose_tests<'e>(
        &self,
        uptakes: impl Iterator<Item = Option<(&'e str, &'e str)>>,
        credit: &mut f32,
    ) -> Vec<Test> {
        let Learned { blend, scoreboard, .. } = &self.signals.learned;
        let can_learn = self.settings.blend == BlendMode::Auto && self.model.is_some();
        let (mut tests, mut scored, mut samples) = (Vec::new(), 0, blend.samples);
        let (mut earlier_users, mut earlier_pairs) = (HashSet::default(), HashSet::default());
        for (number, uptake) in (self.progress.events..).zip(uptakes) {
            let Some((user, item)) = uptake.filter(|&pair| earlier_pairs.insert(pair)) else { continue };
            let cost = if samples < EAGER_SAMPLES { EAGER_COST } else { 1.0 };
            // Only a user's first event in the batch met a list that knew of all their earlier ones.
            let may_teach = can_learn && *credit >= cost && earlier_users.insert(user);
            let is_scored = scoreboard.wants(number, scored);
            if !may_teach && !is_scored {
                continue;
            }
            let (user, item) = (self.history.users.find(user), self.history.items.find(item));
            if item.is_some_and(|item| !self.may_list(user, item)) {
                // No list could have foreseen it.
                continue;
            }
            let teaches = may_teach && item.is_some();
            if teaches {
                (*credit, samples) = (*credit - cost, samples + 1);
            }
            scored += u64::from(is_scored);
            tests.push(Test { user, item, is_scored, teaches });
        }
        tests
    }
}
