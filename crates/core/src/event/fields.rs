//! From the cells that were found for each role to an event.

use std::ops::{Index, IndexMut};

use super::{
    Action, Cause, Cell, Description, Event, Flaw, Locale, Member, Op, Reject, Role, description, excerpt,
    id_from_cell, impression,
};

#[derive(Clone, Debug, Default)]
pub struct Fields<'a> {
    /// The cell for each role.
    cells: [Cell<'a>; Role::ALL.len()],
    /// A catalogue's other columns, which are attributes.
    other_columns: Vec<Member<'a>>,
}

impl<'a> Index<Role> for Fields<'a> {
    type Output = Cell<'a>;
    fn index(&self, role: Role) -> &Cell<'a> {
        &self.cells[role as usize]
    }
}

impl IndexMut<Role> for Fields<'_> {
    fn index_mut(&mut self, role: Role) -> &mut Self::Output {
        &mut self.cells[role as usize]
    }
}

impl<'a> Fields<'a> {
    /// For fields that are known not to be those of an `item` event.
    pub fn to_event(&self, locale: Locale) -> Result<Event, Reject> {
        self.to_event_noting(locale, &mut Vec::new())
    }

    /// Adds to `flaws` whatever an `item` event has to do without.
    pub fn to_event_noting(&self, locale: Locale, flaws: &mut Vec<Flaw>) -> Result<Event, Reject> {
        let id = |role| id_from_cell(&self[role], role);
        let op = match self[Role::Op].to_word(Role::Op)?.as_str() {
            "" => Op::Pair { user: id(Role::User)?, item: id(Role::Item)?, action: self.action(locale)? },
            "delete" => Op::Pair { user: id(Role::User)?, item: id(Role::Item)?, action: Action::Delete },
            "forget" => Op::Forget { user: id(Role::User)? },
            "merge" => Op::Merge { user: id(Role::User)?, into: id(Role::Into)? },
            "item" => Op::Describe { item: id(Role::Item)?, description: Box::new(self.description(flaws)?) },
            "hide" => Op::Hide { item: id(Role::Item)?, hidden: true },
            "unhide" => Op::Hide { item: id(Role::Item)?, hidden: false },
            "block" => Op::Block { user: id(Role::User)?, blocked: true },
            "unblock" => Op::Block { user: id(Role::User)?, blocked: false },
            "retract" => {
                Op::Retract { user: id(Role::User)?, item: id(Role::Item)?, action: self.action(locale)? }
            }
            "impression" => Op::Impression {
                user: id(Role::User)?,
                items: impression::items(&self[Role::Items], &self[Role::Item])?,
                list: impression::list(&self[Role::List])?,
            },
            other => {
                let reason = format!(
                    "op {} is not delete, forget, item, hide or unhide, nor merge, block, unblock, retract or impression",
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
    pub fn describe_an_item(&mut self, other_columns: Vec<Member<'a>>) {
        self.other_columns = other_columns;
        let id = std::mem::take(&mut self[Role::Id]);
        if self[Role::Item].is_empty() {
            self[Role::Item] = id;
        }
        (self[Role::Op], self[Role::Time]) = (Cell::text("item"), Cell::Empty);
    }

    /// About how many bytes its cells hold.
    pub(super) fn size(&self) -> usize {
        self.cells.iter().map(Cell::size).sum()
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

    fn description(&self, flaws: &mut Vec<Flaw>) -> Result<Description, Reject> {
        Ok(Description {
            title: description::title(&self[Role::Title])?,
            categories: description::categories(&self[Role::Categories])?,
            text: description::description(&self[Role::Description], flaws),
            attributes: description::attributes(&self[Role::Attributes], &self.other_columns, flaws),
            vector: description::vector(&self[Role::Vector], flaws),
        })
    }
}
