//! A few preconditioned conjugate-gradient steps on one row: the inner loop of training.
//!
//! A step costs one pass over the row's pairs, where an exact solve costs `rank / 4` of them. The trainer
//! rotates the factors so that `YᵀY` is diagonal, which makes multiplying by it nearly free.

use super::dense::{add_scaled, dot};
use super::lanes::{Lanes, prefetch};
use crate::{Block, Entry, Matrix, Objective};

/// How many pairs ahead the first pass prefetches rows.
const LOOKAHEAD: usize = 16;
/// The rows of up to this many pairs are still in the cache for the later passes.
const CACHED_PAIRS: usize = 1024;

/// `(diag(diagonal) + Σ weight·yyᵀ) x = Σ target·y`
pub struct RowSystem<'a> {
    pub objective: &'a Objective,
    pub entries: &'a [Entry],
    /// This row's entries followed by those of the later rows, for prefetching.
    pub upcoming: &'a [Entry],
    pub opposite: &'a Matrix,
    /// The bias of each opposite row. It is empty if the model has no biases.
    pub opposite_biases: &'a [f32],
    /// `YᵀY + λI`, with ones in the padding.
    pub diagonal: &'a [Block],
}

impl RowSystem<'_> {
    /// Rows of scratch space that [`improve`] needs.
    pub const SCRATCH_ROWS: usize = 4;
}

#[inline(always)]
pub(super) fn improve<V: Lanes, const TILE: usize>(
    system: &RowSystem<'_>,
    row: &mut [Block],
    steps: usize,
    scratch: &mut [Block],
) -> bool {
    // With the default rank known to the compiler, the vectors live in registers.
    if let Ok(row) = <&mut [Block; 4]>::try_from(&mut *row) {
        let (mut solution, mut scratch) = (*row, [Block::ZERO; 4 * RowSystem::SCRATCH_ROWS]);
        let finite = take_steps::<V>(system, &mut solution, steps, &mut scratch);
        *row = solution;
        finite
    } else {
        take_steps::<V>(system, row, steps, scratch)
    }
}

#[inline(always)]
fn take_steps<V: Lanes>(
    system: &RowSystem<'_>,
    row: &mut [Block],
    steps: usize,
    scratch: &mut [Block],
) -> bool {
    let stride = row.len();
    let (gradient, scratch) = scratch.split_at_mut(stride);
    let (direction, scratch) = scratch.split_at_mut(stride);
    let (product, scratch) = scratch.split_at_mut(stride);
    let preconditioner = &mut scratch[..stride];

    preconditioner.copy_from_slice(&system.diagonal[..stride]);
    multiply::<V, true>(system, row, gradient, preconditioner);
    for b in 0..stride {
        let padded = V::load(&preconditioner[b]).add(V::splat(1e-20));
        preconditioner[b] = V::splat(1.0).div(padded).store();
        direction[b] = Block::ZERO;
    }
    let mut previous = 1.0;
    for _ in 0..steps {
        for b in 0..stride {
            product[b] = V::load(&gradient[b]).mul(V::load(&preconditioner[b])).store();
        }
        let size = dot::<V, 0>(gradient, product);
        if size < 1e-20 {
            break;
        }
        for b in 0..stride {
            direction[b] = V::load(&direction[b])
                .mul_add(V::splat(size / previous), V::load(&product[b]))
                .store();
        }
        multiply::<V, false>(system, direction, product, preconditioner);
        let length = -size / dot::<V, 0>(direction, product);
        add_scaled::<V>(row, length, direction);
        add_scaled::<V>(gradient, length, product);
        previous = size;
    }
    dot::<V, 0>(row, row).is_finite()
}

/// `product = A·vector`. The `FIRST` pass also subtracts the right-hand side, and adds the pairs'
/// part of `A`'s diagonal to `diagonal`.
#[inline(always)]
fn multiply<V: Lanes, const FIRST: bool>(
    system: &RowSystem<'_>,
    vector: &[Block],
    product: &mut [Block],
    diagonal: &mut [Block],
) {
    let stride = vector.len();
    let all_rows = system.opposite.blocks();
    for b in 0..stride {
        product[b] = V::load(&vector[b]).mul(V::load(&system.diagonal[b])).store();
    }
    let (groups, rest) = system.entries.as_chunks::<4>();
    for (index, group) in groups.iter().enumerate() {
        if (FIRST || system.entries.len() > CACHED_PAIRS)
            && let Some(ahead) = system
                .upcoming
                .get(index * 4 + LOOKAHEAD..index * 4 + LOOKAHEAD + 4)
        {
            for entry in ahead {
                for b in 0..stride {
                    prefetch(all_rows.as_ptr().wrapping_add(entry.index as usize * stride + b));
                }
            }
        }
        add_group::<V, FIRST>(system, group, 4, vector, product, diagonal);
    }
    if let Some(&last) = rest.last() {
        let group = [rest[0], *rest.get(1).unwrap_or(&last), last, last];
        add_group::<V, FIRST>(system, &group, rest.len(), vector, product, diagonal);
    }
}

/// Adds the part of four pairs, of which only the first `used` count.
#[inline(always)]
fn add_group<V: Lanes, const FIRST: bool>(
    system: &RowSystem<'_>,
    group: &[Entry; 4],
    used: usize,
    vector: &[Block],
    product: &mut [Block],
    diagonal: &mut [Block],
) {
    let stride = vector.len();
    let mut rows = [vector; 4];
    let (mut weights, mut targets) = ([0.0; 4], [0.0; 4]);
    for i in 0..4 {
        let index = group[i].index as usize;
        rows[i] = &system.opposite.blocks()[index * stride..][..stride];
        let bias = if FIRST {
            system.opposite_biases.get(index).copied().unwrap_or(0.0)
        } else {
            0.0
        };
        let term = system.objective.term(group[i].value, bias);
        if i < used {
            (weights[i], targets[i]) = (term.weight, term.target);
        }
    }
    let mut dots = [V::splat(0.0); 4];
    for b in 0..stride {
        for i in 0..4 {
            dots[i] = V::load(&rows[i][b]).mul_add(V::load(&vector[b]), dots[i]);
        }
    }
    let mut factors = V::sums(dots);
    for i in 0..4 {
        factors[i] = factors[i] * weights[i] - if FIRST { targets[i] } else { 0.0 };
    }
    for b in 0..stride {
        let (mut even, mut odd) = (V::load(&product[b]), V::splat(0.0));
        for i in [0, 2] {
            even = V::load(&rows[i][b]).mul_add(V::splat(factors[i]), even);
            odd = V::load(&rows[i + 1][b]).mul_add(V::splat(factors[i + 1]), odd);
        }
        product[b] = even.add(odd).store();
        if FIRST {
            let mut squares = V::splat(0.0);
            for i in 0..4 {
                let values = V::load(&rows[i][b]);
                squares = values.mul(values).mul_add(V::splat(weights[i]), squares);
            }
            diagonal[b] = squares.add(V::load(&diagonal[b])).store();
        }
    }
}
