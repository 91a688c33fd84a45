//! A storage in memory, so that the engine's saving and restoring are tested without RocksDB.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::change::{Change, ChangeSet, Storage};
use crate::config::EngineSettings;
use crate::engine::Writer;
use crate::error::Result;
use crate::settings::Settings;

pub fn settings(text: &str) -> Settings {
    EngineSettings::stored(text).unwrap()
}

/// The latest change to each thing, in the order that they are restored in.
#[derive(Default)]
pub struct Memory(Mutex<BTreeMap<(u8, u64, u32), Change>>);

impl Memory {
    pub fn open(self: &Arc<Self>, text: &str) -> Writer {
        let mut writer = Writer::load(&**self, &settings(text), None).unwrap();
        writer.save_to(self.clone());
        writer
    }
}

impl Storage for Memory {
    fn read(&self, restore: &mut dyn FnMut(Change) -> Result<()>) -> Result<()> {
        self.0.lock().values().cloned().try_for_each(restore)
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
                Change::User(user, state) => ((6, user.0.into(), 0), state.is_some()),
                Change::EventId(user, slot, hash) => ((7, user.0.into(), (*slot).into()), hash.is_some()),
                Change::Pair(user, item, pair) => ((8, user.0.into(), item.0), pair.is_some()),
                Change::Pairs(..) => unreachable!("the engine saves pairs one by one"),
                Change::Reject(number, reject) => ((9, *number, 0), reject.is_some()),
                Change::Model(_) => ((10, 0, 0), true),
                Change::ModelChunk(model, chunk, _) => ((11, (*model).into(), *chunk), true),
                Change::DropModelsBefore(model) => {
                    stored.retain(|&(table, number, _), _| table != 11 || number >= (*model).into());
                    continue;
                }
                Change::ImportedUser(user, row) => ((12, user.0.into(), 0), row.is_some()),
                Change::Signals(_) => ((13, 0, 0), true),
                Change::Learned(_) => ((14, 0, 0), true),
                Change::LiveItem(item, _) => ((15, item.0.into(), 0), true),
                Change::Identity(number, identity) => ((30, *number, 0), !identity.links.is_empty()),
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
