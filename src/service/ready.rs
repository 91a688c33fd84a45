//! Polling many records at once, so that the workers can decode them side by side.

use std::time::Duration;

use foldin_core::error::Result;

use super::seams::InputRecord;

/// No more records are taken once they are this large in all. That also bounds what is decoded from them.
const MOST_BYTES: usize = 256 << 10;
/// A worker decodes this many at a time.
pub(super) const RECORDS_PER_TASK: usize = 32;

/// The records that a consumer had ready.
pub(super) struct Ready<R> {
    pub records: Vec<R>,
    /// Whether the consumer may have more. An error came after these records, which are still good.
    pub has_more: Result<bool>,
}

impl<R: InputRecord> Ready<R> {
    /// Takes up to `limit`. It waits only for the first.
    pub fn poll(
        mut poll: impl FnMut(Duration) -> Result<Option<R>>,
        mut wait: Duration,
        limit: usize,
    ) -> Self {
        let (mut records, mut bytes) = (Vec::new(), 0);
        while records.len() < limit && bytes < MOST_BYTES {
            match poll(std::mem::take(&mut wait)) {
                Ok(Some(record)) => {
                    bytes += record.bytes();
                    records.push(record);
                }
                end => return Self { records, has_more: end.map(|_| false) },
            }
        }
        Self { records, has_more: Ok(true) }
    }
}
