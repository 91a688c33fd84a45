//! A change to a row of a database's table.

use serde::{Deserialize, Serialize};

use super::{Id, Time};

/// Says how one row stands now. `E` is what a row stands for: a counted event, a rating, or the `unhide` of a
/// product. [`Rows`](crate::rows::Rows) works out what that changes.
///
/// As the member `change` of a message with the `op` `row`, it goes through `send` and a fleet's forwards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RowChange<E> {
    pub table: Id,
    /// A hash of the table's name and the row's key. It is 0 for a truncate.
    pub row: u64,
    pub kind: RowChangeKind,
    /// When the connector sent the change. It orders a truncate among the changes in other partitions.
    pub sent: Option<Time>,
    /// What the row stood for, if the message tells.
    pub before: Option<E>,
    /// `None` if the row is gone, or now stands for nothing that foldin can use.
    pub after: Option<E>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RowChangeKind {
    Insert,
    /// Also a row that a snapshot has read, and a tombstone. Any of these may be about an unknown row.
    Update,
    Delete,
    Truncate,
}

impl<E> RowChange<E> {
    /// The same change, with its two events in another form.
    pub(super) fn convert<T, F>(&self, convert: impl Fn(&E) -> Result<T, F>) -> Result<RowChange<T>, F> {
        Ok(RowChange {
            table: self.table.clone(),
            row: self.row,
            kind: self.kind,
            sent: self.sent,
            before: self.before.as_ref().map(&convert).transpose()?,
            after: self.after.as_ref().map(&convert).transpose()?,
        })
    }
}
