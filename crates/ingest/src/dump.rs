//! The lines of a dump of a topic of lists, as kcat and kafka-console-consumer print them.
//!
//! A line ends with a record's value. Before that may come its key, and before the key a timestamp, an offset and
//! the like, with any separator. A list names its own user, so only a tombstone needs the key. The lines of the
//! lists show where in a line the key is.

use foldin_core::error::{Error, Result};
use foldin_core::event::excerpt;
use serde_json::{Map, Value, json};

/// A key or a header may hold something like the start of a list. So many of those are tried.
const MAX_FALSE_STARTS: usize = 8;
/// How the tools print a null value, apart from printing nothing.
const NULLS: [&str; 2] = ["null", "NULL"];
/// How the lines begin that the tools print about themselves.
const NOTICES: [&str; 4] = [
    "% ",
    "Processed a total of ",
    "The consumer rebalance protocol ",
    "Option --",
];

pub(super) enum Line {
    /// A list or a tombstone, as `replay` writes it.
    Message(Value),
    TombstoneWithoutKey,
    Notice,
}

/// Where a line's key is.
#[derive(PartialEq)]
pub(super) struct KeyPlace {
    /// The character just before the key, and how often that has occurred by then. `None` if the key comes first.
    after: Option<(char, usize)>,
    /// What stands between the key and the value.
    separator: String,
}

/// Gathers what a dump's first lists say about the place of the key.
#[derive(Default)]
pub(super) struct KeySearch {
    /// Each place that was found, with the number of lists that had their key there.
    votes: Vec<(KeyPlace, usize)>,
    pub lists: usize,
}

impl KeySearch {
    pub fn look_at(&mut self, line: &str) {
        let Some((prefix, list)) = split(line) else { return };
        self.lists += 1;
        let key = key_of(&list).and_then(Value::as_str);
        let Some(place) = key.and_then(|key| KeyPlace::find(prefix, key)) else {
            return;
        };
        match self.votes.iter_mut().find(|(other, _)| *other == place) {
            Some((_, votes)) => *votes += 1,
            None => self.votes.push((place, 1)),
        }
    }

    /// It takes a majority, because a partition's number or an offset may happen to equal a user's id.
    pub fn finish(self) -> Option<KeyPlace> {
        let found = self.votes.into_iter().find(|(_, votes)| 2 * votes > self.lists);
        found.map(|(place, _)| place)
    }
}

impl KeyPlace {
    fn find(prefix: &str, key: &str) -> Option<Self> {
        let (last, _) = prefix.char_indices().next_back()?;
        let start = prefix[..last].rfind(key)?;
        let (before, separator) = (&prefix[..start], &prefix[start + key.len()..]);
        let is_whole_field =
            !before.ends_with(char::is_alphanumeric) && !separator.starts_with(char::is_alphanumeric);
        let after = before
            .chars()
            .next_back()
            .map(|mark| (mark, before.matches(mark).count()));
        is_whole_field.then(|| Self { after, separator: separator.to_owned() })
    }

    /// The key, if the line is a record with no value.
    fn of_tombstone<'a>(&self, line: &'a str) -> Option<&'a str> {
        let prefix = without_null(line).unwrap_or(line).strip_suffix(&self.separator)?;
        let key = match self.after {
            Some((mark, count)) => prefix.splitn(count + 1, mark).nth(count)?,
            None => prefix,
        };
        // A list that was cut short may end with the separator too.
        Some(key).filter(|key| !key.contains("{\""))
    }
}

/// Whether the line is a list with a key or without, or kcat's envelope. A dump has one near its start.
pub(super) fn is_record(line: &str) -> bool {
    split(line).is_some_and(|(_, object)| is_envelope(&object) || object.contains_key("items"))
}

pub(super) fn read_line(line: &str, key_place: Option<&KeyPlace>) -> Result<Line> {
    if let Some((_, object)) = split(line) {
        return if is_envelope(&object) {
            open(object)
        } else {
            Ok(message(object))
        };
    }
    if let Some(key) = key_place.and_then(|place| place.of_tombstone(line)) {
        return Ok(tombstone(key));
    }
    if NOTICES.iter().any(|notice| line.starts_with(notice))
        || (key_place.is_some() && line.trim().is_empty())
    {
        return Ok(Line::Notice);
    }
    if key_place.is_none() && !line.contains('{') && (line.trim().is_empty() || without_null(line).is_some())
    {
        return Ok(Line::TombstoneWithoutKey);
    }
    let value = &line[line.find('{').unwrap_or(0)..];
    let cause = serde_json::from_str::<Map<String, Value>>(value)
        .err()
        .filter(|_| value.starts_with('{'));
    Err(Error::input(match cause {
        Some(cause) => format!("this is not JSON ({cause} of the message)"),
        None => format!("{} is neither a list nor a tombstone", excerpt(line, 60)),
    }))
}

/// The JSON object that the line ends with, and what comes before it.
fn split(line: &str) -> Option<(&str, Map<String, Value>)> {
    let mut starts = line.match_indices('{').take(MAX_FALSE_STARTS);
    starts.find_map(|(start, _)| {
        let (prefix, object) = (&line[..start], serde_json::from_str(&line[start..]).ok()?);
        // The last entry of a list that was cut short is an object too, as is the second of two lists in one line.
        (!prefix.contains("\"items\"")).then_some((prefix, object))
    })
}

fn without_null(line: &str) -> Option<&str> {
    NULLS.iter().find_map(|null| line.trim_end().strip_suffix(null))
}

fn is_envelope(object: &Map<String, Value>) -> bool {
    object.contains_key("payload") && object.contains_key("offset")
}

/// `kcat -J` prints each record as an object, with its value as text.
fn open(envelope: Map<String, Value>) -> Result<Line> {
    match (&envelope["payload"], envelope.get("key").and_then(Value::as_str)) {
        (Value::Null, Some(key)) => Ok(tombstone(key)),
        (Value::Null, None) => Ok(Line::TombstoneWithoutKey),
        (payload, _) => serde_json::from_str(payload.as_str().unwrap_or_default())
            .map(message)
            .map_err(|cause| {
                Error::input(format!(
                    "the payload is not a list in JSON ({cause} of the payload)"
                ))
            }),
    }
}

/// What a list's record is keyed by. A named list may be for an item, or for everyone.
fn key_of(list: &Map<String, Value>) -> Option<&Value> {
    let name = list.get("list");
    list.get("user")
        .or_else(|| list.get("item").filter(|_| name.is_some()))
}

/// A named list that is for no user goes by its record's key, as if that were its user.
fn message(mut list: Map<String, Value>) -> Line {
    if list.contains_key("list") && !list.contains_key("user") {
        let key = list.remove("item").unwrap_or_else(|| "all".into());
        list.insert("user".into(), key);
    }
    Line::Message(list.into())
}

fn tombstone(key: &str) -> Line {
    Line::Message(json!({ "user": key, "items": null }))
}
