//! How the candidate compares with what the user usually takes.

use super::clock::since;
use super::feature::{Feature, Group, fill_with, rescale};
use crate::ranking::scaling::{duration, log2};

/// How many items the user has had.
pub const LENGTH: Feature = Feature::new("history_length", Group::Habits, |evidence, _, column| {
    column.fill(log2(1.0 + evidence.profile.history.pairs.len() as f32) / 3.0 - 1.0);
});

/// How many users the candidate has.
pub const POPULARITY: Feature = Feature::new("popularity", Group::Habits, |evidence, _, column| {
    fill_with(column, &evidence.users, |users| log2(1.0 + users) / 3.0 - 1.5);
});

/// How far its popularity is from that of the user's last few items.
pub const POPULARITY_GAP: Feature = Feature::new("popularity_gap", Group::Habits, |evidence, _, column| {
    if let Some(usual) = evidence.habits.popularity {
        fill_with(column, &evidence.users, |users| {
            (log2(1.0 + users) - usual).abs() / 2.0
        });
    }
});

/// How many users the user's last few items have.
pub const USUAL_POPULARITY: Feature =
    Feature::new("usual_popularity", Group::Habits, |evidence, _, column| {
        column.fill(evidence.habits.popularity.map_or(0.0, |usual| usual / 3.0 - 1.5));
    });

/// How far its age is from the age that the user's last few items had when they were taken.
pub const AGE_GAP: Feature = Feature::new("age_gap", Group::Habits, |evidence, _, column| {
    if let Some((now, usual)) = evidence.now.zip(evidence.habits.age) {
        fill_with(column, &evidence.activity, |activity| {
            since(activity.first_time, now)
        });
        rescale(column, |age| 2.0 * (duration(age) - usual).abs());
    }
});

/// The weight of the type of the user's last event, which tells a view from a purchase.
pub const LAST_WEIGHT: Feature = Feature::new("last_event", Group::Habits, |evidence, _, column| {
    column.fill(log2(evidence.habits.last_weight.max(0.25)) / 2.0);
});
