//! An expression that is ready to be asked about many items.

use std::sync::Arc;

use super::cache::{ExpressionCache, Passing};
use super::parse::Expression;
use super::scope::Scope;
use crate::index::ItemIndex;

pub(crate) struct Condition<'a> {
    expression: &'a Expression,
    scope: Scope<'a>,
    passing: Arc<Passing>,
}

impl<'a> Condition<'a> {
    pub fn new(expression: &'a Expression, scope: Scope<'a>, cache: &ExpressionCache) -> Self {
        Self { expression, scope, passing: cache.passing(expression, &scope) }
    }

    /// The plain terms are looked up, and only the others are worked out.
    #[inline]
    pub fn passes(&self, item: ItemIndex) -> bool {
        self.passing.has(item)
            && self
                .expression
                .varying
                .iter()
                .all(|term| term.truth(&self.scope, item) == Some(true))
    }

    /// If only a few items can pass, those, in ascending order.
    pub fn few(&self) -> Option<&[ItemIndex]> {
        self.passing.few()
    }
}
