//! A state folder of format 2: changes to records, and back.
//!
//! A table with a small letter is required, and a reader stops at one that it does not know. A table with a capital
//! letter is optional. Those sort first, so a reader never comes to one, and a backup still copies it.

use foldin_core::change::Change;
use foldin_core::error::Result;
use foldin_core::homes::NoteKey;
use foldin_core::index::{ItemIndex, UserIndex};
use serde::Serialize;

use super::{convert, types as v2};
use crate::database::{Batch, Database};
use crate::encoding::{Unreadable, append};
use crate::key::Key;
use crate::pairs::read_pairs;

pub(crate) const STATE_FORMAT: u32 = 2;

// The tables are in the order of `Change`'s variants, which both reading and a bulk write rely on.
const SETTINGS: u8 = b'a';
const PROGRESS: u8 = b'b';
const POSITIONS: u8 = b'c';
const REFRESH: u8 = b'd';
const EVENT_TYPES: u8 = b'e';
const ITEMS: u8 = b'f';
const USERS: u8 = b'g';
const EVENT_IDS: u8 = b'h';
const PAIRS: u8 = b'i';
const REJECTS: u8 = b'j';
const MODEL: u8 = b'k';
const MODEL_CHUNKS: u8 = b'l';
const IMPORTED_USERS: u8 = b'm';
const SIGNALS: u8 = b'n';
const LEARNED: u8 = b'o';
const LIVE_ITEMS: u8 = b'p';
const IDENTITIES: u8 = b'x';
const NOTES: u8 = b'y';
const ROWS: u8 = b'z';

pub(crate) fn settings(database: &Database) -> Result<Option<String>> {
    match database.get::<v2::ModelHeader>(Key::of(MODEL))? {
        Some(header) => Ok(Some(header.settings)),
        None => database.get(Key::of(SETTINGS)),
    }
}

