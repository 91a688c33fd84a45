//! What the clock says of the candidate and of the user. Where the events have no times, these are all 0.

use super::feature::{Feature, Group, fill_with, rescale};
use crate::ranking::evidence::Evidence;
use crate::ranking::scaling::{count, duration, exp2, log2};
use crate::signals::CLOCK_HALF_LIVES;

/// Its decayed count at a half-life of ten minutes.
pub const MINUTES: Feature = Feature::new("trending_10m", Group::Clock, |evidence, _, column| {
    trending(evidence, 0, column)
});

/// Its decayed count at a half-life of an hour.
pub const HOUR: Feature = Feature::new("trending_1h", Group::Clock, |evidence, _, column| {
    trending(evidence, 1, column)
});

/// Its decayed count at a half-life of a day.
pub const DAY: Feature = Feature::new("trending_1d", Group::Clock, |evidence, _, column| {
    trending(evidence, 2, column)
});

/// Its decayed count at a half-life of a week.
pub const WEEK: Feature = Feature::new("trending_1w", Group::Clock, |evidence, _, column| {
    trending(evidence, 3, column)
});

/// The time since anyone first took it.
pub const AGE: Feature = Feature::new("item_age", Group::Clock, |evidence, _, column| {
    if let Some(now) = evidence.now {
        fill_with(column, &evidence.activity, |activity| {
            since(activity.first_time, now)
        });
        rescale(column, |age| 2.0 * (duration(age) - 1.0).max(-1.5));
    }
});

/// The time since anyone last took it up.
pub const IDLE: Feature = Feature::new("item_idle", Group::Clock, |evidence, _, column| {
    if let Some(now) = evidence.now {
        fill_with(column, &evidence.activity, |activity| {
            since(activity.last_time, now)
        });
        rescale(column, duration);
    }
});

/// The time since the user's last event.
pub const AWAY: Feature = Feature::new("user_away", Group::Clock, |evidence, _, column| {
    column.fill(
        evidence
            .habits
            .away
            .map_or(0.0, |seconds| duration(seconds as f32)),
    );
});

/// The time between the user's last two items.
pub const PACE: Feature = Feature::new("user_pace", Group::Clock, |evidence, _, column| {
    column.fill(
        evidence
            .habits
            .last_step
            .map_or(0.0, |seconds| duration(seconds as f32) / 2.0),
    );
});

/// How many items the user has taken in this visit.
pub const VISIT: Feature = Feature::new("visit_length", Group::Clock, |evidence, _, column| {
    column.fill(log2(1.0 + evidence.habits.visit_length as f32) / 2.0);
});

/// Whether it is new since the user's last event, from 0 for long before to 2 for long after.
pub const NEW_TO_USER: Feature = Feature::new("new_since_visit", Group::Clock, |evidence, _, column| {
    if let Some((now, away)) = evidence.now.zip(evidence.habits.away) {
        fill_with(column, &evidence.activity, |activity| {
            since(activity.first_time, now)
        });
        rescale(column, |age| {
            (3.0 * (duration(away as f32) - duration(age))).clamp(-1.0, 1.0) + 1.0
        });
    }
});

/// A time that is unknown counts as long ago.
#[inline(always)]
pub(super) fn since(time: u32, now: u32) -> f32 {
    now.saturating_sub(time).min(1 << 28) as i32 as f32
}

fn trending(evidence: &Evidence<'_>, half_life: usize, column: &mut [f32]) {
    let Some(now) = evidence.now else { return };
    fill_with(column, &evidence.activity, |activity| {
        since(activity.last_time, now)
    });
    rescale(column, |idle| exp2(-idle / CLOCK_HALF_LIVES[half_life]));
    for (value, activity) in column.iter_mut().zip(&evidence.activity) {
        *value *= activity.counts[half_life];
    }
    rescale(column, count);
}
