//! The slow calls, on their own thread: surveying the cluster, syncing the store, committing the
//! group's offsets and erasing forgotten users.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;

use super::timer::Timer;
use crate::error::{Context, Error, Result};
use crate::kafka::{Cluster, Offset, Partition, Survey};
use crate::store::Store;

const SURVEY_EVERY: Duration = Duration::from_secs(1);
const ERASE_EVERY: Duration = Duration::from_secs(3600);
/// How long a stop waits for the last offsets to reach the group.
const LAST_COMMIT: Duration = Duration::from_secs(3);

/// What has been committed to the store.
pub(super) struct Stored {
    pub offsets: Vec<(Partition, Offset)>,
    pub erasures_owed: u64,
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
    store: std::sync::Weak<Store>,
    /// This state's signature on the group's offsets; `None` if it is not to commit any.
    reader: Option<String>,
    committed: Vec<(Partition, Offset)>,
    rival: Rival,
    erase: Timer,
}

/// Two states in one group overwrite each other's signatures.
#[derive(PartialEq)]
enum Rival {
    /// The signature in the group may be an earlier state's.
    Unknown,
    Absent,
}

impl Watch {
    pub fn start(
        cluster: Cluster,
        topics: Vec<String>,
        store: Option<&Arc<Store>>,
        reader: Option<String>,
    ) -> Result<Self> {
        let ((stored, stored_in), (news_out, news)) = (mpsc::sync_channel(1), mpsc::sync_channel(4));
        let store = store.map(Arc::downgrade).unwrap_or_default();
        let erase = Timer::now_and_every(ERASE_EVERY);
        let mut watcher =
            Watcher { cluster, topics, store, reader, committed: Vec::new(), rival: Rival::Unknown, erase };
        let watch = move || {
            if let Err(error) = watcher.run(&stored_in, &news_out) {
                drop(news_out.send(Err(error)));
            }
        };
        std::thread::Builder::new()
            .name("foldin-watch".into())
            .spawn(watch)
            .or_system("starting a thread")?;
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
        let (mut survey, mut is_connected) = (Timer::after(SURVEY_EVERY), true);
        loop {
            match stored.recv_timeout(SURVEY_EVERY / 4) {
                Err(RecvTimeoutError::Disconnected) => return Ok(()),
                Err(RecvTimeoutError::Timeout) => {}
                Ok(stored) => {
                    if let Some(erased) = self.follow(stored, is_connected)? {
                        drop(news.send(Ok(erased)));
                    }
                }
            }
            if survey.is_due() {
                let found = self.cluster.survey(&self.topics)?;
                is_connected = found.is_ok();
                drop(news.send(Ok(found.map_or_else(News::Waiting, News::Survey))));
            }
        }
    }

    fn follow(&mut self, stored: Stored, is_connected: bool) -> Result<Option<News>> {
        let Some(store) = self.store.upgrade() else { return Ok(None) };
        let erased = stored.erasures_owed > 0 && self.erase.is_due();
        if erased {
            store.erase_deleted()?;
        }
        if stored.offsets != self.committed {
            // The group must never be ahead of what would survive a power cut.
            store.sync()?;
        }
        drop(store);
        if is_connected {
            self.commit(stored.offsets)?;
        }
        Ok(erased.then_some(News::Erased(stored.erasures_owed)))
    }

    fn commit(&mut self, offsets: Vec<(Partition, Offset)>) -> Result<()> {
        let Some((reader, (first, _))) = self.reader.as_ref().zip(offsets.first()) else {
            self.committed = offsets;
            return Ok(());
        };
        let signed_by = self.cluster.signatures(&first.topic, 1)?.pop().flatten();
        if self.rival == Rival::Absent
            && signed_by.as_ref().is_some_and(|other| other != reader && other.starts_with("foldin "))
        {
            return Err(Error::system(
                "another foldin, with another state, has started in this consumer group, and both would publish every list. \
                 Stop one, or give each its own kafka.group and output topics, or run them with --role",
            ));
        }
        let is_news = offsets != self.committed || signed_by.as_ref() != Some(reader);
        if is_news && self.cluster.commit(&offsets, reader)? {
            (self.committed, self.rival) = (offsets, Rival::Absent);
        }
        Ok(())
    }
}
