//! What one user has been shown: the items that they ignore, and how often they click on each list.
//!
//! All of it is bounded, and none of it is a pair, so the model and the signals never see it.

use std::collections::VecDeque;

use xxhash_rust::xxh3::xxh3_64;

use crate::config::ImpressionSettings;
use crate::event::Id;
use crate::experiment::Placement;

/// Of one impression, only this many of the first items count. A user ignores at most as many.
pub(crate) const REMEMBERED_ITEMS: usize = 100;
/// A click may belong to any of this many of the user's latest impressions.
const REMEMBERED_IMPRESSIONS: usize = 16;
/// A user's impressions of any further lists and arms are not counted.
const COUNTED_PLACEMENTS: usize = 64;
/// A click belongs to an impression for this long after it.
const CLICK_SECONDS: u32 = 30 * 60;
/// An item sinks no further after this many impressions past the first that sank it.
const DEEPEST: u8 = 8;

/// Times are in seconds, and 0 where the event had none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Impressions {
    /// The least recently shown first.
    pub ignored: Vec<Ignored>,
    /// Oldest first.
    pub recent: VecDeque<Showing>,
    /// It only grows, so that a [`Showing`] can point into it.
    pub counts: Vec<ClickCount>,
}

/// An item that the user has been shown, and has had no event with since.
#[derive(Clone, Debug, PartialEq)]
pub struct Ignored {
    pub item: Id,
    pub times: u8,
    pub last_time: u32,
}

/// One recent impression. Ids are kept as short hashes.
#[derive(Clone, Debug, PartialEq)]
pub struct Showing {
    pub event_id: Option<u32>,
    pub time: u32,
    pub items: Vec<u32>,
    /// The places in `counts` that a click would add to. It is empty once there has been one.
    pub awaiting: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ClickCount {
    pub placement: Placement,
    pub impressions: u32,
    /// How many of the impressions led to a click.
    pub clicks: u32,
}

/// An `impression` event, with what it counts for.
pub struct Impression<'a> {
    pub event_id: Option<&'a str>,
    pub items: &'a [Id],
    pub placements: Vec<Placement>,
    pub time: u32,
}

fn short_hash(id: &str) -> u32 {
    xxh3_64(id.as_bytes()) as u32
}

impl Impressions {
    /// About what they take in memory. The vectors grow by doubling.
    pub(super) fn bytes(&self) -> usize {
        let showings = self
            .recent
            .iter()
            .map(|showing| size_of::<Showing>() + size_of_val(&showing.items[..]));
        let used = size_of_val(&self.ignored[..]) + size_of_val(&self.counts[..]) + showings.sum::<usize>();
        size_of::<Self>() + used * 3 / 2
    }

    /// Returns false for a duplicate, which changes nothing.
    pub(super) fn show(&mut self, impression: Impression<'_>, settings: &ImpressionSettings) -> bool {
        let Impression { event_id, items, placements, time } = impression;
        let event_id = event_id.map(short_hash);
        if event_id.is_some() && self.recent.iter().any(|earlier| earlier.event_id == event_id) {
            return false;
        }
        let items = &items[..items.len().min(REMEMBERED_ITEMS)];
        match settings.sink_seconds() {
            Some(span) => self.ignore(items, time, span),
            None => self.ignored.clear(),
        }
        let awaiting = placements
            .into_iter()
            .filter_map(|placement| self.count(ClickCount { placement, impressions: 1, clicks: 0 }))
            .collect();
        if self.recent.len() >= REMEMBERED_IMPRESSIONS {
            self.recent.pop_front();
        }
        let items = items.iter().map(|item| short_hash(item)).collect();
        self.recent.push_back(Showing { event_id, time, items, awaiting });
        true
    }

    /// The count starts again for an item that has not been shown for `span` seconds.
    fn ignore(&mut self, items: &[Id], time: u32, span: u32) {
        self.ignored
            .retain(|ignored| ignored.last_time.abs_diff(time) < span);
        for (place, item) in items.iter().enumerate().rev() {
            if items[..place].contains(item) {
                continue;
            }
            let earlier = self.ignored.iter().position(|ignored| ignored.item == *item);
            let times = earlier
                .map_or(0, |at| self.ignored.remove(at).times)
                .saturating_add(1);
            self.ignored
                .push(Ignored { item: item.clone(), times, last_time: time });
        }
        self.ignored
            .drain(..self.ignored.len().saturating_sub(REMEMBERED_ITEMS));
    }

    /// Adds impressions and clicks to a placement's count, and returns where that is.
    fn count(&mut self, more: ClickCount) -> Option<u8> {
        let Some(at) = self
            .counts
            .iter()
            .position(|count| count.placement == more.placement)
        else {
            let at = self.counts.len();
            self.counts.extend((at < COUNTED_PLACEMENTS).then_some(more));
            return (at < COUNTED_PLACEMENTS).then_some(at as u8);
        };
        let count = &mut self.counts[at];
        count.impressions = count.impressions.saturating_add(more.impressions);
        count.clicks = count.clicks.saturating_add(more.clicks);
        Some(at as u8)
    }

