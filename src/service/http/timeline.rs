//! The recent samples that the live page draws its charts from.

use std::collections::VecDeque;

use foldin_core::ranking::HitRates;
use serde::Serialize;
use utoipa::ToSchema;

const SAMPLES: usize = 300;

/// The last five minutes, a second at a time.
#[derive(Clone, Default, Serialize, ToSchema)]
pub(super) struct Timeline {
    #[schema(value_type = Vec<Sample>)]
    samples: VecDeque<Sample>,
}

#[derive(Clone, Serialize, ToSchema)]
pub(super) struct Sample {
    /// Milliseconds since 1970.
    pub time: i64,
    /// The total so far.
    pub events: u64,
    pub lag: u64,
    pub lists_owed: usize,
    /// The mean time from event to acknowledged list; null if there was none.
    pub freshness_ms: Option<f64>,
    pub hit_rate: Option<HitRates>,
    pub model: u32,
}

impl Timeline {
    pub fn add(&mut self, sample: Sample) {
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
    }
}
