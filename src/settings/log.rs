//! The `log` settings.

use foldin_core::settings::Section;
use serde::Deserialize;

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct LogSettings {
    pub level: LogLevel,
    pub format: LogFormat,
}

impl Section for LogSettings {
    const PREFIX: &str = "log.";
}

#[derive(Clone, Copy, Default, Deserialize)]
pub(crate) enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Default, Deserialize)]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}
