//! Making the sequences and the live signals again, for a file whose rows are not in the order that things happened.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::order::Order;
use super::state::State;
use super::writer::Writer;
use crate::error::Result;
use crate::event::Time;
use crate::history::Pair;
use crate::index::{ItemIndex, UserIndex};
use crate::signals::Signals;

/// With users evicted, what is trending comes from this many of the latest pairs.
const LATEST_PAIRS: usize = 1 << 19;

/// A pair's moment, what breaks a tie with others, its user and its item.
type Step<User> = (u32, u32, User, ItemIndex);

struct Sequencer {
    order: Order,
    /// In seconds. Any later time is from a wrong clock.
    latest: u32,
    random: fastrand::Rng,
}

impl Writer {
    /// Puts every pair in the order of its last time, and those with none in a shuffled order. Where only each user's
    /// own order counts, their sequences are lined up so that they all end together.
    pub(super) fn resequence(&mut self, order: Order) -> Result<()> {
        if order == Order::AsGiven {
            return Ok(());
        }
        let shared = self.state.clone();
        let mut state = shared.write();
        let mut sequencer = Sequencer {
            order,
            latest: state.latest_time_of_all()?.saturating_add(86_400),
            random: fastrand::Rng::with_seed(state.settings.model.als.seed),
        };
        state.signals = Signals::new(&state.settings);
        // An item with no pairs left has lost its counts too.
        for item in state.history.items().all() {
            self.saving.live_items.insert(item);
        }
        if !state.is_partial() {
            let users: Vec<UserIndex> = state.history.users().all().collect();
            sequencer.count(&mut state, &users);
            return Ok(());
        }
        drop(state);

        // Each user's own order is right after this, but only within each group is there one between users.
        let mut latest = BinaryHeap::new();
        self.sweep_all(
            |_| true,
            |_, users| {
                let state = &mut *shared.write();
                for (moment, tie_break, user, item) in sequencer.count(state, users) {
                    let (history, number) = (&state.history, state.history.cache().number(user));
                    if history
                        .user(user)
                        .pair(item)
                        .is_some_and(|pair| history.strength(pair) > 0.0)
                    {
                        latest.push(Reverse((moment, tie_break, number, item)));
                    }
                    if latest.len() > LATEST_PAIRS {
                        latest.pop();
                    }
                }
            },
        )?;
        let oldest_first = latest.into_sorted_vec().into_iter().rev();
        let timed = oldest_first.map(|Reverse((moment, _, user, item))| (sequencer.time(moment), user, item));
        shared.write().signals.recount_latest(&timed.collect::<Vec<_>>());
        Ok(())
    }
}

impl Sequencer {
    /// Gives these users' pairs their places, and counts them in that order.
    fn count(&mut self, state: &mut State, users: &[UserIndex]) -> Vec<Step<UserIndex>> {
        let pairs = users.iter().map(|&user| state.history.user(user).pairs.len());
        let mut steps = Vec::with_capacity(pairs.sum());
        for &user in users {
            state.signals.set_recent_items(user, Vec::new());
            let mut own: Vec<&Pair> = state.history.user(user).pairs.iter().collect();
            if self.order == Order::ByUser {
                own.sort_unstable_by_key(|pair| Reverse((pair.last_time(), pair.place)));
            }
            for (steps_from_end, pair) in (0..).zip(own) {
                let (moment, tie_break) = match pair.last_time() {
                    _ if self.order == Order::ByUser => (u32::MAX - steps_from_end, self.random.u32(..)),
                    seconds if seconds == 0 || self.order == Order::Unknown => (0, self.random.u32(..)),
                    // A time from a wrong clock says no more than none.
                    seconds if seconds > self.latest => (0, pair.place),
                    seconds => (seconds, pair.place),
                };
                steps.push((moment, tie_break, user, pair.item));
            }
        }
        steps.sort_unstable();
        for &(moment, _, user, item) in &steps {
            if let Some(change) = state.history.move_to_end(user, item) {
                state.signals.count_users(user, &change, &state.history);
                state.signals.count(user, &change, &state.history);
                state.signals.follow(user, &change);
            }
            if let Some(time) = self.time(moment) {
                state.signals.note_time(Some(user), time);
            }
        }
        steps
    }

    fn time(&self, moment: u32) -> Option<Time> {
        Time::from_seconds(moment).filter(|_| self.order.has_clock())
    }
}
