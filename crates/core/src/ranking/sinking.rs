//! Items that a user keeps ignoring sink in their personal lists.

use super::parts::Parts;
use super::request::{Profile, Request};
use crate::event::Time;
use crate::index::ItemIndex;
use crate::lists::Kind;
use crate::select::Scored;

/// One user's sunk items at one moment. An item at a depth of `d` counts as `e^d` times less likely to be taken.
#[derive(Default)]
pub(crate) struct Sinking {
    depths: Vec<(ItemIndex, f32)>,
}

impl Sinking {
    pub fn of(parts: Parts<'_>, profile: Profile<'_>, request: &Request) -> Self {
        let Some(impressions) = profile
            .history
            .impressions
            .as_ref()
            .filter(|_| request.kind == Kind::Personal)
        else {
            return Self::default();
        };
        let now = request
            .now
            .or_else(|| parts.signals.now(Time::from_seconds(impressions.last_time())));
        let sunk = impressions.sunk(&parts.settings.impressions, now.map_or(0, Time::seconds));
        Self {
            depths: sunk
                .filter_map(|(id, depth)| Some((parts.history.items().find(id)?, depth)))
                .collect(),
        }
    }

    /// How many items have sunk. A list needs as many in reserve to take their places.
    pub fn count(&self) -> usize {
        self.depths.len()
    }

    fn depth(&self, item: ItemIndex) -> Option<f32> {
        self.depths
            .iter()
            .find(|(sunk, _)| *sunk == item)
            .map(|&(_, depth)| depth)
    }

    /// What sinking adds to an item's score, which is never positive. `None` if the item has not sunk.
    pub fn share(&self, item: ItemIndex, score: f32, is_logit: bool) -> Option<f32> {
        let depth = self.depth(item)?;
        Some(if is_logit {
            -depth
        } else {
            score.abs() * (-depth).exp_m1()
        })
    }

    /// Lowers the sunk items of a list that has its reserve, and cuts it to `count`.
    pub fn apply(&self, items: &mut Vec<Scored>, count: usize, are_logits: bool) {
        for scored in items.iter_mut() {
            scored.score += self.share(scored.index, scored.score, are_logits).unwrap_or(0.0);
        }
        let has_sunk = |scored: &Scored| self.depth(scored.index).is_some();
        items.sort_by(|a, b| {
            b.score
                .total_cmp(&a.score)
                .then_with(|| has_sunk(a).cmp(&has_sunk(b)))
        });
        items.truncate(count);
    }
}
