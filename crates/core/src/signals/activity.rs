//! When people took each item up, by the clock, and how many of them came back to it.

use foldin_als::prefetch_at;

use crate::index::{ItemIndex, grown};

/// In seconds: ten minutes, an hour, a day and a week.
pub const CLOCK_HALF_LIVES: [f32; 4] = [600.0, 3600.0, 86_400.0, 604_800.0];
/// If an item's last time is ahead of the stream's by more than this, a wrong clock put it there.
const FAR_AHEAD_SECONDS: u32 = 86_400;

/// Each user counts once in any of these. Times are in seconds, and 0 until an interaction has had one.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(32))]
pub struct ItemActivity {
    pub first_time: u32,
    pub last_time: u32,
    /// The decayed count of its interactions at each of [`CLOCK_HALF_LIVES`], as of `last_time`.
    pub counts: [f32; CLOCK_HALF_LIVES.len()],
    /// How many users have had it twice or more.
    pub repeaters: f32,
}

#[derive(Default)]
pub struct Activity {
    items: Vec<ItemActivity>,
}

impl Activity {
    #[inline]
    pub fn of(&self, item: ItemIndex) -> ItemActivity {
        self.items.get(item.at()).copied().unwrap_or_default()
    }

    #[inline]
    pub fn prefetch(&self, item: ItemIndex) {
        prefetch_at(&self.items, item.at());
    }

    /// Counts an interaction at the stream's time, which one wrong clock cannot move.
    #[inline]
    pub(super) fn record(&mut self, item: ItemIndex, now: u32) {
        let activity = grown(&mut self.items, item.at());
        let idle = now.saturating_sub(activity.last_time) as f32;
        for (count, half_life) in activity.counts.iter_mut().zip(CLOCK_HALF_LIVES) {
            *count = *count * (-idle / half_life).max(-60.0).exp2() + 1.0;
        }
        if now > activity.last_time || activity.last_time - now > FAR_AHEAD_SECONDS {
            activity.last_time = now;
        }
        if activity.first_time == 0 || now < activity.first_time {
            activity.first_time = now;
        }
    }

    /// Empties the decayed counts, which are about to be counted again from `now` on.
    pub(super) fn restart(&mut self, now: u32) {
        for activity in &mut self.items {
            activity.counts = Default::default();
            activity.last_time = activity.last_time.min(now);
        }
    }

    pub(super) fn record_repeater(&mut self, item: ItemIndex) {
        grown(&mut self.items, item.at()).repeaters += 1.0;
    }

    /// Multiplies the item's counts by `factor`, which is at most 1.
    pub(super) fn scale(&mut self, item: ItemIndex, factor: f32) {
        let activity = grown(&mut self.items, item.at());
        activity.counts = activity.counts.map(|count| count * factor);
        activity.repeaters *= factor;
        if factor == 0.0 {
            *activity = ItemActivity::default();
        }
    }

    /// Takes out an interaction that was counted at `seconds`, which is 0 for one that was not.
    pub(super) fn take_back(&mut self, item: ItemIndex, seconds: u32) {
        let Some(activity) = self.items.get_mut(item.at()).filter(|_| seconds > 0) else {
            return;
        };
        let age = activity.last_time.saturating_sub(seconds) as f32;
        for (count, half_life) in activity.counts.iter_mut().zip(CLOCK_HALF_LIVES) {
            *count = (*count - (-age / half_life).max(-60.0).exp2()).max(0.0);
        }
    }

    pub(super) fn restore(&mut self, item: ItemIndex, stored: ItemActivity) {
        *grown(&mut self.items, item.at()) = stored;
    }
}
