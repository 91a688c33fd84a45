//! What an `item` event says, and reading each of its fields from a cell.
//!
//! A bad title or bad categories reject the event. A bad description, attribute or vector is only left out. Before
//! foldin read fields of those names it ignored them, so a producer may have been sending them in any shape.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::attribute::{Attribute, MAX_ATTRIBUTES};
use super::cell::{LARGEST_VALUE, MAX_LIST_LENGTH};
use super::{Cause, Cell, Id, Locale, Member, Reject, Role, excerpt, id_from_cell, json};

pub const MAX_TITLE_BYTES: usize = 4096;
pub const MAX_VECTOR_LENGTH: usize = MAX_LIST_LENGTH;
pub const MAX_DESCRIPTION_BYTES: usize = 16 << 10;
const MAX_CATEGORIES: usize = 256;
const MAX_NAME_BYTES: usize = 128;

/// What an `item` event says. A field that it leaves out stays as it was, and an empty one is removed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Description {
    pub title: Option<String>,
    /// The field `description`.
    pub text: Option<String>,
    pub categories: Option<Vec<Id>>,
    /// The attributes that it names. `None` removes one.
    pub attributes: BTreeMap<Id, Option<Attribute>>,
    pub vector: Option<Vec<f32>>,
}

/// A field that is not used as it was sent.
#[derive(Clone, Debug, PartialEq)]
pub struct Flaw {
    pub field: String,
    /// Completes a sentence whose subject is the field.
    pub problem: String,
}

impl Flaw {
    fn new(field: impl ToString, problem: impl Into<String>) -> Self {
        Self { field: field.to_string(), problem: problem.into() }
    }
}

pub(super) fn title(cell: &Cell<'_>) -> Result<Option<String>, Reject> {
    let title = text(cell).map_err(|problem| Cause::Value.because(format!("title {problem}")))?;
    if title.as_ref().is_some_and(|title| title.len() > MAX_TITLE_BYTES) {
        return Err(Cause::Limit.because(format!("title is longer than {MAX_TITLE_BYTES} bytes")));
    }
    Ok(title.map(Cow::into_owned))
}

pub(super) fn description(cell: &Cell<'_>, flaws: &mut Vec<Flaw>) -> Option<String> {
    let text = text(cell).unwrap_or_else(|problem| {
        flaws.push(Flaw::new(Role::Description, problem));
        None
    })?;
    if text.len() > MAX_DESCRIPTION_BYTES {
        let problem = format!("goes on past {MAX_DESCRIPTION_BYTES} bytes");
        flaws.push(Flaw::new(Role::Description, problem));
    }
    Some(text[..text.floor_char_boundary(MAX_DESCRIPTION_BYTES)].to_owned())
}

fn text<'c>(cell: &'c Cell<'_>) -> Result<Option<Cow<'c, str>>, String> {
    match cell {
        Cell::Empty => Ok(None),
        _ if cell.is_plain() => Ok(Some(cell.to_text())),
        _ => Err(format!("is {}, not text", cell.describe())),
    }
}

pub(super) fn categories(cell: &Cell<'_>) -> Result<Option<Vec<Id>>, Reject> {
    let names = match (cell, cell.as_str()) {
        (Cell::Empty, _) => return Ok(None),
        (Cell::List(cells), _) => category_ids(cells.iter().map(Cell::borrowed))?,
        (_, Some(text)) => {
            let names = text.split('|').map(str::trim).filter(|name| !name.is_empty());
            category_ids(names.map(Cell::text))?
        }
        (_, None) => vec![id_from_cell(cell, Role::Categories)?],
    };
    Ok(Some(names))
}

/// Reads no further than the first category that is one too many.
fn category_ids<'a>(mut cells: impl Iterator<Item = Cell<'a>>) -> Result<Vec<Id>, Reject> {
    let allowed = cells.by_ref().take(MAX_CATEGORIES);
    let ids = allowed
        .map(|cell| id_from_cell(&cell, Role::Categories))
        .collect::<Result<_, _>>()?;
    match cells.next() {
        None => Ok(ids),
        Some(_) => Err(Cause::Limit.because(format!("an item has at most {MAX_CATEGORIES} categories"))),
    }
}

/// A list of numbers, or text that spells one, with or without brackets.
pub(super) fn vector(cell: &Cell<'_>, flaws: &mut Vec<Flaw>) -> Option<Vec<f32>> {
    let numbers = match (cell, cell.as_str()) {
        (Cell::Empty, _) => return None,
        (Cell::List(cells), _) => coordinates(cells.iter().map(Cell::borrowed)),
        (Cell::Text(_) | Cell::Loose(_), Some(text)) => {
            let separates = |c: char| c.is_whitespace() || ",;|[](){}".contains(c);
            let numbers = text.split(separates).filter(|number| !number.is_empty());
            coordinates(numbers.map(Cell::Number))
        }
        _ => Err(format!("is {}, not a list of numbers", cell.describe())),
    };
    numbers
        .map_err(|problem| flaws.push(Flaw::new(Role::Vector, problem)))
        .ok()
}

fn coordinates<'a>(mut cells: impl Iterator<Item = Cell<'a>>) -> Result<Vec<f32>, String> {
    let coordinate = |cell: Cell<'_>| match cell.to_number(Locale::default()) {
        Some(number) if number.abs() <= LARGEST_VALUE => Ok(number as f32),
        _ if cell.is_empty() => Err("has a gap, where each place needs a finite number".to_owned()),
        _ => Err(format!(
            "holds {}, which is not a finite number within ±{LARGEST_VALUE:e}",
            cell.describe()
        )),
    };
    let allowed = cells.by_ref().take(MAX_VECTOR_LENGTH);
    let numbers = allowed.map(coordinate).collect::<Result<_, _>>()?;
    match cells.next() {
        None => Ok(numbers),
        Some(_) => Err(format!("has over {MAX_VECTOR_LENGTH} numbers")),
    }
}

/// The members of `object`, which may be spelled as JSON text, and then a catalogue's other columns.
pub(super) fn attributes(
    object: &Cell<'_>,
    columns: &[Member<'_>],
    flaws: &mut Vec<Flaw>,
) -> BTreeMap<Id, Option<Attribute>> {
    let parsed = object.as_str().and_then(json::members);
    let members = match (object, &parsed) {
        (Cell::Object(members), _) | (_, Some(members)) => &members[..],
        _ if object.is_empty() => &[],
        _ => {
            let problem = format!("is {}, not an object of names and values", object.describe());
            flaws.push(Flaw::new(Role::Attributes, problem));
            &[]
        }
    };
    let mut attributes = BTreeMap::new();
    let mut values = 0;
    for (name, cell) in members.iter().chain(columns) {
        let flaw = |problem: String| Flaw::new(format!("the attribute {}", excerpt(name, 60)), problem);
        match Attribute::from_cell(cell) {
            _ if name.is_empty() || name.len() > MAX_NAME_BYTES => {
                flaws.push(flaw(format!("needs a name of 1 to {MAX_NAME_BYTES} bytes")));
            }
            Ok(Some(_)) if values == MAX_ATTRIBUTES => {
                flaws.push(flaw(format!("is past the limit of {MAX_ATTRIBUTES} for an item")));
            }
            Ok(value) => {
                values += usize::from(value.is_some());
                attributes.insert(Id::new(name), value);
            }
            Err(problem) => flaws.push(flaw(problem)),
        }
    }
    attributes
}
