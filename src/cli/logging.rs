//! Logs, on standard error.

use std::fmt;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use foldin_core::error::Error;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::settings::log::{LogFormat, LogLevel, LogSettings};

static SHOWS_TIMES: AtomicBool = AtomicBool::new(false);

pub(super) fn start(settings: &LogSettings) {
    let level = match settings.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let ours = tracing_subscriber::filter::Targets::new().with_target("foldin", level);
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .log_internal_errors(false);
    let layer = match settings.format {
        LogFormat::Json => layer.json().flatten_event(true).with_target(false).boxed(),
        LogFormat::Text => layer.event_format(Plain).boxed(),
    };
    tracing_subscriber::registry()
        .with(layer.with_filter(ours))
        .init();
}

/// Turns on timestamps in the log, for commands that run for long.
pub(super) fn show_times() {
    SHOWS_TIMES.store(true, Ordering::Relaxed);
}

pub(super) fn report(error: &Error) {
    if tracing::dispatcher::has_been_set() {
        tracing::error!("{error}");
    } else {
        // If standard error is closed, there is nowhere to report that.
        drop(writeln!(std::io::stderr(), "error: {error}"));
    }
}

struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N>
    for Plain
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut line: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        if SHOWS_TIMES.load(Ordering::Relaxed) {
            SystemTime.format_time(&mut line)?;
            line.write_char(' ')?;
        }
        line.write_str(match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        })?;
        context.format_fields(line.by_ref(), event)?;
        writeln!(line)
    }
}
