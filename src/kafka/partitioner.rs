//! From a key to a partition.

/// Where Kafka's Java client puts a record with this key, as foldin's own producers do.
pub(crate) fn usual_partition(key: &str, partitions: usize) -> i32 {
    let hash = murmur2::murmur2(key.as_bytes(), murmur2::KAFKA_SEED) & 0x7fff_ffff;
    (hash as usize % partitions.max(1)) as i32
}
