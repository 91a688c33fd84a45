//! Between format 2's own types and the engine's.
//!
//! The patterns name every field, so a field that is added to the engine does not compile until it has a place.

mod derived;
mod entries;
mod identity;
pub(super) mod impressions;
mod rows;
mod totals;

use foldin_core::catalog::{Details, Listing};
use foldin_core::change::{ItemState, UserState};
use foldin_core::event::{Attribute, Time};
use foldin_core::history::{Pair, PairStats, Rating, RatingScale, Tally, UserCounters};
use foldin_core::index::ItemIndex;
use foldin_core::model::ModelHeader;
use foldin_core::outbox::{Delivery, LastList};
use foldin_core::progress::Progress;

use crate::v1::convert::time;
use crate::v2::types as v2;

pub fn pair(item: ItemIndex, stored: v2::Pair) -> Pair {
    let v2::Pair { place, tallies, rating } = stored;
    Pair::new(
        item,
        place,
        PairStats { tallies: tallies.into_iter().map(Into::into).collect(), rating: rating.map(Into::into) },
    )
}

impl From<&Pair> for v2::Pair {
    #[inline]
    fn from(pair: &Pair) -> Self {
        let PairStats { tallies, rating } = pair.stats();
        Self {
            place: pair.place,
            tallies: tallies.into_iter().map(Into::into).collect(),
            rating: rating.map(Into::into),
        }
    }
}

impl From<v2::Tally> for Tally {
    fn from(value: v2::Tally) -> Self {
        let v2::Tally { event_type, count, sum, last_time, span } = value;
        Self { event_type, count, sum, first_time: last_time.saturating_sub(span), last_time }
    }
}

impl From<Tally> for v2::Tally {
    fn from(value: Tally) -> Self {
        let Tally { event_type, count, sum, first_time, last_time } = value;
        Self { event_type, count, sum, last_time, span: last_time.saturating_sub(first_time) }
    }
}

impl From<v2::Rating> for Rating {
    fn from(value: v2::Rating) -> Self {
        let v2::Rating { value, rated_at, last_time } = value;
        Self { value, rated_at: rated_at.and_then(time), last_time }
    }
}

impl From<Rating> for v2::Rating {
    fn from(value: Rating) -> Self {
        let Rating { value, rated_at, last_time } = value;
        Self { value, rated_at: rated_at.map(Time::nanos), last_time }
    }
}

impl From<v2::Progress> for Progress {
    fn from(value: v2::Progress) -> Self {
        let v2::Progress {
            events,
            impressions,
            duplicates,
            rejected,
            skipped,
            undeliverable,
            last_retrain,
            erasures_pending,
            erasures,
            traces,
            expired_users,
            expired_items,
            expiry_clock,
        } = value;
        Self {
            events,
            impressions,
            duplicates,
            rejected,
            skipped,
            undeliverable,
            last_retrain: last_retrain.into(),
            erasures_pending,
            erasures,
            traces,
            expired_users,
            expired_items,
            expiry_clock,
        }
    }
}

impl From<Progress> for v2::Progress {
    fn from(value: Progress) -> Self {
        let Progress {
            events,
            impressions,
            duplicates,
            rejected,
            skipped,
            undeliverable,
            last_retrain,
            erasures_pending,
            erasures,
            traces,
            expired_users,
            expired_items,
            expiry_clock,
        } = value;
        Self {
            events,
            impressions,
            duplicates,
            rejected,
            skipped,
            undeliverable,
            last_retrain: last_retrain.into(),
            erasures_pending,
            erasures,
            traces,
            expired_users,
            expired_items,
            expiry_clock,
        }
    }
}

impl From<v2::Item> for ItemState {
    fn from(value: v2::Item) -> Self {
        let v2::Item {
            id,
            hidden,
            retired,
            active_until,
            title,
            categories,
            description,
            attributes,
            vector,
        } = value;
        let attributes = attributes
            .into_iter()
            .map(|(name, value)| (name, value.into()))
            .collect();
        let details = Details { title, description, categories, attributes };
        Self { id, listing: Listing { hidden, retired, active_until, details, vector } }
    }
}

