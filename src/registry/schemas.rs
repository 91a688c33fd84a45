//! The schemas that one reader of events has met, and reading a record with them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use foldhash::HashMap;
use foldin_codec::{Frame, Part, Schema, SchemaId};
use foldin_core::error::Result;
use foldin_core::event::{Cause, Reject, text_of};
use serde::de::IgnoredAny;

use super::lookup::{Lookup, Obstacle, Outcome};
use super::{files, http};
use crate::settings::registry::RegistrySettings;

/// The cache is emptied when it holds this many ids, or schemas of this much text.
const MAX_IDS: usize = 10_000;
const MAX_TEXT_BYTES: usize = 32 << 20;
/// How long an id that gave no schema is not asked for again.
const FAILURE_LIFETIME: Duration = Duration::from_secs(60);
/// How far a replica of the registry may be behind the one that a producer has just registered a schema with.
const REPLICA_LAG: Duration = Duration::from_secs(2);
/// A `long` or a UUID in binary may start like a frame, with a different id each time.
const BINARY_KEY_LENGTHS: [usize; 2] = [8, 16];

/// A record as its producer wrote it.
pub(crate) struct Encoded<'a> {
    pub topic: &'a str,
    pub key: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
    pub timestamp_millis: Option<i64>,
    /// Finds the last header of a name.
    pub header: &'a dyn Fn(&str) -> Option<&'a [u8]>,
}

/// A record's key and value as JSON. Each is `None` where it needed no schema.
#[derive(Default)]
pub(crate) struct Plain {
    pub key: Option<Result<Vec<u8>, Reject>>,
    pub value: Option<Result<Vec<u8>, Reject>>,
}

/// A schema has yet to be looked up.
#[derive(Clone, Copy)]
struct Missing(SchemaId, Part);

pub(crate) struct Schemas {
    settings: Arc<RegistrySettings>,
    bare_values: BTreeMap<String, Schema>,
    bare_keys: BTreeMap<String, Schema>,
    /// Each with the time when its lookup ended.
    by_id: HashMap<SchemaId, (Outcome, Instant)>,
    text_bytes: usize,
    /// The topics on which a key of this length has turned out not to be a frame.
    binary_keys: Vec<(String, usize)>,
    lookup: Option<Lookup>,
    json: Vec<u8>,
}

impl Schemas {
    pub fn open(settings: &RegistrySettings) -> Result<Self> {
        http::check(settings)?;
        let read = |key: &str, choices: &BTreeMap<String, String>| -> Result<BTreeMap<_, _>> {
            let read_one = |(topic, choice): (&String, &String)| match files::bare_schema(choice) {
                Ok(schema) => Ok((topic.clone(), schema)),
                Err(error) => Err(error.at(format!("registry.{key}.{topic}"))),
            };
            choices.iter().map(read_one).collect()
        };
        Ok(Self {
            settings: Arc::new(settings.clone()),
            bare_values: read("values", &settings.values)?,
            bare_keys: read("keys", &settings.keys)?,
            by_id: HashMap::default(),
            text_bytes: 0,
            binary_keys: Vec::new(),
            lookup: None,
            json: Vec::new(),
        })
    }

    /// `None` if the record needs a schema that has not come within `wait`. The caller then tries the same record again.
    #[inline]
    pub fn read(&mut self, record: &Encoded<'_>, wait: Duration) -> Result<Option<Plain>> {
        loop {
            match self.read_if_known(record) {
                Ok(plain) => {
                    self.lookup = None;
                    return Ok(Some(plain));
                }
                Err(missing) if self.look_up(missing, record, wait)? => {}
                Err(_) => return Ok(None),
            }
        }
    }

    /// What keeps the last record from being read, once an attempt has failed.
    pub fn obstacle(&self) -> Option<&Obstacle> {
        self.lookup.as_ref()?.obstacle.as_ref()
    }

    /// Ends the wait for a record that is no longer wanted.
    pub fn abandon(&mut self) {
        self.lookup = None;
    }

    fn read_if_known(&mut self, record: &Encoded<'_>) -> Result<Plain, Missing> {
        // `send`, `undo` and `POST /events` write JSON and plain keys, whatever else the topic holds.
        if self.bare_values.contains_key(record.topic) && record.value.is_some_and(is_json_object) {
            return Ok(Plain::default());
        }
        let value = self.read_part(Part::Value, record.value, record)?;
        let key = self.read_part(Part::Key, record.key, record)?;
        Ok(Plain { key, value })
    }

