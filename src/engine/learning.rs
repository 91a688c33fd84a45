//! Testing on an event before it is recorded: the scoreboard looks, and the blend learns.

use serde::{Deserialize, Serialize};

use super::Engine;
use super::lists::Request;
use super::outbox::Queue;
use super::scoreboard::Scoreboard;
use super::settings::BlendMode;
use super::state::State;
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

impl Engine {
    /// `uptake` gives the ids of the user and the item, if the event is one that likes an item.
    #[inline]
    pub(super) fn test_on<'e>(
        &mut self,
        state: &mut State,
        queue: Queue,
        uptake: impl FnOnce(&State) -> Option<(&'e str, &'e str)>,
    ) {
        if state.signals.are_told {
            return;
        }
        let learned = &mut state.signals.learned;
        let earned =
            1.0 / EVENTS_PER_SAMPLE + std::mem::take(&mut self.outbox.live_lists) as f32 / LISTS_PER_SAMPLE;
        learned.credit = (learned.credit + earned).min(MOST_CREDIT);
        let cost = if learned.blend.samples < EAGER_SAMPLES { EAGER_COST } else { 1.0 };
        // A backlog's events met no fresh list, and a file that is loaded may be in no order.
        let learns = queue == Queue::Live
            && learned.credit >= cost
            && state.settings.blend == BlendMode::Auto
            && state.model.is_some();
        let looks = queue == Queue::Live && learned.scoreboard.wants(state.progress.events);
        if !learns && !looks {
            return;
        }
        let Some((user, item)) = uptake(state) else { return };
        let (user, item) = (state.history.users.find(user), state.history.items.find(item));
        if item.is_some_and(|item| !state.may_list(user, item)) {
            // No list could have foreseen it.
            return;
        }
        if looks {
            let was_trending = state.trending_for(user).iter().any(|top| Some(top.index) == item);
            // Someone with no list of their own is shown the trending one.
            let published = user.and_then(|user| self.outbox.last_sent(user));
            let was_published =
                published.map_or(was_trending, |items| item.is_some_and(|item| items.contains(&item)));
            state.signals.learned.scoreboard.observe(was_published, was_trending);
        }
        if let Some(item) = item.filter(|_| learns) {
            let blended = state.blended(state.profile(user), &Request::top(state.settings.count), None);
            let learned = &mut state.signals.learned;
            learned.credit -= cost;
            learned.blend.learn(blended.situation, &blended.candidates, item);
        }
    }
}
