//! What the ALS model predicts.

use foldin_als::Vector;

use super::feature::{Feature, Group, scale_to_highest};
use crate::index::ItemIndex;
use crate::ranking::evidence::{Evidence, UserVectors};

/// The prediction from the user's whole history.
pub(in crate::ranking) const PLAIN: Feature = Feature {
    name: "factors",
    group: Group::Factors,
    start: 0.5,
    start_unordered: 4.0,
    fill: |evidence, items, column| predict(evidence, |vectors| &vectors.plain, items, column),
};

/// The same, with extra confidence in the user's latest items.
pub(in crate::ranking) const RECENT: Feature = Feature {
    name: "recency",
    group: Group::Factors,
    start: 1.5,
    start_unordered: 0.0,
    fill: |evidence, items, column| predict(evidence, |vectors| &vectors.recent, items, column),
};

fn predict(
    evidence: &Evidence<'_>,
    choose: fn(&UserVectors) -> &Vector,
    items: &[ItemIndex],
    column: &mut [f32],
) {
    let Some(personal) = evidence.personal else { return };
    let (factors, vector) = (personal.fold_in.model.factors(), choose(personal.vectors));
    for (value, &item) in column.iter_mut().zip(items) {
        *value = factors.score(vector, item);
    }
    scale_to_highest(column);
}
