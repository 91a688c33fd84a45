//! What many people are taking up just now.
//!
//! An item has a *decayed count* of its interactions (a user starting to like it) at each of a few
//! half-lives. The half-lives are counted in interactions, not seconds, so they mean the same at any rate
//! of events and no wrong clock can disturb them. A count is kept as its *level*,
//! `log2(count) + tick / half_life`, which does not change until the item's next interaction.

use std::collections::VecDeque;

use foldhash::HashMap;
use foldin_als::prefetch_at;

use super::leaders::Leaders;
use crate::index::{ItemIndex, UserNumber, grown};
use crate::select::{FIRST_ROUND, Filter, Scored, Top, append, in_rounds};

pub const HALF_LIVES: [f64; 5] = [32.0, 256.0, 2048.0, 16_384.0, 262_144.0];
/// A pass over this many items costs about as much as one over all the leaders.
const SMALL_CATALOG: usize = 1024;
/// A user who made more than `FAIR_SHARE` of the latest `WINDOW` interactions is not counted.
const WINDOW: usize = 1024;
const FAIR_SHARE: u32 = 256;

#[derive(Clone, Copy)]
struct Counts {
    levels: [f64; HALF_LIVES.len()],
    last_user: Option<UserNumber>,
}

impl Default for Counts {
    fn default() -> Self {
        Self { levels: [f64::NEG_INFINITY; HALF_LIVES.len()], last_user: None }
    }
}

#[derive(Default)]
pub struct Trending {
    tick: u64,
    items: Vec<Counts>,
    leaders: [Leaders; HALF_LIVES.len()],
    contributors: VecDeque<UserNumber>,
    contributions: HashMap<UserNumber, u32>,
}

impl Trending {
    /// Returns whether the interaction counted. One user alone cannot make an item trend.
    pub(super) fn record(&mut self, user: UserNumber, item: ItemIndex) -> bool {
        let is_fair = self.note_contributor(user) <= FAIR_SHARE;
        let counts = grown(&mut self.items, item.at());
        if !is_fair || counts.last_user.replace(user) == Some(user) {
            return false;
        }
        self.tick += 1;
        for ((level, half_life), leaders) in counts.levels.iter_mut().zip(HALF_LIVES).zip(&mut self.leaders) {
            let now = self.tick as f64 / half_life;
            let old = std::mem::replace(
                level,
                now + f64::from((((*level - now) as f32).exp2() + 1.0).log2()),
            );
            leaders.update(item, old, *level);
        }
        true
    }

    /// Multiplies the item's count by `factor`, which is at most 1.
    pub(super) fn scale(&mut self, item: ItemIndex, factor: f32) {
        let Some(counts) = self.items.get(item.at()) else {
            return;
        };
        let levels = counts.levels.map(|level| level + f64::from(factor.log2()));
        self.restore_item(item, &levels, counts.last_user.filter(|_| factor > 0.0));
    }

    /// Takes out an interaction that was counted at `tick`. Others still have the item, so a little is always left.
    pub(super) fn take_back(&mut self, item: ItemIndex, tick: u64) {
        let Some(&Counts { mut levels, .. }) = self.items.get(item.at()) else {
            return;
        };
        for (level, half_life) in levels.iter_mut().zip(HALF_LIVES) {
            let share = (tick as f64 / half_life - *level).exp2();
            *level += (1.0 - share).max(f32::EPSILON.into()).log2();
        }
        self.restore_item(item, &levels, None);
    }

    /// Whether anyone who took the item up still has it.
    #[inline]
    pub fn is_counted(&self, item: ItemIndex) -> bool {
        self.items
            .get(item.at())
            .is_some_and(|counts| counts.levels[HALF_LIVES.len() - 1] > f64::NEG_INFINITY)
    }

    fn note_contributor(&mut self, user: UserNumber) -> u32 {
        if self.contributors.len() == WINDOW
            && let Some(oldest) = self.contributors.pop_front()
            && let Some(count) = self.contributions.get_mut(&oldest)
        {
            *count -= 1;
            if *count == 0 {
                self.contributions.remove(&oldest);
            }
        }
        self.contributors.push_back(user);
        *self
            .contributions
            .entry(user)
            .and_modify(|count| *count += 1)
            .or_insert(1)
    }

