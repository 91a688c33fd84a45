//! Named lists, as the settings describe them: a kind, and the rules on top of it.

mod kind;
mod settings;

pub use kind::{Kind, USUAL_WINDOW};
pub(crate) use settings::ListKeys;
pub use settings::{Boost, ListSettings, Lists, Pin};
