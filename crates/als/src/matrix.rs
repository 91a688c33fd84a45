//! Dense rows of factors, aligned and padded with zeros to whole vector registers.

use std::ops::{Deref, DerefMut};

use nalgebra::DMatrix;

use super::{Block, LANES};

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

    /// Reserves room for more rows. The system commits the memory only when they are written.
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

    /// Drops the last rows, or adds rows of zeros.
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
        bytemuck::cast_slice::<_, f32>(&self.blocks)
            .iter()
            .all(|value| value.is_finite())
    }

    pub fn to_f64(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.rows(), self.width, |row, column| {
            self.row(row)[column].into()
        })
    }
}
