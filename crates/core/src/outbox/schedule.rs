//! Whose list to refresh next, found without a pass over the users.
//!
//! A user's *activity* stands for how likely they are to return. The best use of a budget is to refresh the list
//! with the highest age × √activity. Users whose activity is within a factor of two share a *class*, in which the
//! oldest list is the most urgent, so only the first of each class has to be looked at.
//!
//! An idle user's activity only falls. So a class is never too low, and is put right when its user comes first.

use std::collections::BTreeSet;

use crate::index::{UserIndex, grown};
use crate::sets::IndexSet;

const CLASSES: usize = 40;
/// The top class is that of an activity of 2⁸ or more, so that no bot takes the whole budget.
const TOP_EXPONENT: f32 = 8.0;
/// How many users may be put in their classes in one turn, which is about a millisecond's work.
const FILED_IN_A_TURN: usize = 4096;

/// Counts events, new models and whatever else makes a list age.
pub(super) type Tick = u64;

#[derive(Clone, Copy)]
pub(super) enum Order {
    /// By age × √activity, among the lists that were made before `now`.
    ByAgeAndActivity { now: Tick },
    /// By activity alone, among lists that are all equally out of date.
    ByActivity { made_before: Tick },
}

#[derive(Debug, PartialEq)]
pub(super) enum Next {
    User(UserIndex),
    Nobody,
    /// This turn went on putting users in their classes.
    NotYetKnown,
    /// Nobody who is resident, but evicted users have yet to be fetched.
    Evicted,
}

pub(super) struct Schedule {
    entries: Vec<Entry>,
    /// The users of each class, with the oldest list first.
    classes: [BTreeSet<(Tick, UserIndex)>; CLASSES],
    /// The users who have yet to be put in a class. That waits for a refresh, so it costs a live list nothing.
    unfiled: IndexSet<UserIndex>,
    filed_in_turn: usize,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// When the user's list was last made. It is 0 if that was before the process started.
    made: Tick,
    class: Option<u8>,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            entries: Vec::new(),
            classes: std::array::from_fn(|_| BTreeSet::new()),
            unfiled: IndexSet::default(),
            filed_in_turn: 0,
        }
    }
}

impl Schedule {
    /// Adds a user, whose list stays as old as it was.
    pub fn add(&mut self, user: UserIndex) {
        self.leave_class(user);
        self.unfiled.insert(user);
    }

    pub fn note_list(&mut self, user: UserIndex, made: Tick) {
        self.add(user);
        self.entries[user.at()].made = made;
    }

    pub fn remove(&mut self, user: UserIndex) {
        self.leave_class(user);
        self.entries[user.at()].made = 0;
    }

    /// Allows [`Self::pop`] another turn's work.
    pub fn start_turn(&mut self) {
        self.filed_in_turn = 0;
    }

    /// Takes out the most urgent user. Anyone whose `activity` is `None` drops out until they are added again.
    pub fn pop(&mut self, order: Order, activity: impl Fn(UserIndex) -> Option<f32>) -> Next {
        while self.filed_in_turn < FILED_IN_A_TURN {
            let Some(user) = self.unfiled.pop().or_else(|| self.first(order)) else {
                return Next::Nobody;
            };
            let filed_in = self.leave_class(user);
            match activity(user).map(class_of) {
                Some(class) if filed_in.is_some_and(|filed_in| filed_in <= class) => return Next::User(user),
                Some(class) => self.join_class(user, class),
                None => {}
            }
            self.filed_in_turn += 1;
        }
        Next::NotYetKnown
    }

    fn first(&self, order: Order) -> Option<UserIndex> {
        let classes = self.classes.iter().enumerate();
        let firsts = classes.filter_map(|(class, users)| Some((class, *users.first()?)));
        let (_, (_, user)) = match order {
            Order::ByActivity { made_before } => firsts.rev().find(|&(_, (made, _))| made < made_before),
            // The square of age × √activity gives the same order, and is a whole number.
            Order::ByAgeAndActivity { now } => firsts
                .filter(|&(_, (made, _))| made < now)
                .max_by_key(|&(class, (made, _))| u128::from(now - made).pow(2).saturating_mul(1 << class)),
        }?;
        Some(user)
    }

    fn join_class(&mut self, user: UserIndex, class: u8) {
        let entry = &mut self.entries[user.at()];
        entry.class = Some(class);
        self.classes[usize::from(class)].insert((entry.made, user));
    }

    /// Returns the class that the user was in.
    fn leave_class(&mut self, user: UserIndex) -> Option<u8> {
        let entry = grown(&mut self.entries, user.at());
        let class = entry.class.take()?;
        self.classes[usize::from(class)].remove(&(entry.made, user));
        Some(class)
    }
}

fn class_of(activity: f32) -> u8 {
    let below_top = (TOP_EXPONENT - activity.log2().round()).max(0.0);
    (CLASSES as u8 - 1).saturating_sub(below_top as u8)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn pop(schedule: &mut Schedule, order: Order, activity: impl Fn(UserIndex) -> Option<f32>) -> Next {
        loop {
            schedule.start_turn();
            match schedule.pop(order, &activity) {
                Next::NotYetKnown => {}
                next => return next,
            }
        }
    }

    #[test]
    fn the_next_user_has_the_highest_age_times_root_of_activity_while_activities_fall() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut activities: Vec<f32> = (0..200).map(|_| 2_f32.powi(random.i32(-10..8))).collect();
        let (mut schedule, mut made) = (Schedule::default(), [0; 200]);
        (0..200).for_each(|user| schedule.add(UserIndex(user)));
        for now in 1..1000 {
            activities[random.usize(..200)] /= 2.0;
            let urgency = |user: usize| ((now - made[user]) as f64).powi(2) * f64::from(activities[user]);
            let order = Order::ByAgeAndActivity { now };
            let Next::User(user) = pop(&mut schedule, order, |user| Some(activities[user.at()])) else {
                panic!("nobody at {now}");
            };
            assert_eq!(urgency(user.at()), (0..200).map(urgency).fold(0.0, f64::max));
            made[user.at()] = now;
            schedule.note_list(user, now);
        }
    }

    #[test]
    fn choosing_among_many_dormant_users_looks_at_few_and_no_turn_is_long() {
        let (mut schedule, looks) = (Schedule::default(), Cell::new(0));
        let activity = |user: UserIndex| {
            looks.set(looks.get() + 1);
            Some(if user.0.is_multiple_of(1000) { 20.0 } else { 0.001 })
        };
        (0..100_000).for_each(|user| schedule.add(UserIndex(user)));
        let order = Order::ByActivity { made_before: 1 };
        assert_eq!(schedule.pop(order, activity), Next::NotYetKnown);
        assert_eq!(looks.get(), FILED_IN_A_TURN);

        assert_eq!(pop(&mut schedule, order, activity), Next::User(UserIndex(0)));
        looks.set(0);
        for user in (1000..100_000).step_by(1000) {
            assert_eq!(pop(&mut schedule, order, activity), Next::User(UserIndex(user)));
        }
        assert_eq!(looks.get(), 99);
    }
}
