//! The checks that every event of a file goes through, whatever its format.

use foldin_core::event::{Cause, Event, Id, Op, Reject, Role, TypeLimit};

use super::missing::MissingIds;
use super::options::{FileOptions, Purpose};
use super::table::is_a_total;

pub(super) struct Screen<'a> {
    options: &'a FileOptions,
    missing: MissingIds,
    /// The engine has the same limit, but cannot say which row broke it.
    types: TypeLimit<'a>,
    /// The item that the row before gave a title.
    titled: Option<Id>,
}

impl<'a> Screen<'a> {
    pub fn new(options: &'a FileOptions) -> Self {
        Self {
            options,
            missing: MissingIds::new(options),
            types: TypeLimit::new(&options.events.weighted_types),
            titled: None,
        }
    }

    /// `None` for what is left out, and is no mistake.
    #[inline]
    pub fn pass(&mut self, result: Result<Event, Reject>) -> Option<Result<Event, Reject>> {
        if self.options.purpose != Purpose::Events {
            return Some(result);
        }
        match result.and_then(|event| self.check(&event).map(|()| event)) {
            Err(reject) if !self.options.missing_users.is_empty() && lacks_its_user(&reject) => None,
            result => Some(result),
        }
    }

    /// Shops export a product's variants and pictures as further rows, with its id and no title. Read as rows of a
    /// catalogue, they would remove all that the first row gave.
    pub fn goes_on_with_an_item(&mut self, event: &Event) -> bool {
        let Op::Describe { item, description } = &event.op else {
            return false;
        };
        if self.options.purpose.is_about_items()
            && description.title.as_ref().is_some_and(|it| !it.is_empty())
        {
            self.titled = Some(item.clone());
            return false;
        }
        self.titled.as_ref() == Some(item)
    }

    #[inline]
    fn check(&mut self, event: &Event) -> Result<(), Reject> {
        if let Some((user, item, _)) = event.addition() {
            if user.starts_with("# ") || (is_a_total(user) && is_a_total(item)) {
                return Err(Cause::Format.because("the row reads as a comment or a total"));
            }
            for (role, id) in [(Role::User, user), (Role::Item, item)] {
                if self.missing.has(role, id) {
                    return Err(Cause::Field.because(format!("{role} is missing")));
                }
            }
        }
        self.types.admit(event)
    }
}

pub(super) fn lacks_its_user(reject: &Reject) -> bool {
    reject.reason.contains("user is missing")
}
