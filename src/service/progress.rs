//! The log line that says how far the service has got.

use std::time::Duration;

use foldin_core::engine::Writer;
use foldin_core::query;

use super::metrics::Metrics;

pub(super) const LOG_EVERY: Duration = Duration::from_secs(60);

/// Logs the lag, the model and the scoreboard, unless the total of events is still `before`. Returns that
/// total.
pub(super) fn log_progress(engine: &Writer, metrics: &Metrics, before: u64) -> u64 {
    let overview = query::overview(&engine.read());
    if overview.events != before {
        let lag: u64 = metrics.recent().lags.iter().map(|(_, lag)| lag).sum();
        let scoreboard: String = overview
            .scoreboard(engine.coverage())
            .iter()
            .map(|(label, line)| format!("; {label}: {line}"))
            .collect();
        tracing::info!(
            "{} more events, {lag} behind, model {}{scoreboard}",
            overview.events - before,
            overview.model
        );
    }
    overview.events
}
