//! Building and solving one row's normal equations.
//!
//! A square matrix here is padded to whole blocks in both directions, and only its upper triangle
//! means anything. `TILE` divides [`LANES`], so a tile of rows never straddles a block.

use super::lanes::Lanes;
use super::{Block, LANES};
use crate::als::Matrix;

/// `Σ left[t][first..first + TILE] ⊗ right[t][block]` over the rows `t` of two panels.
#[inline(always)]
fn tile<V: Lanes, const TILE: usize>(
    left: &[Block],
    right: &[Block],
    stride: usize,
    first: usize,
    block: usize,
) -> [V; TILE] {
    let mut sums = [V::splat(0.0); TILE];
    let (left_block, lane) = (first / LANES, first % LANES / TILE * TILE);
    assert!(left_block < stride && block < stride, "lifts the bounds checks out of the loop");
    for (left, right) in left.chunks_exact(stride).zip(right.chunks_exact(stride)) {
        let right = V::load(&right[block]);
        for i in 0..TILE {
            sums[i] = right.mul_add(V::splat(left[left_block].0[lane + i]), sums[i]);
        }
    }
    sums
}

#[inline(always)]
pub(super) fn add_outer_products<V: Lanes, const TILE: usize>(
    sum: &mut [Block],
    left: &[Block],
    right: &[Block],
    width: usize,
) {
    let stride = width.div_ceil(LANES);
    for first in (0..width).step_by(TILE) {
        for block in first / LANES..stride {
            let products = tile::<V, TILE>(left, right, stride, first, block);
            for i in 0..TILE {
                let cell = &mut sum[(first + i) * stride + block];
                *cell = V::load(cell).add(products[i]).store();
            }
        }
    }
}

#[inline(always)]
pub(super) fn stage<V: Lanes, const TILE: usize>(
    row: &[Block],
    weight: f32,
    target: f32,
    plain: &mut [Block],
    weighted: &mut [Block],
    sum: &mut [Block],
) {
    for (((block, plain), weighted), sum) in row.iter().zip(plain).zip(weighted).zip(sum) {
        let values = V::load(block);
        *plain = values.store();
        *weighted = values.mul(V::splat(weight)).store();
        *sum = values.mul_add(V::splat(target), V::load(sum)).store();
    }
}

/// `to += factor·from`
#[inline(always)]
pub(super) fn add_scaled<V: Lanes>(to: &mut [Block], factor: f32, from: &[Block]) {
    for (to, from) in to.iter_mut().zip(from) {
        *to = V::load(from).mul_add(V::splat(factor), V::load(to)).store();
    }
}

/// Row `i` is zero up to and including lane `i`, and one after it.
static AFTER: [Block; LANES] = {
    let mut masks = [Block::ZERO; LANES];
    let mut cell = 0;
    while cell < LANES * LANES {
        masks[cell / LANES].0[cell % LANES] = if cell % LANES > cell / LANES { 1.0 } else { 0.0 };
        cell += 1;
    }
    masks
};

