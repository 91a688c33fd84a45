//! What one id tells another about a merge or a `forget`.
//!
//! A single process delivers each letter at once. A fleet forwards those whose id has its home in another partition.

use super::entry::NamedPair;
use crate::event::{Event, Id, Op};
use crate::history::{History, Impressions, Pair, REMEMBERED_ITEMS};
use crate::homes::Stamp;
use crate::index::UserIndex;

/// A letter takes a few steps. One that has taken this many is going round in a circle.
const MAX_STEPS: u32 = 100;
/// A longer history is handed over in parts of about this size, each of which fits a Kafka record.
const HANDOVER_BYTES: usize = 128 << 10;
/// About what a pair takes in a record beside its ids, and each of its tallies too.
const PAIR_BYTES: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub struct Letter {
    pub to: Id,
    pub body: Body,
    /// How often it has been passed on, to another id or to another partition.
    pub steps: u32,
    /// Set once an account has sent an event back to an alias that it does not know.
    pub was_returned: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    /// For the event's user, or for the account that they were merged into.
    Event(Event),
    /// For an account: a visitor's history, or a part of it.
    Handover(Box<Handover>),
    /// For an account: this alias has been merged into another.
    Release { alias: Id },
    /// For an alias: its `former` account has itself been merged, into `account`.
    Relink { former: Id, account: Id },
    /// For an alias: `account` no longer has it, because it was forgotten or has too many.
    Unlink { account: Id, is_forgotten: bool },
    /// For the rows behind change data capture: the user with this hash is forgotten.
    ForgetRows { user: u64 },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Handover {
    pub visitor: Id,
    /// The id that the `merge` named, which may be an alias.
    pub into: Id,
    /// The aliases that have passed this on.
    pub path: Vec<Id>,
    /// The ids that had been merged into the visitor.
    pub aliases: Vec<Id>,
    pub version: u64,
    pub is_blocked: bool,
    pub impressions: Option<Box<Impressions>>,
    /// The hashes of the visitor's latest event ids, oldest first.
    pub event_ids: Vec<u64>,
    /// By item, in the visitor's order.
    pub pairs: Vec<(Id, NamedPair)>,
}

/// A letter on its way to a partition, with the stamp of the event that caused it.
#[derive(Clone, Debug, PartialEq)]
pub struct Forward {
    pub letter: Letter,
    pub stamp: Stamp,
}

impl Letter {
    pub fn new(to: Id, body: Body) -> Self {
        Self { to, body, steps: 0, was_returned: false }
    }

    /// `None` for an event about the catalogue.
    pub fn of_event(mut event: Event) -> Option<Self> {
        // No more of them count, and with them all a forward might not fit a Kafka record.
        if let Op::Impression { items, .. } = &mut event.op {
            items.truncate(REMEMBERED_ITEMS);
        }
        if event.is_row() {
            return Some(Self::to_rows(Body::Event(event)));
        }
        Some(Self::new(event.user()?.clone(), Body::Event(event)))
    }

    /// The rows behind change data capture go by the empty id, which no user has.
    pub(crate) fn to_rows(body: Body) -> Self {
        Self::new(Id::default(), body)
    }

    pub(crate) fn is_for_rows(&self) -> bool {
        self.to.is_empty()
    }

    /// Whether this is an event that came through an alias which the account, with these `aliases`, does not have.
    ///
    /// Such an event is returned to the alias. If the account has let go of the alias, the alias has heard so by
    /// then, and keeps the event. Otherwise the event has only overtaken the handover, and comes again.
    pub(crate) fn is_from_stranger(&self, aliases: &[Id]) -> bool {
        let Body::Event(event) = &self.body else {
            return false;
        };
        !self.was_returned
            && event
                .user()
                .is_some_and(|user| *user != self.to && !aliases.contains(user))
    }

    /// The letter one step further on. `None`, with an error in the log, if that is one too many.
    pub(crate) fn passed_on(self) -> Option<Self> {
        if self.steps >= MAX_STEPS {
            tracing::error!("a message for a merged user was passed on {MAX_STEPS} times, and is dropped");
            return None;
        }
        Some(Self { steps: self.steps + 1, ..self })
    }
}

impl Handover {
    /// All of a user's history, with no ids yet.
    pub(crate) fn of(user: UserIndex, history: &History) -> Self {
        let user = history.user(user);
        let mut pairs: Vec<&Pair> = user.kept_pairs().iter().collect();
        pairs.sort_unstable_by_key(|pair| pair.place);
        let named = |pair: &Pair| {
            (
                Id::new(history.items().name(pair.item)),
                NamedPair::of(pair, history),
            )
        };
        Self {
            version: user.version,
            is_blocked: user.is_blocked(),
            impressions: user.impressions.clone(),
            event_ids: user.event_ids_in_order(),
            pairs: pairs.into_iter().map(named).collect(),
            ..Self::default()
        }
    }

    /// Shares out the pairs. The first part has everything else.
    pub(crate) fn into_parts(mut self) -> Vec<Self> {
        let ignored = self
            .impressions
            .iter()
            .flat_map(|impressions| &impressions.ignored);
        let ids = self.aliases.iter().chain(ignored.map(|ignored| &ignored.item));
        let mut bytes: usize = ids.map(Id::len).sum();
        let blank = Self {
            visitor: self.visitor.clone(),
            into: self.into.clone(),
            is_blocked: self.is_blocked,
            ..Self::default()
        };
        let mut parts = Vec::new();
        for (item, pair) in std::mem::take(&mut self.pairs) {
            if bytes > HANDOVER_BYTES {
                parts.push(std::mem::replace(&mut self, blank.clone()));
                bytes = 0;
            }
            let names = pair.tallies.keys().chain([&item]);
            bytes += names.map(|name| name.len() + PAIR_BYTES).sum::<usize>();
            self.pairs.push((item, pair));
        }
        parts.push(self);
        parts
    }

    /// Two merges that cross in a fleet can link ids in a circle. Its least id then becomes the account, which
    /// every handover in the circle agrees on. This says whether that is `alias`.
    pub(crate) fn ends_circle_at(&self, alias: &Id) -> bool {
        let visited = || std::iter::once(&self.visitor).chain(&self.path);
        visited().skip_while(|&id| id != alias).min() == Some(alias)
    }

    /// The ids whose history this is, each with the account that it points to.
    pub(crate) fn links(&self) -> impl Iterator<Item = (&Id, &Id)> {
        let of_aliases = self.aliases.iter().map(|alias| (alias, &self.visitor));
        of_aliases.chain([(&self.visitor, &self.into)])
    }
}
