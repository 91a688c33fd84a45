//! The exact top of a dot product, without scoring every row.
//!
//! Rows are kept in groups of sixteen, longest first. No row of a group can score more than its
//! longest one's length times the query's (Cauchy-Schwarz), so most groups are never read.

use std::num::NonZeroU32;

use super::{Filter, Scored, Top};
use crate::als::{Block, Kernel, LANES, Matrix, Objective, Vector, prefetch_all};
use crate::index::{ItemIndex, grown};

/// Covers the rounding in a length and in a score.
const SLACK: f32 = 1.0001;

pub(crate) struct FactorIndex {
    kernel: Kernel,
    width: usize,
    /// For each group, one block a coordinate.
    columns: Vec<Block>,
    longest: Vec<f32>,
    row_in_slot: Vec<u32>,
    /// One more than the slot, which keeps an entry to four bytes.
    slot_of_row: Vec<Option<NonZeroU32>>,
}

impl FactorIndex {
    pub fn new(matrix: &Matrix, rows: impl Iterator<Item = u32>, kernel: Kernel) -> Self {
        let mut by_length: Vec<(f32, u32)> =
            rows.map(|row| (length(matrix.row(row as usize)), row)).collect();
        by_length.sort_by(|a, b| b.0.total_cmp(&a.0));
        let width = matrix.width();
        // With room for new rows, so that the first of them does not copy all the others.
        let columns = Vec::with_capacity((by_length.len() + by_length.len() / 4).div_ceil(LANES) * width);
        let mut index = Self {
            kernel,
            width,
            columns,
            longest: Vec::new(),
            row_in_slot: Vec::new(),
            slot_of_row: Vec::new(),
        };
        for (_, row) in by_length {
            index.set(row, matrix.row(row as usize));
        }
        index
    }

    #[inline]
    pub fn contains(&self, row: u32) -> bool {
        self.slot_of_row.get(row as usize).is_some_and(Option::is_some)
    }

    /// Adds a row, or replaces it where it is: that loosens the order, and keeps the search exact.
    pub fn set(&mut self, row: u32, values: &[f32]) {
        let slot = *grown(&mut self.slot_of_row, row as usize).get_or_insert_with(|| {
            self.row_in_slot.push(row);
            NonZeroU32::MIN.saturating_add(self.row_in_slot.len() as u32 - 1)
        });
        let slot = slot.get() as usize - 1;
        let group = slot / LANES;
        if group == self.longest.len() {
            self.longest.push(0.0);
            self.columns.resize((group + 1) * self.width, Block::ZERO);
        }
        self.longest[group] = self.longest[group].max(length(values));
        for (column, &value) in self.columns[group * self.width..].iter_mut().zip(&values[..self.width]) {
            column.0[slot % LANES] = value;
        }
    }

    /// Offers `top` every row that could get in.
    pub fn search(&self, query: &[f32], top: &mut Top, is_allowed: impl Fn(u32) -> bool) {
        let reach = length(&query[..self.width]) * SLACK;
        let mut scores = Block::ZERO;
        let groups = self.columns.chunks_exact(self.width).zip(self.row_in_slot.chunks(LANES));
        for ((columns, rows), longest) in groups.zip(&self.longest) {
            if longest * reach < top.floor() {
                continue;
            }
            let mut high_enough = self.kernel.score_columns(columns, query, top.floor(), &mut scores);
            while let Some(&row) = rows.get(high_enough.trailing_zeros() as usize) {
                top.offer(row, scores.0[high_enough.trailing_zeros() as usize], &is_allowed);
                high_enough &= high_enough - 1;
            }
        }
    }
}

/// A model's items, to be scored against users' vectors.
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
        let mut top = Top::new(count);
        let Some(among) = filter.among else {
            let (query, constant) = self.objective.query(user);
            self.index.search(&query, &mut top, |item| !(filter.excludes)(item.into()));
            return top
                .into_sorted()
                .into_iter()
                .map(|best| Scored { score: best.score + constant, ..best })
                .collect();
        };
        for &item in among.iter().filter(|item| self.index.contains(item.0)) {
            top.offer(item, self.score(user, item), |item| !(filter.excludes)(item));
        }
        top.into_sorted()
    }
}

fn length(values: &[f32]) -> f32 {
    values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt() as f32
}