/// Leaves `U` strictly above the diagonal, zeros on and below it, and the reciprocals of `U`'s
/// diagonal in one more row after the square.
#[inline(always)]
pub(super) fn factorise<V: Lanes, const TILE: usize>(square: &mut [Block], width: usize) -> f32 {
    let stride = width.div_ceil(LANES);
    let (square, reciprocals) = square.split_at_mut(stride * stride * LANES);
    let mut least_share = 1.0_f32;
    for first in (0..width).step_by(TILE) {
        let (done, rest) = square.split_at_mut(first * stride);
        let (diagonal_block, lane) = (first / LANES, first % LANES);
        let mut original = [0.0; TILE];
        for i in 0..TILE {
            original[i] = rest[i * stride + diagonal_block].0[lane + i];
        }
        // What the tile's rows take from each other, worked out on its diagonal block.
        let (mut scales, mut multipliers) = ([0.0; TILE], [Block::ZERO; TILE]);
        for block in diagonal_block..stride {
            let mut rows = tile::<V, TILE>(done, done, stride, first, block);
            for i in 0..TILE {
                rows[i] = rows[i].mul_add(V::splat(-1.0), V::load(&rest[i * stride + block]));
            }
            for i in 0..TILE {
                if block == diagonal_block && first + i < width {
                    let pivot = rows[i].store().0[lane + i];
                    least_share = if pivot > 0.0 { least_share.min(pivot / original[i]) } else { 0.0 };
                    scales[i] = 1.0 / pivot.sqrt();
                    reciprocals[block].0[lane + i] = scales[i];
                    rows[i] = rows[i].mul(V::load(&AFTER[lane + i]));
                    multipliers[i] = rows[i].mul(V::splat(-scales[i])).store();
                }
                rows[i] = rows[i].mul(V::splat(scales[i]));
                rest[i * stride + block] = rows[i].store();
                for later in i + 1..TILE {
                    rows[later] = rows[i].mul_add(V::splat(multipliers[i].0[lane + later]), rows[later]);
                }
            }
        }
    }
    least_share
}

#[inline(always)]
pub(super) fn substitute<V: Lanes, const TILE: usize>(factor: &[Block], vector: &mut [Block], width: usize) {
    let stride = width.div_ceil(LANES);
    let (factor, reciprocals) = factor.split_at(stride * stride * LANES);
    for row in 0..width {
        let (block, lane) = (row / LANES, row % LANES);
        let value = vector[block].0[lane] * reciprocals[block].0[lane];
        add_scaled::<V>(&mut vector[block..], -value, &factor[row * stride..][block..stride]);
    }
    for block in (0..stride).rev() {
        let lanes = LANES.min(width - block * LANES);
        let (current, solved) = vector[block..].split_at_mut(1);
        let (values, scales) = (&mut current[0].0, &reciprocals[block].0);
        let rows = &factor[block * LANES * stride + block..];
        for lane in 0..lanes {
            let beyond = dot::<V, TILE>(&rows[lane * stride + 1..][..solved.len()], solved);
            values[lane] = values[lane] * scales[lane] - beyond;
        }
        for lane in (0..lanes).rev() {
            values[lane] *= scales[lane];
            for earlier in 0..lane {
                values[earlier] -= rows[earlier * stride].0[lane] * values[lane];
            }
        }
    }
}

#[inline(always)]
pub(super) fn transform<V: Lanes, const TILE: usize>(rows: &mut [Block], basis: &Matrix) {
    let stride = basis.stride();
    // A tile of rows is copied out, so that the result can be written in place.
    let mut old = vec![Block::ZERO; TILE * stride];
    for group in rows.chunks_mut(TILE * stride) {
        old[..group.len()].copy_from_slice(group);
        let numbers: &[f32] = bytemuck::cast_slice(&old);
        let mut sources = [numbers; TILE];
        for i in 0..TILE {
            sources[i] = &numbers[i * stride * LANES..][..basis.width()];
        }
        for block in 0..stride {
            let mut sums = [V::splat(0.0); TILE];
            for (coordinate, axis) in (0..basis.width()).zip(basis.blocks().chunks_exact(stride)) {
                let axis = V::load(&axis[block]);
                for i in 0..TILE {
                    sums[i] = axis.mul_add(V::splat(sources[i][coordinate]), sums[i]);
                }
            }
            for i in 0..TILE {
                if let Some(cell) = group.get_mut(i * stride + block) {
                    *cell = sums[i].store();
                }
            }
        }
    }
}

#[inline(always)]
pub(super) fn dot<V: Lanes, const TILE: usize>(a: &[Block], b: &[Block]) -> f32 {
    let mut sum = V::splat(0.0);
    for (a, b) in a.iter().zip(b) {
        sum = V::load(a).mul_add(V::load(b), sum);
    }
    sum.sum()
}
