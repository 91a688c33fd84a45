//! Erasing forgotten ids from the files, by compacting only the keys that their traces lead to.
//!
//! An erasure is stored with the deletions that it is for, and is deleted once it is done. So a crash only repeats it.

use std::ops::RangeInclusive;

use foldin_core::erasure::{Erasure, Record};
use foldin_core::error::Result;

use super::{tables, types as v2};
use crate::database::Database;
use crate::key::Key;

pub(crate) fn erase_deleted(database: &Database) -> Result<()> {
    let (mut done, mut ranges) = (Vec::new(), Vec::new());
    let moment = database.moment()?;
    moment.scan(
        Key::of(tables::ERASURES)..Key::of(tables::ERASURES + 1),
        |key, bytes| {
            done.push(key);
            let v2::Erasure::Ids(hashes) = database.decode(key, bytes)? else {
                ranges.extend([tables::USERS, tables::IDENTITIES, tables::ROWS].map(whole));
                return Ok(());
            };
            hashes.into_iter().try_for_each(|hash| {
                let (first, last) = group(tables::TRACES, hash).into_inner();
                moment.scan(first..last, |trace, bytes| {
                    let tables = tables_of(database.decode(trace, bytes)?);
                    ranges.extend(tables.iter().map(|&table| group(table, trace.second())));
                    Ok(())
                })
            })
        },
    )?;
    // A snapshot would keep what has been deleted since it was taken.
    drop(moment);
    if !ranges.is_empty() {
        // A reject is anybody's message.
        ranges.push(whole(tables::REJECTS));
        database.compact(&ranges)?;
    }
    let mut batch = database.batch();
    done.into_iter().try_for_each(|key| batch.delete(key))?;
    batch.finish()
}

fn tables_of(record: v2::TracedRecord) -> &'static [u8] {
    match record {
        v2::TracedRecord::User => &[
            tables::USERS,
            tables::EVENT_IDS,
            tables::PAIRS,
            tables::IMPORTED_USERS,
        ],
        v2::TracedRecord::Links => &[tables::IDENTITIES],
        v2::TracedRecord::Row => &[tables::ROWS],
    }
}

fn group(table: u8, first: u32) -> RangeInclusive<Key> {
    Key::one(table, first)..=Key::two(table, first, u32::MAX)
}

fn whole(table: u8) -> RangeInclusive<Key> {
    Key::of(table)..=Key::two(table, u32::MAX, u32::MAX)
}

impl From<Erasure> for v2::Erasure {
    fn from(value: Erasure) -> Self {
        match value {
            Erasure::Ids(hashes) => Self::Ids(hashes),
            Erasure::AllDeleted => Self::AllDeleted,
        }
    }
}

impl From<Record> for v2::TracedRecord {
    fn from(value: Record) -> Self {
        match value {
            Record::User => Self::User,
            Record::Links => Self::Links,
            Record::Row => Self::Row,
        }
    }
}
