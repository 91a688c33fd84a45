//! Between format 2's types and the engine's, for the users and pairs on the changelog.

use foldin_core::event::Time;
use foldin_core::fleet::{ListedIds, NamedPair, NamedTally, NamedUser};
use foldin_core::history::Rating;

use crate::v1::convert::time;
use crate::v2::types as v2;

impl From<v2::UserEntry> for NamedUser {
    fn from(value: v2::UserEntry) -> Self {
        let v2::UserEntry {
            version,
            next_place,
            last_time,
            event_ids,
            listed,
            personal,
            named_lists,
            blocked,
            impressions,
        } = value;
        Self {
            version,
            next_place,
            last_time,
            event_ids,
            listed,
            personal,
            named_lists: named_lists
                .into_iter()
                .map(|v2::ListEntry { listed, personal }| ListedIds { listed, personal })
                .collect(),
            blocked,
            impressions: impressions.map(Into::into),
            vector: None,
        }
    }
}

impl From<NamedUser> for v2::UserEntry {
    fn from(value: NamedUser) -> Self {
        let NamedUser {
            version,
            next_place,
            last_time,
            event_ids,
            listed,
            personal,
            named_lists,
            blocked,
            impressions,
            // It goes beside the value, among the payload's optional members.
            vector: _,
        } = value;
        Self {
            version,
            next_place,
            last_time,
            event_ids,
            listed,
            personal,
            named_lists: named_lists
                .into_iter()
                .map(|ListedIds { listed, personal }| v2::ListEntry { listed, personal })
                .collect(),
            blocked,
            impressions: impressions.map(Into::into),
        }
    }
}

impl From<v2::PairEntry> for NamedPair {
    fn from(value: v2::PairEntry) -> Self {
        let v2::PairEntry { sums, events, rating, rated_at, last_rated, last_time, place, moved } = value;
        let tally = |(name, sum)| {
            let (count, first_time, last_time) =
                events.get(&name).copied().unwrap_or((1, last_time, last_time));
            (name, NamedTally { count, sum, first_time, last_time })
        };
        let rating = rating.map(|value| Rating {
            value,
            rated_at: rated_at.and_then(time),
            last_time: last_rated.unwrap_or(last_time),
        });
        Self {
            tallies: sums.into_iter().map(tally).collect(),
            rating,
            place,
            moved: moved.map(Into::into),
        }
    }
}

impl From<NamedPair> for v2::PairEntry {
    fn from(value: NamedPair) -> Self {
        let NamedPair { tallies, rating, place, moved } = value;
        let last_rated = rating.map(|rating| rating.last_time);
        let last_time = tallies
            .values()
            .map(|tally| tally.last_time)
            .chain(last_rated)
            .max()
            .unwrap_or(0);
        let events = tallies
            .iter()
            .map(|(name, tally)| (name.clone(), (tally.count, tally.first_time, tally.last_time)));
        Self {
            events: events
                .filter(|(_, events)| *events != (1, last_time, last_time))
                .collect(),
            sums: tallies
                .into_iter()
                .map(|(name, tally)| (name, tally.sum))
                .collect(),
            rating: rating.map(|rating| rating.value),
            rated_at: rating.and_then(|rating| rating.rated_at).map(Time::nanos),
            last_rated: last_rated.filter(|&seconds| seconds != last_time),
            last_time,
            place,
            moved: moved.map(Into::into),
        }
    }
}
