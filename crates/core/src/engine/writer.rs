//! The one owner of every part, and which parts each role has.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use foldin_als::Vector;
use parking_lot::{Mutex, RwLock};

use super::reader::{Reader, Snapshot};
use super::state::State;
use super::user_list::FollowedList;
use crate::budget::Limits;
use crate::change::{Change, Totals};
use crate::config::EngineSettings;
use crate::erasure::Trace;
use crate::error::{Error, Result};
use crate::event::Time;
use crate::fleet::{Shard, Unshared};
use crate::history::Moved;
use crate::index::{ItemIndex, UserIndex};
use crate::ledger::{FleetPositions, FleetRole, Ledger};
use crate::model::{ItemSolver, ModelBuilder};
use crate::outbox::{Lap, Outbox, Refresher};
use crate::progress::{Progress, RetrainPoint};
use crate::ranking::Teacher;
use crate::rows::Rows;
use crate::sets::IndexSet;
use crate::settings::Settings;
use crate::storage::Storage;
use crate::workers::Workers;

/// Changes the state. The same events and settings always give the same lists.
///
/// It takes the state's write lock only to change memory, and never holds it across a fold-in, a write to disk
/// or a retrain.
pub struct Writer {
    pub(super) state: Arc<RwLock<State>>,
    pub(super) outbox: Outbox,
    pub(super) republished: Republished,
    /// The outbox's lists from number 1 on. Only a service has any.
    pub(super) named_lists: Vec<FollowedList>,
    pub(super) ledger: Ledger,
    pub(super) rows: Rows,
    /// The rows that have a change on its way from [`Self::admit`] to [`Self::record`].
    pub(super) admitted_rows: Mutex<HashSet<u64>>,
    /// In a user instance, the vectors that were solved for lists, until the changelog's next entries take them.
    pub(super) unsent_vectors: Mutex<HashMap<UserIndex, Vector>>,
    pub(super) workers: Workers,
    pub(super) limits: Limits,
    /// A user instance has none: it is told the items' rows and the counts of their signals.
    pub(super) solver: Option<ItemSolver>,
    /// A user instance has none: it is told what the scorer has learned.
    pub(super) teacher: Option<Teacher>,
    /// An item instance has none: it publishes no user's list.
    pub(super) refresher: Option<Refresher>,
    /// Only an item instance has one, and a state that is being handed to a fleet.
    pub(super) unshared: Option<Unshared>,
    /// The item instance whose trending counts were last adopted.
    pub(super) adopted_author: Option<u64>,
    pub(super) saving: Saving,
    pub(super) retraining: Retraining,
    pub(super) replaying: Replaying,
    pub(super) expiring: Expiring,
    /// A model whose stored chunks are being restored, with how many have come.
    pub(super) incoming_model: Option<(ModelBuilder, u32)>,
    pub(super) logged_rejects: u32,
}

/// How often a user's lists have been queued for something other than an event or a refresh, since the start.
#[derive(Clone, Copy, Default)]
pub struct Republished {
    /// They held an item that no longer qualifies.
    pub for_items: u64,
    /// A topic may lack them.
    pub for_topics: u64,
}

#[derive(Default)]
pub(super) struct Saving {
    /// `None` for an engine that keeps nothing.
    pub storage: Option<Arc<dyn Storage>>,
    /// Set by a failed write, after which nothing more may be stored.
    pub failure: Option<Error>,
    pub are_settings_dirty: bool,
    /// Changes that the changelog has been given, which the next commit stores.
    pub staged: Vec<Change<UserIndex>>,
    /// As the store has them.
    pub totals: Totals,
    /// The partitions whose evicted users the next commit deletes.
    pub dropped_partitions: Vec<i32>,
    /// The dirty pairs that a merge has moved, which their changelog entries say.
    pub moved: HashMap<(UserIndex, ItemIndex), Moved>,
    /// The items that wait for a checkpoint, longest first.
    pub live_items: IndexSet<ItemIndex>,
    /// Of the users who have been erased since the last commit.
    pub traces: Vec<Trace>,
    /// The hashes of the ids that have been forgotten since then.
    pub forgotten: Vec<u32>,
}

