//! The changelog's entries: those changes that are facts about users and items, with names for numbers.

use std::collections::BTreeMap;

use crate::catalog::{Details, Listing};
use crate::change::{Change, ItemState, UserState};
use crate::event::{Attribute, Description, Event, Id, Op};
use crate::history::{History, Impressions, Links, Moved, Pair, PairStats, Rating, Tally};
use crate::homes::Note;
use crate::index::{ItemIndex, UserIndex};
use crate::ledger::Cursor;
use crate::outbox::LastList;
use crate::rows::{ROWS_PARTITION, Row};

/// Says how one thing stands now, so reading an entry twice changes nothing, and compaction leaves the whole
/// history. A value of `None` is a tombstone.
///
/// Each field and each attribute of an item is an entry of its own, because the user instance that reads an `item`
/// event does not know the item's other fields.
#[derive(Clone, Debug, PartialEq)]
pub enum Entry {
    Pair {
        user: Id,
        item: Id,
        value: Option<NamedPair>,
    },
    /// The hash of an event id, in one slot of the user's ring.
    EventId {
        user: Id,
        slot: u8,
        value: Option<u64>,
    },
    User {
        user: Id,
        value: Option<NamedUser>,
    },
    /// Says that the user's tombstone, which follows, is not for a `forget`. It is always a tombstone itself.
    Expired {
        user: Id,
    },
    /// A merged id's link to its account, or an account's to its aliases.
    Links {
        user: Id,
        value: Option<Links>,
    },
    /// What this partition notes about the id with this hash.
    Note {
        hash: u64,
        value: Option<Note>,
    },
    /// A row behind change data capture.
    Row {
        key: u64,
        value: Option<Row>,
    },
    Title {
        item: Id,
        value: String,
    },
    Categories {
        item: Id,
        value: Vec<Id>,
    },
    Description {
        item: Id,
        value: String,
    },
    Attribute {
        item: Id,
        name: Id,
        value: Option<Attribute>,
    },
    Vector {
        item: Id,
        value: Vec<f32>,
    },
    Hidden {
        item: Id,
        value: bool,
    },
    Cursor(Cursor),
}

#[derive(Clone, Debug, PartialEq)]
pub struct NamedPair {
    /// By event type, which is empty for none.
    pub tallies: BTreeMap<Id, NamedTally>,
    pub rating: Option<Rating>,
    pub place: u32,
    /// Set if a merge made this change, and not an event.
    pub moved: Option<Moved>,
}

/// A [`Tally`] without its type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NamedTally {
    pub count: u32,
    pub sum: f64,
    pub first_time: u32,
    pub last_time: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NamedUser {
    pub version: u64,
    pub next_place: u32,
    pub last_time: u32,
    pub event_ids: u64,
    /// The list that was last published.
    pub listed: Vec<Id>,
    pub personal: bool,
    pub blocked: bool,
    pub impressions: Option<Box<Impressions>>,
    /// What was last published on the named lists' topics.
    pub named_lists: Vec<ListedIds>,
    /// It only spares the item instance a solve, so any entry may lack it.
    pub vector: Option<SolvedVector>,
}

/// A user's vector, as it was solved for their list from all of their pairs.
#[derive(Clone, Debug, PartialEq)]
pub struct SolvedVector {
    /// The checksum that the model has on the model topic. The vector is void under any other.
    pub model: u64,
    pub values: Vec<f32>,
}

/// A [`LastList`] with ids for numbers.
#[derive(Clone, Debug, PartialEq)]
pub struct ListedIds {
    pub listed: Vec<Id>,
    pub personal: bool,
}

