//! Which member of a fleet answers for which user. Each member writes its address in the metadata of the
//! offsets that it commits, where the others read it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use foldin_core::engine::State;
use foldin_core::error::{Error, Result};
use parking_lot::Mutex;

use super::peers::Peers;
use crate::background;
use crate::kafka::{Cluster, KafkaSettings, usual_partition};

const REFRESH: Duration = Duration::from_millis(500);
const ASK_PEERS_EVERY: Duration = Duration::from_secs(1);
/// How long a member answers for a partition after it last knew it to be its own. This is less than the shortest
/// session that a broker allows by default, so a member that was frozen does not answer from a state that has moved on.
const SURE_FOR: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct Directory {
    /// This member's address, if it serves HTTP.
    pub own: OnceLock<String>,
    others: Mutex<Addresses>,
    /// When each partition was last known to be this member's.
    confirmed: Mutex<BTreeMap<i32, Instant>>,
    pub(super) peers: Peers,
    /// Whether this is the active item instance.
    pub(super) is_active: AtomicBool,
    /// Whether this member has read the model topic and, if it is an item instance, the changelog.
    pub(super) is_loaded: AtomicBool,
}

/// They are kept while Kafka does not answer.
#[derive(Default)]
struct Addresses {
    by_partition: Vec<Option<String>>,
    items: Option<String>,
}

impl Directory {
    pub fn is_active(&self) -> bool {
        self.is_active.load(Ordering::Relaxed)
    }

    pub fn is_loaded(&self) -> bool {
        self.is_loaded.load(Ordering::Relaxed)
    }

    pub(super) fn signature(&self) -> &str {
        self.own.get().map_or("", String::as_str)
    }

    /// Follows the groups' offsets for as long as the directory is there. Each group has a thread, because their
    /// coordinators may be different brokers, of which one may be down.
    pub(super) fn keep_current(
        self: &Arc<Self>,
        kafka: &KafkaSettings,
        partitions: usize,
        on_failure: impl FnOnce(Error) + Clone + Send + 'static,
    ) -> Result<()> {
        self.others.lock().by_partition = vec![None; partitions];
        if self.own.get().is_none() {
            return Ok(());
        }
        let (users, events) = (Cluster::read_uncommitted(kafka)?, kafka.events[0].clone());
        let look = move |directory: &Self| {
            let began = Instant::now();
            let signatures = users.signatures(&events, partitions).unwrap_or_default();
            for (partition, signature) in (0..).zip(signatures).filter(|(_, it)| it.is_some()) {
                if signature.as_deref() == Some(directory.signature()) {
                    directory.confirm(partition, began);
                }
                directory.others.lock().by_partition[partition as usize] = signature;
            }
        };
        self.repeat(look, on_failure.clone())?;

        let (items, model) = (
            Cluster::read_uncommitted(&kafka.for_item_instances())?,
            kafka.model.clone(),
        );
        let look = move |directory: &Self| {
            if let Some(signature) = items.signatures(&model, 1).unwrap_or_default().pop().flatten() {
                directory.others.lock().items = Some(signature);
            }
        };
        self.repeat(look, on_failure)
    }

    fn repeat(
        self: &Arc<Self>,
        look: impl Fn(&Self) + Send + 'static,
        on_failure: impl FnOnce(Error) + Send + 'static,
    ) -> Result<()> {
        let directory = Arc::downgrade(self);
        let follow = move || {
            while let Some(directory) = directory.upgrade() {
                look(&directory);
                drop(directory);
                std::thread::sleep(REFRESH);
            }
            Ok(())
        };
        background::spawn("foldin-directory", follow, on_failure)
    }

    pub(super) async fn watch_peers(self: Arc<Self>) {
        loop {
            let partitions = self.others.lock().by_partition.len() as i32;
            let owners = (0..partitions).filter_map(|partition| self.owner(partition));
            let addresses = BTreeSet::from_iter(owners.chain(self.item_instance()));
            self.peers.ask_all(&Vec::from_iter(addresses));
            tokio::time::sleep(ASK_PEERS_EVERY).await;
        }
    }

    /// Notes that nobody else had taken in anything for the partition at this time.
    pub(super) fn confirm(&self, partition: i32, time: Instant) {
        let mut confirmed = self.confirmed.lock();
        let latest = confirmed.entry(partition).or_insert(time);
        *latest = time.max(*latest);
    }

    /// Whether this member serves the partition, and is sure that nobody else does.
    pub fn serves(&self, state: &State, partition: i32) -> bool {
        let is_sure = |time: &Instant| time.elapsed() < SURE_FOR;
        state
            .shard()
            .is_some_and(|shard| shard.served().contains(&partition))
            && self.confirmed.lock().get(&partition).is_some_and(is_sure)
    }

    /// The id's home, or else the partition that knows where that is. `None` outside a fleet.
    pub fn partition_of(&self, state: &State, id: &str) -> Option<i32> {
        let (user, identity) = state.look_up_exactly(id);
        if let Some(home) = user.history().partition.or_else(|| identity?.partition) {
            return Some(home);
        }
        let partitions = self.others.lock().by_partition.len();
        let usual = (partitions > 0).then(|| usual_partition(id, partitions))?;
        let served = state.shard().into_iter().flat_map(|shard| shard.served());
        let noted = served
            .map(|&partition| state.home_seen_from(partition, id, usual))
            .find(|&home| home != usual);
        noted.or(Some(usual))
    }

    /// The address of a partition's last owner, unless that is this member.
    pub fn owner(&self, partition: i32) -> Option<String> {
        self.of_another(self.others.lock().by_partition.get(partition as usize)?.clone())
    }

    /// The address of the active item instance, unless that is this member.
    pub fn item_instance(&self) -> Option<String> {
        self.of_another(self.others.lock().items.clone())
    }

    fn of_another(&self, signature: Option<String>) -> Option<String> {
        signature.filter(|address| address.starts_with("http") && address != self.signature())
    }
}
