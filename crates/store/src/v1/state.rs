//! Reading a state folder of format 1, as the changes that would make it.

use foldin_core::change::{Change, UserState};
use foldin_core::error::Result;
use foldin_core::history::UserCounters;
use foldin_core::index::{ItemIndex, UserNumber};
use foldin_core::outbox::{Delivery, LastList};
use foldin_core::signals::StreamSignals;

use super::{convert, types as v1};
use crate::database::Database;
use crate::key::Key;
use crate::pairs::read_pairs;

const SETTINGS: u8 = b'a';
const PROGRESS: u8 = b'b';
const POSITIONS: u8 = b'c';
const EVENT_TYPES: u8 = b'd';
const ITEMS: u8 = b'e';
const USERS: u8 = b'f';
const EVENT_IDS: u8 = b'g';
const PAIRS: u8 = b'h';
const PUBLISHED: u8 = b'i';
const REJECTS: u8 = b'j';
const MODEL: u8 = b'k';
const MODEL_CHUNKS: u8 = b'l';
const IMPORTED_USERS: u8 = b'm';
const SIGNALS: u8 = b'n';
const LIVE_ITEMS: u8 = b'o';

pub(crate) fn settings(database: &Database) -> Result<Option<String>> {
    match database.get::<v1::ModelHeader>(Key::of(MODEL))? {
        Some(header) => Ok(Some(header.settings)),
        None => database.get(Key::of(SETTINGS)),
    }
}

pub(crate) fn read(database: &Database, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()> {
    let (mut users, mut is_refreshing) = (0, false);
    if let Some(text) = database.get(Key::of(SETTINGS))? {
        restore(Change::Settings(text))?;
    }
    if let Some(progress) = database.get::<v1::Progress>(Key::of(PROGRESS))? {
        is_refreshing = progress.sweep_owed;
        restore(Change::Progress(Box::new(progress.into())))?;
    }
    if let Some(positions) = database.get::<v1::Positions>(Key::of(POSITIONS))? {
        restore(Change::Positions(Box::new(positions.into())))?;
    }
    restore(Change::Refresh(is_refreshing))?;
    database.scan(Key::of(EVENT_TYPES), Some(Key::of(PAIRS)), |key, bytes| {
        users = if key.table == USERS {
            key.first.saturating_add(1)
        } else {
            users
        };
        restore(change(database, key, bytes)?)
    })?;
    read_pairs(database, PAIRS, users, convert::pair, restore)?;
    database.scan(Key::of(REJECTS), None, |key, bytes| {
        if key.table != SIGNALS {
            return restore(change(database, key, bytes)?);
        }
        let v1::Signals { tick, contributors, recent_times, learned } = database.decode(key, bytes)?;
        let contributors = contributors.into_iter().map(UserNumber).collect();
        restore(Change::Signals(
            StreamSignals { tick, contributors, recent_times: convert::times(recent_times) }.into(),
        ))?;
        convert::learned(&learned).map_or(Ok(()), |learned| restore(Change::Learned(learned.into())))
    })
}

fn change(database: &Database, key: Key, bytes: &[u8]) -> Result<Change> {
    let (user, item) = (UserNumber(key.first), ItemIndex(key.first));
    Ok(match key.table {
        EVENT_TYPES => Change::EventType(key.first as u16, database.decode(key, bytes)?),
        ITEMS => Change::Item(item, Box::new(database.decode::<v1::Item>(key, bytes)?.into())),
        USERS => {
            let published = database.get(Key::one(PUBLISHED, key.first))?.unwrap_or_default();
            Change::User(
                user,
                Some(user_state(database.decode(key, bytes)?, published).into()),
            )
        }
        EVENT_IDS => Change::EventId(user, key.second() as u8, Some(database.decode(key, bytes)?)),
        REJECTS => Change::Reject(
            key.wide_number(),
            Some(Box::new(database.decode::<v1::Reject>(key, bytes)?.into())),
        ),
        MODEL => Change::Model(Box::new(database.decode::<v1::ModelHeader>(key, bytes)?.into())),
        MODEL_CHUNKS => {
            let items: Vec<v1::ModelItem> = database.decode(key, bytes)?;
            Change::ModelChunk(
                key.first,
                key.second(),
                items.into_iter().map(Into::into).collect(),
            )
        }
        IMPORTED_USERS => Change::ImportedUser(user, Some(database.decode(key, bytes)?)),
        LIVE_ITEMS => Change::LiveItem(
            item,
            Box::new(database.decode::<v1::LiveItem>(key, bytes)?.into()),
        ),
        _ => return Err(database.damaged(format!("{key} is in no table"))),
    })
}

/// Format 1 kept no last time and no count of pairs. Loading the pairs gives both.
fn user_state(user: v1::User, published: v1::Published) -> UserState {
    let v1::User { id, version, next_place, event_ids, mark, forgotten, partition } = user;
    let last_list = LastList {
        personal: published.personal,
        items: published.items.into_iter().map(ItemIndex).collect(),
    };
    UserState {
        id,
        counters: UserCounters {
            version,
            next_place,
            last_time: 0,
            event_ids,
            forgotten,
            expired: false,
            blocked: false,
            partition,
        },
        pairs: 0,
        impressions: None,
        delivery: Delivery { sequence: mark, acked: published.mark, last_list, named_lists: Box::default() },
    }
}
