//! What many people are taking up just now.
//!
//! An item's heat is a count that halves every so many *contacts* (a user taking up an item), not
//! seconds, so it means the same at any rate of events and no wrong clock can disturb it. It is
//! kept as `log2(heat) + tick / half_life`, which does not change until the item's next contact.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::leaders::Leaders;
use super::{Filter, Scored, Top};
use crate::als::prefetch_at;
use crate::index::{ItemIndex, UserIndex, grown};

pub(crate) const HALF_LIVES: [f64; 4] = [256.0, 2048.0, 16_384.0, 262_144.0];
/// A list of what is trending is chosen from at least this many of each.
const FEWEST_ASKED: usize = 20;
/// A user who made more than `FAIR_SHARE` of the latest `WINDOW` contacts is not counted.
const WINDOW: usize = 1024;
const FAIR_SHARE: u32 = 256;

#[derive(Clone, Copy)]
struct Heat {
    levels: [f64; HALF_LIVES.len()],
    last_user: Option<UserIndex>,
}

impl Default for Heat {
    fn default() -> Self {
        Self { levels: [f64::NEG_INFINITY; HALF_LIVES.len()], last_user: None }
    }
}

#[derive(Default)]
pub(crate) struct Trending {
    tick: u64,
    items: Vec<Heat>,
    leaders: [Leaders; HALF_LIVES.len()],
    contributors: VecDeque<UserIndex>,
    contributions: HashMap<UserIndex, u32>,
}

impl Trending {
    /// Returns whether the contact counted. One user alone cannot make an item trend.
    pub fn record(&mut self, user: UserIndex, item: ItemIndex) -> bool {
        let is_fair = self.note_contributor(user) <= FAIR_SHARE;
        let heat = grown(&mut self.items, item.at());
        if !is_fair || heat.last_user.replace(user) == Some(user) {
            return false;
        }
        self.tick += 1;
        for ((level, half_life), leaders) in heat.levels.iter_mut().zip(HALF_LIVES).zip(&mut self.leaders) {
            let now = self.tick as f64 / half_life;
            let old =
                std::mem::replace(level, now + f64::from((((*level - now) as f32).exp2() + 1.0).log2()));
            leaders.update(item, old, *level);
        }
        true
    }

    /// Multiplies the item's heat by `factor`, which is at most 1.
    pub fn scale(&mut self, item: ItemIndex, factor: f32) {
        let Some(heat) = self.items.get(item.at()) else { return };
        let levels = heat.levels.map(|level| level + f64::from(factor.log2()));
        self.restore_item(item, &levels, heat.last_user.filter(|_| factor > 0.0));
    }

    /// Whether anyone who took the item up still has it.
    #[inline]
    pub fn has_heat(&self, item: ItemIndex) -> bool {
        self.items.get(item.at()).is_some_and(|heat| heat.levels[0] > f64::NEG_INFINITY)
    }

    fn note_contributor(&mut self, user: UserIndex) -> u32 {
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
        *self.contributions.entry(user).and_modify(|count| *count += 1).or_insert(1)
    }

    #[inline]
    pub fn prefetch(&self, item: ItemIndex) {
        prefetch_at(&self.items, item.at());
    }

    /// `log2` of the item's heat at each half-life.
    #[inline]
    pub fn log_heat(&self, item: ItemIndex) -> [f32; HALF_LIVES.len()] {
        let heat = self.items.get(item.at()).copied().unwrap_or_default();
        std::array::from_fn(|i| (heat.levels[i] - self.tick as f64 / HALF_LIVES[i]) as f32)
    }

    /// Roughly the item's share of recent contacts. At the short half-lives a lone contact is noise.
    pub fn score(&self, item: ItemIndex) -> f32 {
        let share = |(i, log_heat): (usize, f32)| {
            let noise = if i + 1 < HALF_LIVES.len() { 1.0 } else { 0.0 };
            (log_heat.exp2() - noise).max(0.0) / HALF_LIVES[i] as f32
        };
        self.log_heat(item).into_iter().enumerate().map(share).sum()
    }

    /// Up to `count` of the hottest allowed items at each half-life. Items may repeat.
    pub fn leaders<'a>(&'a self, count: usize, filter: Filter<'a>) -> impl Iterator<Item = ItemIndex> {
        let allowed =
            move |leaders: &'a Leaders| leaders.items().filter(move |&item| filter.allows(item)).take(count);
        self.leaders.iter().flat_map(allowed)
    }

    /// The best `count` of `items` known ones. It is short only if the filter allows no more.
    pub fn top(&self, count: usize, items: usize, filter: Filter<'_>) -> Vec<Scored> {
        let best_of = |candidates: &mut dyn Iterator<Item = ItemIndex>| {
            let mut top = Top::new(count);
            candidates.for_each(|item| top.offer(item, self.score(item), |item| !filter.rules_out(item)));
            top.into_sorted()
        };
        if let Some(among) = filter.among {
            return best_of(&mut among.iter().copied());
        }
        let mut leaders: Vec<ItemIndex> = self.leaders(count.max(FEWEST_ASKED), filter).collect();
        leaders.sort_unstable();
        leaders.dedup();
        if leaders.len() >= count {
            best_of(&mut leaders.into_iter())
        } else {
            best_of(&mut (0..items as u32).map(ItemIndex))
        }
    }

    /// Whether [`Self::top`] holds the item. It mostly does not, which a few leaders can show.
    pub fn is_in_top(&self, item: ItemIndex, count: usize, items: usize, filter: Filter<'_>) -> bool {
        let (asked, own) = (count.max(FEWEST_ASKED), self.score(item));
        let leaders = self.leaders[1].items().filter(|&leader| filter.allows(leader)).take(asked);
        leaders.filter(|&leader| self.score(leader) > own).take(count).count() < count
            && self.top(count, items, filter).iter().any(|top| top.index == item)
    }

    pub fn tick(&self) -> u64 {
        self.tick
    }

    pub fn clock(&self) -> (u64, Vec<UserIndex>) {
        (self.tick, self.contributors.iter().copied().collect())
    }

    pub fn restore_clock(&mut self, tick: u64, contributors: &[UserIndex]) {
        self.tick = tick;
        for &user in contributors {
            self.note_contributor(user);
        }
    }

    pub fn item(&self, item: ItemIndex) -> (Vec<f64>, Option<UserIndex>) {
        let heat = self.items.get(item.at()).copied().unwrap_or_default();
        (heat.levels.to_vec(), heat.last_user)
    }

    pub fn restore_item(&mut self, item: ItemIndex, levels: &[f64], last_user: Option<UserIndex>) {
        let heat = grown(&mut self.items, item.at());
        heat.last_user = last_user;
        for ((level, &stored), leaders) in heat.levels.iter_mut().zip(levels).zip(&mut self.leaders) {
            leaders.update(item, std::mem::replace(level, stored), stored);
        }
        for (half_life, leaders) in self.leaders.iter_mut().enumerate() {
            if leaders.is_depleted() {
                *leaders = Leaders::of(self.items.iter().map(|heat| heat.levels[half_life]));
            }
        }
    }
}