impl Entry {
    /// The entry for a change, with the user whom it is about. `None` for a change that is not on the changelog.
    pub(crate) fn of_change<User: Copy>(
        change: &Change<User>,
        name: impl Fn(User) -> Id,
        history: &History,
    ) -> Option<(User, Self)> {
        match *change {
            Change::Pair(user, item, ref pair) => {
                let value = pair.as_ref().map(|pair| NamedPair::of(pair, history));
                Some((
                    user,
                    Self::Pair { user: name(user), item: history.items().name(item).into(), value },
                ))
            }
            Change::EventId(user, slot, value) => {
                Some((user, Self::EventId { user: name(user), slot, value }))
            }
            Change::User(user, Some(ref state)) => {
                let value = (!state.counters.forgotten).then(|| NamedUser::of(state, history));
                Some((user, Self::User { user: state.id.clone(), value }))
            }
            // A user is erased only after their tombstone, or when their partition leaves this member's cache.
            Change::User(_, None) => None,
            // Only a store makes these, as it is read.
            Change::Pairs(..) => None,
            // The catalogue's entries are made from the events, and the service adds the cursors.
            Change::Item(..) | Change::Positions(_) => None,
            // These belong to a partition and to no user. See `Self::of_partition`.
            Change::Identity(..) | Change::Note(..) | Change::Row(..) => None,
            // Entries name their event types.
            Change::EventType(..) => None,
            // These are each member's own.
            Change::Settings(_) | Change::Progress(_) | Change::Refresh(_) | Change::Reject(..) => None,
            Change::Erasure(..) | Change::Trace(_) => None,
            // Each member works these out from the users that it has.
            Change::Totals(_) | Change::ItemPairs(_) | Change::Clicks(..) | Change::UserId(..) => None,
            // These reach the members through the model topic, or stay with the process that imported them.
            Change::Model(_)
            | Change::ModelChunk(..)
            | Change::DropModelsBefore(_)
            | Change::ImportedUser(..)
            | Change::DropImportedUsers
            | Change::Signals(_)
            | Change::Learned(_)
            | Change::LiveItem(..) => None,
        }
    }

    /// The entry for a change to an id's links, to a note or to a row, with its partition.
    pub(crate) fn of_partition(change: &Change<UserIndex>) -> Option<(i32, Self)> {
        match change {
            Change::Identity(_, identity) => {
                let value = Some(identity.links.clone()).filter(|links| !links.is_empty());
                Some((
                    identity.partition?,
                    Self::Links { user: identity.id.clone(), value },
                ))
            }
            Change::Row(key, row) => Some((
                ROWS_PARTITION,
                Self::Row { key: *key, value: row.as_deref().cloned() },
            )),
            Change::Note(key, note) => Some((
                key.partition,
                Self::Note { hash: key.hash, value: note.as_deref().cloned() },
            )),
            _ => None,
        }
    }

    /// The user whose history this is a part of.
    pub fn user(&self) -> Option<&Id> {
        match self {
            Self::Pair { user, .. } | Self::EventId { user, .. } | Self::User { user, .. } => Some(user),
            _ => None,
        }
    }

    /// The id that has to be resident before the entry is followed.
    pub fn user_id(&self) -> Option<&str> {
        match self {
            Self::Links { user, .. } | Self::Expired { user } => Some(user),
            _ => self.user().map(Id::as_str),
        }
    }

    /// What a catalogue event says. Any other event says nothing here.
    pub fn of_catalog_event(event: &Event) -> impl Iterator<Item = Self> {
        let entries = match &event.op {
            Op::Hide { item, hidden } => vec![Self::Hidden { item: item.clone(), value: *hidden }],
            Op::Describe { item, description } => Self::of_description(item, (**description).clone()),
            Op::Pair { .. } | Op::Forget { .. } | Op::Merge { .. } | Op::Row(_) => Vec::new(),
            Op::Block { .. } | Op::Retract { .. } | Op::Impression { .. } => Vec::new(),
        };
        entries.into_iter()
    }

    pub fn of_item(state: ItemState) -> impl Iterator<Item = Self> {
        let ItemState { id: item, listing: Listing { hidden, details, vector, .. } } = state;
        let Details { title, description, categories, attributes } = details;
        let all = Description {
            title,
            text: (!description.is_empty()).then_some(description),
            categories: (!categories.is_empty()).then_some(categories),
            attributes: attributes
                .into_iter()
                .map(|(name, value)| (name, Some(value)))
                .collect(),
            vector: (!vector.is_empty()).then_some(vector),
        };
        let entries = Self::of_description(&item, all).into_iter();
        entries.chain(hidden.then_some(Self::Hidden { item, value: true }))
    }

