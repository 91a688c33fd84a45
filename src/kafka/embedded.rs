//! librdkafka's in-process broker, for the demo. It speaks the real protocol on loopback, but keeps
//! only about 5 MiB a partition, so a producer must not run far ahead.

use rdkafka::mocking::MockCluster;
use rdkafka::producer::DefaultProducerContext;

use crate::error::{Context, Result};

pub(crate) struct EmbeddedBroker(MockCluster<'static, DefaultProducerContext>);

impl EmbeddedBroker {
    pub fn start() -> Result<Self> {
        MockCluster::new(1).map(Self).or_system("starting the embedded broker")
    }

    pub fn address(&self) -> String {
        self.0.bootstrap_servers()
    }

    pub fn create_topic(&self, topic: &str, partitions: i32) -> Result<()> {
        self.0.create_topic(topic, partitions, 1).or_system(topic)
    }
}
