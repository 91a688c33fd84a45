//! The two usual ways from a key to a partition, for finding where a producer puts a user.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Partitioner {
    /// The Java client's, and foldin's.
    Murmur2,
    /// librdkafka's.
    Crc32,
}

impl Partitioner {
    /// The partitioner that puts each of these keys where it was found. With no keys, it is foldin's own.
    pub fn fitting(found: &[(impl AsRef<[u8]>, i32)], partitions: usize) -> Option<Self> {
        let fits = |it: &Self| {
            found
                .iter()
                .all(|(key, at)| it.partition_of(key.as_ref(), partitions) == *at)
        };
        [Self::Murmur2, Self::Crc32].into_iter().find(fits)
    }

    pub fn partition_of(self, key: &[u8], partitions: usize) -> i32 {
        let hash = match self {
            Self::Murmur2 => murmur2::murmur2(key, murmur2::KAFKA_SEED) & 0x7fff_ffff,
            Self::Crc32 => crc32fast::hash(key),
        };
        (hash as usize % partitions.max(1)) as i32
    }
}