    fn read_part(
        &mut self,
        part: Part,
        data: Option<&[u8]>,
        record: &Encoded<'_>,
    ) -> Result<Option<Result<Vec<u8>, Reject>>, Missing> {
        let Some(data) = data else { return Ok(None) };
        let bare = match part {
            Part::Key => &self.bare_keys,
            Part::Value => &self.bare_values,
        };
        if let Some(schema) = bare.get(record.topic).filter(|schema| schema.takes_bare(data)) {
            let read = schema.read_bare(data, &mut self.json);
            let misfit = |reject: Reject| {
                reject
                    .cause
                    .because(format!("it does not fit its topic's schema: {reject}"))
            };
            return Ok(Some(read.map(|()| self.json.clone()).map_err(misfit)));
        }
        let frame = match Frame::find(part, data, |name| (record.header)(name)) {
            Ok(Some(frame)) => frame,
            Ok(None) => return Ok(None),
            Err(reject) => return Ok(Some(Err(reject))),
        };
        let id = frame.id;
        if self.settings.url.is_empty() && self.settings.folder.is_empty() {
            return Ok(Some(without_a_registry(data, id)));
        }
        let could_be_binary = part == Part::Key && BINARY_KEY_LENGTHS.contains(&data.len());
        let is_binary = || {
            self.binary_keys
                .iter()
                .any(|(topic, length)| topic == record.topic && *length == data.len())
        };
        let problem = match self.by_id.get(&id) {
            Some((Outcome::Found(schema, _), _)) => {
                let read = schema.read(&frame, &mut self.json);
                let misfit = |reject: Reject| {
                    reject
                        .cause
                        .because(format!("it does not fit its schema {id}: {reject}"))
                };
                return Ok(Some(read.map(|()| self.json.clone()).map_err(misfit)));
            }
            _ if could_be_binary && is_binary() => return Ok(None),
            Some((Outcome::Unusable(problem), at)) if at.elapsed() < FAILURE_LIFETIME => problem.as_str(),
            Some((Outcome::Unknown, at)) if at.elapsed() < FAILURE_LIFETIME => {
                if could_be_binary {
                    self.binary_keys.push((record.topic.to_owned(), data.len()));
                }
                match self.settings.url.is_empty() {
                    true => "is unknown: registry.folder has no file of that name",
                    false => "is unknown to the registry. Check that registry.url is the producer's",
                }
            }
            _ => return Err(Missing(id, part)),
        };
        Ok(Some(Err(
            Cause::Format.because(format!("its schema {id} {problem}"))
        )))
    }

    /// Returns whether the lookup has ended.
    #[cold]
    fn look_up(&mut self, Missing(id, part): Missing, record: &Encoded<'_>, wait: Duration) -> Result<bool> {
        let lookup = match &mut self.lookup {
            Some(lookup) if lookup.id == id => lookup,
            other => {
                // A key's schema is registered before its value's, so only the value's may be that new.
                let may_be_new = part == Part::Value && record.timestamp_millis.is_some_and(is_recent);
                let grace = if may_be_new { REPLICA_LAG } else { Duration::ZERO };
                other.insert(Lookup::start(self.settings.clone(), id, grace)?)
            }
        };
        let Some(outcome) = lookup.outcome(wait)? else {
            return Ok(false);
        };
        self.lookup = None;
        if self.by_id.len() >= MAX_IDS || self.text_bytes > MAX_TEXT_BYTES {
            self.by_id.clear();
            self.text_bytes = 0;
        }
        if let Outcome::Found(_, size) = outcome {
            self.text_bytes += size;
        }
        self.by_id.insert(id, (outcome, Instant::now()));
        Ok(true)
    }
}

/// JSON needs no schema, so JSON Schema's frames are read without one.
fn without_a_registry(data: &[u8], id: SchemaId) -> Result<Vec<u8>, Reject> {
    match text_of(data) {
        Ok(text) if text.starts_with(['{', '[']) => Ok(text.into()),
        Err(reject) if reject.cause == Cause::Limit => Err(reject),
        _ => Err(Cause::Format.because(format!(
            "it is Avro or Protobuf with the schema {id}. Set registry.url to the producer's registry"
        ))),
    }
}

fn is_json_object(data: &[u8]) -> bool {
    data.starts_with(b"{") && serde_json::from_slice::<IgnoredAny>(data).is_ok()
}

fn is_recent(timestamp_millis: i64) -> bool {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    now.abs_diff(Duration::from_millis(timestamp_millis.max(0) as u64)) < REPLICA_LAG
}
