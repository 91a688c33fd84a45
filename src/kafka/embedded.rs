//! librdkafka's in-process broker, for the demo. It speaks the real protocol on loopback, but keeps
//! only about 5 MiB a partition, so a producer must not run far ahead.

use foldin_core::error::{Context, Result};
use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;

use crate::settings::kafka::KafkaSettings;

const PARTITIONS: i32 = 4;

pub(crate) struct EmbeddedBroker {
    _cluster: MockCluster<'static, DefaultProducerContext>,
    pub settings: KafkaSettings,
}

impl EmbeddedBroker {
    /// Starts one that has a single process's topics.
    pub fn start() -> Result<Self> {
        let cluster = MockCluster::new(1).or_system("starting the embedded broker")?;
        // This broker does not answer a waiting fetch when a record arrives, but only when the wait is over.
        let settings = crate::settings::empty().with("kafka.client.fetch.wait.max.ms", 2)?;
        let mut settings =
            KafkaSettings::read(&settings.with("kafka.brokers", cluster.bootstrap_servers())?)?;
        settings.is_embedded = true;
        for topic in [
            &settings.events[0],
            &settings.recommendations,
            &settings.trending,
            &settings.rejects,
        ] {
            cluster.create_topic(topic, PARTITIONS, 1).or_system(topic)?;
        }
        Ok(Self { _cluster: cluster, settings })
    }

    #[cfg(test)]
    pub fn create_topic(&self, topic: &str) {
        self._cluster.create_topic(topic, PARTITIONS, 1).unwrap();
    }
}
