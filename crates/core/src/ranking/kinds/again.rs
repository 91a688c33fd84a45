//! The user's own purchases, by what is due.

use crate::history::{Pair, Purchases};
use crate::ranking::parts::Parts;
use crate::ranking::request::Profile;
use crate::select::{Filter, Scored, Top};
use crate::signals::CLOCK_HALF_LIVES;

const DAY: f32 = 86_400.0;
/// An item counts half as much once the user has gone on shopping for this long without it.
const PASSED_OVER: f32 = 60.0 * DAY;
/// Purchases that span less than this are one trip, and show no rhythm.
const ONE_TRIP: f32 = DAY / 2.0;
/// Before its rhythm is known, an item is not due for about this long.
const USUAL_INTERVAL: f32 = 7.0 * DAY;

/// An item's score is the logarithm of how likely it is to be in the next order, up to a constant.
pub fn top(
    parts: Parts<'_>,
    profile: Profile<'_>,
    now: Option<u32>,
    count: usize,
    filter: Filter<'_>,
) -> Vec<Scored> {
    let bought = |pair: &Pair| Some((pair.item, parts.history.types().purchases(pair)?));
    let purchases = || profile.history.pairs.iter().filter_map(bought);
    let last_order = purchases()
        .map(|(_, bought)| bought.last_time)
        .filter(|&time| Some(time) <= now)
        .max();
    let mut top = Top::new(count);
    for (item, bought) in purchases().filter(|&(item, _)| filter.allows(item)) {
        let (activity, users) = (
            parts.signals.activity().of(item),
            parts.item_pairs(item) as f32 + 5.0,
        );
        // One purchase says little, so other people's habits stand in: milk is bought again, and a kettle is not.
        let mut score = ((bought.count - 1) as f32 + 2.0 * (activity.repeaters + 0.5) / users).ln();
        if let Some(now) = now.filter(|_| bought.last_time > 0) {
            let passed_over = last_order.unwrap_or(0).saturating_sub(bought.last_time) as f32;
            let idle = now.saturating_sub(activity.last_time) as f32;
            let in_season = (activity.counts[3] * (-idle / CLOCK_HALF_LIVES[3]).exp2() + 0.3) / users;
            score +=
                readiness(bought, now).ln() - (passed_over / PASSED_OVER).ln_1p() + 0.25 * in_season.ln();
        }
        top.offer(item, score, |_| true);
    }
    top.into_sorted()
}

/// It rises from a fifth just after a purchase, to 1 when the user's usual time between two has passed.
fn readiness(bought: Purchases, now: u32) -> f32 {
    let span = bought.last_time.saturating_sub(bought.first_time) as f32;
    let has_rhythm = bought.count > 1 && bought.first_time > 0 && span > ONE_TRIP;
    let interval = if has_rhythm {
        span / (bought.count - 1) as f32
    } else {
        USUAL_INTERVAL
    };
    (0.04 + 0.96 * (now.saturating_sub(bought.last_time) as f32 / interval).min(1.0)).sqrt()
}