#[derive(Default)]
pub(super) struct Retraining {
    /// How the history stood when the running retrain began.
    pub began_at: Option<RetrainPoint>,
    /// Whether the serving model was trained under other settings than the present ones.
    pub is_model_outdated: bool,
}

/// A replay has no clock, so it paces itself by the total of events.
#[derive(Default)]
pub(super) struct Replaying {
    pub events_at_checkpoint: u64,
    pub events_at_refresh: u64,
}

/// A *round* of expiry starts these passes. None is stored, since the next round finds what one that was cut short has left.
#[derive(Default)]
pub(super) struct Expiring {
    /// What the expiry clock read when the last round began.
    pub began_at: u32,
    /// The total of events when a replay last looked at the stream's time.
    pub events_at_look: u64,
    pub users: Lap,
    pub items: Lap,
    /// Goes over the users, for their pairs with retired items.
    pub pairs: Lap,
}

impl Writer {
    /// An empty engine that has every part, and keeps nothing on disk.
    pub fn in_memory(settings: &Settings) -> Result<Self> {
        let settings = EngineSettings::read(settings)?;
        Ok(Self {
            workers: Workers::new(settings.thread_pool("foldin-worker", || {})?),
            state: Arc::new(RwLock::new(State::new(settings))),
            limits: Limits::NONE,
            outbox: Outbox::default(),
            republished: Republished::default(),
            named_lists: Vec::new(),
            ledger: Ledger::default(),
            rows: Rows::default(),
            admitted_rows: Mutex::default(),
            unsent_vectors: Mutex::default(),
            solver: Some(ItemSolver::default()),
            teacher: Some(Teacher::default()),
            refresher: Some(Refresher::default()),
            unshared: None,
            adopted_author: None,
            saving: Saving::default(),
            retraining: Retraining::default(),
            replaying: Replaying::default(),
            expiring: Expiring::default(),
            incoming_model: None,
            logged_rejects: 0,
        })
    }

    /// Makes the engine a member of a fleet, with the parts that its role needs.
    pub fn join_fleet(&mut self, role: FleetRole) {
        let blank = FleetPositions { role, current_at: None, model: None, cursors: Default::default() };
        self.ledger.positions_mut().fleet.get_or_insert(blank);
        self.take_role(&mut self.state.clone().write(), role);
    }

    pub(super) fn take_role(&mut self, state: &mut State, role: FleetRole) {
        match role {
            FleetRole::Users => {
                self.solver = None;
                self.teacher = None;
                state.shard.get_or_insert_with(Shard::default);
            }
            FleetRole::Items => {
                self.refresher = None;
                self.unshared.get_or_insert_default();
            }
        }
    }

    /// A handle for other threads.
    pub fn reader(&self) -> Reader {
        Reader(self.state.clone())
    }

    pub fn read(&self) -> Snapshot<'_> {
        Snapshot(self.state.read())
    }

    pub fn workers(&self) -> &Workers {
        &self.workers
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    pub fn storage(&self) -> Option<&Arc<dyn Storage>> {
        self.saving.storage.as_ref()
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn ledger_mut(&mut self) -> &mut Ledger {
        &mut self.ledger
    }

    /// Tells the ranking the time, which matters once the stream has gone quiet.
    pub fn set_wall_clock(&mut self, time: Option<Time>) {
        self.state.write().signals.set_wall_clock(time);
        self.outbox.tick(time);
    }

    /// Changes the totals. The next commit stores them.
    pub fn count(&mut self, change: impl FnOnce(&mut Progress)) {
        change(&mut self.state.write().progress);
    }

    /// The next commit stores the change. Outside a fleet there is nothing to change.
    pub fn update_fleet(&mut self, change: impl FnOnce(&mut FleetPositions)) {
        if let Some(fleet) = &mut self.ledger.positions_mut().fleet {
            change(fleet);
        }
    }

    /// The checksum that the serving model has on the model topic, if it is there.
    pub fn shared_model_checksum(&self) -> Option<u64> {
        self.ledger.positions().fleet.as_ref()?.model
    }

    /// Whether the serving model was trained under other settings than the present ones.
    pub fn is_model_outdated(&self) -> bool {
        self.retraining.is_model_outdated
    }
}
