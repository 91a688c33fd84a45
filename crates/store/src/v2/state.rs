//! A state folder of format 2: changes to records, and back.
//!
//! A table whose byte is `a` or higher is required, and a reader stops at one that it does not know. A table with a
//! capital letter is optional. Those sort first, so a reader never comes to one, and a backup still copies it.

use foldin_core::change::Change;
use foldin_core::erasure::{Erasure, Trace};
use foldin_core::error::Result;
use foldin_core::homes::NoteKey;
use foldin_core::index::{ItemIndex, UserNumber};
use foldin_core::storage::Scope;
use serde::Serialize;

use super::convert::impressions::write_clicks;
use super::{convert, tables, types as v2};
use crate::database::{Batch, Database};
use crate::encoding::{Unreadable, append};
use crate::key::Key;
use crate::pairs::read_pairs;

pub(crate) const STATE_FORMAT: u32 = 2;

pub(crate) fn settings(database: &Database) -> Result<Option<String>> {
    match database.get::<v2::ModelHeader>(Key::of(tables::MODEL))? {
        Some(header) => Ok(Some(header.settings)),
        None => database.get(Key::of(tables::SETTINGS)),
    }
}

/// Adds a change to a batch. `bytes` is scratch space.
#[inline]
pub(crate) fn write(change: Change, batch: &mut Batch<'_>, bytes: &mut Vec<u8>) -> Result<()> {
    let mut out = Output { batch, bytes };
    match change {
        Change::Settings(text) => out.put(Key::of(tables::SETTINGS), text),
        Change::Progress(progress) => out.put(Key::of(tables::PROGRESS), v2::Progress::from(*progress)),
        Change::Positions(positions) => out.put(Key::of(tables::POSITIONS), v2::Positions::from(*positions)),
        Change::Refresh(is_running) => out.set(Key::of(tables::REFRESH), is_running.then_some(true)),
        Change::EventType(number, name) => out.put(Key::one(tables::EVENT_TYPES, number.into()), name),
        Change::Item(item, state) => out.put(Key::one(tables::ITEMS, item.0), v2::Item::from(*state)),
        Change::User(user, state) => out.set(
            Key::one(tables::USERS, user.0),
            state.map(|state| v2::User::from(*state)),
        ),
        Change::EventId(user, slot, hash) => out.set(Key::two(tables::EVENT_IDS, user.0, slot.into()), hash),
        Change::Pair(user, item, pair) => out.set(
            Key::two(tables::PAIRS, user.0, item.0),
            pair.as_ref().map(v2::Pair::from),
        ),
        Change::Pairs(user, pairs) => pairs
            .iter()
            .try_for_each(|pair| out.put(Key::two(tables::PAIRS, user.0, pair.item.0), v2::Pair::from(pair))),
        Change::Reject(number, reject) => out.set(
            Key::wide(tables::REJECTS, number),
            reject.map(|reject| v2::Reject::from(*reject)),
        ),
        Change::Model(header) => out.put(Key::of(tables::MODEL), v2::ModelHeader::from(*header)),
        Change::ModelChunk(model, chunk, items) => out.put(
            Key::two(tables::MODEL_CHUNKS, model, chunk),
            items.into_iter().map(v2::ModelItem::from).collect::<Vec<_>>(),
        ),
        Change::DropModelsBefore(model) => out.batch.delete_range(
            Key::of(tables::MODEL_CHUNKS),
            Key::one(tables::MODEL_CHUNKS, model),
        ),
        Change::ImportedUser(user, row) => out.set(Key::one(tables::IMPORTED_USERS, user.0), row),
        Change::DropImportedUsers => out.batch.delete_range(
            Key::of(tables::IMPORTED_USERS),
            Key::of(tables::IMPORTED_USERS + 1),
        ),
        Change::Signals(signals) => out.put(Key::of(tables::SIGNALS), v2::Signals::from(*signals)),
        Change::Learned(learned) => out.put(Key::of(tables::LEARNED), v2::Learned::from(*learned)),
        Change::LiveItem(item, live) => {
            out.put(Key::one(tables::LIVE_ITEMS, item.0), v2::LiveItem::from(*live))
        }
        Change::Totals(totals) => out.put(Key::of(tables::TOTALS), v2::Totals::from(*totals)),
        Change::ItemPairs(page) => out.put(
            Key::one(tables::ITEM_PAIRS, page.number),
            Vec::from_iter(page.counts.into_iter().map(|(item, pairs)| (item.0, pairs))),
        ),
        Change::Clicks(hash, sums) => out.set(
            Key::wide(tables::CLICKS, hash),
            (sums.1.users > 0).then(|| write_clicks(*sums)),
        ),
        Change::UserId(hash, user, is_present) => {
            out.set(Key::two(tables::USER_IDS, hash, user.0), is_present.then_some(()))
        }
        Change::Erasure(number, erasure) => {
            if erasure == Erasure::AllDeleted {
                out.batch
                    .delete_range(Key::of(tables::TRACES), Key::of(tables::TRACES + 1))?;
            }
            out.put(Key::wide(tables::ERASURES, number), v2::Erasure::from(erasure))
        }
        Change::Trace(Trace { id_hash, key, record }) => out.put(
            Key::two(tables::TRACES, id_hash, key),
            v2::TracedRecord::from(record),
        ),
        Change::Identity(number, identity) => out.set(
            Key::wide(tables::IDENTITIES, number),
            (!identity.links.is_empty()).then(|| v2::Identity::from(*identity)),
        ),
        // Two partitions may have notes of one hash. The value holds the partition, which gives the hash back.
        Change::Note(NoteKey { partition, hash }, note) => out.set(
            Key::wide(tables::NOTES, hash ^ partition as u64),
            note.map(|note| (partition, v2::Note::from(*note))),
        ),
        Change::Row(key, row) => out.set(Key::wide(tables::ROWS, key), row.map(|row| v2::Row::from(*row))),
    }
}

