//! The values that an expression works with, and how two of them compare and combine.

use std::cmp::Ordering;

use smallvec::{SmallVec, smallvec};

use crate::event::{Attribute, Id};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value<'a> {
    Null,
    Boolean(bool),
    Number(f64),
    Text(&'a str),
    /// Milliseconds since 1970.
    Time(f64),
    /// In milliseconds.
    Interval(f64),
    Set(&'a [Id]),
    /// An item with no categories is in none of them, and they are also `NULL`.
    NoCategories,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// One value of an attribute, which several items may share.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Group<'a> {
    Text(&'a str),
    Bits(u64),
}

impl<'a> From<&'a Attribute> for Value<'a> {
    fn from(attribute: &'a Attribute) -> Self {
        match attribute {
            Attribute::Number(number) => Self::Number(*number),
            Attribute::Text(text) => Self::Text(text),
            Attribute::Boolean(value) => Self::Boolean(*value),
            Attribute::Time(millis) => Self::Time(*millis as f64),
            Attribute::Set(members) => Self::Set(members),
        }
    }
}

impl From<Option<bool>> for Value<'_> {
    fn from(truth: Option<bool>) -> Self {
        truth.map_or(Self::Null, Self::Boolean)
    }
}

impl<'a> Value<'a> {
    pub fn is_null(self) -> bool {
        matches!(self, Self::Null | Self::NoCategories)
    }

    /// `None` is unknown. Catalogues often write a boolean as 1 or 0.
    pub fn truth(self) -> Option<bool> {
        match self {
            Self::Boolean(value) => Some(value),
            Self::Number(number) => Some(number != 0.0),
            _ => None,
        }
    }

    /// A set equals each of its members, and any set that shares one. So `'DE' IN regions` holds whether
    /// `regions` is a set or a single text.
    pub fn equals(self, other: Self) -> Option<bool> {
        match (self, other) {
            (Self::Null, _) | (_, Self::Null) => None,
            (Self::Set(members), other) | (other, Self::Set(members)) => Some(
                members
                    .iter()
                    .any(|member| Value::Text(member).equals(other) == Some(true)),
            ),
            (Self::Text(left), Self::Text(right)) => Some(left == right),
            _ => Some(self.order(other) == Some(Ordering::Equal)),
        }
    }

    /// `None` if the two have no order. Text counts as a number or a time beside one, if it spells one.
    pub fn order(self, other: Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Text(left), Self::Text(right)) => Some(left.cmp(right)),
            (Self::Boolean(left), Self::Boolean(right)) => Some(left.cmp(&right)),
            (Self::Interval(left), Self::Interval(right)) => left.partial_cmp(&right),
            (Self::Time(_), _) | (_, Self::Time(_)) => self.time()?.partial_cmp(&other.time()?),
            _ => self.number()?.partial_cmp(&other.number()?),
        }
    }

    /// `NULL` if the two cannot be combined, or the result is not finite.
    pub fn combine(self, operator: Arithmetic, other: Self) -> Self {
        use Arithmetic::{Add, Divide, Multiply, Subtract};
        use Value::{Interval, Number, Time};
        let result = match (self, operator, other) {
            (Time(left), Subtract, Time(right)) => Interval(left - right),
            (Time(time), Add | Subtract, Interval(span)) | (Interval(span), Add, Time(time)) => {
                Time(operator.apply(time, span))
            }
            (Interval(left), Add | Subtract, Interval(right)) => Interval(operator.apply(left, right)),
            (Interval(span), Multiply | Divide, Number(by)) | (Number(by), Multiply, Interval(span)) => {
                Interval(operator.apply(span, by))
            }
            _ => match self.number().zip(other.number()) {
                Some((left, right)) => Number(operator.apply(left, right)),
                None => Self::Null,
            },
        };
        match result {
            Number(amount) | Time(amount) | Interval(amount) if !amount.is_finite() => Self::Null,
            _ => result,
        }
    }

    fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Boolean(value) => Some(value.into()),
            Self::Text(text) => text.parse().ok().filter(|number: &f64| number.is_finite()),
            _ => None,
        }
    }

    fn time(self) -> Option<f64> {
        match self {
            Self::Time(millis) => Some(millis),
            Self::Text(text) => match Attribute::from_text(text) {
                Attribute::Time(millis) => Some(millis as f64),
                _ => None,
            },
            _ => None,
        }
    }

    /// A set is in one group for each member, and `NULL` is in none.
    pub fn groups(self) -> SmallVec<[Group<'a>; 2]> {
        match self {
            Self::Null | Self::NoCategories => smallvec![],
            Self::Boolean(value) => smallvec![Group::Bits(f64::from(value).to_bits())],
            Self::Number(amount) | Self::Time(amount) | Self::Interval(amount) => {
                smallvec![Group::Bits(amount.to_bits())]
            }
            Self::Text(text) => smallvec![Group::Text(text)],
            Self::Set(members) => members.iter().map(|member| Group::Text(member)).collect(),
        }
    }
}

impl Arithmetic {
    fn apply(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
        }
    }
}
