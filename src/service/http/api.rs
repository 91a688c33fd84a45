//! The state that every route is given.

use std::sync::Arc;

use foldin_core::engine::Reader;
use foldin_core::error::Result;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::timeline::Timeline;
use crate::kafka::EventPoster;
use crate::service::metrics::{Metrics, now_millis};
use crate::service::wiring::Wiring;

/// How many long reads may run at once.
const MAX_SCANS: usize = 2;

/// What the routes share.
pub(super) struct Api {
    pub state: Reader,
    pub metrics: Arc<Metrics>,
    /// Both are `None` under `serve`, which has no loop and no broker.
    pub wiring: Option<Wiring>,
    pub poster: Option<EventPoster>,
    pub token: Option<String>,
    /// Milliseconds since 1970.
    pub started: i64,
    pub timeline: Mutex<Timeline>,
    pub scans: Arc<Semaphore>,
    pub backups: Arc<Semaphore>,
}

impl Api {
    pub fn new(state: Reader, wiring: Option<&Wiring>, token: Option<String>) -> Result<Self> {
        Ok(Self {
            state,
            metrics: wiring.map(|wiring| wiring.metrics.clone()).unwrap_or_default(),
            wiring: wiring.cloned(),
            poster: wiring.map(|wiring| EventPoster::new(&wiring.kafka)).transpose()?,
            token,
            started: now_millis(),
            timeline: Mutex::default(),
            scans: Arc::new(Semaphore::new(MAX_SCANS)),
            backups: Arc::new(Semaphore::new(1)),
        })
    }
}

pub(super) type Shared = axum::extract::State<Arc<Api>>;
