//! The exact solve for one row: a fold-in.

use nalgebra::{DMatrix, DVector};

use super::objective::Term;
use super::{Block, Kernel, LANES, Matrix, Objective, Vector, prefetch_all, reference};

/// The pairs in a panel, which is a batch whose outer products are added in one go. Two panels fit the
/// first-level cache.
const PANEL_ROWS: usize = 48;
/// A pivot that keeps less of its diagonal entry than this has lost too many of `f32`'s digits.
const LEAST_PIVOT_SHARE: f32 = 2e-3;

/// The sums that a set of pairs contributes to a row's normal equations.
#[derive(Clone)]
pub struct Sums {
    /// The upper triangle of the left side, without λ.
    left: Matrix,
    right: Vector,
    counted: usize,
}

impl Sums {
    pub fn new(width: usize) -> Self {
        Self {
            left: Matrix::zeros(width.next_multiple_of(LANES), width),
            right: Vector::zeros(width),
            counted: 0,
        }
    }
}

/// The normal equations of one row, built a pair at a time. Reuse one for many rows: it holds the
/// buffers.
#[derive(Clone)]
pub struct Equations {
    kernel: Kernel,
    objective: Objective,
    sums: Sums,
    plain: Matrix,
    weighted: Matrix,
    staged: usize,
    penalties: Vec<f32>,
    factor: Matrix,
    with_unit_bias: Vector,
}

impl Equations {
    pub fn new(objective: &Objective, kernel: Kernel) -> Self {
        let width = objective.width();
        let padded = width.next_multiple_of(LANES);
        Self {
            kernel,
            objective: objective.clone(),
            sums: Sums::new(width),
            plain: Matrix::zeros(PANEL_ROWS, width),
            weighted: Matrix::zeros(PANEL_ROWS, width),
            staged: 0,
            penalties: vec![0.0; width],
            factor: Matrix::zeros(padded + 1, width),
            with_unit_bias: Vector::zeros(width),
        }
    }

    /// Starts a row. `gram` is `YᵀY` for implicit feedback, and has no rows for explicit.
    pub fn start(&mut self, gram: &Matrix) {
        let (given, rest) = self.sums.left.blocks_mut().split_at_mut(gram.blocks().len());
        given.copy_from_slice(gram.blocks());
        rest.fill(Block::ZERO);
        self.sums.right.fill(0.0);
        (self.sums.counted, self.staged) = (0, 0);
    }

    /// Starts a row, some of whose pairs have been added up before.
    pub fn start_with(&mut self, gram: &Matrix, sums: &Sums) {
        if gram.rows() == 0 {
            self.sums.left.blocks_mut().copy_from_slice(sums.left.blocks());
        } else {
            self.kernel
                .add_triangles(self.sums.left.blocks_mut(), gram, &sums.left);
        }
        self.sums.right.copy_from_slice(&sums.right);
        (self.sums.counted, self.staged) = (sums.counted, 0);
    }

    /// Adds the pair with the row `opposite`; `value` comes from [`Objective::value`].
    #[inline(always)]
    pub fn add(&mut self, opposite: &[Block], value: f32) {
        self.sums.counted += usize::from(self.objective.counts(value));
        let bias = self.objective.bias(bytemuck::cast_slice(opposite));
        self.add_term(opposite, self.objective.term(value, bias));
    }

    /// Adds a pair of a sample, which stands for `scale` pairs. [`Self::scale_count`] must follow the last.
    pub fn add_scaled(&mut self, opposite: &[Block], value: f32, scale: f32) {
        self.sums.counted += usize::from(self.objective.counts(value));
        let bias = self.objective.bias(bytemuck::cast_slice(opposite));
        let Term { weight, target } = self.objective.term(value, bias);
        self.add_term(opposite, Term { weight: weight * scale, target: target * scale });
    }

    /// Makes the penalty that of as many pairs as the sample stands for.
    pub fn scale_count(&mut self, scale: f32) {
        self.sums.counted = (self.sums.counted as f32 * scale).ceil() as usize;
    }

