//! The pairs that a model is trained on, by user and by item.

use rayon::prelude::*;

const MOST_TRANSPOSERS: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Entry {
    /// The item in a user's row, or the user in an item's row.
    pub index: u32,
    /// See [`super::Objective::value`].
    pub value: f32,
}

/// A sparse matrix in compressed sparse row (CSR) form.
#[derive(Clone, Debug)]
pub struct Sparse {
    starts: Vec<usize>,
    entries: Vec<Entry>,
}

impl Default for Sparse {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

impl Sparse {
    pub fn with_capacity(entries: usize) -> Self {
        Self { starts: vec![0], entries: Vec::with_capacity(entries) }
    }

    pub fn push_row(&mut self, row: impl IntoIterator<Item = Entry>) {
        self.entries.extend(row);
        self.starts.push(self.entries.len());
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The row's entries; none for a row past the end.
    #[inline]
    pub fn row(&self, row: usize) -> &[Entry] {
        self.starts
            .get(row + 1)
            .map_or(&[], |&end| &self.entries[self.starts[row]..end])
    }

    /// The entries of this row and of all later ones.
    pub fn row_onwards(&self, row: usize) -> &[Entry] {
        &self.entries[self.starts[row]..]
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// `value` makes each new value from the entry and its place in its row.
    pub fn transpose_with(&self, columns: usize, value: impl Fn(usize, Entry) -> f32 + Sync) -> Self {
        let mut starts = vec![0; columns + 1];
        for entry in &self.entries {
            starts[entry.index as usize + 1] += 1;
        }
        for column in 0..columns {
            starts[column + 1] += starts[column];
        }
        let mut entries = vec![Entry::default(); self.entries.len()];
        // Each task reads everything, and writes its own range of the columns.
        let (tasks, mut rest, mut first) = (
            rayon::current_num_threads().min(MOST_TRANSPOSERS),
            &mut entries[..],
            0,
        );
        let parts: Vec<_> = (1..=tasks)
            .map(|task| {
                let end = starts.partition_point(|&start| start < self.entries.len() * task / tasks);
                let own = rest
                    .split_off_mut(..starts[end] - starts[first])
                    .unwrap_or_default();
                (std::mem::replace(&mut first, end)..end, own)
            })
            .collect();
        parts.into_par_iter().for_each(|(columns, own)| {
            let mut next: Vec<usize> = columns
                .clone()
                .map(|column| starts[column] - starts[columns.start])
                .collect();
            for row in 0..self.rows() {
                for (place, &entry) in self.row(row).iter().enumerate() {
                    if let Some(slot) = next.get_mut((entry.index as usize).wrapping_sub(columns.start)) {
                        own[*slot] = Entry { index: row as u32, value: value(place, entry) };
                        *slot += 1;
                    }
                }
            }
        });
        Self { starts, entries }
    }
}

pub struct Ratings {
    pub by_user: Sparse,
    pub by_item: Sparse,
}

impl Ratings {
    pub fn new(by_user: Sparse, items: usize) -> Self {
        Self { by_item: by_user.transpose_with(items, |_, entry| entry.value), by_user }
    }
}