struct Output<'a, 'b> {
    batch: &'a mut Batch<'b>,
    bytes: &'a mut Vec<u8>,
}

impl Output<'_, '_> {
    #[inline]
    fn put(&mut self, key: Key, value: impl Serialize) -> Result<()> {
        self.bytes.clear();
        append(&value, self.bytes)?;
        self.batch.put(&key.encode(), self.bytes)
    }

    /// Stores the value, or deletes the key if there is none.
    #[inline]
    fn set(&mut self, key: Key, value: Option<impl Serialize>) -> Result<()> {
        match value {
            Some(value) => self.put(key, value),
            None => self.batch.delete(key),
        }
    }
}

pub(crate) fn read(
    database: &Database,
    scope: Scope,
    restore: &mut dyn FnMut(Change) -> Result<()>,
) -> Result<()> {
    let read_tables = |first: u8, end: Option<u8>, restore: &mut dyn FnMut(Change) -> Result<()>| {
        database.scan(Key::of(first), end.map(Key::of), |key, bytes| {
            restore(change(database, key, bytes)?)
        })
    };
    let is_everything = scope == Scope::Everything;
    read_tables(tables::SETTINGS, Some(tables::USERS), restore)?;
    if is_everything {
        let mut users = 0;
        read_tables(tables::USERS, Some(tables::PAIRS), &mut |change| {
            if let Change::User(user, _) = change {
                users = user.0.saturating_add(1);
            }
            restore(change)
        })?;
        read_pairs(database, tables::PAIRS, users, convert::pair, restore)?;
    }
    read_tables(tables::REJECTS, Some(tables::IMPORTED_USERS), restore)?;
    if is_everything {
        read_tables(tables::IMPORTED_USERS, Some(tables::SIGNALS), restore)?;
    }
    read_tables(tables::SIGNALS, Some(tables::TOTALS), restore)?;
    read_tables(tables::TRACES + 1, Some(tables::IDENTITIES), restore)?;
    if is_everything {
        read_tables(tables::IDENTITIES, Some(tables::NOTES), restore)?;
    }
    read_tables(tables::NOTES, None, restore)
}

fn change(database: &Database, key: Key, bytes: &[u8]) -> Result<Change> {
    let (user, item) = (UserNumber(key.first), ItemIndex(key.first));
    let record = Record { database, key, bytes };
    Ok(match key.table {
        tables::SETTINGS => Change::Settings(database.decode(key, bytes)?),
        tables::PROGRESS => Change::Progress(record.boxed::<v2::Progress, _>()?),
        tables::POSITIONS => Change::Positions(record.boxed::<v2::Positions, _>()?),
        tables::REFRESH => Change::Refresh(database.decode(key, bytes)?),
        tables::EVENT_TYPES => Change::EventType(key.first as u16, database.decode(key, bytes)?),
        tables::ITEMS => Change::Item(item, record.boxed::<v2::Item, _>()?),
        tables::USERS => Change::User(user, Some(record.boxed::<v2::User, _>()?)),
        tables::EVENT_IDS => Change::EventId(user, key.second() as u8, Some(database.decode(key, bytes)?)),
        tables::REJECTS => Change::Reject(key.wide_number(), Some(record.boxed::<v2::Reject, _>()?)),
        tables::MODEL => Change::Model(record.boxed::<v2::ModelHeader, _>()?),
        tables::MODEL_CHUNKS => {
            let items: Vec<v2::ModelItem> = database.decode(key, bytes)?;
            Change::ModelChunk(
                key.first,
                key.second(),
                items.into_iter().map(Into::into).collect(),
            )
        }
        tables::IMPORTED_USERS => Change::ImportedUser(user, Some(database.decode(key, bytes)?)),
        tables::SIGNALS => Change::Signals(record.boxed::<v2::Signals, _>()?),
        tables::LEARNED => Change::Learned(record.boxed::<v2::Learned, _>()?),
        tables::LIVE_ITEMS => Change::LiveItem(item, record.boxed::<v2::LiveItem, _>()?),
        tables::IDENTITIES => Change::Identity(key.wide_number(), record.boxed::<v2::Identity, _>()?),
        tables::NOTES => {
            let (partition, note): (i32, v2::Note) = database.decode(key, bytes)?;
            let hash = key.wide_number() ^ partition as u64;
            Change::Note(NoteKey { partition, hash }, Some(Box::new(note.into())))
        }
        tables::ROWS => Change::Row(key.wide_number(), Some(record.boxed::<v2::Row, _>()?)),
        table => {
            return Err(database.unreadable(
                key,
                Unreadable::Newer(format!("the table {}", table.escape_ascii())),
            ));
        }
    })
}

struct Record<'a> {
    database: &'a Database,
    key: Key,
    bytes: &'a [u8],
}

impl Record<'_> {
    /// Decodes a `Stored`, and gives it as the engine's type.
    fn boxed<Stored: serde::de::DeserializeOwned, T: From<Stored>>(&self) -> Result<Box<T>> {
        self.database
            .decode::<Stored>(self.key, self.bytes)
            .map(|stored| Box::new(stored.into()))
    }
}
