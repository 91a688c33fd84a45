//! Input that cannot be used, and the reason.

use std::fmt::{self, Display};

/// Why a message or a row is not an event.
#[derive(Clone, Debug, PartialEq)]
pub struct Reject {
    pub cause: Cause,
    pub reason: String,
}

/// The few kinds of reject, for counting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Not in a format that foldin reads.
    Format,
    /// A required field is absent, or two claim to be it.
    Field,
    /// A field holds something that it cannot.
    Value,
    /// Past one of the limits.
    Limit,
    /// No event is rejected for its key any more. The metric keeps the label, for dashboards that name it.
    Key,
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::Format => "format",
            Self::Field => "field",
            Self::Value => "value",
            Self::Limit => "limit",
            Self::Key => "key",
        }
    }

    #[cold]
    pub fn because(self, reason: impl Display) -> Reject {
        Reject { cause: self, reason: reason.to_string() }
    }
}

impl Display for Reject {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.reason)
    }
}
