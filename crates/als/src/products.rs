//! Products of whole matrices, computed in parallel by the kernels.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::{Kernel, LANES, Matrix};

/// How many rows each parallel task takes. It is fixed, so that sums do not depend on the number of threads.
const ROWS_PER_TASK: usize = 2048;

impl Matrix {
    /// `MᵀM`, summed in `f64` across tasks so that millions of rows lose no precision.
    pub fn gram(&self, kernel: Kernel) -> Matrix {
        let (width, stride) = (self.width(), self.stride());
        let mut total = DMatrix::<f64>::zeros(width, width);
        // Working in rounds limits how many partial sums are in memory at once.
        for round in self.blocks().chunks(stride * ROWS_PER_TASK * 32) {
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
            for (part, row) in parts
                .iter()
                .flat_map(|part| (0..width).map(move |row| (part, row)))
            {
                for column in row..width {
                    total[(column, row)] += f64::from(part.row(row)[column]);
                }
            }
        }
        Matrix::from_fn(width, width, |row, column| {
            total[(row.max(column), row.min(column))] as f32
        })
    }

    /// Replaces every row `x` by `x·basis`.
    pub fn transform(&mut self, basis: &Matrix, kernel: Kernel) {
        let stride = self.stride();
        self.blocks_mut()
            .par_chunks_mut(stride * 256)
            .for_each(|rows| kernel.transform(rows, basis));
    }
}