impl From<ItemState> for v2::Item {
    fn from(value: ItemState) -> Self {
        let ItemState { id, listing: Listing { hidden, retired, active_until, details, vector } } = value;
        let Details { title, description, categories, attributes } = details;
        let attributes = attributes
            .into_iter()
            .map(|(name, value)| (name, value.into()))
            .collect();
        Self { id, hidden, retired, active_until, title, categories, description, attributes, vector }
    }
}

impl From<v2::Attribute> for Attribute {
    fn from(value: v2::Attribute) -> Self {
        match value {
            v2::Attribute::Number(v2::Digits(number)) => Self::Number(number),
            v2::Attribute::Text(text) => Self::Text(text),
            v2::Attribute::Boolean(value) => Self::Boolean(value),
            v2::Attribute::Time(millis) => Self::Time(millis),
            v2::Attribute::Set(members) => Self::Set(members),
        }
    }
}

impl From<Attribute> for v2::Attribute {
    fn from(value: Attribute) -> Self {
        match value {
            Attribute::Number(number) => Self::Number(v2::Digits(number)),
            Attribute::Text(text) => Self::Text(text),
            Attribute::Boolean(value) => Self::Boolean(value),
            Attribute::Time(millis) => Self::Time(millis),
            Attribute::Set(members) => Self::Set(members),
        }
    }
}

impl From<v2::User> for UserState {
    fn from(value: v2::User) -> Self {
        let v2::User {
            id,
            version,
            next_place,
            last_time,
            pairs,
            event_ids,
            forgotten,
            expired,
            partition,
            sequence,
            acked,
            personal,
            listed,
            named_lists,
            blocked,
            impressions,
        } = value;
        let list = |(personal, listed): (bool, Vec<u32>)| LastList {
            personal,
            items: listed.into_iter().map(ItemIndex).collect(),
        };
        let (last_list, named_lists) = (
            list((personal, listed)),
            named_lists.into_iter().map(list).collect(),
        );
        Self {
            id,
            counters: UserCounters {
                version,
                next_place,
                last_time,
                event_ids,
                forgotten,
                expired,
                blocked,
                partition,
            },
            pairs,
            impressions: impressions.map(Into::into),
            delivery: Delivery { sequence, acked, last_list, named_lists },
        }
    }
}

impl From<UserState> for v2::User {
    fn from(value: UserState) -> Self {
        let UserState { id, counters, pairs, impressions, delivery } = value;
        let UserCounters {
            version,
            next_place,
            last_time,
            event_ids,
            forgotten,
            expired,
            blocked,
            partition,
        } = counters;
        let Delivery { sequence, acked, last_list, named_lists } = delivery;
        let list = |LastList { personal, items }| (personal, items.into_iter().map(u32::from).collect());
        let (personal, listed) = list(last_list);
        Self {
            id,
            version,
            next_place,
            last_time,
            pairs,
            event_ids,
            forgotten,
            expired,
            partition,
            sequence,
            acked,
            personal,
            listed,
            named_lists: named_lists.into_iter().map(list).collect(),
            blocked,
            impressions: impressions.map(Into::into),
        }
    }
}

impl From<v2::ModelHeader> for ModelHeader {
    fn from(value: v2::ModelHeader) -> Self {
        let v2::ModelHeader {
            number,
            objective,
            settings,
            imported,
            made_at,
            reference_time,
            rating_scale,
            cold_start_pairs,
            sample_share,
            chunks,
            user_gram,
        } = value;
        Self {
            number,
            objective: objective.into(),
            settings,
            imported,
            made_at: made_at.and_then(time),
            reference_time,
            rating_scale: RatingScale { lowest: rating_scale.0, highest: rating_scale.1 },
            cold_start_pairs,
            sample_share,
            chunks,
            user_gram,
        }
    }
}

impl From<ModelHeader> for v2::ModelHeader {
    fn from(value: ModelHeader) -> Self {
        let ModelHeader {
            number,
            objective,
            settings,
            imported,
            made_at,
            reference_time,
            rating_scale,
            cold_start_pairs,
            sample_share,
            chunks,
            user_gram,
        } = value;
        Self {
            number,
            objective: objective.into(),
            settings,
            imported,
            made_at: made_at.map(Time::nanos),
            reference_time,
            rating_scale: (rating_scale.lowest, rating_scale.highest),
            cold_start_pairs,
            sample_share,
            chunks,
            user_gram,
        }
    }
}
