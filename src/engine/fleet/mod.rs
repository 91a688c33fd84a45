//! The engine as one half of a fleet. The halves talk through plain values: the user half writes
//! [`changelog`] entries, and the item half reads those and writes what is [`shared`].

mod changelog;
mod shared;

use std::collections::BTreeMap;
use std::path::Path;

pub(crate) use changelog::Journal;

use super::Engine;
use super::sets::IndexSet;
use crate::error::{Error, Result};
use crate::index::{ItemIndex, UserIndex};
use crate::settings::Settings;
use crate::store::records::{FleetPositions, Half};

/// What has changed, and has yet to be told to the others. It stays empty outside a fleet.
#[derive(Default)]
pub(super) struct Membership {
    /// `Some` while events are being recorded for the changelog.
    journal: Option<Vec<(UserIndex, Part)>>,
    /// `Some` on the side that shares.
    unshared_items: Option<IndexSet<ItemIndex>>,
    unshared_catalogue: IndexSet<ItemIndex>,
    /// Whose clock the trending items were last told by.
    author: Option<u64>,
}

/// A part of one user's history.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Part {
    Pair(ItemIndex),
    EventId(u8),
}

impl Membership {
    #[inline]
    pub fn note(&mut self, user: UserIndex, part: Part) {
        self.journal.iter_mut().for_each(|journal| journal.push((user, part)));
    }

    pub fn note_live_item(&mut self, item: ItemIndex) {
        self.unshared_items.iter_mut().for_each(|unshared| unshared.insert(item));
    }
}

impl Engine {
    /// Opens the cache of a member of a fleet.
    pub(crate) fn open_half(folder: &Path, settings: &Settings, half: Half) -> Result<Self> {
        let mut engine = Self::open_to_write(folder, settings)?;
        let is_unused = engine.state.read().history.items.len() == 0 && engine.positions.topics.is_empty();
        let problem = match &engine.positions.fleet {
            None if !is_unused => {
                "this is the state of a single process. Hand it to the fleet with foldin scale-out, and give each member a new folder"
            }
            Some(fleet) if fleet.half != half => {
                "this is the cache of the other --role. Give each member its own folder"
            }
            _ => {
                engine.become_half(half);
                return Ok(engine);
            }
        };
        Err(Error::usage(problem).at(folder.display()))
    }

    pub(crate) fn become_half(&mut self, half: Half) {
        let blank = FleetPositions { half, current_at: None, model: None, cursors: BTreeMap::new() };
        self.positions_mut().fleet.get_or_insert(blank);
        let mut state = self.state.write();
        (state.half, state.signals.are_told) = (Some(half), half == Half::Users);
    }

    /// The next commit stores the change. Outside a fleet there is nothing to change.
    pub(crate) fn update_fleet(&mut self, change: impl FnOnce(&mut FleetPositions)) {
        if let Some(fleet) = &mut self.positions_mut().fleet {
            change(fleet);
        }
    }

    /// The checksum that the serving model has on the model topic, if it is there.
    pub(crate) fn shared_model_checksum(&self) -> Option<u64> {
        self.positions.fleet.as_ref()?.model
    }
}
