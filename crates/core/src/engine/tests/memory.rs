//! A storage in memory, so that the engine's saving and restoring are tested without RocksDB.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::budget::MemorySettings;
use crate::change::{Change, ChangeSet, Totals, UserState};
use crate::config::EngineSettings;
use crate::engine::Writer;
use crate::error::Result;
use crate::experiment::Placement;
use crate::history::{ClickSums, Identity, ItemPairsPage, Pairs, UserHistory, id_hash};
use crate::index::UserNumber;
use crate::settings::Settings;
use crate::storage::{Extras, Found, Scope, Storage, StoredUser, StoredUsers};

const USERS: u8 = 6;
const EVENT_IDS: u8 = 7;
const PAIRS: u8 = 8;
const IMPORTED_USERS: u8 = 12;
const TOTALS: u8 = 16;
const ITEM_PAIRS: u8 = 17;
const CLICKS: u8 = 18;
const USER_IDS: u8 = 19;
const IDENTITIES: u8 = 30;

pub fn settings(text: &str) -> Settings {
    EngineSettings::stored(text).unwrap()
}

/// The latest change to each thing, in the order that they are restored in.
#[derive(Default)]
pub struct Memory(Mutex<BTreeMap<(u8, u64, u32), Change>>);

impl Memory {
    pub fn open(self: &Arc<Self>, text: &str) -> Writer {
        let settings = settings(text);
        let limits = settings.read::<MemorySettings>().unwrap().limits(|| None);
        let mut writer = Writer::load(self.clone(), &settings, None, limits).unwrap();
        writer.save_to(self.clone());
        writer
    }

    fn records(&self, table: u8, numbers: Range<u64>) -> Vec<Change> {
        let stored = self.0.lock();
        let range = stored.range((table, numbers.start, 0)..(table, numbers.end, 0));
        range.map(|(_, change)| change.clone()).collect()
    }

    fn user(&self, number: u64) -> Option<StoredUser> {
        let of_user = |table| self.records(table, number..number + 1);
        let (mut record, mut event_ids, mut pairs, mut imported_vector) =
            (None, Vec::new(), Vec::new(), None);
        for change in [USERS, EVENT_IDS, PAIRS, IMPORTED_USERS]
            .into_iter()
            .flat_map(of_user)
        {
            match change {
                Change::User(_, user) => record = user,
                Change::EventId(_, slot, hash) => event_ids.push((slot, hash?)),
                Change::Pair(_, _, pair) => pairs.extend(pair),
                Change::ImportedUser(_, vector) => imported_vector = vector,
                _ => unreachable!(),
            }
        }
        let UserState { id, counters, pairs: _, impressions, delivery } = *record?;
        let history = UserHistory::from_stored(counters, impressions, event_ids, Pairs::from_sorted(pairs));
        Some(StoredUser { number: UserNumber(number as u32), id, history, delivery, imported_vector })
    }

    fn identities(&self) -> impl Iterator<Item = (u64, Identity)> {
        self.records(IDENTITIES, 0..u64::MAX)
            .into_iter()
            .map(|change| match change {
                Change::Identity(number, identity) => (number, *identity),
                _ => unreachable!(),
            })
    }
}

impl StoredUsers for Memory {
    fn totals(&self) -> Result<Option<Totals>> {
        Ok(self.records(TOTALS, 0..1).pop().map(|change| match change {
            Change::Totals(totals) => *totals,
            _ => unreachable!(),
        }))
    }

    fn set_cache_size(&self, _: u64) {}

    fn item_pairs(&self, pages: u32) -> Result<Vec<ItemPairsPage>> {
        let page = |change| match change {
            Change::ItemPairs(page) => *page,
            _ => unreachable!(),
        };
        Ok(self
            .records(ITEM_PAIRS, 0..pages.into())
            .into_iter()
            .map(page)
            .collect())
    }

    fn clicks(&self) -> Result<Vec<(Placement, ClickSums)>> {
        let sums = |change| match change {
            Change::Clicks(_, sums) => *sums,
            _ => unreachable!(),
        };
        Ok(self.records(CLICKS, 0..u64::MAX).into_iter().map(sums).collect())
    }

    fn find(&self, ids: &[&str], _: Extras) -> Result<Vec<Found>> {
        let user = |change| match change {
            Change::UserId(_, user, _) => self.user(UserNumber::at(user) as u64),
            _ => unreachable!(),
        };
        let find = |&id: &&str| {
            let hash = u64::from(id_hash(id));
            Found {
                user: self
                    .records(USER_IDS, hash..hash + 1)
                    .into_iter()
                    .filter_map(user)
                    .find(|user| user.id == id),
                identity: self.identities().find(|(_, identity)| identity.id == id),
            }
        };
        Ok(ids.iter().map(find).collect())
    }

