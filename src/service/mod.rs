//! The running service: the engine wired to Kafka, to HTTP and to signals.
//!
//! tokio serves HTTP and waits for signals. The loop has a thread of its own and polls the consumer
//! directly, so that an event reaches its list without changing threads.

mod catch_up;
mod clock;
mod connect;
mod control;
mod directory;
mod expiry;
pub(crate) mod fleet;
mod housekeeper;
pub(crate) mod http;
mod intake;
mod lease;
mod metrics;
mod outputs;
mod pace;
mod peers;
mod policy;
mod positions;
mod progress;
mod publisher;
mod quiet;
mod ready;
mod refill;
mod refreshes;
mod rehearsal;
mod replay;
mod replica;
mod retrainer;
mod run;
mod seams;
mod shared_lists;
#[cfg(test)]
mod simulation;
mod single;
mod start;
mod timer;
mod trending;
mod wiring;

pub(crate) use control::{Control, start_runtime};
pub(crate) use metrics::{now, now_millis};
pub(crate) use quiet::QuietService;
pub(crate) use replay::{TakeBatch, Until, replay_topics};
pub(crate) use replica::CopyFrom;
pub(crate) use run::run;
pub(crate) use wiring::{Role, Wiring};
