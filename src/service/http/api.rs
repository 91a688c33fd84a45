//! The state that every route is given.

use std::sync::Arc;

use foldin_core::engine::Reader;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::timeline::Timeline;
use crate::kafka::EventPoster;
use crate::service::metrics::Metrics;
use crate::service::wiring::Wiring;

/// What the routes share.
pub(super) struct Api {
    pub state: Reader,
    pub metrics: Arc<Metrics>,
    /// `None` where there is no broker.
    pub writer: Option<(Wiring, EventPoster)>,
    pub token: Option<String>,
    /// Milliseconds since 1970.
    pub started: i64,
    pub timeline: Mutex<Timeline>,
    pub scans: Arc<Semaphore>,
    pub backups: Arc<Semaphore>,
}

pub(super) type Shared = axum::extract::State<Arc<Api>>;
