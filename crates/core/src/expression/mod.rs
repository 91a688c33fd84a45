//! Conditions on items, written as SQL's `WHERE` expressions. They are a list's filter, and say which items a
//! boost applies to.
//!
//! An item passes if the expression is true of it. As in SQL, a missing value is `NULL`, a comparison with `NULL`
//! is unknown, and so is the opposite of unknown.

mod cache;
mod check;
mod condition;
mod parse;
mod scope;
mod tree;
mod value;

pub(crate) use cache::ExpressionCache;
pub(crate) use check::UnknownName;
pub(crate) use condition::Condition;
pub use parse::Expression;
pub(crate) use scope::{ItemIds, Scope};
pub(crate) use value::Group;
