//! What a named list is asked for with.

use crate::event::Time;

/// Whom or what a named list is for, and which part of it is wanted.
#[derive(Clone, Debug, Default)]
pub struct ListQuery {
    #[doc(hidden)]
    pub user: Option<String>,
    #[doc(hidden)]
    pub item: Option<String>,
    #[doc(hidden)]
    pub basket: Vec<String>,
    #[doc(hidden)]
    pub exclude: Vec<String>,
    #[doc(hidden)]
    pub count: Option<usize>,
    #[doc(hidden)]
    pub offset: usize,
    #[doc(hidden)]
    pub filter: Option<String>,
    #[doc(hidden)]
    pub details: bool,
    /// What the caller's clock says, if it has one.
    #[doc(hidden)]
    pub wall_clock: Option<Time>,
}

impl ListQuery {
    /// The user who will see the list.
    pub fn user(self, user: &str) -> Self {
        Self { user: Some(user.to_owned()), ..self }
    }

    /// The item that is being viewed.
    pub fn item(self, item: &str) -> Self {
        Self { item: Some(item.to_owned()), ..self }
    }

    /// The items in the basket, oldest first.
    pub fn basket(self, items: &[&str]) -> Self {
        Self { basket: items.iter().map(|&item| item.to_owned()).collect(), ..self }
    }

    /// Items to leave out.
    pub fn exclude(self, items: &[&str]) -> Self {
        Self { exclude: items.iter().map(|&item| item.to_owned()).collect(), ..self }
    }

    /// How many items to list, in place of the list's `count`.
    pub fn count(self, count: usize) -> Self {
        Self { count: Some(count), ..self }
    }

    /// How many items to skip, for a later page.
    pub fn offset(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// A SQL `WHERE` expression that the items must pass, as well as the list's own filter.
    pub fn filter(self, expression: &str) -> Self {
        Self { filter: Some(expression.to_owned()), ..self }
    }

    /// Gives each item its title, categories and attributes.
    pub fn with_details(self) -> Self {
        Self { details: true, ..self }
    }
}
