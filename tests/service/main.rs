//! The service, against a real Apache Kafka broker that these tests start and stop themselves.

#[path = "../support/mod.rs"]
mod support;

mod broker;
mod browser;
mod pipeline;
mod registry;
mod teaching;
mod topics;
mod trackers;
mod traffic;

mod broker_logs;
mod catalogue;
mod consumers;
mod debezium;
mod deployment;
mod disk_faults;
mod expiry;
mod failovers;
mod fleet;
mod fleet_answers;
mod fleet_faults;
mod fleet_start;
mod formats;
mod guide;
mod http;
mod http_limits;
mod intake;
mod interface;
mod kafka_faults;
mod list_topics;
mod main_job;
mod managed;
mod manual;
mod merges;
mod mistakes;
mod monitoring;
mod page;
mod page_health;
mod policies;
mod quiet;
mod refills;
mod replicas;
mod republishing;
mod retrains;
mod rivals;
mod schemas;
mod security;
mod shop;
mod soak;
mod starts;
mod stream_cases;
