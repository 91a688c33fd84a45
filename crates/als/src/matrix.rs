//! Dense rows of factors, aligned and padded with zeros to whole vector registers.

use std::ops::{Deref, DerefMut};

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::kernel::{Block, Kernel, LANES};

/// Rows a task takes. It is fixed, so that sums do not depend on the number of threads.
const ROWS_PER_TASK: usize = 2048;

/// One padded row. It reads as a slice of `f32`, padding included.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Vector(Box<[Block]>);

impl Vector {
    pub fn zeros(width: usize) -> Self {
        Self(vec![Block::ZERO; width.div_ceil(LANES)].into())
    }

    pub fn from_slice(values: &[f32]) -> Self {
        let mut vector = Self::zeros(values.len());
        vector[..values.len()].copy_from_slice(values);
        vector
    }

    pub fn blocks(&self) -> &[Block] {
        &self.0
    }

    pub fn blocks_mut(&mut self) -> &mut [Block] {
        &mut self.0
    }

    pub fn is_zero(&self) -> bool {
        self.iter().all(|&value| value == 0.0)
    }
}

impl Deref for Vector {
    type Target = [f32];
    fn deref(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Vector {
    fn deref_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    width: usize,
    /// Blocks in a row.
    stride: usize,
    blocks: Vec<Block>,
}

impl Matrix {
    pub fn zeros(rows: usize, width: usize) -> Self {
        let stride = width.div_ceil(LANES).max(1);
        Self { width, stride, blocks: vec![Block::ZERO; rows * stride] }
    }

    /// Makes room for more rows, which costs no memory until they come.
    pub fn reserve(&mut self, rows: usize) {
        self.blocks.reserve_exact(rows * self.stride);
    }

    pub fn from_fn(rows: usize, width: usize, mut value: impl FnMut(usize, usize) -> f32) -> Self {
        let mut matrix = Self::zeros(rows, width);
        for row in 0..rows {
            for (column, cell) in matrix.row_mut(row).iter_mut().enumerate() {
                *cell = value(row, column);
            }
        }
        matrix
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.blocks.len() / self.stride
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline]
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// Cuts the matrix, or adds rows of zeros.
    pub fn resize(&mut self, rows: usize) {
        self.blocks.resize(rows * self.stride, Block::ZERO);
    }

    #[inline]
    pub fn row(&self, row: usize) -> &[f32] {
        &bytemuck::cast_slice(self.row_blocks(row))[..self.width]
    }

    #[inline]
    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        &mut bytemuck::cast_slice_mut(&mut self.blocks[row * self.stride..][..self.stride])[..self.width]
    }

    #[inline]
    pub fn row_blocks(&self, row: usize) -> &[Block] {
        &self.blocks[row * self.stride..][..self.stride]
    }

    #[inline]
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    pub fn blocks_mut(&mut self) -> &mut [Block] {
        &mut self.blocks
    }

    pub fn is_finite(&self) -> bool {
        bytemuck::cast_slice::<_, f32>(&self.blocks).iter().all(|value| value.is_finite())
    }

    pub fn to_f64(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.rows(), self.width, |row, column| self.row(row)[column].into())
    }

    /// `MᵀM`, summed in `f64` across tasks so that millions of rows lose no precision.
    pub fn gram(&self, kernel: Kernel) -> Matrix {
        let (width, stride) = (self.width, self.stride);
        let mut total = DMatrix::<f64>::zeros(width, width);
        // A round bounds the partial sums that are alive at once.
        for round in self.blocks.chunks(stride * ROWS_PER_TASK * 32) {
            let parts: Vec<Matrix> = round
                .par_chunks(stride * ROWS_PER_TASK)
                .map(|rows| {
                    let mut part = Matrix::zeros(stride * LANES, width);
                    for panel in rows.chunks(stride * 64) {
                        kernel.add_outer_products(part.blocks_mut(), panel, panel, width, &[]);
                    }
                    part
                })
                .collect();
            for (part, row) in parts.iter().flat_map(|part| (0..width).map(move |row| (part, row))) {
                for column in row..width {
                    total[(column, row)] += f64::from(part.row(row)[column]);
                }
            }
        }
        Matrix::from_fn(width, width, |row, column| total[(row.max(column), row.min(column))] as f32)
    }

    /// Replaces every row `x` by `x·basis`.
    pub fn transform(&mut self, basis: &Matrix, kernel: Kernel) {
        self.blocks.par_chunks_mut(self.stride * 256).for_each(|rows| kernel.transform(rows, basis));
    }
}
