//! Between the engine's types for merged ids and homes, and format 2's.

use foldin_core::history::{Identity, Links, Moved};
use foldin_core::homes::{Forgotten, Note, Stamp};

use crate::v2::types as v2;

impl From<Identity> for v2::Identity {
    fn from(value: Identity) -> Self {
        let Identity { id, partition, links } = value;
        Self { id, partition, links: links.into() }
    }
}

impl From<v2::Identity> for Identity {
    fn from(value: v2::Identity) -> Self {
        let v2::Identity { id, partition, links } = value;
        Self { id, partition, links: links.into() }
    }
}

impl From<Links> for v2::Links {
    fn from(value: Links) -> Self {
        let Links { account, aliases } = value;
        Self { account, aliases }
    }
}

impl From<v2::Links> for Links {
    fn from(value: v2::Links) -> Self {
        let v2::Links { account, aliases } = value;
        Self { account, aliases }
    }
}

impl From<Moved> for v2::Moved {
    fn from(value: Moved) -> Self {
        match value {
            Moved::Whole => Self::Whole,
            Moved::Joined => Self::Joined,
            Moved::SetAside => Self::SetAside,
        }
    }
}

impl From<v2::Moved> for Moved {
    fn from(value: v2::Moved) -> Self {
        match value {
            v2::Moved::Whole => Self::Whole,
            v2::Moved::Joined => Self::Joined,
            v2::Moved::SetAside => Self::SetAside,
        }
    }
}

impl From<Note> for v2::Note {
    fn from(value: Note) -> Self {
        let Note { home, forgotten } = value;
        let forgotten = forgotten.map(|Forgotten { stamp, noted_millis }| (stamp.into(), noted_millis));
        Self { home, forgotten }
    }
}

impl From<v2::Note> for Note {
    fn from(value: v2::Note) -> Self {
        let v2::Note { home, forgotten } = value;
        let forgotten =
            forgotten.map(|(stamp, noted_millis)| Forgotten { stamp: stamp.into(), noted_millis });
        Self { home, forgotten }
    }
}

impl From<Stamp> for v2::Stamp {
    fn from(value: Stamp) -> Self {
        let Stamp { topic, partition, offset, index, millis } = value;
        Self { topic, partition, offset, index, millis }
    }
}

impl From<v2::Stamp> for Stamp {
    fn from(value: v2::Stamp) -> Self {
        let v2::Stamp { topic, partition, offset, index, millis } = value;
        Self { topic, partition, offset, index, millis }
    }
}
