//! The slow calls, on their own threads: surveying the cluster, syncing the store, erasing forgotten
//! users, and committing the group's offsets under the lease.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Weak};
use std::time::Duration;

use foldin_core::change::Storage;
use foldin_core::error::Result;
use parking_lot::Mutex;

use super::lease::{Lease, RENEW_EVERY};
use super::timer::Timer;
use crate::background;
use crate::kafka::{Cluster, Offset, Partition, Survey};

const SURVEY_EVERY: Duration = Duration::from_secs(1);
const ERASE_EVERY: Duration = Duration::from_secs(3600);
/// How long a stop waits for the last offsets to reach the group.
const LAST_COMMIT: Duration = Duration::from_secs(3);

/// What has been committed to the store.
pub(super) struct Stored {
    pub offsets: Vec<(Partition, Offset)>,
    pub erasures_pending: u64,
}

pub(super) enum News {
    Survey(Survey),
    Waiting(String),
    Erased(u64),
}

pub(super) struct Watch {
    stored: SyncSender<Stored>,
    news: Receiver<Result<News>>,
}

struct Watcher {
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
        news: SyncSender<Result<News>>,
    ) -> Result<Self> {
        let ((wake, woken), durable) = (mpsc::sync_channel(1), Arc::new(Mutex::new(offsets)));
        let shared = durable.clone();
        let latest = move || shared.lock().clone();
        background::spawn_on("foldin-lease", news, move |_| {
            while woken.recv_timeout(RENEW_EVERY) != Err(RecvTimeoutError::Disconnected) {
                lease.renew(&latest())?;
            }
            lease.release(&latest())
        })?;
        Ok(Self { durable, wake })
    }
}

impl Watch {
    /// A `lease` comes with the offsets to commit until [`Self::tell`] brings later ones.
    pub fn start(
        cluster: Cluster,
        topics: Vec<String>,
        store: Option<&Arc<dyn Storage>>,
        lease: Option<(Lease, Vec<(Partition, Offset)>)>,
    ) -> Result<Self> {
        let ((stored, stored_in), (news_out, news)) = (mpsc::sync_channel(1), mpsc::sync_channel(4));
        let store = store.map(Arc::downgrade);
        let committer =
            lease.map(|(lease, offsets)| Committer::start(lease, offsets, news_out.clone())).transpose()?;
        let mut watcher =
            Watcher { cluster, topics, store, committer, erase: Timer::now_and_every(ERASE_EVERY) };
        background::spawn_on("foldin-watch", news_out, move |news| watcher.run(&stored_in, news))?;
        Ok(Self { stored, news })
    }

    /// If the thread is busy this is dropped: a later one will say more.
    pub fn tell(&self, stored: Stored) {
        drop(self.stored.try_send(stored));
    }

    pub fn news(&self) -> Result<Option<News>> {
        self.news.try_recv().ok().transpose()
    }

    /// Lets the thread commit these last offsets, if the broker answers soon.
    pub fn finish(self, mut last: Stored) {
        let Self { stored, news } = self;
        let deadline = std::time::Instant::now() + LAST_COMMIT;
        while let Err(mpsc::TrySendError::Full(unsent)) = stored.try_send(last) {
            last = unsent;
            if news.recv_timeout(Duration::from_millis(10)).is_err() && std::time::Instant::now() > deadline {
                return;
            }
        }
        drop(stored);
        while news.recv_timeout(deadline.saturating_duration_since(std::time::Instant::now())).is_ok() {}
    }
}

impl Watcher {
    fn run(&mut self, stored: &Receiver<Stored>, news: &SyncSender<Result<News>>) -> Result<()> {
        let mut survey = Timer::after(SURVEY_EVERY);
        loop {
            match stored.recv_timeout(SURVEY_EVERY / 4) {
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout) => {}
                Ok(stored) => {
                    if let Some(erased) = self.follow(stored)? {
                        drop(news.send(Ok(erased)));
                    }
                }
            }
            if survey.is_due() {
                let found = self.cluster.survey(&self.topics)?;
                drop(news.send(Ok(found.map_or_else(News::Waiting, News::Survey))));
            }
        }
    }

    fn follow(&mut self, stored: Stored) -> Result<Option<News>> {
        let Some(store) = self.store.as_ref().and_then(Weak::upgrade) else { return Ok(None) };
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
        Ok(erased.then_some(News::Erased(stored.erasures_pending)))
    }
}