    /// Adds what the same person was shown under another id. Each count stays with the list and arm that they saw.
    pub(super) fn join(&mut self, other: &Self) {
        let places: Vec<Option<u8>> = other
            .counts
            .iter()
            .map(|count| self.count(count.clone()))
            .collect();
        for showing in &other.recent {
            let awaiting = showing
                .awaiting
                .iter()
                .filter_map(|&at| *places.get(usize::from(at))?);
            self.recent
                .push_back(Showing { awaiting: awaiting.collect(), ..showing.clone() });
        }
        self.recent.make_contiguous().sort_by_key(|showing| showing.time);
        self.recent
            .drain(..self.recent.len().saturating_sub(REMEMBERED_IMPRESSIONS));

        for theirs in &other.ignored {
            match self
                .ignored
                .iter_mut()
                .find(|ignored| ignored.item == theirs.item)
            {
                Some(ignored) => {
                    ignored.times = ignored.times.saturating_add(theirs.times);
                    ignored.last_time = ignored.last_time.max(theirs.last_time);
                }
                None => self.ignored.push(theirs.clone()),
            }
        }
        self.ignored.sort_by_key(|ignored| ignored.last_time);
        self.ignored
            .drain(..self.ignored.len().saturating_sub(REMEMBERED_ITEMS));
    }

    /// The user has had an event with an item, and so no longer ignores it. A positive event is a click on the latest
    /// impression that held the item.
    pub(super) fn take(&mut self, item: &str, is_positive: bool, time: u32) {
        self.ignored.retain(|ignored| ignored.item != item);
        let hash = short_hash(item);
        let latest = self
            .recent
            .iter_mut()
            .rev()
            .find(|showing| showing.items.contains(&hash));
        if let Some(showing) = latest
            && is_positive
            && (showing.time == 0 || time.saturating_sub(showing.time) <= CLICK_SECONDS)
        {
            for at in std::mem::take(&mut showing.awaiting) {
                if let Some(count) = self.counts.get_mut(usize::from(at)) {
                    count.clicks = count.clicks.saturating_add(1);
                }
            }
        }
    }

    /// The items that have sunk, each with its depth at the time `now`. An item goes one deeper with each impression
    /// from the `sink_after`th on, and rises steadily after its last.
    pub fn sunk(&self, settings: &ImpressionSettings, now: u32) -> impl Iterator<Item = (&Id, f32)> {
        let (after, span) = (settings.sink_after(), settings.sink_seconds());
        self.ignored
            .iter()
            .filter_map(move |Ignored { item, times, last_time }| {
                let full_depth = 1 + times.checked_sub(after)?.min(DEEPEST);
                let age = if *last_time == 0 {
                    0
                } else {
                    now.saturating_sub(*last_time)
                };
                let depth = f32::from(full_depth) * (1.0 - age as f32 / span? as f32);
                (depth > 0.0).then_some((item, depth))
            })
    }

    pub fn last_time(&self) -> u32 {
        self.recent.back().map_or(0, |showing| showing.time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn show(impressions: &mut Impressions, list: &str, items: &[Id], time: u32) {
        let placements = vec![Placement { name: list.into(), arm: None }];
        impressions.show(
            Impression { event_id: None, items, placements, time },
            &ImpressionSettings::default(),
        );
    }

    #[test]
    fn one_user_s_impressions_take_bounded_room() {
        let mut impressions = Impressions::default();
        for round in 0..100 {
            let items: Vec<Id> = (0..150).map(|item| format!("{round}-{item}").into()).collect();
            show(&mut impressions, &round.to_string(), &items, 0);
        }
        let Impressions { ignored, recent, counts } = &impressions;
        assert_eq!(
            [ignored.len(), recent.len(), recent[0].items.len(), counts.len()],
            [100, 16, 100, 64]
        );
    }

    #[test]
    fn a_click_counts_once_for_the_latest_list_that_held_its_item_and_only_soon_after() {
        let (mut impressions, items) = (Impressions::default(), ["a", "b", "c"].map(Id::from));
        let clicks = |impressions: &Impressions| [0, 1].map(|at| impressions.counts[at].clicks);
        show(&mut impressions, "home", &items, 1000);
        show(&mut impressions, "cart", &items[..2], 1010);
        impressions.take("a", false, 1020);
        impressions.take("elsewhere", true, 1020);
        impressions.take("c", true, 1001 + CLICK_SECONDS);
        assert_eq!(clicks(&impressions), [0, 0]);
        impressions.take("a", true, 1020);
        impressions.take("b", true, 1020);
        assert_eq!(clicks(&impressions), [0, 1]);
    }
}
