//! Scoring many rows against one query, roughly, from a byte for each coordinate.

use super::lanes::Lanes;
use crate::{Block, BytePairs};

/// For each of sixteen rows, what turns its whole-number product into a score, and how far off that can be.
#[derive(Clone, Copy)]
pub struct ByteScales {
    pub scale: Block,
    pub doubt: Block,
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
    rough.add(V::load(&scales.doubt)).at_least(floor)
}