/// Adds a change to a batch. `bytes` is scratch space.
#[inline]
pub(crate) fn write(change: Change, batch: &mut Batch<'_>, bytes: &mut Vec<u8>) -> Result<()> {
    let mut out = Output { batch, bytes };
    match change {
        Change::Settings(text) => out.put(Key::of(SETTINGS), text),
        Change::Progress(progress) => out.put(Key::of(PROGRESS), v2::Progress::from(*progress)),
        Change::Positions(positions) => out.put(Key::of(POSITIONS), v2::Positions::from(*positions)),
        Change::Refresh(is_running) => out.set(Key::of(REFRESH), is_running.then_some(true)),
        Change::EventType(number, name) => out.put(Key::one(EVENT_TYPES, number.into()), name),
        Change::Item(item, state) => out.put(Key::one(ITEMS, item.0), v2::Item::from(*state)),
        Change::User(user, state) => {
            out.set(Key::one(USERS, user.0), state.map(|state| v2::User::from(*state)))
        }
        Change::EventId(user, slot, hash) => out.set(Key::two(EVENT_IDS, user.0, slot.into()), hash),
        Change::Pair(user, item, pair) => {
            out.set(Key::two(PAIRS, user.0, item.0), pair.as_ref().map(v2::Pair::from))
        }
        Change::Pairs(user, pairs) => pairs
            .iter()
            .try_for_each(|pair| out.put(Key::two(PAIRS, user.0, pair.item.0), v2::Pair::from(pair))),
        Change::Reject(number, reject) => out.set(
            Key::wide(REJECTS, number),
            reject.map(|reject| v2::Reject::from(*reject)),
        ),
        Change::Model(header) => out.put(Key::of(MODEL), v2::ModelHeader::from(*header)),
        Change::ModelChunk(model, chunk, items) => out.put(
            Key::two(MODEL_CHUNKS, model, chunk),
            items.into_iter().map(v2::ModelItem::from).collect::<Vec<_>>(),
        ),
        Change::DropModelsBefore(model) => out
            .batch
            .delete_range(Key::of(MODEL_CHUNKS), Key::one(MODEL_CHUNKS, model)),
        Change::ImportedUser(user, row) => out.set(Key::one(IMPORTED_USERS, user.0), row),
        Change::Signals(signals) => out.put(Key::of(SIGNALS), v2::Signals::from(*signals)),
        Change::Learned(learned) => out.put(Key::of(LEARNED), v2::Learned::from(*learned)),
        Change::LiveItem(item, live) => out.put(Key::one(LIVE_ITEMS, item.0), v2::LiveItem::from(*live)),
        Change::Identity(number, identity) => out.set(
            Key::wide(IDENTITIES, number),
            (!identity.links.is_empty()).then(|| v2::Identity::from(*identity)),
        ),
        // Two partitions may have notes of one hash. The value holds the partition, which gives the hash back.
        Change::Note(NoteKey { partition, hash }, note) => out.set(
            Key::wide(NOTES, hash ^ partition as u64),
            note.map(|note| (partition, v2::Note::from(*note))),
        ),
        Change::Row(key, row) => out.set(Key::wide(ROWS, key), row.map(|row| v2::Row::from(*row))),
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

pub(crate) fn read(database: &Database, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()> {
    let mut users = 0;
    database.scan(Key::of(SETTINGS), Some(Key::of(PAIRS)), |key, bytes| {
        users = if key.table == USERS {
            key.first.saturating_add(1)
        } else {
            users
        };
        restore(change(database, key, bytes)?)
    })?;
    read_pairs(database, PAIRS, users, convert::pair, restore)?;
    database.scan(Key::of(REJECTS), None, |key, bytes| {
        restore(change(database, key, bytes)?)
    })
}

fn change(database: &Database, key: Key, bytes: &[u8]) -> Result<Change> {
    let (user, item) = (UserIndex(key.first), ItemIndex(key.first));
    let record = Record { database, key, bytes };
    Ok(match key.table {
        SETTINGS => Change::Settings(database.decode(key, bytes)?),
        PROGRESS => Change::Progress(record.boxed::<v2::Progress, _>()?),
        POSITIONS => Change::Positions(record.boxed::<v2::Positions, _>()?),
        REFRESH => Change::Refresh(database.decode(key, bytes)?),
        EVENT_TYPES => Change::EventType(key.first as u16, database.decode(key, bytes)?),
        ITEMS => Change::Item(item, record.boxed::<v2::Item, _>()?),
        USERS => Change::User(user, Some(record.boxed::<v2::User, _>()?)),
        EVENT_IDS => Change::EventId(user, key.second() as u8, Some(database.decode(key, bytes)?)),
        REJECTS => Change::Reject(key.wide_number(), Some(record.boxed::<v2::Reject, _>()?)),
        MODEL => Change::Model(record.boxed::<v2::ModelHeader, _>()?),
        MODEL_CHUNKS => {
            let items: Vec<v2::ModelItem> = database.decode(key, bytes)?;
            Change::ModelChunk(
                key.first,
                key.second(),
                items.into_iter().map(Into::into).collect(),
            )
        }
        IMPORTED_USERS => Change::ImportedUser(user, Some(database.decode(key, bytes)?)),
        SIGNALS => Change::Signals(record.boxed::<v2::Signals, _>()?),
        LEARNED => Change::Learned(record.boxed::<v2::Learned, _>()?),
        LIVE_ITEMS => Change::LiveItem(item, record.boxed::<v2::LiveItem, _>()?),
        IDENTITIES => Change::Identity(key.wide_number(), record.boxed::<v2::Identity, _>()?),
        NOTES => {
            let (partition, note): (i32, v2::Note) = database.decode(key, bytes)?;
            let hash = key.wide_number() ^ partition as u64;
            Change::Note(NoteKey { partition, hash }, Some(Box::new(note.into())))
        }
        ROWS => Change::Row(key.wide_number(), Some(record.boxed::<v2::Row, _>()?)),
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
