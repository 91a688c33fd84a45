//! A topic's id, which alone tells a recreated topic from the old one. `rdkafka` has no safe call for it.
#![allow(unsafe_code)]

use std::ffi::CString;
use std::time::Duration;

use rdkafka::bindings as native;
use rdkafka::client::{Client, ClientContext};

/// `None` if the broker did not answer in time. An empty id if it is too old to have ids.
pub(super) fn topic_id<C: ClientContext>(
    client: &Client<C>,
    topic: &str,
    timeout: Duration,
) -> Option<String> {
    let name = CString::new(topic).ok()?;
    // SAFETY: the client outlives this block. The collection, the queue and the event are each made
    // here and destroyed once, and librdkafka copies the name. What the event owns is read only
    // before the event is destroyed, and each pointer is checked for null first.
    unsafe {
        let topics = native::rd_kafka_TopicCollection_of_topic_names([name.as_ptr()].as_mut_ptr(), 1);
        let queue = native::rd_kafka_queue_new(client.native_ptr());
        native::rd_kafka_DescribeTopics(client.native_ptr(), topics, std::ptr::null(), queue);
        let event = native::rd_kafka_queue_poll(queue, timeout.as_millis() as i32);
        let mut id = None;
        if !event.is_null() {
            let (result, mut count) = (native::rd_kafka_event_DescribeTopics_result(event), 0);
            if !result.is_null()
                && native::rd_kafka_event_error(event)
                    == rdkafka::types::RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR
            {
                let descriptions = native::rd_kafka_DescribeTopics_result_topics(result, &mut count);
                if count == 1 && native::rd_kafka_TopicDescription_error(*descriptions).is_null() {
                    let uuid = native::rd_kafka_TopicDescription_topic_id(*descriptions);
                    id = Some((
                        native::rd_kafka_Uuid_most_significant_bits(uuid),
                        native::rd_kafka_Uuid_least_significant_bits(uuid),
                    ));
                }
            }
            native::rd_kafka_event_destroy(event);
        }
        native::rd_kafka_queue_destroy(queue);
        native::rd_kafka_TopicCollection_destroy(topics);
        id.map(|id| {
            if id == (0, 0) {
                String::new()
            } else {
                format!("{:016x}{:016x}", id.0, id.1)
            }
        })
    }
}
