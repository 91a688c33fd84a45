//! What the user's own history says of a candidate that they have had, where repeats are allowed.

use super::feature::{Feature, Group};
use crate::ranking::evidence::Evidence;
use crate::ranking::own::Own;
use crate::ranking::scaling::{duration, log2};

/// Whether the user has had it.
pub const HAD: Feature = Feature::new("had", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |_| 1.0)
});

/// How often they have had it.
pub const TIMES: Feature = Feature::new("had_times", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| log2(own.likes) / 2.0);
});

/// The same, fading with the events that they have had since.
pub const LATELY: Feature = Feature::new("had_lately", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| log2(1.0 + 2.0 * own.worth()) / 2.0);
})
.starting_at(0.5, 0.5);

/// How few events ago they had it, on a scale for long histories and on one for short sessions.
pub const STEPS: Feature = Feature::new("had_steps_ago", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| 2.0 - log2(own.steps_ago) / 4.0);
});
pub const LAST: Feature = Feature::new("had_last", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| 2.0 / own.steps_ago);
});

/// How recently they had it, by the clock.
pub const AGO: Feature = Feature::new("had_ago", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| {
        own.seconds_ago.map_or(0.0, |ago| 2.0 - duration(ago))
    });
});

/// The time since they had it, beside the time that they usually leave between two.
pub const DUE: Feature = Feature::new("due", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| match own.seconds_ago {
        Some(ago) if own.likes > 1.0 => {
            (log2((ago + 60.0) / (own.span / (own.likes - 1.0) + 60.0)) / 2.0).clamp(-2.0, 2.0)
        }
        _ => 0.0,
    });
});

/// The highest weight among their events' types, and that of the latest: viewed, put in the cart, or bought.
pub const STRONGEST: Feature = Feature::new("had_strongest_type", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| log2(own.highest_weight.max(0.25)) / 2.0);
});
pub const LATEST: Feature = Feature::new("had_latest_type", Group::Repeats, |evidence, _, column| {
    fill(evidence, column, |own| log2(own.latest_weight.max(0.25)) / 2.0);
});

/// The share of its users who have had it more than once.
pub const ITEM_REPEATS: Feature = Feature::new("item_repeats", Group::Repeats, |evidence, _, column| {
    if evidence.own.is_some() {
        for ((value, activity), users) in column.iter_mut().zip(&evidence.activity).zip(&evidence.users) {
            *value = 4.0 * (activity.repeaters / (users + 5.0)).min(1.0);
        }
    }
});

/// The share of the user's events that were for an item which they had had.
pub const USER_REPEATS: Feature = Feature::new("user_repeats", Group::Repeats, |evidence, _, column| {
    if let Some(own) = &evidence.own {
        column.fill(3.0 * own.repeat_share);
    }
});

fn fill(evidence: &Evidence<'_>, column: &mut [f32], of: impl Fn(&Own) -> f32) {
    for (place, own) in evidence.own.iter().flat_map(|own| &own.candidates) {
        column[*place] = of(own);
    }
}
