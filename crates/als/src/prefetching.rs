//! Reading a row's pairs while the opposite rows of later pairs load from memory.

use super::{Entry, Matrix, Sparse, prefetch_all};

/// How many pairs ahead rows are prefetched.
const LOOKAHEAD: usize = 32;
/// A matrix up to this size stays in the second-level cache, so prefetching it for one pass only costs time.
const CACHED_BYTES: usize = 1 << 20;

impl Sparse {
    /// The entries of `row`. Meanwhile it prefetches the rows of `opposite` that later entries name, and
    /// goes on into the next rows, because most rows are short.
    #[inline]
    pub(super) fn row_prefetching(&self, row: usize, opposite: &Matrix) -> impl Iterator<Item = &Entry> {
        let entries = self.row(row);
        let is_cached = size_of_val(opposite.blocks()) <= CACHED_BYTES;
        let upcoming = if is_cached || entries.is_empty() {
            &[]
        } else {
            self.row_onwards(row)
        };
        let mut ahead = upcoming.get(LOOKAHEAD..).unwrap_or_default().iter();
        entries.iter().inspect(move |_| {
            if let Some(entry) = ahead.next() {
                prefetch_all(opposite.row_blocks(entry.index as usize));
            }
        })
    }
}
