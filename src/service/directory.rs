//! Which member of a fleet answers for which user. Each member writes its address in the metadata of the
//! offsets that it commits, where the others read it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use foldin_core::engine::State;
use foldin_core::error::{Error, Result};
use parking_lot::Mutex;

use crate::background;
use crate::kafka::{Cluster, KafkaSettings, usual_partition};

const REFRESH: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Directory {
    /// This member's address, if it serves HTTP.
    pub own: OnceLock<String>,
    others: Mutex<Addresses>,
    /// Whether this is the active item instance.
    pub(super) is_active: AtomicBool,
}

#[derive(Default)]
struct Addresses {
    by_partition: Vec<Option<String>>,
    items: Option<String>,
}

impl Directory {
    pub fn is_active(&self) -> bool {
        self.is_active.load(Ordering::Relaxed)
    }

    pub(super) fn signature(&self) -> &str {
        self.own.get().map_or("", String::as_str)
    }

    /// Follows the groups' offsets on a thread, for as long as the directory is there.
    pub(super) fn keep_current(
        self: &Arc<Self>,
        kafka: &KafkaSettings,
        partitions: usize,
        on_failure: impl FnOnce(Error) + Send + 'static,
    ) -> Result<()> {
        self.others.lock().by_partition = vec![None; partitions];
        if self.own.get().is_none() {
            return Ok(());
        }
        let (users, items) = (
            Cluster::read_uncommitted(kafka)?,
            Cluster::read_uncommitted(&kafka.for_item_instances())?,
        );
        let (directory, kafka) = (Arc::downgrade(self), kafka.clone());
        let follow = move || {
            while let Some(directory) = directory.upgrade() {
                let by_partition = users
                    .signatures(&kafka.events[0], partitions)
                    .unwrap_or_else(|_| vec![None; partitions]);
                let items = items
                    .signatures(&kafka.model, 1)
                    .unwrap_or_default()
                    .pop()
                    .flatten();
                *directory.others.lock() = Addresses { by_partition, items };
                drop(directory);
                std::thread::sleep(REFRESH);
            }
            Ok(())
        };
        background::spawn("foldin-directory", follow, on_failure)
    }

    /// The id's home, or else the partition that knows where that is. `None` outside a fleet.
    pub fn partition_of(&self, state: &State, id: &str) -> Option<i32> {
        let of_links = || state.history().identities().get(id)?.partition;
        if let Some(home) = state.partition_of(id).or_else(of_links) {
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
