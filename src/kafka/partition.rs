//! A partition of a topic, a position in one, and which one a key goes to.

use std::fmt::{self, Display};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Partition {
    pub topic: String,
    pub number: i32,
}

/// A position in a partition: that of the next record to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offset(pub i64);

impl Offset {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl Display for Partition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} partition {}", self.topic, self.number)
    }
}

/// Where Kafka's Java client puts a record with this key, as foldin's own producers do.
pub(crate) fn usual_partition(key: &str, partitions: usize) -> i32 {
    let hash = murmur2::murmur2(key.as_bytes(), murmur2::KAFKA_SEED) & 0x7fff_ffff;
    (hash as usize % partitions.max(1)) as i32
}
