//! The one error type. Its message says what was wrong, where, and what to do.

use std::fmt::{self, Display};

/// A result whose error is foldin's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What the caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A call or a setting is wrong: change it.
    Usage,
    /// An event or a file cannot be used: mend it or leave it out.
    Input,
    /// The state folder, the broker or the machine failed: the message has the remedy.
    System,
}

/// Why something could not be done.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What the caller can do about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    #[doc(hidden)]
    pub fn usage(message: impl Display) -> Self {
        Self { kind: ErrorKind::Usage, message: message.to_string() }
    }

    #[doc(hidden)]
    pub fn input(message: impl Display) -> Self {
        Self { kind: ErrorKind::Input, message: message.to_string() }
    }

    #[doc(hidden)]
    pub fn system(message: impl Display) -> Self {
        Self { kind: ErrorKind::System, message: message.to_string() }
    }

    /// Puts the place where it happened in front of the message.
    #[doc(hidden)]
    pub fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Turns another library's failure into ours, with the place where it happened.
pub trait Context<T> {
    fn or_input(self, place: impl Display) -> Result<T>;
    fn or_system(self, place: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn or_input(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error::input(cause).at(place))
    }

    fn or_system(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error::system(cause).at(place))
    }
}
