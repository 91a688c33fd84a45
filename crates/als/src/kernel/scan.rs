//! Scoring many rows against one query, roughly, from a byte for each coordinate.

use super::lanes::Lanes;
use super::{Block, LANES};

/// Two coordinates of each of sixteen rows.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub struct BytePairs(pub [[i8; 2]; LANES]);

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