    fn read_range(&self, numbers: Range<u32>, _: Extras) -> Result<Vec<StoredUser>> {
        Ok(numbers.filter_map(|number| self.user(number.into())).collect())
    }

    fn scan_users(
        &self,
        first: UserNumber,
        visit: &mut dyn FnMut(UserNumber, UserState) -> ControlFlow<()>,
    ) -> Result<()> {
        for change in self.records(USERS, first.0.into()..u64::MAX) {
            if let Change::User(number, Some(user)) = change
                && visit(number, *user).is_break()
            {
                break;
            }
        }
        Ok(())
    }

    fn scan_identities(&self, visit: &mut dyn FnMut(Identity) -> Result<()>) -> Result<()> {
        self.identities().try_for_each(|(_, identity)| visit(identity))
    }
}

impl Storage for Memory {
    fn read(&self, scope: Scope, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()> {
        let is_shared = |table| ![USERS, EVENT_IDS, PAIRS, IMPORTED_USERS, IDENTITIES].contains(&table);
        let stored = self.0.lock();
        let mut wanted = stored
            .iter()
            .filter(|&(&(table, ..), _)| scope == Scope::Everything || is_shared(table));
        wanted.try_for_each(|(_, change)| restore(change.clone()))
    }

    fn users(&self) -> &dyn StoredUsers {
        self
    }

    fn set_savepoint(&self) -> Result<()> {
        Ok(())
    }

    fn release_savepoint(&self) -> Result<()> {
        Ok(())
    }

    fn write(&self, set: ChangeSet<'_>) -> Result<()> {
        let mut stored = self.0.lock();
        for change in set.changes {
            let (key, is_put) = match &change {
                Change::Settings(_) => ((0, 0, 0), true),
                Change::Progress(_) => ((1, 0, 0), true),
                Change::Positions(_) => ((2, 0, 0), true),
                Change::Refresh(is_running) => ((3, 0, 0), *is_running),
                Change::EventType(number, _) => ((4, (*number).into(), 0), true),
                Change::Item(item, _) => ((5, item.0.into(), 0), true),
                Change::User(user, state) => ((USERS, user.0.into(), 0), state.is_some()),
                Change::EventId(user, slot, hash) => {
                    ((EVENT_IDS, user.0.into(), (*slot).into()), hash.is_some())
                }
                Change::Pair(user, item, pair) => ((PAIRS, user.0.into(), item.0), pair.is_some()),
                Change::Pairs(..) => unreachable!("the engine saves pairs one by one"),
                Change::Reject(number, reject) => ((9, *number, 0), reject.is_some()),
                Change::Model(_) => ((10, 0, 0), true),
                Change::ModelChunk(model, chunk, _) => ((11, (*model).into(), *chunk), true),
                Change::DropModelsBefore(model) => {
                    stored.retain(|&(table, number, _), _| table != 11 || number >= (*model).into());
                    continue;
                }
                Change::ImportedUser(user, row) => ((IMPORTED_USERS, user.0.into(), 0), row.is_some()),
                Change::DropImportedUsers => {
                    stored.retain(|&(table, ..), _| table != IMPORTED_USERS);
                    continue;
                }
                Change::Erasure(..) | Change::Trace(_) => continue,
                Change::Totals(_) => ((TOTALS, 0, 0), true),
                Change::ItemPairs(page) => ((ITEM_PAIRS, page.number.into(), 0), true),
                Change::Clicks(hash, sums) => ((CLICKS, *hash, 0), sums.1.users > 0),
                Change::UserId(hash, user, is_present) => ((USER_IDS, (*hash).into(), user.0), *is_present),
                Change::Signals(_) => ((13, 0, 0), true),
                Change::Learned(_) => ((14, 0, 0), true),
                Change::LiveItem(item, _) => ((15, item.0.into(), 0), true),
                Change::Identity(number, identity) => ((IDENTITIES, *number, 0), !identity.links.is_empty()),
                Change::Row(key, row) => ((32, *key, 0), row.is_some()),
                Change::Note(key, note) => ((31, key.hash, key.partition as u32), note.is_some()),
            };
            if is_put {
                stored.insert(key, change);
            } else {
                stored.remove(&key);
            }
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(())
    }

    fn flush(&self) -> Result<()> {
        Ok(())
    }

    fn erase_deleted(&self) -> Result<()> {
        Ok(())
    }

    fn size_in_bytes(&self) -> u64 {
        0
    }

    fn note(&self, _: &str) -> Result<Option<String>> {
        Ok(None)
    }

    fn set_note(&self, _: &str, _: &str) -> Result<()> {
        Ok(())
    }
}