    fn of_description(item: &Id, description: Description) -> Vec<Self> {
        let Description { title, text, categories, attributes, vector } = description;
        let fields = [
            title.map(|value| Self::Title { item: item.clone(), value }),
            text.map(|value| Self::Description { item: item.clone(), value }),
            categories.map(|value| Self::Categories { item: item.clone(), value }),
            vector.map(|value| Self::Vector { item: item.clone(), value }),
        ];
        let attributes =
            attributes
                .into_iter()
                .map(|(name, value)| Self::Attribute { item: item.clone(), name, value });
        fields.into_iter().flatten().chain(attributes).collect()
    }

    /// The item, and what an `item` event that sets this one field would say of it.
    pub(crate) fn into_description(self) -> Option<(Id, Description)> {
        let blank = Description::default();
        Some(match self {
            Self::Title { item, value } => (item, Description { title: Some(value), ..blank }),
            Self::Description { item, value } => (item, Description { text: Some(value), ..blank }),
            Self::Categories { item, value } => (item, Description { categories: Some(value), ..blank }),
            Self::Vector { item, value } => (item, Description { vector: Some(value), ..blank }),
            Self::Attribute { item, name, value } => {
                (item, Description { attributes: [(name, value)].into(), ..blank })
            }
            _ => return None,
        })
    }

    /// Whether this removes a field of an item, as its tombstone does too.
    pub(crate) fn empties_a_field(&self) -> bool {
        match self {
            Self::Title { value, .. } | Self::Description { value, .. } => value.is_empty(),
            Self::Categories { value, .. } => value.is_empty(),
            Self::Attribute { value, .. } => value.is_none(),
            Self::Vector { value, .. } => value.is_empty(),
            _ => false,
        }
    }

    /// The item whose field this is.
    pub(crate) fn listed_item(&self) -> Option<&Id> {
        match self {
            Self::Title { item, .. }
            | Self::Categories { item, .. }
            | Self::Description { item, .. }
            | Self::Attribute { item, .. }
            | Self::Vector { item, .. }
            | Self::Hidden { item, .. } => Some(item),
            _ => None,
        }
    }

    pub fn is_about_catalog(&self) -> bool {
        self.listed_item().is_some()
    }
}

impl NamedPair {
    pub(crate) fn of(pair: &Pair, history: &History) -> Self {
        let PairStats { tallies, rating } = pair.stats();
        let named = |&Tally { event_type, count, sum, first_time, last_time }: &Tally| {
            (
                history.types().name(event_type).into(),
                NamedTally { count, sum, first_time, last_time },
            )
        };
        Self { tallies: tallies.iter().map(named).collect(), rating, place: pair.place, moved: None }
    }

    /// The history takes on any event type that it does not have.
    pub(crate) fn to_pair(&self, item: ItemIndex, history: &mut History) -> Pair {
        let numbered = |(name, &NamedTally { count, sum, first_time, last_time }): (&Id, &NamedTally)| {
            Tally { event_type: history.adopt_type(name), count, sum, first_time, last_time }
        };
        Pair::new(
            item,
            self.place,
            PairStats { tallies: self.tallies.iter().map(numbered).collect(), rating: self.rating },
        )
    }
}

impl NamedUser {
    fn of(state: &UserState, history: &History) -> Self {
        let with_ids = |list: &LastList| ListedIds {
            listed: list
                .items
                .iter()
                .map(|&item| history.items().name(item).into())
                .collect(),
            personal: list.personal,
        };
        let (counters, ListedIds { listed, personal }) =
            (&state.counters, with_ids(&state.delivery.last_list));
        Self {
            version: counters.version,
            next_place: counters.next_place,
            last_time: counters.last_time,
            event_ids: counters.event_ids,
            listed,
            personal,
            named_lists: state.delivery.named_lists.iter().map(with_ids).collect(),
            blocked: counters.blocked,
            impressions: state.impressions.clone(),
            vector: None,
        }
    }
}
