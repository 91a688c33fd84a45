//! Building and solving one row's normal equations.
//!
//! A square matrix here is padded to whole blocks in both directions, and only its upper triangle
//! means anything. `TILE` divides [`LANES`], so a tile of rows never straddles a block.

use super::lanes::{Lanes, prefetch, prefetch_all};
use crate::objective::Term;
use crate::{Block, LANES, Matrix};

/// `Σ left[t][first..first + TILE] ⊗ right[t][block..block + BLOCKS]` over the rows `t` of two panels.
#[inline(always)]
fn tile<V: Lanes, const TILE: usize, const BLOCKS: usize>(
    left: &[Block],
    right: &[Block],
    stride: usize,
    first: usize,
    block: usize,
) -> [[V; TILE]; BLOCKS] {
    let mut sums = [[V::splat(0.0); TILE]; BLOCKS];
    let (left_block, lane) = (first / LANES, first % LANES / TILE * TILE);
    assert!(
        left_block < stride && block < stride && block + BLOCKS <= stride,
        "lifts the bounds checks"
    );
    for (left, right) in left.chunks_exact(stride).zip(right.chunks_exact(stride)) {
        for i in 0..TILE {
            let factor = V::splat(left[left_block].0[lane + i]);
            for b in 0..BLOCKS {
                sums[b][i] = V::load(&right[block + b]).mul_add(factor, sums[b][i]);
            }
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
    next: &[(&[Block], Term)],
) {
    let stride = width.div_ceil(LANES);
    // A few of the next rows are prefetched before each tile, so that they load while the tile is computed.
    let mut next = next.chunks(next.len().div_ceil(width.div_ceil(TILE) + stride - 1).max(1));
    for first in (0..width).step_by(TILE) {
        let (rows, mut block) = (&mut sum[first * stride..][..TILE * stride], first / LANES);
        while block < stride {
            for (row, _) in next.next().unwrap_or_default() {
                prefetch_all(row);
            }
            // Two blocks at once halve the loads. Only AVX-512 has the registers for that.
            if TILE == 8 && block + 2 <= stride {
                let [products, next] = tile::<V, TILE, 2>(left, right, stride, first, block);
                add_column(rows, stride, block, products);
                add_column(rows, stride, block + 1, next);
                block += 2;
            } else {
                let [products] = tile::<V, TILE, 1>(left, right, stride, first, block);
                add_column(rows, stride, block, products);
                block += 1;
            }
        }
    }
}

#[inline(always)]
fn add_column<V: Lanes, const TILE: usize>(
    rows: &mut [Block],
    stride: usize,
    block: usize,
    terms: [V; TILE],
) {
    for i in 0..TILE {
        let cell = &mut rows[i * stride + block];
        *cell = V::load(cell).add(terms[i]).store();
    }
}

#[inline(always)]
pub(super) fn add_triangles<V: Lanes, const TILE: usize>(sum: &mut [Block], a: &Matrix, b: &Matrix) {
    let (stride, a, b) = (a.stride(), &a.blocks()[..sum.len()], &b.blocks()[..sum.len()]);
    for column in 0..stride {
        for at in (column..(column + 1) * LANES * stride).step_by(stride) {
            sum[at] = V::load(&a[at]).add(V::load(&b[at])).store();
        }
    }
}

#[inline(always)]
pub(super) fn stage<V: Lanes, const TILE: usize>(
    rows: &[(&[Block], Term)],
    plain: &mut [Block],
    weighted: &mut [Block],
    sum: &mut [Block],
) {
    let places = plain
        .chunks_exact_mut(sum.len())
        .zip(weighted.chunks_exact_mut(sum.len()));
    for ((row, term), (plain, weighted)) in rows.iter().zip(places) {
        for (((block, plain), weighted), sum) in row.iter().zip(plain).zip(weighted).zip(&mut *sum) {
            let values = V::load(block);
            *plain = values.store();
            *weighted = values.mul(V::splat(term.weight)).store();
            *sum = values.mul_add(V::splat(term.target), V::load(sum)).store();
        }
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
pub(super) fn factorise<V: Lanes, const TILE: usize>(
    square: &[Block],
    diagonal: &[f32],
    factor: &mut [Block],
) -> f32 {
    let (width, stride) = (diagonal.len(), diagonal.len().div_ceil(LANES));
    let (factor, reciprocals) = factor.split_at_mut(stride * stride * LANES);
    let mut least_share = 1.0_f32;
    for first in (0..width).step_by(TILE) {
        let (done, rest) = factor.split_at_mut(first * stride);
        let (diagonal_block, lane) = (first / LANES, first % LANES);
        let given = &square[first * stride..][..TILE * stride];
        // The factors by which the tile's rows are eliminated from each other. They are computed on the
        // tile's diagonal block, and reused for the blocks to its right.
        let (mut scales, mut shares, mut multipliers) = ([0.0; TILE], [0.0; TILE], [Block::ZERO; TILE]);
        for block in diagonal_block..stride {
            let [mut rows] = tile::<V, TILE, 1>(done, done, stride, first, block);
            for i in 0..TILE {
                rows[i] = rows[i].mul_add(V::splat(-1.0), V::load(&given[i * stride + block]));
            }
            for i in 0..TILE {
                if block == diagonal_block && first + i < width {
                    multipliers[i] = rows[i].store();
                    let pivot = multipliers[i].0[lane + i] + diagonal[first + i];
                    let original = given[i * stride + block].0[lane + i] + diagonal[first + i];
                    least_share = if pivot > 0.0 {
                        least_share.min(pivot / original)
                    } else {
                        0.0
                    };
                    // With both kept, the next row depends only on the division, and need not wait for the
                    // square root.
                    (shares[i], scales[i]) = (-1.0 / pivot, 1.0 / pivot.sqrt());
                    reciprocals[block].0[lane + i] = scales[i];
                    rows[i] = rows[i].mul(V::load(&AFTER[lane + i]));
                }
                rest[i * stride + block] = rows[i].mul(V::splat(scales[i])).store();
                let share = rows[i].mul(V::splat(shares[i]));
                for later in i + 1..TILE {
                    rows[later] = share.mul_add(V::splat(multipliers[i].0[lane + later]), rows[later]);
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
        add_scaled::<V>(
            &mut vector[block..],
            -value,
            &factor[row * stride..][block..stride],
        );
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
        // A part of the next group is prefetched before each tile, so that it loads while the tile is computed.
        let next_group = group.as_ptr_range().end;
        let mut block = 0;
        while block < stride {
            let next = next_group.wrapping_add(block * TILE);
            // Two blocks at once halve the loads. Only AVX-512 has the registers for that.
            if TILE == 8 && block + 2 <= stride {
                (0..2 * TILE).for_each(|line| prefetch(next.wrapping_add(line)));
                transform_tile::<V, TILE, 2>(&old, basis, block, group);
                block += 2;
            } else {
                (0..TILE).for_each(|line| prefetch(next.wrapping_add(line)));
                transform_tile::<V, TILE, 1>(&old, basis, block, group);
                block += 1;
            }
        }
    }
}

/// Writes the blocks `block..block + BLOCKS` of each row of `old·basis` to `rows`.
#[inline(always)]
fn transform_tile<V: Lanes, const TILE: usize, const BLOCKS: usize>(
    old: &[Block],
    basis: &Matrix,
    block: usize,
    rows: &mut [Block],
) {
    let stride = basis.stride();
    assert!(
        block < stride && block + BLOCKS <= stride,
        "lifts the bounds checks"
    );
    let mut sums = [[V::splat(0.0); BLOCKS]; TILE];
    let numbers: &[f32] = bytemuck::cast_slice(old);
    let mut sources = [numbers; TILE];
    for i in 0..TILE {
        sources[i] = &numbers[i * stride * LANES..][..basis.width()];
    }
    for (coordinate, axis) in (0..basis.width()).zip(basis.blocks().chunks_exact(stride)) {
        for b in 0..BLOCKS {
            let axis = V::load(&axis[block + b]);
            for i in 0..TILE {
                sums[i][b] = axis.mul_add(V::splat(sources[i][coordinate]), sums[i][b]);
            }
        }
    }
    for i in 0..TILE {
        for b in 0..BLOCKS {
            if let Some(cell) = rows.get_mut(i * stride + block + b) {
                *cell = sums[i][b].store();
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

#[inline(always)]
pub(super) fn four_dots<V: Lanes, const TILE: usize>(row: &[Block], others: [&[Block]; 4]) -> [f32; 4] {
    let mut sums = [V::splat(0.0); 4];
    for (at, block) in row.iter().enumerate() {
        for other in 0..4 {
            sums[other] = V::load(block).mul_add(V::load(&others[other][at]), sums[other]);
        }
    }
    V::sums(sums)
}
