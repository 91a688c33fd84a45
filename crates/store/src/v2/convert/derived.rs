//! Between format 2's types and the engine's, for what a checkpoint writes: the signals and the scorer's weights.

use foldin_core::change::LiveItem;
use foldin_core::event::Time;
use foldin_core::fleet::{SharedClock, SharedItem, SharedSignals};
use foldin_core::index::UserNumber;
use foldin_core::model::Solved;
use foldin_core::ranking::{Learned, NamedNetwork, NamedWeights};
use foldin_core::signals::{ItemActivity, ItemSignals, StreamSignals};

use super::impressions::{read_clicks, write_clicks};
use crate::v1::convert::{times, weighted};
use crate::v2::types as v2;

fn nanos(all: Vec<Time>) -> Vec<i64> {
    all.into_iter().map(Time::nanos).collect()
}

impl From<v2::Signals> for StreamSignals {
    fn from(value: v2::Signals) -> Self {
        let v2::Signals { tick, contributors, recent_times } = value;
        Self {
            tick,
            contributors: contributors.into_iter().map(UserNumber).collect(),
            recent_times: times(recent_times),
        }
    }
}

impl From<StreamSignals> for v2::Signals {
    fn from(value: StreamSignals) -> Self {
        let StreamSignals { tick, contributors, recent_times } = value;
        Self {
            tick,
            contributors: contributors.into_iter().map(u32::from).collect(),
            recent_times: nanos(recent_times),
        }
    }
}

impl From<v2::SharedSignals> for SharedSignals {
    fn from(value: v2::SharedSignals) -> Self {
        let v2::SharedSignals { author, tick, recent_times, learned, clicks, expiry_clock } = value;
        Self {
            clock: SharedClock { author, tick },
            recent_times: times(recent_times),
            learned: learned.map(Into::into),
            clicks: clicks.into_iter().map(read_clicks).collect(),
            expiry_clock,
        }
    }
}

impl From<SharedSignals> for v2::SharedSignals {
    fn from(value: SharedSignals) -> Self {
        let SharedSignals {
            clock: SharedClock { author, tick },
            recent_times,
            learned,
            clicks,
            expiry_clock,
        } = value;
        Self {
            author,
            tick,
            recent_times: nanos(recent_times),
            learned: learned.map(Into::into),
            clicks: clicks.into_iter().map(write_clicks).collect(),
            expiry_clock,
        }
    }
}

impl From<v2::Learned> for Learned {
    fn from(value: v2::Learned) -> Self {
        let v2::Learned { lessons, steps, features, serving, optimiser, scoreboard, credit } = value;
        let weights = NamedWeights {
            lessons,
            steps,
            features,
            serving: serving.into(),
            optimiser: optimiser.map(Into::into),
        };
        Self { weights, scoreboard: scoreboard.into(), credit }
    }
}

impl From<Learned> for v2::Learned {
    fn from(value: Learned) -> Self {
        let Learned { weights, scoreboard, credit } = value;
        let NamedWeights { lessons, steps, features, serving, optimiser } = weights;
        Self {
            lessons,
            steps,
            features,
            serving: serving.into(),
            optimiser: optimiser.map(Into::into),
            scoreboard: scoreboard.into(),
            credit,
        }
    }
}

impl From<v2::Network> for NamedNetwork {
    fn from(value: v2::Network) -> Self {
        let v2::Network { linear, centre, input, bias, output } = value;
        Self { linear, centre, input, bias, output }
    }
}

impl From<NamedNetwork> for v2::Network {
    fn from(value: NamedNetwork) -> Self {
        let NamedNetwork { linear, centre, input, bias, output } = value;
        Self { linear, centre, input, bias, output }
    }
}

impl From<v2::Activity> for ItemActivity {
    fn from(value: v2::Activity) -> Self {
        let v2::Activity { first_time, last_time, counts, repeaters } = value;
        Self { first_time, last_time, counts, repeaters }
    }
}

impl From<ItemActivity> for v2::Activity {
    fn from(value: ItemActivity) -> Self {
        let ItemActivity { first_time, last_time, counts, repeaters } = value;
        Self { first_time, last_time, counts, repeaters }
    }
}

impl From<v2::LiveItem> for LiveItem {
    fn from(value: v2::LiveItem) -> Self {
        let v2::LiveItem {
            model,
            row,
            pairs_when_solved,
            changes_since,
            levels,
            last_user,
            successors,
            successors_total,
            activity,
            companions,
            companions_total,
            users_by_day,
        } = value;
        let signals = ItemSignals {
            levels,
            last_user: last_user.map(UserNumber),
            successors: weighted(successors),
            successors_total,
            activity: activity.into(),
            companions: weighted(companions),
            companions_total,
            users_by_day,
        };
        Self { model, row, solved: Solved { pairs: pairs_when_solved, changes_since }, signals }
    }
}

impl From<LiveItem> for v2::LiveItem {
    fn from(value: LiveItem) -> Self {
        let LiveItem { model, row, solved: Solved { pairs, changes_since }, signals } = value;
        let ItemSignals {
            levels,
            last_user,
            successors,
            successors_total,
            activity,
            companions,
            companions_total,
            users_by_day,
        } = signals;
        Self {
            model,
            row,
            pairs_when_solved: pairs,
            changes_since,
            levels,
            last_user: last_user.map(u32::from),
            successors: weighted(successors),
            successors_total,
            activity: activity.into(),
            companions: weighted(companions),
            companions_total,
            users_by_day,
        }
    }
}

impl From<v2::SharedItem> for SharedItem {
    fn from(value: v2::SharedItem) -> Self {
        let v2::SharedItem {
            id,
            author,
            tick,
            model,
            row,
            pairs,
            levels,
            successors,
            successors_total,
            activity,
            companions,
            companions_total,
            users_by_day,
        } = value;
        Self {
            id,
            clock: SharedClock { author, tick },
            model,
            row,
            pairs,
            signals: ItemSignals {
                levels,
                last_user: None,
                successors,
                successors_total,
                activity: activity.into(),
                companions,
                companions_total,
                users_by_day,
            },
        }
    }
}

impl From<SharedItem> for v2::SharedItem {
    fn from(value: SharedItem) -> Self {
        let SharedItem { id, clock: SharedClock { author, tick }, model, row, pairs, signals } = value;
        let ItemSignals {
            levels,
            last_user: _,
            successors,
            successors_total,
            activity,
            companions,
            companions_total,
            users_by_day,
        } = signals;
        Self {
            id,
            author,
            tick,
            model,
            row,
            pairs,
            levels,
            successors,
            successors_total,
            activity: activity.into(),
            companions,
            companions_total,
            users_by_day,
        }
    }
}
