//! From the cells that were found for each role to an event.

use std::ops::{Index, IndexMut};

use super::{Action, Cause, Cell, Description, Event, Id, Locale, Op, Reject, Role, excerpt, id_from_cell};

const MAX_TITLE_BYTES: usize = 4096;
pub(super) const MAX_CATEGORIES: usize = 256;

/// The cell for each role.
#[derive(Clone, Debug, Default)]
pub struct Fields<'a>([Cell<'a>; Role::ALL.len()]);

impl<'a> Index<Role> for Fields<'a> {
    type Output = Cell<'a>;
    fn index(&self, role: Role) -> &Cell<'a> {
        &self.0[role as usize]
    }
}

impl IndexMut<Role> for Fields<'_> {
    fn index_mut(&mut self, role: Role) -> &mut Self::Output {
        &mut self.0[role as usize]
    }
}

impl Fields<'_> {
    pub fn to_event(&self, locale: Locale) -> Result<Event, Reject> {
        let id = |role| id_from_cell(&self[role], role);
        let op = match self[Role::Op].to_word(Role::Op)?.as_str() {
            "" => Op::Pair { user: id(Role::User)?, item: id(Role::Item)?, action: self.action(locale)? },
            "delete" => Op::Pair { user: id(Role::User)?, item: id(Role::Item)?, action: Action::Delete },
            "forget" => Op::Forget { user: id(Role::User)? },
            "item" => Op::Describe { item: id(Role::Item)?, description: Box::new(self.description()?) },
            "hide" => Op::Hide { item: id(Role::Item)?, hidden: true },
            "unhide" => Op::Hide { item: id(Role::Item)?, hidden: false },
            other => {
                let reason = format!(
                    "op {} is not delete, forget, item, hide or unhide",
                    excerpt(other, 40)
                );
                return Err(Cause::Value.because(reason));
            }
        };
        Ok(Event {
            op,
            time: self[Role::Time].to_time(locale.date_order)?,
            received: None,
            id: if self[Role::Id].is_empty() {
                None
            } else {
                Some(id(Role::Id)?)
            },
        })
    }

    /// Reads these fields as a catalogue's row, where a bare `id` is the item's.
    pub fn describe_an_item(&mut self) {
        let id = std::mem::take(&mut self[Role::Id]);
        if self[Role::Item].is_empty() {
            self[Role::Item] = id;
        }
        (self[Role::Op], self[Role::Time]) = (Cell::text("item"), Cell::Empty);
    }

    fn action(&self, locale: Locale) -> Result<Action, Reject> {
        let amount = |role| self[role].to_amount(role, locale);
        let kind = self[Role::Type].to_word(Role::Type)?;
        match (self[Role::Rating].is_empty(), self[Role::Value].is_empty()) {
            (false, _) => amount(Role::Rating).map(Action::Rate),
            (true, false) if kind == "rating" => amount(Role::Value).map(Action::Rate),
            (true, true) if kind == "rating" => Err(Cause::Field.because("rating is missing")),
            (true, false) => Ok(Action::Count { kind, value: amount(Role::Value)? }),
            (true, true) => Ok(Action::Count { kind, value: 1.0 }),
        }
    }

    fn description(&self) -> Result<Description, Reject> {
        let title = match &self[Role::Title] {
            Cell::Empty => None,
            cell @ (Cell::List(_) | Cell::Other(_)) => {
                return Err(Cause::Value.because(format!("title is {}, not text", cell.describe())));
            }
            cell => Some(cell.to_text().into_owned()),
        };
        let categories = match &self[Role::Categories] {
            Cell::Empty => None,
            Cell::List(cells) => Some(categories(cells.iter().map(Cell::borrowed))?),
            cell => match cell.as_str() {
                Some(text) => {
                    let names = text.split('|').map(str::trim).filter(|name| !name.is_empty());
                    Some(categories(names.map(Cell::text))?)
                }
                None => Some(vec![id_from_cell(cell, Role::Categories)?]),
            },
        };
        if title.as_ref().is_some_and(|title| title.len() > MAX_TITLE_BYTES) {
            return Err(Cause::Limit.because(format!("title is longer than {MAX_TITLE_BYTES} bytes")));
        }
        Ok(Description { title, categories })
    }
}

/// Reads no further than the first category that is one too many.
fn categories<'a>(mut cells: impl Iterator<Item = Cell<'a>>) -> Result<Vec<Id>, Reject> {
    let allowed = cells.by_ref().take(MAX_CATEGORIES);
    let ids = allowed
        .map(|cell| id_from_cell(&cell, Role::Categories))
        .collect::<Result<_, _>>()?;
    match cells.next() {
        None => Ok(ids),
        Some(_) => Err(Cause::Limit.because(format!("an item has at most {MAX_CATEGORIES} categories"))),
    }
}