    /// Adds many pairs, whose rows may be far apart in memory. It fetches one panel's rows while it
    /// works on the panel before.
    #[inline(always)]
    pub fn add_each<'a>(&mut self, mut pairs: impl Iterator<Item = (&'a [Block], f32)>) {
        loop {
            let (mut panel, mut rows) = ([(&[][..], Term { weight: 0.0, target: 0.0 }); PANEL_ROWS], 0);
            for (place, (row, value)) in panel.iter_mut().zip(&mut pairs) {
                self.sums.counted += usize::from(self.objective.counts(value));
                *place = (
                    row,
                    self.objective
                        .term(value, self.objective.bias(bytemuck::cast_slice(row))),
                );
                rows += 1;
            }
            self.flush_before(&panel[..rows]);
            if self.objective.biases {
                panel[..rows]
                    .iter()
                    .for_each(|&(row, term)| self.add_term(row, term));
            } else {
                self.kernel.stage(
                    &panel[..rows],
                    self.plain.blocks_mut(),
                    self.weighted.blocks_mut(),
                    self.sums.right.blocks_mut(),
                );
                self.staged = rows;
            }
            if rows < PANEL_ROWS {
                return;
            }
        }
    }

    /// Subtracts a pair that was added.
    pub fn remove(&mut self, opposite: &[Block], value: f32) {
        self.sums.counted -= usize::from(self.objective.counts(value));
        let term = self
            .objective
            .term(value, self.objective.bias(bytemuck::cast_slice(opposite)));
        self.add_term(opposite, Term { weight: -term.weight, target: -term.target });
    }

    /// Raises the confidence of a liked pair that was added.
    pub fn add_confidence(&mut self, opposite: &[Block], extra: f32) {
        self.add_term(opposite, Term { weight: extra, target: extra });
    }

    #[inline(always)]
    fn add_term(&mut self, opposite: &[Block], term: Term) {
        if self.staged == PANEL_ROWS {
            self.flush();
        }
        let row = if self.objective.biases {
            // The row's own bias multiplies 1, in the place where the opposite row keeps its bias.
            self.with_unit_bias.blocks_mut().copy_from_slice(opposite);
            self.with_unit_bias[self.objective.rank] = 1.0;
            self.with_unit_bias.blocks()
        } else {
            opposite
        };
        let at = self.staged * self.plain.stride();
        let (plain, weighted) = (
            &mut self.plain.blocks_mut()[at..],
            &mut self.weighted.blocks_mut()[at..],
        );
        self.kernel
            .stage(&[(row, term)], plain, weighted, self.sums.right.blocks_mut());
        self.staged += 1;
    }

    /// What has been added, up to the last [`Self::flush`].
    pub fn sums(&self) -> &Sums {
        &self.sums
    }

    /// Replaces `sums` by the sums of `pairs` alone. It uses this value's buffers, so call `start` again
    /// before the next row.
    pub fn add_up_into<'a>(&mut self, pairs: impl Iterator<Item = (&'a [Block], f32)>, sums: &mut Sums) {
        self.start(&Matrix::zeros(0, 1));
        self.add_each(pairs);
        self.flush();
        std::mem::swap(&mut self.sums, sums);
    }

    /// Adds the pairs that are waiting in the panel to the left side.
    pub fn flush(&mut self) {
        self.flush_before(&[]);
    }

    fn flush_before(&mut self, next: &[(&[Block], Term)]) {
        if self.staged == 0 {
            return next.iter().for_each(|(row, _)| prefetch_all(row));
        }
        let end = std::mem::take(&mut self.staged) * self.plain.stride();
        let (weighted, plain) = (&self.weighted.blocks()[..end], &self.plain.blocks()[..end]);
        self.kernel.add_outer_products(
            self.sums.left.blocks_mut(),
            weighted,
            plain,
            self.objective.width(),
            next,
        );
    }

    /// The row that solves the equations so far. It is always finite.
    pub fn solve(&mut self) -> Vector {
        let mut row = Vector::zeros(self.objective.width());
        self.solve_into(row.blocks_mut());
        row
    }

    pub fn solve_into(&mut self, row: &mut [Block]) {
        self.flush();
        row.copy_from_slice(self.sums.right.blocks());
        if !self.sums.right.is_zero() && (self.objective.nonnegative || !self.solve_quickly(row)) {
            let numbers = bytemuck::cast_slice_mut(row);
            numbers.fill(0.0);
            for (cell, value) in numbers.iter_mut().zip(&self.solve_carefully()) {
                *cell = *value as f32;
            }
        }
    }

    /// Cholesky in `f32`. Returns whether the result can be trusted.
    fn solve_quickly(&mut self, row: &mut [Block]) -> bool {
        let width = self.objective.width();
        for (coordinate, penalty) in self.penalties.iter_mut().enumerate() {
            *penalty = self.objective.penalty(coordinate, self.sums.counted);
        }
        let share = self
            .kernel
            .factorise(self.sums.left.blocks(), &self.penalties, self.factor.blocks_mut());
        self.kernel.substitute(self.factor.blocks(), row, width);
        share >= LEAST_PIVOT_SHARE && self.kernel.dot(row, row).is_finite()
    }

    fn solve_carefully(&self) -> DVector<f64> {
        let right = DVector::from_fn(self.objective.width(), |row, _| self.sums.right[row].into());
        reference::solve_system(&self.objective, self.left_side(), &right)
    }

    /// `A⁻¹·vector`, among the coordinates that `solution` does not hold at their bound of zero.
    pub fn influence(&mut self, vector: &[f32], solution: &[f32]) -> Vec<f64> {
        self.flush();
        let is_free = |i: usize| !self.objective.nonnegative || i >= self.objective.rank || solution[i] > 0.0;
        let left = self.left_side().map_with_location(|row, column, value| {
            if row == column || (is_free(row) && is_free(column)) {
                value
            } else {
                0.0
            }
        });
        let right = DVector::from_fn(
            left.nrows(),
            |row, _| if is_free(row) { vector[row].into() } else { 0.0 },
        );
        reference::solve_system(
            &Objective { nonnegative: false, ..self.objective.clone() },
            left,
            &right,
        )
        .as_slice()
        .to_vec()
    }

    fn left_side(&self) -> DMatrix<f64> {
        let width = self.objective.width();
        DMatrix::from_fn(width, width, |row, column| {
            let penalty = if row == column {
                self.objective.penalty(row, self.sums.counted)
            } else {
                0.0
            };
            f64::from(self.sums.left.row(row.min(column))[row.max(column)]) + f64::from(penalty)
        })
    }
}
