//! How many people have had each item in the last so many days.
//!
//! A user counts once for an item, on the day of their latest event with it. So the sum over the last few days is
//! exactly the number of users in that time, however often each came back.

use foldin_als::prefetch_at;

use crate::index::{ItemIndex, grown};

const DAY: u32 = 86_400;
/// An item keeps the counts of this many days, which are those nearest to the stream's time.
pub const POPULAR_DAYS: usize = 92;

/// Days since 1970, in ascending order, each with its users.
pub type Days = Vec<(u16, u32)>;

#[derive(Default)]
pub struct Popularity {
    days: Vec<Days>,
    /// Each item's users over all the days that it keeps, which spares a search most of the items.
    totals: Vec<u32>,
}

impl Popularity {
    pub fn days(&self, item: ItemIndex) -> &[(u16, u32)] {
        self.days.get(item.at()).map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub(super) fn prefetch(&self, item: ItemIndex) {
        prefetch_at(&self.days, item.at());
        prefetch_at(&self.totals, item.at());
    }

    /// No window holds more of the item's users than this.
    #[inline]
    pub fn at_most(&self, item: ItemIndex) -> u32 {
        self.totals.get(item.at()).copied().unwrap_or(0)
    }

    /// The item's users in the `window` seconds up to `now`. Of the day that the window starts in, it counts the
    /// share that lies inside.
    pub fn users(&self, item: ItemIndex, now: u32, window: u32) -> f32 {
        let start = now.saturating_sub(window);
        // The stream's time lags its latest events, so the day after it counts too. Later ones are wrong.
        let not_later = self
            .days(item)
            .iter()
            .rev()
            .skip_while(|&&(day, _)| u32::from(day) > now / DAY + 1);
        let inside = |&(day, users): &(u16, u32)| {
            let seconds = ((u32::from(day) + 1) * DAY).checked_sub(start)?;
            Some(users as f32 * (seconds as f32 / DAY as f32).min(1.0))
        };
        not_later.map_while(inside).sum::<f32>() + 0.0
    }

    /// Moves one user's count from the day of one time to that of another. A time of 0 is none.
    #[inline]
    pub(super) fn shift(&mut self, item: ItemIndex, (from, to): (u32, u32), now: impl FnOnce() -> u32) {
        let [from, to] = [from, to].map(|time| (time > 0).then_some((time / DAY) as u16));
        if from == to {
            return;
        }
        let (days, total) = (
            grown(&mut self.days, item.at()),
            grown(&mut self.totals, item.at()),
        );
        if let Some(at) = from.and_then(|from| days.iter().rposition(|&(day, _)| day == from)) {
            days[at].1 -= 1;
            *total -= 1;
            if days[at].1 == 0 {
                days.remove(at);
            }
        }
        let Some(to) = to else { return };
        *total += 1;
        match days.binary_search_by_key(&to, |&(day, _)| day) {
            Ok(at) => days[at].1 += 1,
            Err(at) => days.insert(at, (to, 1)),
        }
        if days.len() > POPULAR_DAYS {
            let is_last_wrong = u32::from(days[POPULAR_DAYS].0) > now() / DAY + POPULAR_DAYS as u32;
            *total -= days.remove(if is_last_wrong { POPULAR_DAYS } else { 0 }).1;
        }
    }

    pub(super) fn restore(&mut self, item: ItemIndex, stored: &[(u16, u32)]) {
        let days: Days = stored.iter().copied().filter(|&(_, users)| users > 0).collect();
        *grown(&mut self.totals, item.at()) = days
            .iter()
            .fold(0, |total, &(_, users)| total.saturating_add(users));
        *grown(&mut self.days, item.at()) = days;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_holds_exactly_the_users_whose_latest_event_is_in_it() {
        let (mut popularity, random) = (Popularity::default(), &mut fastrand::Rng::with_seed(1));
        let (mut latest, item) = ([0; 400], ItemIndex(3));
        // One clock is ten years fast.
        popularity.shift(item, (0, 23_650 * DAY), || 20_000 * DAY);
        for step in 0..3000 {
            let (user, now) = (random.usize(..400), 20_000 * DAY + step * 5000);
            let time = if random.u8(..10) == 0 { 0 } else { now };
            popularity.shift(item, (std::mem::replace(&mut latest[user], time), time), || now);
            for days in [1, 7, 90] {
                let start = (now / DAY - days) * DAY;
                let expected = latest.iter().filter(|&&time| time >= start).count();
                assert_eq!(
                    popularity.users(item, now, now - start),
                    expected as f32,
                    "{step}, {days}"
                );
            }
            assert!(popularity.days(item).len() <= POPULAR_DAYS);
        }
    }
}
