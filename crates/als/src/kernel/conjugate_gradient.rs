//! A few preconditioned conjugate-gradient steps on one row: the inner loop of training.
//!
//! A step costs one pass over the row's pairs, where an exact solve costs `rank / 4` of them. The trainer
//! rotates the factors so that `YᵀY` is diagonal, which makes multiplying by it nearly free.

use wide::f32x4;

use super::dense::{add_scaled, dot};
use super::lanes::{Lanes, prefetch};
use crate::{Block, Entry, Matrix, Objective};

/// How many pairs ahead rows are prefetched.
const LOOKAHEAD: usize = 32;
/// Ones for the first one, two or three pairs of a group of four.
const FIRST_OF_FOUR: [[f32; 4]; 3] = [[1.0, 0.0, 0.0, 0.0], [1.0, 1.0, 0.0, 0.0], [1.0, 1.0, 1.0, 0.0]];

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
    match row.len() {
        2 => take_steps_in_registers::<V, 2>(system, row, steps),
        4 => take_steps_in_registers::<V, 4>(system, row, steps),
        _ => take_steps::<V>(system, row, steps, scratch),
    }
}

/// When the compiler knows the rows' length, it unrolls the loops and keeps the vectors in registers.
#[inline(always)]
fn take_steps_in_registers<V: Lanes, const STRIDE: usize>(
    system: &RowSystem<'_>,
    row: &mut [Block],
    steps: usize,
) -> bool {
    let mut solution = [Block::ZERO; STRIDE];
    let mut scratch = [[Block::ZERO; STRIDE]; RowSystem::SCRATCH_ROWS];
    solution.copy_from_slice(row);
    let finite = take_steps::<V>(system, &mut solution, steps, scratch.as_flattened_mut());
    row.copy_from_slice(&solution);
    finite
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
    multiply::<V>(Pass::Gradient, system, row, gradient, preconditioner);
    for b in 0..stride {
        let padded = V::load(&preconditioner[b]).add(V::splat(1e-20));
        preconditioner[b] = V::splat(1.0).div(padded).store();
        direction[b] = Block::ZERO;
    }
    let mut previous = 1.0;
    for step in 1..=steps {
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
        if step == steps {
            // No later step needs the new gradient, so the step's length is enough.
            let curvature = multiply::<V>(Pass::Curvature, system, direction, product, preconditioner);
            add_scaled::<V>(row, -size / curvature, direction);
            break;
        }
        let length = -size / multiply::<V>(Pass::Product, system, direction, product, preconditioner);
        add_scaled::<V>(row, length, direction);
        add_scaled::<V>(gradient, length, product);
        previous = size;
    }
    dot::<V, 0>(row, row).is_finite()
}

/// What one pass over a row's pairs works out, for the system `A·x = b`.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// `product = A·vector - b`. It also adds the pairs' part of `A`'s diagonal to `diagonal`.
    Gradient,
    /// `product = A·vector`
    Product,
    /// Only the number `vectorᵀ·A·vector`, which is half the work. `product` is scratch space.
    Curvature,
}

/// Makes one pass. All but [`Pass::Gradient`] return `vectorᵀ·A·vector`.
///
/// Every caller's `pass` is a constant, so inlining leaves no branch on it.
#[inline(always)]
fn multiply<V: Lanes>(
    pass: Pass,
    system: &RowSystem<'_>,
    vector: &[Block],
    product: &mut [Block],
    diagonal: &mut [Block],
) -> f32 {
    let stride = vector.len();
    for b in 0..stride {
        product[b] = V::load(&vector[b]).mul(V::load(&system.diagonal[b])).store();
    }
    // Every pass prefetches, since even a few hundred pairs' rows overflow the first-level cache.
    let ahead = system.upcoming.get(LOOKAHEAD..).unwrap_or_default();
    let (ahead, _) = ahead.as_chunks::<4>();
    let (groups, rest) = system.entries.as_chunks::<4>();
    let mut curvature = f32x4::ZERO;
    for (index, group) in groups.iter().enumerate() {
        prefetch_rows(system.opposite, stride, ahead.get(index));
        curvature += add_group::<V>(pass, system, group, f32x4::ONE, vector, product, diagonal);
    }
    if let Some(&last) = rest.last() {
        prefetch_rows(system.opposite, stride, ahead.get(groups.len()));
        let group = [rest[0], rest[rest.len() / 2], last, last];
        let used = f32x4::from_array(FIRST_OF_FOUR[rest.len() - 1]);
        curvature += add_group::<V>(pass, system, &group, used, vector, product, diagonal);
    }
    match pass {
        Pass::Gradient => 0.0,
        Pass::Product => dot::<V, 0>(vector, product),
        Pass::Curvature => dot::<V, 0>(vector, product) + curvature.reduce_add(),
    }
}

#[inline(always)]
fn prefetch_rows(opposite: &Matrix, stride: usize, group: Option<&[Entry; 4]>) {
    let Some(group) = group else { return };
    let first_row = opposite.blocks().as_ptr();
    for entry in group {
        for b in 0..stride {
            prefetch(first_row.wrapping_add(entry.index as usize * stride + b));
        }
    }
}

/// Adds the part of four pairs. `used` is one for each pair that counts, and zero for the others.
/// [`Pass::Curvature`] returns the four parts instead of adding them to `product`.
#[inline(always)]
fn add_group<V: Lanes>(
    pass: Pass,
    system: &RowSystem<'_>,
    group: &[Entry; 4],
    used: f32x4,
    vector: &[Block],
    product: &mut [Block],
    diagonal: &mut [Block],
) -> f32x4 {
    let stride = vector.len();
    let mut rows = [vector; 4];
    for i in 0..4 {
        let start = group[i].index as usize * stride;
        rows[i] = &system.opposite.blocks()[start..start + stride];
    }
    let mut biases = [0.0; 4];
    if pass == Pass::Gradient && !system.opposite_biases.is_empty() {
        for i in 0..4 {
            biases[i] = system.opposite_biases[group[i].index as usize];
        }
    }
    let (mut weights, mut targets) = ([0.0; 4], [0.0; 4]);
    for i in 0..4 {
        let term = system.objective.term(group[i].value, biases[i]);
        (weights[i], targets[i]) = (term.weight, term.target);
    }
    let weights = f32x4::from_array(weights) * used;
    let targets = f32x4::from_array(targets) * used;

    let mut dots = [V::splat(0.0); 4];
    for b in 0..stride {
        for i in 0..4 {
            dots[i] = V::load(&rows[i][b]).mul_add(V::load(&vector[b]), dots[i]);
        }
    }
    let dots = f32x4::from_array(V::sums(dots));
    let factors = match pass {
        Pass::Gradient => weights * dots - targets,
        Pass::Product => weights * dots,
        Pass::Curvature => return weights * dots * dots,
    };
    let (factors, weights) = (factors.to_array(), weights.to_array());
    for b in 0..stride {
        let mut sum = V::load(&product[b]);
        for i in 0..4 {
            sum = V::load(&rows[i][b]).mul_add(V::splat(factors[i]), sum);
        }
        product[b] = sum.store();
        if pass == Pass::Gradient {
            let mut squares = V::load(&diagonal[b]);
            for i in 0..4 {
                let values = V::load(&rows[i][b]);
                squares = values.mul(values).mul_add(V::splat(weights[i]), squares);
            }
            diagonal[b] = squares.store();
        }
    }
    f32x4::ZERO
}
