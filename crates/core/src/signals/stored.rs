//! The signals as plain values, for a checkpoint and for the model topic.

use foldin_als::prefetch_all;

use super::Signals;
use super::activity::ItemActivity;
use super::popularity::Days;
use crate::event::Time;
use crate::index::{ItemIndex, UserNumber};

/// One item's signals. A store knows the other items by their indexes, and the model topic by their ids.
#[derive(Clone, Debug, PartialEq)]
pub struct ItemSignals<Item = ItemIndex> {
    /// The level of its decayed count at each half-life.
    pub levels: Vec<f64>,
    /// Whose interaction was counted last. The model topic lacks it, since each member has its own numbers.
    pub last_user: Option<UserNumber>,
    pub successors: Vec<(Item, f32)>,
    pub successors_total: f32,
    pub activity: ItemActivity,
    pub companions: Vec<(Item, f32)>,
    pub companions_total: f32,
    pub users_by_day: Days,
}

/// What is stored of the signals that belong to no one item.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct StreamSignals {
    /// How many interactions trending has counted.
    pub tick: u64,
    pub contributors: Vec<UserNumber>,
    pub recent_times: Vec<Time>,
}

impl<Item> ItemSignals<Item> {
    /// The same signals, with the other items known in another way.
    pub(crate) fn with_items<Other>(self, mut convert: impl FnMut(Item) -> Other) -> ItemSignals<Other> {
        let [successors, companions] = [self.successors, self.companions].map(|all| {
            all.into_iter()
                .map(|(item, weight)| (convert(item), weight))
                .collect()
        });
        ItemSignals {
            levels: self.levels,
            last_user: self.last_user,
            successors,
            successors_total: self.successors_total,
            activity: self.activity,
            companions,
            companions_total: self.companions_total,
            users_by_day: self.users_by_day,
        }
    }
}

impl Signals {
    /// Asks early for the memory that [`Self::of_item`] will read.
    pub(crate) fn prefetch_item(&self, item: ItemIndex) {
        self.transitions.of(item).prefetch();
        self.companions.of(item).prefetch();
        prefetch_all(self.popularity.days(item));
        self.trending.prefetch(item);
        self.activity.prefetch(item);
    }

    pub fn of_item(&self, item: ItemIndex) -> ItemSignals {
        let ((levels, last_user), successors) = (self.trending.item(item), self.transitions.of(item));
        ItemSignals {
            levels,
            last_user,
            successors: successors.iter().collect(),
            successors_total: successors.total,
            activity: self.activity.of(item),
            companions: self.companions.of(item).iter().collect(),
            companions_total: self.companions.of(item).total,
            users_by_day: self.popularity.days(item).to_vec(),
        }
    }

    pub fn of_stream(&self) -> StreamSignals {
        StreamSignals {
            tick: self.trending.tick(),
            contributors: self.trending.contributors().collect(),
            recent_times: self.clock.samples(),
        }
    }

    pub(crate) fn restore_item(&mut self, item: ItemIndex, stored: &ItemSignals) {
        let ItemSignals {
            levels,
            last_user,
            successors,
            successors_total,
            activity,
            companions,
            companions_total,
            users_by_day,
        } = stored;
        self.companions.restore(item, companions, *companions_total);
        self.popularity.restore(item, users_by_day);
        self.activity.restore(item, *activity);
        self.trending.restore_item(item, levels, *last_user);
        self.transitions.restore(item, successors, *successors_total);
        self.dirty.insert(item);
    }

    pub(crate) fn restore_stream(&mut self, stored: StreamSignals) {
        let StreamSignals { tick, contributors, recent_times } = stored;
        self.trending
            .restore_clock(tick.max(self.trending.tick()), &contributors);
        self.clock.restore(recent_times);
    }
}
