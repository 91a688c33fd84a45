//! JSON pointers with `*`, followed through JSON text or through a table's nested cells.

use super::cell::MAX_LIST_LENGTH;
use super::json::{self, Object};
use super::{Cause, Cell, Reject};

/// The step that stands for each element of a list.
const EACH: &str = "*";

/// Where a field is: a plain name, or a JSON pointer in which `*` stands for each element of a list.
#[derive(Clone, Debug, PartialEq)]
pub struct Pointer(Vec<String>);

/// What a pointer leads to.
#[derive(Clone, Debug)]
pub enum Reached<'a> {
    One(Cell<'a>),
    /// What follows a `*`, for each element.
    Each(Vec<Reached<'a>>),
}

/// A value on a pointer's way.
#[derive(Clone, Copy)]
enum Node<'a> {
    Json(&'a str),
    Cell(&'a Cell<'a>),
}

impl Pointer {
    pub fn new(text: &str) -> Self {
        let unescaped = |step: &str| step.replace("~1", "/").replace("~0", "~");
        Self(match text.strip_prefix('/') {
            Some(steps) => steps.split('/').map(unescaped).collect(),
            None => vec![text.to_owned()],
        })
    }

    /// The member or the column that it starts from.
    pub fn head(&self) -> &str {
        &self.0[0]
    }

    pub fn is_nested(&self) -> bool {
        self.0.len() > 1
    }

    pub(super) fn steps(&self) -> &[String] {
        &self.0
    }

    /// The steps before its first `*`. `None` if it has none.
    pub(super) fn list(&self) -> Option<&[String]> {
        let at = self.0[1..].iter().position(|step| step == EACH)?;
        Some(&self.0[..=at])
    }

    pub(super) fn stars(&self) -> usize {
        self.0[1..].iter().filter(|step| *step == EACH).count()
    }

    /// Follows the pointer on from the cell of its [head](Self::head), which may hold JSON as text.
    pub fn follow<'a>(&self, head: &'a Cell<'a>) -> Result<Reached<'a>, Reject> {
        Node::Cell(head).follow(&self.0[1..], &mut 0)
    }

    pub(super) fn follow_json<'a>(&self, object: &Object<'a>) -> Result<Reached<'a>, Reject> {
        Node::Json(object.get(self.head()).unwrap_or("null")).follow(&self.0[1..], &mut 0)
    }
}

impl<'a> Node<'a> {
    /// `elements` counts those that any `*` has stood for so far.
    fn follow(self, steps: &[String], elements: &mut usize) -> Result<Reached<'a>, Reject> {
        let mut node = self;
        for (at, step) in steps.iter().enumerate() {
            node = node.opened();
            if step == EACH
                && let Some(list) = node.elements()
            {
                *elements += list.len();
                if *elements > MAX_LIST_LENGTH {
                    let reason = format!("a * in a pointer stands for at most {MAX_LIST_LENGTH} elements");
                    return Err(Cause::Limit.because(reason));
                }
                let rest = list
                    .into_iter()
                    .map(|node| node.follow(&steps[at + 1..], elements));
                return rest.collect::<Result<_, _>>().map(Reached::Each);
            }
            match node.child(step) {
                Some(child) => node = child,
                None => return Ok(Reached::One(Cell::Empty)),
            }
        }
        Ok(Reached::One(match node {
            Self::Json(text) => json::cell(text),
            Self::Cell(cell) => cell.borrowed(),
        }))
    }

    /// A warehouse's export has JSON as the text of a cell.
    fn opened(self) -> Self {
        match self {
            Self::Cell(cell) => cell.as_str().map_or(self, |text| Self::Json(text.trim())),
            Self::Json(_) => self,
        }
    }

    /// A list's elements, up to the first that is one too many.
    fn elements(self) -> Option<Vec<Self>> {
        match self {
            Self::Cell(Cell::List(cells)) => {
                Some(cells.iter().take(MAX_LIST_LENGTH + 1).map(Self::Cell).collect())
            }
            Self::Json(text) if text.starts_with('[') => {
                let mut list = Vec::new();
                json::for_each_element(text, |position, element| {
                    if position <= MAX_LIST_LENGTH {
                        list.push(Self::Json(element));
                    }
                })
                .ok()?;
                Some(list)
            }
            _ => None,
        }
    }

    fn child(self, step: &str) -> Option<Self> {
        match self {
            Self::Json(text) => json::child(text, step).map(Self::Json),
            Self::Cell(Cell::List(cells)) => cells.get(step.parse::<usize>().ok()?).map(Self::Cell),
            Self::Cell(Cell::Object(members)) => {
                let (_, cell) = members.iter().find(|(name, _)| name == step)?;
                Some(Self::Cell(cell))
            }
            Self::Cell(_) => None,
        }
    }
}

impl<'a> Reached<'a> {
    /// What it holds for the element at these positions, one for each `*`. A value that is outside the list
    /// serves every element.
    pub(super) fn at(&self, positions: &[usize]) -> Option<&Self> {
        match (self, positions) {
            (Self::Each(elements), [first, rest @ ..]) => elements.get(*first)?.at(rest),
            _ => Some(self),
        }
    }

    pub(super) fn cells(&self) -> Vec<&Cell<'a>> {
        match self {
            Self::One(cell) => vec![cell],
            Self::Each(elements) => elements.iter().flat_map(Self::cells).collect(),
        }
    }

    /// The cells that are filled in.
    pub(super) fn values(&self) -> Vec<&Cell<'a>> {
        self.cells().into_iter().filter(|cell| cell.is_filled()).collect()
    }
}
