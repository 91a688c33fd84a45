//! The exact top of a dot product, without scoring every row.
//!
//! Rows are kept in groups of sixteen, longest first. No row of a group can score more than its
//! longest one's length times the query's (Cauchy-Schwarz), so most groups are never read. The rest
//! are read as one byte a coordinate, a quarter of the memory. That gives each score within a known
//! error, its *doubt*, and only the few rows that may then be among the best are scored in full.

use std::num::NonZeroU32;

use foldin_als::{Block, BytePairs, ByteScales, Kernel, LANES, Matrix, Vector, prefetch_all};

use crate::index::grown;
use crate::select::{Scored, Top, best_of, keep_if};

/// Covers the rounding in a length and in a score, as a share of the row's length.
const SLACK: f32 = 1e-4;
/// The query is scaled to this length, and rounded.
const QUERY_LENGTH: f32 = i16::MAX as f32;
/// A finer step would lose digits. The bytes of a row that small are zeros, and its whole length is doubt.
const FINEST_STEP: f32 = 1e-30;
/// A large catalogue has thousands of groups that are too short to matter, so they are passed over in runs.
const GROUPS_PER_RUN: usize = 32;

pub struct FactorIndex {
    kernel: Kernel,
    width: usize,
    /// For each group, one entry for every two coordinates.
    columns: Vec<BytePairs>,
    scales: Vec<ByteScales>,
    /// The length of the longest row that each group has had, and each run of groups.
    longest: Vec<f32>,
    longest_in_run: Vec<f32>,
    row_in_slot: Vec<u32>,
    /// One more than the slot, which keeps an entry to four bytes.
    slot_of_row: Vec<Option<NonZeroU32>>,
}

