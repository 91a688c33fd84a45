//! Warnings about fields that an `op` does not read.
//!
//! A click often carries fields that are meant for other consumers. On an `op`, such a field is more likely
//! meant to narrow its effect, as in `{"op": "hide", "item": "i9", "region": "DE"}`. foldin ignores the
//! field, so it warns.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Action, Event, Op, Role, excerpt};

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
            Op::Describe { .. } => ("item", &[Role::Item, Role::Title, Role::Categories]),
            Op::Hide { hidden: true, .. } => ("hide", &[Role::Item]),
            Op::Hide { hidden: false, .. } => ("unhide", &[Role::Item]),
        };
        Some(Self { name, roles })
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
        let mut named = self.0.lock();
        let of_op = || {
            named
                .iter()
                .filter(|(name, _)| *name == op.name)
                .map(|(_, field)| field)
        };
        let count = of_op().count();
        if count == NAMED_FIELDS_PER_OP {
            return;
        }
        let field = excerpt(field, 60);
        if of_op().any(|known| *known == field) {
            return;
        }
        let end = if count + 1 == NAMED_FIELDS_PER_OP {
            " (no more of its fields are named)"
        } else {
            ""
        };
        tracing::warn!(
            "{}: op \"{}\" does not know the field {field}, and is applied as if that were absent{end}",
            origin(),
            op.name
        );
        named.push((op.name, field));
    }
}
