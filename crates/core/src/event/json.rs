//! Reading JSON one level at a time, so that numbers keep their digits and nothing is copied.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::cell::MAX_LIST_LENGTH;
use super::{Cause, Cell, Member, Reject};

const MAX_DEPTH: usize = 64;
const MAX_MEMBERS: usize = 100_000;

/// An object's members, each value still as JSON text.
pub(super) struct Object<'a>(pub SmallVec<[(Cow<'a, str>, &'a str); 8]>);

impl<'a> Object<'a> {
    pub fn parse(json: &'a str) -> Result<Self, Reject> {
        if !json.starts_with('{') {
            return Err(Cause::Format.because(format!(
                "an event is a JSON object, not {}",
                super::excerpt(json, 40)
            )));
        }
        let object: Self = serde_json::from_str(json).map_err(invalid)?;
        if object.0.len() > MAX_MEMBERS {
            return Err(Cause::Limit.because(format!("an object has over {MAX_MEMBERS} fields")));
        }
        Ok(object)
    }

    /// The member's JSON text, unless it is absent or null.
    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.0
            .iter()
            .find(|(key, _)| key == name)
            .map(|&(_, value)| value)
            .filter(|&value| value != "null")
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(key, _)| key == name)
    }

    /// The JSON text at a path of member names and array positions.
    pub fn find(&self, path: &[String]) -> Option<&'a str> {
        let (first, rest) = path.split_first()?;
        rest.iter()
            .try_fold(self.get(first)?, |json, step| child(json, step))
    }

    /// Whether the path leads to a member that is there, and null.
    pub fn has_null_at(&self, path: &[String]) -> bool {
        let is_null_in = |object: &Object<'_>, name: &str| object.has(name) && object.get(name).is_none();
        match path {
            [] => false,
            [name] => is_null_in(self, name),
            [parents @ .., name] => (self.find(parents))
                .and_then(|json| Object::parse(json).ok())
                .is_some_and(|parent| is_null_in(&parent, name)),
        }
    }
}

/// An object's member by its name, or an array's element by its position.
pub(super) fn child<'a>(json: &'a str, step: &str) -> Option<&'a str> {
    match json.as_bytes().first()? {
        b'[' => element_at(json, step.parse().ok()?),
        b'{' => Object::parse(json).ok()?.get(step),
        _ => None,
    }
}

pub(super) fn quoted(text: &str) -> String {
    serde_json::to_string(text).unwrap_or_default()
}

/// `"name":json`
pub(super) fn member(name: &str, json: &str) -> String {
    format!("{}:{json}", quoted(name))
}

/// Visits each element of an array with its position, and holds none of them.
pub(super) fn for_each_element<'a>(json: &'a str, visit: impl FnMut(usize, &'a str)) -> Result<(), Reject> {
    let mut reader = serde_json::Deserializer::from_str(json);
    reader
        .deserialize_seq(Elements(visit))
        .and_then(|()| reader.end())
        .map_err(invalid)
}

fn element_at(json: &str, wanted: usize) -> Option<&str> {
    let mut found = None;
    for_each_element(json, |position, element| {
        if position == wanted {
            found = Some(element);
        }
    })
    .ok()?;
    found
}

/// The cell for a JSON value whose syntax has already been checked.
pub(super) fn cell(json: &str) -> Cell<'_> {
    match json.as_bytes().first() {
        Some(b'"') if !json.contains('\\') => Cell::text(&json[1..json.len() - 1]),
        Some(b'"') => serde_json::from_str(json).map_or(Cell::Other("broken Unicode"), |text: String| {
            Cell::Text(text.into())
        }),
        Some(b'[') => list(json),
        Some(b'{') => Cell::Other("an object"),
        Some(b't') => Cell::Boolean(true),
        Some(b'f') => Cell::Boolean(false),
        Some(b'n') | None => Cell::Empty,
        Some(_) => Cell::Number(json),
    }
}

/// The members of a JSON object, or `None` if the text is not one.
pub(super) fn members(json: &str) -> Option<Vec<Member<'_>>> {
    let members = Object::parse(json).ok()?.0.into_iter();
    Some(members.map(|(name, value)| (name, cell(value))).collect())
}

/// The cell for a JSON array. A field's list must be flat, so this keeps just enough of a longer or deeper one
/// to refuse it.
fn list(json: &str) -> Cell<'_> {
    let mut cells = Vec::new();
    let outcome = for_each_element(json, |position, element| {
        if position <= MAX_LIST_LENGTH {
            cells.push(if element.starts_with('[') {
                Cell::Other("a list")
            } else {
                cell(element)
            });
        }
    });
    outcome.map_or(Cell::Other("a broken list"), |()| Cell::List(cells))
}

pub(super) fn check_depth(json: &str) -> Result<(), Reject> {
    if memchr::memchr2_iter(b'[', b'{', json.as_bytes())
        .nth(MAX_DEPTH)
        .is_none()
    {
        return Ok(());
    }
    let mut nesting = Nesting::default();
    match json.bytes().all(|byte| nesting.step(byte) <= MAX_DEPTH) {
        true => Ok(()),
        false => Err(Cause::Limit.because(format!("JSON is nested more than {MAX_DEPTH} deep"))),
    }
}

/// Follows the brackets of JSON text, a byte at a time.
#[derive(Default)]
pub struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    /// Returns how many brackets are open after this byte.
    pub fn step(&mut self, byte: u8) -> usize {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'\\' => self.escaped = self.in_string,
            b'"' => self.in_string = !self.in_string,
            b'[' | b'{' if !self.in_string => self.depth += 1,
            b']' | b'}' if !self.in_string => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        self.depth
    }

    pub fn in_string(&self) -> bool {
        self.in_string
    }
}

fn invalid(error: serde_json::Error) -> Reject {
    let problem = if error.is_eof() {
        "the JSON is cut short"
    } else {
        "not valid JSON"
    };
    Cause::Format.because(format!(
        "{problem}: {}",
        error.to_string().replace(" at line 1 column", " at character")
    ))
}

#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(SmallVec::new()))
    }
}

impl<'de> Visitor<'de> for Object<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some((Key(key), value)) = members.next_entry::<Key<'de>, &'de RawValue>()? {
            if self.0.len() <= MAX_MEMBERS {
                self.0.push((key, value.get()));
            }
        }
        Ok(self)
    }
}

struct Elements<F>(F);

impl<'de, F: FnMut(usize, &'de str)> Visitor<'de> for Elements<F> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut elements: A) -> Result<(), A::Error> {
        let mut position = 0;
        while let Some(element) = elements.next_element::<&'de RawValue>()? {
            (self.0)(position, element.get());
            position += 1;
        }
        Ok(())
    }
}
