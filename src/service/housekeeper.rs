//! The housekeeper makes the slow calls on threads of its own, so that the loop never waits for them. It
//! fetches cluster metadata, syncs the store, erases forgotten users, and commits the group's offsets under
//! the lease.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldin_core::error::Result;
use foldin_core::storage::Storage;
use parking_lot::Mutex;

use super::lease::{Lease, RENEW_EVERY};
use super::timer::Timer;
use crate::background;
use crate::kafka::{Cluster, ClusterMetadata, Offset, Partition};

const METADATA_EVERY: Duration = Duration::from_secs(1);
const ERASE_EVERY: Duration = Duration::from_secs(3600);
/// How long a stop waits for the last offsets to reach the group.
const LAST_COMMIT: Duration = Duration::from_secs(3);

/// What has been committed to the store.
pub(super) struct Stored {
    pub offsets: Vec<(Partition, Offset)>,
    pub erasures_pending: u64,
}

pub(super) enum HousekeeperEvent {
    Metadata(ClusterMetadata),
    /// The metadata could not be fetched. This says what is being waited for.
    Waiting(String),
    /// This many forgotten users have been erased from the store's files.
    Erased(u64),
}

pub(super) struct Housekeeper {
    stored: SyncSender<Stored>,
    events: Receiver<Result<HousekeeperEvent>>,
}

struct Worker {
    cluster: Cluster,
    topics: Vec<String>,
    store: Option<Weak<dyn Storage>>,
    /// `None` in a fleet, whose transactions commit the offsets.
    committer: Option<Committer>,
    erase: Timer,
}

/// The thread that keeps the lease. It has no other work, so that a long sync or erasure cannot make a
/// healthy service look dead. Dropping this releases the lease.
struct Committer {
    /// The latest offsets that would survive a power cut.
    durable: Arc<Mutex<Vec<(Partition, Offset)>>>,
    wake: SyncSender<()>,
}

impl Committer {
    fn start(
        mut lease: Lease,
        offsets: Vec<(Partition, Offset)>,
        events: SyncSender<Result<HousekeeperEvent>>,
    ) -> Result<Self> {
        let (wake, woken) = mpsc::sync_channel(1);
        let durable = Arc::new(Mutex::new(offsets));
        let shared = durable.clone();
        let latest = move || shared.lock().clone();
        background::spawn_on("foldin-lease", events, move |_| {
            while woken.recv_timeout(RENEW_EVERY) != Err(RecvTimeoutError::Disconnected) {
                lease.renew(&latest())?;
            }
            lease.release(&latest())
        })?;
        Ok(Self { durable, wake })
    }
}

impl Housekeeper {
    /// A `lease` comes with the offsets to commit until [`Self::report`] brings later ones.
    pub fn start(
        cluster: Cluster,
        topics: Vec<String>,
        store: Option<&Arc<dyn Storage>>,
        lease: Option<(Lease, Vec<(Partition, Offset)>)>,
    ) -> Result<Self> {
        let (stored, stored_in) = mpsc::sync_channel(1);
        let (events_out, events) = mpsc::sync_channel(4);
        let store = store.map(Arc::downgrade);
        let committer = lease
            .map(|(lease, offsets)| Committer::start(lease, offsets, events_out.clone()))
            .transpose()?;
        let mut worker =
            Worker { cluster, topics, store, committer, erase: Timer::now_and_every(ERASE_EVERY) };
        background::spawn_on("foldin-watch", events_out, move |events| {
            worker.run(&stored_in, events)
        })?;
        Ok(Self { stored, events })
    }

    /// Tells the housekeeper what the store holds. If it is busy the report is dropped, because a later one
    /// replaces it.
    pub fn report(&self, stored: Stored) {
        drop(self.stored.try_send(stored));
    }

    pub fn next_event(&self) -> Result<Option<HousekeeperEvent>> {
        self.events.try_recv().ok().transpose()
    }

    /// Lets the thread commit these last offsets, if the broker answers soon.
    pub fn finish(self, mut last: Stored) {
        let Self { stored, events } = self;
        let deadline = std::time::Instant::now() + LAST_COMMIT;
        while let Err(mpsc::TrySendError::Full(unsent)) = stored.try_send(last) {
            last = unsent;
            if events.recv_timeout(Duration::from_millis(10)).is_err() && std::time::Instant::now() > deadline
            {
                return;
            }
        }
        drop(stored);
        while events
            .recv_timeout(deadline.saturating_duration_since(std::time::Instant::now()))
            .is_ok()
        {}
    }
}

impl Worker {
    fn run(
        &mut self,
        stored: &Receiver<Stored>,
        events: &SyncSender<Result<HousekeeperEvent>>,
    ) -> Result<()> {
        let mut fetch = Timer::after(METADATA_EVERY);
        loop {
            match stored.recv_timeout(METADATA_EVERY / 4) {
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout) => {}
                Ok(stored) => {
                    if let Some(erased) = self.follow(stored)? {
                        drop(events.send(Ok(erased)));
                    }
                }
            }
            if fetch.is_due() {
                let found = self.cluster.metadata(&self.topics)?;
                drop(events.send(Ok(
                    found.map_or_else(HousekeeperEvent::Waiting, HousekeeperEvent::Metadata),
                )));
            }
        }
    }

    fn follow(&mut self, stored: Stored) -> Result<Option<HousekeeperEvent>> {
        let Some(store) = self.store.as_ref().and_then(Weak::upgrade) else {
            return Ok(None);
        };
        let erased = stored.erasures_pending > 0 && self.erase.is_due();
        if erased {
            store.erase_deleted()?;
        }
        if let Some(Committer { durable, wake }) = &self.committer
            && *durable.lock() != stored.offsets
        {
            // The group must never be ahead of what would survive a power cut.
            store.sync()?;
            *durable.lock() = stored.offsets;
            let _ = wake.try_send(());
        }
        Ok(erased.then_some(HousekeeperEvent::Erased(stored.erasures_pending)))
    }
}
