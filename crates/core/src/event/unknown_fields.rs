//! Warnings about fields that an `op` does not read, or cannot use.
//!
//! A click often carries fields that are meant for other consumers. On an `op`, such a field is more likely
//! meant to narrow its effect, as in `{"op": "hide", "item": "i9", "region": "DE"}`. foldin ignores the
//! field, so it warns.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Action, Event, Flaw, Op, Role, excerpt};

/// The most fields that are warned of for each op. With one limit for all, a catalogue's many attributes
/// could crowd out the warning about a `hide`.
const NAMED_FIELDS_PER_OP: usize = 20;

/// Says where an event came from. It is called only when there is something to report.
pub type Origin<'a> = &'a dyn Fn() -> String;

/// An `op` that is not a counted event or a rating, with the roles that it reads.
#[derive(Clone, Copy, Debug)]
pub struct OpFields {
    name: &'static str,
    roles: &'static [Role],
}

impl OpFields {
    /// `None` for a counted event or a rating.
    #[inline]
    pub fn of(event: &Event) -> Option<Self> {
        let (name, roles): (_, &[Role]) = match event.op {
            Op::Pair { action: Action::Delete, .. } => ("delete", &[Role::User, Role::Item]),
            Op::Pair { .. } => return None,
            Op::Forget { .. } => ("forget", &[Role::User]),
            Op::Merge { .. } => ("merge", &[Role::User, Role::Into]),
            Op::Describe { .. } => (
                "item",
                &[
                    Role::Item,
                    Role::Title,
                    Role::Categories,
                    Role::Description,
                    Role::Attributes,
                    Role::Vector,
                ],
            ),
            Op::Hide { hidden: true, .. } => ("hide", &[Role::Item]),
            Op::Hide { hidden: false, .. } => ("unhide", &[Role::Item]),
            Op::Block { blocked: true, .. } => ("block", &[Role::User]),
            Op::Block { blocked: false, .. } => ("unblock", &[Role::User]),
            Op::Retract { .. } => (
                "retract",
                &[Role::User, Role::Item, Role::Type, Role::Value, Role::Rating],
            ),
            Op::Row(_) => ("row", &[]),
            Op::Impression { .. } => ("impression", &[Role::User, Role::Item, Role::Items, Role::List]),
        };
        Some(Self { name, roles })
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    pub fn reads(self, role: Role) -> bool {
        matches!(role, Role::Op | Role::Time | Role::Id) || self.roles.contains(&role)
    }
}

/// The ops and fields that have been warned of. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct UnknownFields(Arc<Mutex<Vec<(&'static str, String)>>>);

impl UnknownFields {
    /// Warns the first time that an op comes with a field.
    pub fn note(&self, op: OpFields, field: &str, origin: Origin<'_>) {
        let field = excerpt(field, 60);
        if let Some(end) = self.first_time(op.name, &field) {
            tracing::warn!(
                "{}: op \"{}\" does not know the field {field}, and is applied as if that were absent{end}",
                origin(),
                op.name
            );
        }
    }

    /// Warns the first time that an `item` event's field has a flaw.
    pub fn note_flaws(&self, flaws: &[Flaw], origin: Origin<'_>) {
        for Flaw { field, problem } in flaws {
            if let Some(end) = self.first_time("flaws", field) {
                tracing::warn!(
                    "{}: {field} {problem}. That is left out, and the rest of the item is used. Later cases are not named{end}",
                    origin()
                );
            }
        }
    }

    /// How to end the warning, if one is due for this field. Each `topic` has its own limit.
    fn first_time(&self, topic: &'static str, field: &str) -> Option<&'static str> {
        let mut named = self.0.lock();
        let of_topic = || named.iter().filter(|(other, _)| *other == topic);
        let count = of_topic().count();
        if count == NAMED_FIELDS_PER_OP || of_topic().any(|(_, known)| known == field) {
            return None;
        }
        named.push((topic, field.to_owned()));
        Some(if count + 1 == NAMED_FIELDS_PER_OP {
            " (no more of its fields are named)"
        } else {
            ""
        })
    }
}