impl FactorIndex {
    pub fn new(matrix: &Matrix, rows: impl Iterator<Item = u32>, kernel: Kernel) -> Self {
        let mut by_length: Vec<(f64, u32)> =
            rows.map(|row| (length(matrix.row(row as usize)), row)).collect();
        by_length.sort_by(|a, b| b.0.total_cmp(&a.0));
        let width = matrix.width();
        // With room for new rows, so that the first of them does not copy all the others.
        let groups = (by_length.len() + by_length.len() / 4).div_ceil(LANES);
        let mut index = Self {
            kernel,
            width,
            columns: Vec::with_capacity(groups * width.div_ceil(2)),
            scales: Vec::with_capacity(groups),
            longest: Vec::new(),
            longest_in_run: Vec::new(),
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
        let (group, lane) = (
            (slot.get() as usize - 1) / LANES,
            (slot.get() as usize - 1) % LANES,
        );
        let (values, columns) = (&values[..self.width], self.width.div_ceil(2));
        if group == self.longest.len() {
            self.longest.push(0.0);
            self.scales
                .push(ByteScales { scale: Block::ZERO, max_error: Block::ZERO });
            self.columns.resize((group + 1) * columns, BytePairs::default());
        }

        let largest = values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        let step = (largest / f32::from(i8::MAX)).max(FINEST_STEP);
        let mut squared_error = 0.0;
        for (column, pair) in self.columns[group * columns..].iter_mut().zip(values.chunks(2)) {
            for (byte, &value) in column.0[lane].iter_mut().zip(pair) {
                *byte = nearest(value / step) as i8;
                squared_error += (f64::from(value) - f64::from(step) * f64::from(*byte)).powi(2);
            }
        }
        let (length, error) = (length(values) as f32, squared_error.sqrt() as f32);
        let query_error = (self.width as f32).sqrt() / (2.0 * QUERY_LENGTH);
        self.scales[group].scale.0[lane] = step / QUERY_LENGTH;
        self.scales[group].max_error.0[lane] = error + (query_error + SLACK) * (length + error);
        self.longest[group] = self.longest[group].max(length * (1.0 + SLACK));
        let in_run = grown(&mut self.longest_in_run, group / GROUPS_PER_RUN);
        *in_run = in_run.max(self.longest[group]);
    }

    /// The allowed rows with the highest `row·query + constant`. `rows` holds what was indexed.
    pub fn search<T: From<u32>>(
        &self,
        rows: &Matrix,
        (query, constant): (Vector, f32),
        count: usize,
        is_allowed: impl Fn(T) -> bool,
    ) -> Vec<Scored<T>> {
        let contenders = self.contenders(&query[..self.width], count, |row| is_allowed(row.into()));
        contenders
            .iter()
            .for_each(|row| prefetch_all(rows.row_blocks(row.index as usize)));
        let score = |Scored { index, .. }: Scored<u32>| {
            (
                index,
                self.kernel.dot(query.blocks(), rows.row_blocks(index as usize)),
            )
        };
        let best = best_of(
            contenders.into_iter().map(score).filter(|row| row.1.is_finite()),
            count,
        );
        best.map(|best| Scored { index: best.index.into(), score: best.score + constant })
            .collect()
    }

    /// The rows that may be among the best, each with the most it can score against a query of length 1.
    fn contenders(&self, query: &[f32], count: usize, is_allowed: impl Fn(u32) -> bool) -> Vec<Scored<u32>> {
        let scale = f64::from(QUERY_LENGTH) / length(query).max(f64::MIN_POSITIVE.sqrt());
        let mut rounded = vec![[0; 2]; self.width.div_ceil(2)];
        for (whole, &value) in rounded.as_flattened_mut().iter_mut().zip(query) {
            *whole = nearest((f64::from(value) * scale) as f32) as i16;
        }

        let (mut surely, mut contenders) = (Top::new(count), Vec::with_capacity(256));
        let mut scores = Block::ZERO;
        let mut next = 0;
        while let Some(group) = self.next_group_to_reach(next, surely.floor()) {
            next = group + 1;
            let (columns, scales) = (&self.columns[group * rounded.len()..], &self.scales[group]);
            let mut may_reach =
                self.kernel
                    .score_bytes(columns, &rounded, scales, surely.floor(), &mut scores);
            while may_reach != 0 {
                let lane = may_reach.trailing_zeros() as usize;
                may_reach &= may_reach - 1;
                if let Some(&row) = self
                    .row_in_slot
                    .get(group * LANES + lane)
                    .filter(|&&row| is_allowed(row))
                {
                    let (score, doubt) = (scores.0[lane], scales.max_error.0[lane]);
                    surely.offer(row, score - doubt, |_| true);
                    contenders.push(Scored { index: row, score: score + doubt });
                }
            }
        }
        keep_if(&mut contenders, |row| row.score >= surely.floor());
        contenders
    }

    /// The first group from this one on that has a row long enough to score `floor`.
    #[inline]
    fn next_group_to_reach(&self, mut group: usize, floor: f32) -> Option<usize> {
        while *self.longest.get(group)? < floor {
            let run = group / GROUPS_PER_RUN;
            group = if self.longest_in_run[run] < floor {
                (run + 1) * GROUPS_PER_RUN
            } else {
                group + 1
            };
        }
        Some(group)
    }
}

/// Rounds once it is cast to a whole number. `round` would be a library call.
fn nearest(value: f32) -> f32 {
    value + 0.5_f32.copysign(value)
}

fn length(values: &[f32]) -> f64 {
    values
        .iter()
        .map(|&value| f64::from(value).powi(2))
        .sum::<f64>()
        .sqrt()
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    #[test]
    fn the_fast_top_equals_a_full_sort_on_every_kernel() {
        for seed in 0..60 {
            let random = &mut Rng::with_seed(seed);
            let (rows, width, count) = (random.usize(0..1800), random.usize(1..70), random.usize(0..40));
            // Small whole numbers make every score exact, and ties common.
            let mut matrix = Matrix::from_fn(rows, width, |row, _| {
                random.i32(-2..3) as f32 * (1 + row % 9).pow(2) as f32
            });
            let query: Vec<f32> = (0..width).map(|_| random.i32(-3..4) as f32).collect();
            for kernel in Kernel::available() {
                let mut index = FactorIndex::new(&matrix, 0..rows as u32 / 2, kernel);
                for row in rows / 3..rows {
                    matrix.row_mut(row)[0] = random.i32(-200..200) as f32;
                    index.set(row as u32, matrix.row(row));
                }
                let score = |row: u32| {
                    matrix
                        .row(row as usize)
                        .iter()
                        .zip(&query)
                        .map(|(a, b)| a * b)
                        .sum::<f32>()
                        + 0.0
                };
                let mut sorted: Vec<_> = (0..rows as u32)
                    .filter(|row| row % 7 != 0)
                    .map(|index| Scored { index, score: score(index) })
                    .collect();
                sorted.sort_by(|a, b| b.score.total_cmp(&a.score));
                sorted.truncate(count);
                let found = index.search(&matrix, (Vector::from_slice(&query), 0.0), count, |row| {
                    row % 7 != 0
                });
                assert_eq!(found, sorted, "seed {seed}, {kernel:?}");
            }
        }
    }

    #[test]
    fn rows_that_one_byte_cannot_tell_apart_are_still_ranked_exactly_at_any_scale() {
        for seed in 0..90 {
            let random = &mut Rng::with_seed(seed);
            let (rows, width) = (random.usize(20..400), [1, 7, 64, 65, 513][random.usize(..5)]);
            let [size, query_size] = [(); 2].map(|()| [1e-15, 1e-3, 1.0, 1e12][random.usize(..4)]);
            let spread = [1e-3, 3e-2, 1.0][random.usize(..3)];
            let centre: Vec<f32> = (0..width).map(|_| random.f32() - 0.5).collect();
            let matrix = Matrix::from_fn(rows, width, |_, at| {
                size * (centre[at] + spread * (random.f32() - 0.5))
            });
            let query: Vec<f32> = (0..width).map(|_| query_size * (random.f32() - 0.5)).collect();
            let query = Vector::from_slice(&query);
            for kernel in Kernel::available() {
                let score = |index: u32| kernel.dot(query.blocks(), matrix.row_blocks(index as usize));
                let mut sorted: Vec<_> = (0..rows as u32)
                    .map(|index| Scored { index, score: score(index) })
                    .collect();
                sorted.sort_by(|a, b| b.score.total_cmp(&a.score));
                let index = FactorIndex::new(&matrix, 0..rows as u32, kernel);
                let found = index.search(&matrix, (query.clone(), 0.0), 10, |_| true);
                assert_eq!(found, sorted[..10], "seed {seed}, {kernel:?}");
            }
        }
    }
}
