//! Finding what a store's files still hold of a forgotten id, so that only those parts of them are rewritten.
//!
//! A deleted record stays in the files until they are compacted. So whenever a record stops holding an id, a *trace*
//! says where it was. A `forget` then also finds the records that went long before, by a merge or by expiry.

/// Where an id was. It has only the id's [hash](crate::history::id_hash), which many ids share.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trace {
    pub id_hash: u32,
    /// A user's number, or the upper half of any other record's key.
    pub key: u32,
    pub record: Record,
}

/// The kinds of record that hold users' ids.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Record {
    User,
    Links,
    Row,
}

/// What the store has yet to erase from its files.
#[derive(Clone, Debug, PartialEq)]
pub enum Erasure {
    /// The records that the traces of these hashes lead to.
    Ids(Vec<u32>),
    /// Every deleted record that held an id. This takes the place of all the traces so far.
    AllDeleted,
}

impl Trace {
    pub(crate) fn of_wide_key(id_hash: u32, key: u64, record: Record) -> Self {
        Self { id_hash, key: (key >> 32) as u32, record }
    }
}
