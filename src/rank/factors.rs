//! A model's items, scored against a user's vector.

use super::{FactorIndex, Filter, Scored, Top};
use crate::als::{Kernel, Matrix, Objective, Vector, prefetch_all};
use crate::index::ItemIndex;

#[derive(Clone, Copy)]
pub(crate) struct Factors<'a> {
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

    #[inline]
    pub fn prefetch(&self, item: ItemIndex) {
        if self.index.contains(item.0) {
            prefetch_all(self.rows.row_blocks(item.at()));
        }
    }

    /// The items with the highest predictions.
    pub fn top(&self, user: &Vector, count: usize, filter: Filter<'_>) -> Vec<Scored> {
        let Some(among) = filter.among else {
            let query = self.objective.query(user);
            return self.index.search(self.rows, query, count, |item| !filter.rules_out(item));
        };
        let mut top = Top::new(count);
        for &item in among.iter().filter(|item| self.index.contains(item.0)) {
            top.offer(item, self.score(user, item), |item| !filter.rules_out(item));
        }
        top.into_sorted()
    }
}
