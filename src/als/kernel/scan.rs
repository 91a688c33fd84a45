//! Scoring many rows against one query.

use super::Block;
use super::lanes::Lanes;

#[inline(always)]
pub(super) fn score_columns<V: Lanes, const TILE: usize>(
    columns: &[Block],
    query: &[f32],
    floor: f32,
    scores: &mut Block,
) -> u16 {
    // Four running sums on every instruction set hide the latency of each addition.
    let mut sums = [V::splat(0.0); 4];
    let (column_groups, last_columns) = columns.as_chunks::<4>();
    let (query_groups, last_query) = query[..columns.len()].as_chunks::<4>();
    for (columns, query) in column_groups.iter().zip(query_groups) {
        for i in 0..4 {
            sums[i] = V::load(&columns[i]).mul_add(V::splat(query[i]), sums[i]);
        }
    }
    for (column, &value) in last_columns.iter().zip(last_query) {
        sums[0] = V::load(column).mul_add(V::splat(value), sums[0]);
    }
    let total = sums[0].add(sums[1]).add(sums[2].add(sums[3]));
    *scores = total.store();
    total.at_least(floor)
}