    #[inline]
    pub fn prefetch(&self, item: ItemIndex) {
        prefetch_at(&self.items, item.at());
    }

    /// `log2` of the item's count at one half-life.
    #[inline]
    pub fn log_count(&self, item: ItemIndex, half_life: usize) -> f32 {
        let level = self
            .items
            .get(item.at())
            .map_or(f64::NEG_INFINITY, |counts| counts.levels[half_life]);
        (level - self.tick as f64 / HALF_LIVES[half_life]) as f32
    }

    /// Roughly the item's share of recent interactions. At the short half-lives a lone interaction is noise,
    /// and the shortest is left out.
    pub fn score(&self, item: ItemIndex) -> f32 {
        let share = |half_life: usize| {
            let noise = if half_life + 1 < HALF_LIVES.len() {
                1.0
            } else {
                0.0
            };
            (self.log_count(item, half_life).exp2() - noise).max(0.0) / HALF_LIVES[half_life] as f32
        };
        (1..HALF_LIVES.len()).map(share).sum()
    }

    /// The highest allowed items at one half-life, highest first.
    fn leaders_at<'a>(&'a self, half_life: usize, filter: Filter<'a>) -> impl Iterator<Item = ItemIndex> {
        self.leaders[half_life]
            .items()
            .filter(move |&item| filter.allows(item))
    }

    /// Up to `count` of the highest allowed items at each half-life. Items may repeat.
    pub fn leaders<'a>(&'a self, count: usize, filter: Filter<'a>) -> impl Iterator<Item = ItemIndex> {
        (0..HALF_LIVES.len()).flat_map(move |half_life| self.leaders_at(half_life, filter).take(count))
    }

    /// The best `count` items, in a catalogue of `items`. The list is short only if the filter allows no more.
    pub fn top(&self, count: usize, items: usize, filter: Filter<'_>) -> Vec<Scored> {
        if let Some(among) = filter.among {
            return self.best_of(among.iter().copied(), count, filter);
        }
        let mut best = self.best_leaders(count, filter);
        if best.len() < count {
            append(
                &mut best,
                self.best_of((0..items as u32).map(ItemIndex), count, filter),
                count,
            );
        }
        best
    }

    fn best_leaders(&self, count: usize, filter: Filter<'_>) -> Vec<Scored> {
        in_rounds(count, |reach, length| {
            let asked = |half_life| self.leaders_at(half_life, filter).take(reach * FIRST_ROUND);
            let mut leaders: Vec<ItemIndex> = (1..HALF_LIVES.len()).flat_map(asked).collect();
            leaders.sort_unstable();
            leaders.dedup();
            self.best_of(leaders.into_iter(), length, filter)
        })
    }

    fn best_of(
        &self,
        candidates: impl Iterator<Item = ItemIndex>,
        count: usize,
        filter: Filter<'_>,
    ) -> Vec<Scored> {
        let mut top = Top::new(count);
        candidates.for_each(|item| top.offer(item, self.score(item), |item| !filter.rules_out(item)));
        top.into_sorted()
    }

    /// Whether [`Self::top`] holds the item. It mostly does not, which a few leaders can show.
    ///
    /// This is asked for many events of one batch. So in a large catalogue only the leaders count, or a user who
    /// has had them all would cost a pass over the catalogue each time.
    pub fn is_in_top(&self, item: ItemIndex, count: usize, items: usize, filter: Filter<'_>) -> bool {
        let (asked, own) = (FIRST_ROUND, self.score(item));
        let leaders = self.leaders[2]
            .items()
            .filter(|&leader| filter.allows(leader))
            .take(asked);
        if leaders
            .filter(|&leader| self.score(leader) > own)
            .take(count)
            .count()
            == count
        {
            return false;
        }
        let top = if items <= SMALL_CATALOG {
            self.top(count, items, filter)
        } else {
            self.best_leaders(count, filter)
        };
        top.iter().any(|top| top.index == item)
    }

    pub fn tick(&self) -> u64 {
        self.tick
    }

    /// The users of the latest interactions, oldest first.
    pub fn contributors(&self) -> impl DoubleEndedIterator<Item = UserNumber> {
        self.contributors.iter().copied()
    }

    pub(super) fn restore_clock(&mut self, tick: u64, contributors: &[UserNumber]) {
        self.tick = tick;
        for &user in contributors {
            self.note_contributor(user);
        }
    }

    pub fn item(&self, item: ItemIndex) -> (Vec<f64>, Option<UserNumber>) {
        let counts = self.items.get(item.at()).copied().unwrap_or_default();
        (counts.levels.to_vec(), counts.last_user)
    }

    pub(super) fn restore_item(&mut self, item: ItemIndex, levels: &[f64], last_user: Option<UserNumber>) {
        let counts = grown(&mut self.items, item.at());
        counts.last_user = last_user;
        for ((level, &stored), leaders) in counts.levels.iter_mut().zip(levels).zip(&mut self.leaders) {
            leaders.update(item, std::mem::replace(level, stored), stored);
        }
        for (half_life, leaders) in self.leaders.iter_mut().enumerate() {
            if leaders.is_depleted() {
                *leaders = Leaders::of(self.items.iter().map(|counts| counts.levels[half_life]));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    const ANY: Filter<'_> = Filter { among: None, marked: None, excludes: None };

    #[test]
    fn an_item_is_said_to_be_in_the_trending_top_exactly_when_it_is() {
        let (mut trending, random) = (Trending::default(), &mut Rng::with_seed(2));
        let excludes = |item: ItemIndex| item.0 % 3 == 1;
        let filter = Filter::excluding(&excludes);
        for user in 0..3000 {
            trending.record(
                UserNumber(user),
                ItemIndex(((random.f32().powi(3) * 80.0) as u32 + user / 100) % 90),
            );
            if user % 60 == 0 {
                let top: Vec<ItemIndex> = trending.top(5, 90, filter).iter().map(|top| top.index).collect();
                for item in (0..90).map(ItemIndex) {
                    assert_eq!(
                        trending.is_in_top(item, 5, 90, filter),
                        top.contains(&item),
                        "{user}, {item:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn asking_for_a_user_who_has_had_nearly_every_item_does_not_pass_over_the_catalogue() {
        let mut trending = Trending::default();
        (0..50_000).for_each(|number| _ = trending.record(UserNumber(number), ItemIndex(number)));
        let asked = std::sync::atomic::AtomicUsize::new(0);
        let excludes = |item: ItemIndex| {
            asked.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            item.0 >= 5
        };
        trending.is_in_top(ItemIndex(0), 10, 50_000, Filter::excluding(&excludes));
        assert!(asked.into_inner() < 2000);
    }

    #[test]
    fn the_leaders_are_the_highest_items_at_each_half_life() {
        let (mut trending, random) = (Trending::default(), &mut Rng::with_seed(1));
        for user in 0..20_000 {
            trending.record(UserNumber(user), ItemIndex((random.f32().powi(3) * 900.0) as u32));
            // Pairs are taken back now and then, and at the end in such numbers that the leaders run out.
            if user % 10 == 0 || user > 19_600 {
                trending.scale(ItemIndex(random.u32(..500)), [0.0, 0.3, 0.9][random.usize(..3)]);
            }
        }
        let leaders: Vec<ItemIndex> = trending.leaders(50, ANY).collect();
        for (half_life, leaders) in leaders.chunks(50).enumerate() {
            let mut all: Vec<ItemIndex> = (0..900).map(ItemIndex).collect();
            all.sort_by(|&a, &b| trending.item(b).0[half_life].total_cmp(&trending.item(a).0[half_life]));
            assert_eq!(leaders, &all[..50]);
        }
    }

    #[test]
    fn a_count_halves_after_a_half_life() {
        let mut trending = Trending::default();
        for user in 0..=256 {
            trending.record(UserNumber(user), ItemIndex(user.min(1)));
        }
        assert_eq!(trending.log_count(ItemIndex(0), 1), -1.0);
    }

    #[test]
    fn a_riser_overtakes_an_old_favourite() {
        let mut trending = Trending::default();
        for user in 0..9000 {
            let favourite = if user < 8000 { 1 } else { 2 };
            trending.record(
                UserNumber(user),
                ItemIndex(if user % 5 == 0 { favourite } else { 3 + user % 500 }),
            );
        }
        let top: Vec<u32> = trending
            .top(2, 503, ANY)
            .iter()
            .map(|scored| scored.index.0)
            .collect();
        assert_eq!(top, [2, 1]);
    }
}
