//! A model's items, scored against a user's vector.

use foldin_als::{Block, Kernel, Matrix, Objective, Vector, prefetch_all};

use super::search::FactorIndex;
use crate::index::ItemIndex;
use crate::select::{Filter, Scored, Top};

#[derive(Clone, Copy)]
pub struct Factors<'a> {
    pub objective: &'a Objective,
    pub kernel: Kernel,
    pub rows: &'a Matrix,
    pub index: &'a FactorIndex,
}

impl Factors<'_> {
    /// The prediction; 0 for an item that has no row.
    #[inline]
    pub fn score(&self, user: &Vector, item: ItemIndex) -> f32 {
        match self.index.contains(item.0) {
            true if self.objective.biases => self.objective.predict(user, self.rows.row(item.at())),
            true => self.kernel.dot(user.blocks(), self.rows.row_blocks(item.at())),
            false => 0.0,
        }
    }

    /// `None` for an item that has no row.
    #[inline]
    pub fn row(&self, item: ItemIndex) -> Option<&[Block]> {
        self.index
            .contains(item.0)
            .then(|| self.rows.row_blocks(item.at()))
    }

    #[inline]
    pub fn prefetch(&self, item: ItemIndex) {
        if let Some(row) = self.row(item) {
            prefetch_all(row);
        }
    }

    /// The cosine of two rows' factors, without their biases. It is not a number if either is all zeros,
    /// which no [`Top`] takes.
    pub fn cosine(&self, a: &[Block], b: &[Block]) -> f32 {
        let bias = |row: &[Block]| self.objective.bias(bytemuck::cast_slice(row));
        let dot = |a, b| self.kernel.dot(a, b) - bias(a) * bias(b);
        let cosine = dot(a, b) / (dot(a, a).sqrt() * dot(b, b).sqrt());
        if cosine.is_finite() {
            cosine.clamp(-1.0, 1.0)
        } else {
            f32::NAN
        }
    }

    /// The items with the highest predictions.
    pub fn top(&self, user: &Vector, count: usize, filter: Filter<'_>) -> Vec<Scored> {
        let Some(among) = filter.among else {
            let query = self.objective.query(user);
            return self
                .index
                .search(self.rows, query, count, |item| !filter.rules_out(item));
        };
        let mut top = Top::new(count);
        for &item in among.iter().filter(|item| self.index.contains(item.0)) {
            top.offer(item, self.score(user, item), |item| !filter.rules_out(item));
        }
        top.into_sorted()
    }
}
