//! A parsed expression, and its value for an item.

use std::cmp::Ordering;

use super::scope::Scope;
use super::value::{Arithmetic, Value};
use crate::event::{Attribute, Id};
use crate::index::ItemIndex;

pub(super) const MILLIS_PER_DAY: f64 = 86_400_000.0;

#[derive(Debug)]
pub(super) enum Node {
    /// `None` is `NULL`.
    Constant(Option<Attribute>),
    /// In milliseconds.
    Interval(f64),
    /// An attribute of the item in question.
    Own(Id),
    /// An attribute of the item that is being viewed.
    Viewed(Id),
    Now,
    /// The start of the current day, in UTC.
    Today,
    Not(Box<Node>),
    All(Vec<Node>),
    Any(Vec<Node>),
    IsNull(Box<Node>),
    /// `IS TRUE` or `IS FALSE`, which is never unknown.
    Is(Box<Node>, bool),
    /// Whether the first equals any of the others. `a = b` is `a IN (b)`.
    In(Box<Node>, Vec<Node>),
    /// Whether the first stands in the given order to each of the others. `BETWEEN` has two of them.
    Ordered(Box<Node>, Vec<(OrderTest, Node)>),
    Combined(Box<Node>, Arithmetic, Box<Node>),
}

pub(super) type OrderTest = fn(Ordering) -> bool;

impl Node {
    pub fn truth(&self, scope: &Scope<'_>, item: ItemIndex) -> Option<bool> {
        self.value(scope, item).truth()
    }

    fn value<'a>(&'a self, scope: &Scope<'a>, item: ItemIndex) -> Value<'a> {
        let now = || scope.now.map(|now| (now.nanos() / 1_000_000) as f64);
        match self {
            Self::Constant(constant) => constant.as_ref().map_or(Value::Null, Value::from),
            Self::Interval(millis) => Value::Interval(*millis),
            Self::Own(name) => scope.value_of(item, name),
            Self::Viewed(name) => scope
                .viewed
                .map_or(Value::Null, |viewed| scope.value_of(viewed, name)),
            Self::Now => now().map_or(Value::Null, Value::Time),
            Self::Today => now().map_or(Value::Null, |now| Value::Time(now - now % MILLIS_PER_DAY)),
            Self::Not(inner) => inner.truth(scope, item).map(|truth| !truth).into(),
            Self::All(terms) => settled_by(false, terms.iter().map(|term| term.truth(scope, item))),
            Self::Any(terms) => settled_by(true, terms.iter().map(|term| term.truth(scope, item))),
            Self::IsNull(inner) => Value::Boolean(inner.value(scope, item).is_null()),
            Self::Is(inner, wanted) => Value::Boolean(inner.truth(scope, item) == Some(*wanted)),
            Self::In(subject, options) => {
                let subject = subject.value(scope, item);
                settled_by(
                    true,
                    options
                        .iter()
                        .map(|option| subject.equals(option.value(scope, item))),
                )
            }
            Self::Ordered(subject, bounds) => {
                let subject = subject.value(scope, item);
                let tests = bounds
                    .iter()
                    .map(|(test, bound)| subject.order(bound.value(scope, item)).map(test));
                settled_by(false, tests)
            }
            Self::Combined(left, operator, right) => left
                .value(scope, item)
                .combine(*operator, right.value(scope, item)),
        }
    }

    /// Calls `visit` with this node and each one below it.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        match self {
            Self::Constant(_)
            | Self::Interval(_)
            | Self::Own(_)
            | Self::Viewed(_)
            | Self::Now
            | Self::Today => {}
            Self::Not(inner) | Self::IsNull(inner) | Self::Is(inner, _) => inner.walk(visit),
            Self::All(terms) | Self::Any(terms) => terms.iter().for_each(|term| term.walk(visit)),
            Self::In(subject, options) => {
                subject.walk(visit);
                options.iter().for_each(|option| option.walk(visit));
            }
            Self::Ordered(subject, bounds) => {
                subject.walk(visit);
                bounds.iter().for_each(|(_, bound)| bound.walk(visit));
            }
            Self::Combined(left, _, right) => {
                left.walk(visit);
                right.walk(visit);
            }
        }
    }

    pub fn uses_viewed(&self) -> bool {
        self.has(|node| matches!(node, Self::Viewed(_)))
    }

    pub fn uses_time(&self) -> bool {
        self.has(|node| matches!(node, Self::Now | Self::Today))
    }

    fn has(&self, is_wanted: impl Fn(&Self) -> bool) -> bool {
        let mut is_found = false;
        self.walk(&mut |node| is_found |= is_wanted(node));
        is_found
    }
}

/// SQL's `OR` is settled by one true term, and its `AND` by one false term. Otherwise an unknown term leaves
/// either of them unknown.
fn settled_by(decisive: bool, truths: impl Iterator<Item = Option<bool>>) -> Value<'static> {
    let mut result = Some(!decisive);
    for truth in truths {
        match truth {
            Some(truth) if truth == decisive => return Value::Boolean(decisive),
            Some(_) => {}
            None => result = None,
        }
    }
    result.into()
}
