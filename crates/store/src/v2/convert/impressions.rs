//! Between format 2's types and the engine's, for impressions and their totals.

use foldin_core::experiment::Placement;
use foldin_core::history::{ClickCount, ClickSums, Ignored, Impressions, Showing};

use crate::v2::types as v2;

impl From<v2::Impressions> for Box<Impressions> {
    fn from(value: v2::Impressions) -> Self {
        let v2::Impressions { ignored, recent, counts } = value;
        let item = |(item, times, last_time)| Ignored { item, times, last_time };
        let showing = |(event_id, time, items, awaiting)| Showing { event_id, time, items, awaiting };
        let count = |((name, arm), impressions, clicks)| ClickCount {
            placement: Placement { name, arm },
            impressions,
            clicks,
        };
        Self::new(Impressions {
            ignored: ignored.into_iter().map(item).collect(),
            recent: recent.into_iter().map(showing).collect(),
            counts: counts.into_iter().map(count).collect(),
        })
    }
}

impl From<Box<Impressions>> for v2::Impressions {
    fn from(value: Box<Impressions>) -> Self {
        let Impressions { ignored, recent, counts } = *value;
        let item = |Ignored { item, times, last_time }| (item, times, last_time);
        let showing = |Showing { event_id, time, items, awaiting }| (event_id, time, items, awaiting);
        let count = |ClickCount { placement: Placement { name, arm }, impressions, clicks }| {
            ((name, arm), impressions, clicks)
        };
        Self {
            ignored: ignored.into_iter().map(item).collect(),
            recent: recent.into_iter().map(showing).collect(),
            counts: counts.into_iter().map(count).collect(),
        }
    }
}

pub fn read_clicks(stored: (v2::Placement, v2::ClickSums)) -> (Placement, ClickSums) {
    let ((name, arm), sums) = stored;
    let v2::ClickSums {
        users,
        impressions,
        clicks,
        impressions_squared,
        clicks_squared,
        clicks_by_impressions,
    } = sums;
    let sums =
        ClickSums { users, impressions, clicks, impressions_squared, clicks_squared, clicks_by_impressions };
    (Placement { name, arm }, sums)
}

pub fn write_clicks(counted: (Placement, ClickSums)) -> (v2::Placement, v2::ClickSums) {
    let (Placement { name, arm }, sums) = counted;
    let ClickSums { users, impressions, clicks, impressions_squared, clicks_squared, clicks_by_impressions } =
        sums;
    let sums = v2::ClickSums {
        users,
        impressions,
        clicks,
        impressions_squared,
        clicks_squared,
        clicks_by_impressions,
    };
    ((name, arm), sums)
}
