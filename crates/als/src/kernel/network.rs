//! A small neural network over many examples at once.
//!
//! A *column* holds one number for each example, sixteen to a block. Columns lie one after the other.

use super::lanes::Lanes;
use crate::Block;

/// How many units the hidden layer has.
pub const HIDDEN: usize = 32;

/// `hidden[h] = max(0, bias[h] + Σ weights[i][h]·inputs[i])`, where each of `hidden` and `inputs` is a column.
#[inline(always)]
pub(super) fn activate<V: Lanes, const TILE: usize>(
    inputs: &[Block],
    weights: &[[f32; HIDDEN]],
    bias: &[f32; HIDDEN],
    hidden: &mut [Block],
) {
    let stride = hidden.len() / HIDDEN;
    for first in (0..HIDDEN).step_by(TILE) {
        let mut block = 0;
        while block < stride {
            // Two blocks at once halve the loads. Only AVX-512 has the registers for that.
            if TILE == 8 && block + 2 <= stride {
                activate_tile::<V, TILE, 2>(inputs, weights, bias, hidden, first, block);
                block += 2;
            } else {
                activate_tile::<V, TILE, 1>(inputs, weights, bias, hidden, first, block);
                block += 1;
            }
        }
    }
}

#[inline(always)]
fn activate_tile<V: Lanes, const TILE: usize, const BLOCKS: usize>(
    inputs: &[Block],
    weights: &[[f32; HIDDEN]],
    bias: &[f32; HIDDEN],
    hidden: &mut [Block],
    first: usize,
    block: usize,
) {
    let stride = hidden.len() / HIDDEN;
    assert!(
        first + TILE <= HIDDEN && block + BLOCKS <= stride,
        "lifts the bounds checks"
    );
    let mut sums = [[V::splat(0.0); BLOCKS]; TILE];
    for unit in 0..TILE {
        sums[unit] = [V::splat(bias[first + unit]); BLOCKS];
    }
    for (column, weights) in inputs.chunks_exact(stride).zip(weights) {
        for unit in 0..TILE {
            let weight = V::splat(weights[first + unit]);
            for b in 0..BLOCKS {
                sums[unit][b] = V::load(&column[block + b]).mul_add(weight, sums[unit][b]);
            }
        }
    }
    for unit in 0..TILE {
        for b in 0..BLOCKS {
            hidden[(first + unit) * stride + block + b] = sums[unit][b].max(V::splat(0.0)).store();
        }
    }
}

/// Adds `Σ weights[i]·columns[i]` to the column `sum`.
#[inline(always)]
pub(super) fn add_columns<V: Lanes, const TILE: usize>(
    sum: &mut [Block],
    columns: &[Block],
    weights: &[f32],
) {
    for (column, &weight) in columns.chunks_exact(sum.len()).zip(weights) {
        for (sum, values) in sum.iter_mut().zip(column) {
            *sum = V::load(values).mul_add(V::splat(weight), V::load(sum)).store();
        }
    }
}

/// `products[i][h] = inputs[i]·hidden[h]`, where each of `hidden` and `inputs` is a column.
#[inline(always)]
pub(super) fn column_products<V: Lanes, const TILE: usize>(
    inputs: &[Block],
    hidden: &[Block],
    products: &mut [[f32; HIDDEN]],
) {
    let stride = hidden.len() / HIDDEN;
    for (four, units) in hidden.chunks_exact(4 * stride).enumerate() {
        let (first, rest) = units.split_at(stride);
        let (second, rest) = rest.split_at(stride);
        let (third, fourth) = rest.split_at(stride);
        for (column, products) in inputs.chunks_exact(stride).zip(&mut *products) {
            let mut sums = [V::splat(0.0); 4];
            for block in 0..stride {
                let input = V::load(&column[block]);
                sums[0] = V::load(&first[block]).mul_add(input, sums[0]);
                sums[1] = V::load(&second[block]).mul_add(input, sums[1]);
                sums[2] = V::load(&third[block]).mul_add(input, sums[2]);
                sums[3] = V::load(&fourth[block]).mul_add(input, sums[3]);
            }
            products[4 * four..][..4].copy_from_slice(&V::sums(sums));
        }
    }
}
