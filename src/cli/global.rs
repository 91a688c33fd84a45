//! The flags that every command takes, and the settings that they add up to.

use std::path::{Path, PathBuf};

use clap::Args;
use foldin_core::budget::MemorySettings;
use foldin_core::config::EngineSettings;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::event::Time;
use foldin_core::query::UserSample;
use foldin_core::settings::Settings;

use super::logging;
use crate::{machine, state};

const DEFAULT_STATE: &str = "foldin-state";
/// What huge pages waste is within the margin of this budget.
const LEAST_BUDGET_FOR_HUGE_PAGES: u64 = 1_000_000_000;

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub(super) struct GlobalFlags {
    /// The state folder, which is also the saved model [default: foldin-state]
    #[arg(long, global = true, value_name = "DIR")]
    state: Option<PathBuf>,
    /// A settings file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Change one setting; may be repeated
    #[arg(long, global = true, value_name = "KEY=VALUE", value_parser = key_and_value)]
    set: Vec<(String, String)>,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Args)]
pub(super) struct BrokerFlag {
    /// The Kafka brokers, separated by commas [default: localhost:9092]
    #[arg(long, value_name = "HOST:PORT")]
    pub brokers: Option<String>,
}

pub(super) struct Global {
    /// The settings file, overridden by variables and then by `--set`. The settings that a state remembers
    /// fill in what these leave out.
    pub settings: Settings,
    /// `None` unless the flag was given.
    pub named_state: Option<PathBuf>,
    pub config: Option<PathBuf>,
    pub json: bool,
}

impl Global {
    /// The `defaults` are for the keys that no file, variable or flag sets.
    pub fn new(flags: GlobalFlags, defaults: &[(&str, &str)]) -> Result<Self> {
        let mut settings = crate::settings::empty();
        for (key, value) in defaults {
            settings.set(key, value)?;
        }
        if let Some(path) = &flags.config {
            settings = settings.with_file(path)?;
        }
        let variables = std::env::vars_os()
            .map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()));
        let unknown = settings.set_variables(variables)?;
        for (key, value) in &flags.set {
            let unquoted = ['"', '\'']
                .iter()
                .find_map(|&quote| value.strip_prefix(quote)?.strip_suffix(quote));
            settings
                .set(key, unquoted.unwrap_or(value))
                .map_err(|error| error.at("--set"))?;
        }
        logging::start(&settings.read()?);
        let budget = settings.read::<MemorySettings>()?.limits(machine::memory).budget;
        if budget.is_some_and(|budget| budget < LEAST_BUDGET_FOR_HUGE_PAGES) {
            machine::use_small_pages();
        }
        unknown
            .iter()
            .for_each(|name| tracing::warn!("the variable {name} matches no setting"));
        Ok(Self { settings, named_state: flags.state, config: flags.config, json: flags.json })
    }

    pub fn state(&self) -> &Path {
        self.named_state.as_deref().unwrap_or(Path::new(DEFAULT_STATE))
    }

    pub fn open_to_read(&self) -> Result<Writer> {
        state::open_to_read(self.state(), &self.settings)
    }

    /// For a question whose answer is users. If they do not all fit in memory, it is answered from a sample.
    pub fn open_to_rank_users(&self) -> Result<Writer> {
        let mut engine = self.open_to_read()?;
        engine.fetch_sample(usize::MAX)?;
        if let Some(UserSample { users, of }) = UserSample::of(&engine.read()) {
            tracing::warn!(
                "the answers come from a sample of {users} of the {of} users, because no more fit in memory"
            );
        }
        Ok(engine)
    }

    /// The settings for a command that needs no state. If `--state` names one, the settings that it remembers
    /// apply too.
    pub fn settings_with_named_state(&self) -> Result<EngineSettings> {
        match &self.named_state {
            Some(folder) => EngineSettings::read(&state::settings_in(folder, &self.settings)?),
            None => EngineSettings::read(&self.settings),
        }
    }

    pub fn settings_with_brokers(&self, flag: &BrokerFlag) -> Result<Settings> {
        match &flag.brokers {
            Some(brokers) => self.settings.clone().with("kafka.brokers", brokers),
            None => Ok(self.settings.clone()),
        }
    }
}

pub(super) fn key_and_value(text: &str) -> Result<(String, String)> {
    let (key, value) = text
        .split_once('=')
        .ok_or_else(|| Error::usage("an equals sign is missing"))?;
    Ok((key.trim().to_owned(), value.trim().to_owned()))
}

pub(super) fn time(text: &str) -> Result<Time> {
    Time::parse(text, None)
        .ok()
        .flatten()
        .ok_or_else(|| Error::usage("give a time between 1970 and 2100, such as 2026-01-05T10:00:00Z"))
}

/// A bare year or month is a Unix time in 1970. That is no error, since some logs have positions for times.
pub(super) fn warn_if_no_date(flag: &str, time: Option<Time>) {
    const SECONDS_IN_1970: u32 = 365 * 86_400;
    if let Some(time) = time.filter(|time| time.seconds() < SECONDS_IN_1970) {
        tracing::warn!(
            "{flag} is read as {} seconds into 1970, which is {time}. For a year or a month, write its first day, \
             as in 2026-01-01",
            time.seconds()
        );
    }
}

/// An id may start with a hyphen, as negative numbers and base64 do. What looks like a flag is still taken for one.
pub(super) fn id(text: &str) -> Result<String> {
    let is_a_name = |name: &str| name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
    let flag = text.split('=').next().unwrap_or_default();
    let is_flag = ["-n", "-h"].contains(&flag) || flag.strip_prefix("--").is_some_and(is_a_name);
    // With an equals sign, as in `--user=--json`, there is no doubt.
    if is_flag && std::env::args_os().any(|argument| argument == text) {
        return Err(Error::usage("an id is missing before this flag"));
    }
    Ok(text.to_owned())
}
