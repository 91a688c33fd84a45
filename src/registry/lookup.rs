//! Looking for one schema on a thread of its own, until it is found or known to be of no use.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use foldin_codec::{Schema, SchemaId};
use foldin_core::error::{Error, Result};

use super::http::{self, Failure};
use super::{api, files};
use crate::background;
use crate::settings::registry::RegistrySettings;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
const REMINDER: Duration = Duration::from_secs(30);

/// What a lookup ends in.
pub(super) enum Outcome {
    /// With the size of its text.
    Found(Schema, usize),
    Unknown,
    /// The text follows "the schema 7".
    Unusable(String),
}

/// What keeps a lookup from ending.
#[derive(Clone)]
pub(crate) struct Obstacle {
    /// It follows "waiting for".
    pub reason: String,
    /// Whether it will stay until somebody mends a setting, a file or a permission.
    pub needs_mending: bool,
}

/// The thread ends soon after this is dropped.
pub(super) struct Lookup {
    pub id: SchemaId,
    pub obstacle: Option<Obstacle>,
    attempts: Receiver<Result<Result<Outcome, Obstacle>>>,
    logged_at: Option<Instant>,
}

impl Lookup {
    /// The id counts as unknown only after `grace`, which gives a replica of the registry time to hear of it.
    pub fn start(settings: Arc<RegistrySettings>, id: SchemaId, grace: Duration) -> Result<Self> {
        let work = move |attempts: &SyncSender<_>| {
            let (start, mut pause) = (Instant::now(), FIRST_PAUSE);
            loop {
                match attempt(&settings, id) {
                    Ok(Outcome::Unknown) if start.elapsed() < grace => {}
                    result => {
                        let has_ended = result.is_ok();
                        if attempts.send(Ok(result)).is_err() || has_ended {
                            return Ok(());
                        }
                    }
                }
                std::thread::sleep(pause);
                pause = LONGEST_PAUSE.min(2 * pause);
            }
        };
        let attempts = background::spawn_sender("foldin-schema", 1, work)?;
        Ok(Self { id, obstacle: None, attempts, logged_at: None })
    }

    /// The outcome, if it comes within `wait`. The start and the end of an obstacle are logged.
    pub fn outcome(&mut self, wait: Duration) -> Result<Option<Outcome>> {
        let attempt = match self.attempts.recv_timeout(wait) {
            Ok(attempt) => attempt?,
            Err(RecvTimeoutError::Timeout) => return Ok(None),
            Err(RecvTimeoutError::Disconnected) => return Err(Error::system("a schema's lookup has ended")),
        };
        match attempt {
            Ok(outcome) => {
                if self.obstacle.is_some() {
                    tracing::info!("the wait for the schema {} is over, and reading goes on", self.id);
                }
                Ok(Some(outcome))
            }
            Err(obstacle) => {
                if self.logged_at.is_none_or(|time| time.elapsed() > REMINDER) {
                    tracing::warn!(
                        "waiting for {}. Reading is paused, and nothing is skipped",
                        obstacle.reason
                    );
                    self.logged_at = Some(Instant::now());
                }
                self.obstacle = Some(obstacle);
                Ok(None)
            }
        }
    }
}

/// Looks in the folder, and then asks each of the registry's addresses until one answers.
fn attempt(settings: &RegistrySettings, id: SchemaId) -> Result<Outcome, Obstacle> {
    if !settings.folder.is_empty() {
        let to_mend = |cause: String| Obstacle {
            reason: format!("the schema {id} from registry.folder ({cause})"),
            needs_mending: true,
        };
        // A folder that is gone, as when its volume is, says nothing about the id.
        std::fs::read_dir(&settings.folder).map_err(|error| to_mend(error.to_string()))?;
        if let Some(path) = files::file_of(&settings.folder, id) {
            let (schema, size) = files::read_schema(&path).map_err(|error| to_mend(error.to_string()))?;
            return Ok(Outcome::Found(schema, size));
        }
    }
    let mut result = Ok(Outcome::Unknown);
    for url in settings
        .url
        .split(',')
        .map(str::trim)
        .filter(|url| !url.is_empty())
    {
        let obstacle = |cause: String, needs_mending| Obstacle {
            reason: format!(
                "the schema {id} from the schema registry at {} ({cause})",
                http::shown(url)
            ),
            needs_mending,
        };
        result = match api::fetch(settings, url, id) {
            Ok(definition) => Ok(match Schema::parse(&definition) {
                Ok(schema) => Outcome::Found(schema, definition.size()),
                Err(problem) => Outcome::Unusable(format!("cannot be read: {problem}")),
            }),
            Err(Failure::Unknown) => Ok(Outcome::Unknown),
            Err(Failure::Unusable(problem)) => Ok(Outcome::Unusable(problem)),
            Err(Failure::Outage(cause)) => Err(obstacle(cause, false)),
            Err(Failure::Misconfigured(cause)) => Err(obstacle(cause, true)),
        };
        if result.is_ok() {
            break;
        }
    }
    result
}
