//! Approximate scores of many rows against one query, from rows quantised to one byte for each coordinate.

use super::lanes::Lanes;
use crate::{Block, BytePairs};

/// For each of sixteen quantised rows, the scale from its integer dot product to a score, and the most by
/// which that score can be wrong.
#[derive(Clone, Copy)]
pub struct ByteScales {
    pub scale: Block,
    pub max_error: Block,
}

#[inline(always)]
pub(super) fn score_bytes<V: Lanes, const TILE: usize>(
    columns: &[BytePairs],
    query: &[[i16; 2]],
    scales: &ByteScales,
    floor: f32,
    scores: &mut Block,
) -> u16 {
    let rough = V::byte_dots(columns, query).mul(V::load(&scales.scale));
    *scores = rough.store();
    rough.add(V::load(&scales.max_error)).at_least(floor)
}
