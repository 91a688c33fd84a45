//! The rows of the tables that change data capture follows, each with what it has added to the history.
//!
//! A change says only how its row stands now. [`Rows`] turns that into plain events: a `retract` of what the row had
//! added, and then what it adds now. So a change touches nothing but its own row's share, and a row that comes again
//! unchanged does nothing.

#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::BTreeSet;

use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::erasure::{Record, Trace};
use crate::event::{Action, Cause, Event, Id, Op, Reject, RowChange, RowChangeKind, Time, excerpt};
use crate::history::id_hash;

/// In a fleet, the partition that keeps all the rows.
pub const ROWS_PARTITION: i32 = 0;
/// One step of a truncate takes back this many rows, so that each fits one of a fleet's transactions.
const ROWS_PER_STEP: usize = 5000;
/// A deleted row's key is kept for this long, or until there are this many. A connector that restarts sends its
/// last changes again, and a delete that came twice would otherwise be taken for that of an unknown row.
const DELETED_KEPT_NANOS: i64 = 7 * 86_400 * 1_000_000_000;
const MAX_DELETED: usize = 1_000_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    /// The hash of its table's name.
    pub table: u64,
    /// When its latest change was sent, in nanoseconds.
    pub sent: i64,
    pub content: Content,
}

/// What is kept under a key. The last two are no rows, and have keys of their own.
#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    /// The counted event or the rating that the row has added.
    Event(Box<Event>),
    /// The row is this product.
    Product(Id),
    /// The row was deleted, or its user forgotten.
    Nothing,
    /// A product is hidden because its row was deleted, so a new row unhides it.
    Hidden,
    /// The table was truncated. A change that was sent before then comes too late.
    Truncated,
}

/// What a change came to, beside its events.
#[derive(Debug, PartialEq)]
pub enum Outcome {
    Applied,
    /// The row was like this already.
    Repeated,
    /// It is about a row that counts for nothing, before and after.
    Skipped,
    Rejected(Reject),
    /// A truncate has more rows to take back. This event is its next step.
    Unfinished(Event),
}

#[derive(Default)]
pub struct Rows {
    by_key: HashMap<u64, Row>,
    /// The rows that stand for something, by the hashes of their user and item, and then by key.
    by_pair: BTreeSet<(u64, u64, u64)>,
    /// The same rows by table, by when they were sent, and by key.
    by_table: BTreeSet<(u64, i64, u64)>,
    /// The rows that stand for nothing, by when they were sent and by key.
    deleted: BTreeSet<(i64, u64)>,
    latest_sent: i64,
    dirty: BTreeSet<u64>,
    traces: Vec<Trace>,
}

/// How a user is named to the rows' keeper, which in a fleet must not be sent a forgotten id.
pub fn hash_of(id: &str) -> u64 {
    xxh3_64(id.as_bytes())
}

impl Rows {
    pub fn get(&self, key: u64) -> Option<&Row> {
        self.by_key.get(&key)
    }

    pub(crate) fn count(&self) -> usize {
        self.by_key.len()
    }

    /// In the order of their keys.
    pub fn all(&self) -> Vec<(u64, &Row)> {
        let mut all: Vec<_> = self.by_key.iter().map(|(&key, row)| (key, row)).collect();
        all.sort_unstable_by_key(|&(key, _)| key);
        all
    }

    /// The events with each change replaced by what it comes to, for a reader of a log that has no engine.
    pub fn translate<'a>(&mut self, events: &'a [Event], note: &mut dyn FnMut(Outcome)) -> Cow<'a, [Event]> {
        if self.by_key.is_empty() && !events.iter().any(Event::is_row) {
            return events.into();
        }
        let mut plain = Vec::with_capacity(events.len());
        for event in events {
            if let Op::Forget { user } = &event.op {
                self.forget(hash_of(user), None);
            }
            if let Some(outcome) = self.apply_whole(event, &mut plain) {
                note(outcome);
            }
        }
        self.dirty.clear();
        self.traces.clear();
        plain.into()
    }

    /// Adds to `plain` what a change comes to, with every step of a truncate. Any other event is added as it is.
    pub(crate) fn apply_whole(&mut self, event: &Event, plain: &mut Vec<Event>) -> Option<Outcome> {
        if !event.is_row() {
            plain.push(event.clone());
            return None;
        }
        let mut outcome = self.apply(event, plain);
        while let Outcome::Unfinished(next) = outcome {
            outcome = self.apply(&next, plain);
        }
        Some(outcome)
    }

    /// Adds to `plain` the events that bring the history in step with a change.
    pub(crate) fn apply(&mut self, event: &Event, plain: &mut Vec<Event>) -> Outcome {
        let Op::Row(change) = &event.op else {
            return Outcome::Skipped;
        };
        if let Err(reject) = self.check(change) {
            return Outcome::Rejected(reject);
        }
        let table = hash_of(&change.table);
        let sent = change
            .sent
            .map_or(self.latest_sent.saturating_add(1), Time::nanos);
        if change.kind == RowChangeKind::Truncate {
            return self.truncate(event, change, sent, plain);
        }
        let known = self.by_key.get(&change.row).map(|row| row.content.clone());
        let is_news = change.after.is_some() || change.before.is_some() || known.is_some();
        if self.is_too_late(change) || !is_news {
            return Outcome::Skipped;
        }
        if let Some(content) = known.clone().filter(|known| known.stays_after(change)) {
            let is_product = matches!(content, Content::Product(_));
            self.set(change.row, Some(Row { table, sent, content }));
            return match change.kind {
                RowChangeKind::Update if change.after.is_none() => Outcome::Skipped,
                // Its `item` event has counted.
                _ if is_product => Outcome::Applied,
                _ => Outcome::Repeated,
            };
        }
        let former = known.or_else(|| self.unrecorded(change.before.as_ref()?));
        let content = change.after.as_ref().map_or(Content::Nothing, |after| {
            Content::of(Event { time: event.time, received: event.received, ..after.clone() })
        });
        self.replace(change.row, former, Row { table, sent, content }, plain);
        Outcome::Applied
    }

    /// A delete that says nothing of an unknown row cannot be carried out.
    pub(crate) fn check(&self, change: &RowChange<Event>) -> Result<(), Reject> {
        let is_blind = change.kind == RowChangeKind::Delete && change.before.is_none();
        if !is_blind || self.by_key.contains_key(&change.row) || self.is_too_late(change) {
            return Ok(());
        }
        Err(Cause::Field.because(format!(
            "the deleted row of {} was never seen, and the change does not say whose it was. Read the table from a \
             snapshot on, or give it REPLICA IDENTITY FULL",
            excerpt(&change.table, 80)
        )))
    }

    fn is_too_late(&self, change: &RowChange<Event>) -> bool {
        let truncated = self.by_key.get(&truncation_key(&change.table));
        truncated
            .zip(change.sent)
            .is_some_and(|(mark, sent)| sent.nanos() < mark.sent)
    }

    /// What an unknown row may have added some other way, as when the history began with an export of the table.
    /// If the pair has a known row, a retraction could take that row's share, and so there is none.
    fn unrecorded(&self, before: &Event) -> Option<Content> {
        Some(Content::of(before.clone())).filter(|content| self.others_like(content).next().is_none())
    }

    fn replace(&mut self, key: u64, former: Option<Content>, row: Row, plain: &mut Vec<Event>) {
        let (table, sent) = (row.table, row.sent);
        self.set(key, None);
        match &former {
            Some(content @ Content::Event(added)) => {
                plain.extend(added.retraction());
                // A pair keeps one rating, so that of another row takes this one's place.
                let others = self.others_like(content).filter_map(Content::rating);
                let newest = others
                    .filter(|_| content.rating().is_some())
                    .max_by_key(|other| other.happened());
                plain.extend(newest.cloned());
            }
            Some(content @ Content::Product(item))
                if *content != row.content && self.others_like(content).next().is_none() =>
            {
                plain.push(visibility(item, true));
                self.set(
                    hiding_key(item),
                    Some(Row { table, sent, content: Content::Hidden }),
                );
            }
            _ => {}
        }
        match &row.content {
            Content::Event(added) => plain.push((**added).clone()),
            Content::Product(item) if self.by_key.contains_key(&hiding_key(item)) => {
                plain.push(visibility(item, false));
                self.set(hiding_key(item), None);
            }
            _ => {}
        }
        self.set(key, Some(row));
        self.let_go_of_deleted(sent);
    }

    fn truncate(
        &mut self,
        event: &Event,
        change: &RowChange<Event>,
        sent: i64,
        plain: &mut Vec<Event>,
    ) -> Outcome {
        let table = hash_of(&change.table);
        if !self.is_too_late(change) {
            self.set(
                truncation_key(&change.table),
                Some(Row { table, sent, content: Content::Truncated }),
            );
        }
        for _ in 0..ROWS_PER_STEP {
            let mut earlier = self
                .by_table
                .range((table, i64::MIN, 0)..=(table, sent, u64::MAX));
            let Some(&(_, _, key)) = earlier.next() else {
                return Outcome::Applied;
            };
            let former = self.by_key.get(&key).map(|row| row.content.clone());
            self.replace(key, former, Row { table, sent, content: Content::Nothing }, plain);
        }
        let next = RowChange { sent: Time::from_nanos(sent.into()), ..change.clone() };
        Outcome::Unfinished(Event { op: Op::Row(next.into()), ..event.clone() })
    }

    /// Erases what the rows say of a user: all of it, or what came in records up to a time.
    pub(crate) fn forget(&mut self, user: u64, until: Option<Time>) {
        let of_user = self.by_pair.range((user, 0, 0)..=(user, u64::MAX, u64::MAX));
        let keys: Vec<u64> = of_user.map(|&(_, _, key)| key).collect();
        for key in keys {
            if let Some(Row { table, content: Content::Event(added), .. }) = self.by_key.get(&key)
                && until.is_none_or(|until| added.received <= Some(until))
            {
                self.set(
                    key,
                    Some(Row { table: *table, sent: self.latest_sent, content: Content::Nothing }),
                );
            }
        }
    }

    /// What the rows for the same user and item stand for, or those for the same product.
    fn others_like(&self, content: &Content) -> impl Iterator<Item = &Content> {
        let of_pair = |(user, item)| self.by_pair.range((user, item, 0)..=(user, item, u64::MAX));
        let keys = content.pair().into_iter().flat_map(of_pair);
        keys.filter_map(|(_, _, key)| Some(&self.by_key.get(key)?.content))
    }

    fn let_go_of_deleted(&mut self, now: i64) {
        while let Some(&(sent, key)) = self.deleted.first()
            && (self.deleted.len() > MAX_DELETED || now.saturating_sub(sent) > DELETED_KEPT_NANOS)
        {
            self.set(key, None);
        }
    }

    /// The one way that a row changes, and that a stored one is put back.
    pub(crate) fn set(&mut self, key: u64, row: Option<Row>) {
        self.dirty.insert(key);
        if let Some(Row { table, sent, content }) = self.by_key.remove(&key) {
            self.deleted.remove(&(sent, key));
            self.traces.extend(content.trace(key));
            if let Some((user, item)) = content.pair() {
                self.by_pair.remove(&(user, item, key));
                self.by_table.remove(&(table, sent, key));
            }
        }
        let Some(row) = row else { return };
        self.latest_sent = self.latest_sent.max(row.sent);
        if let Some((user, item)) = row.content.pair() {
            self.by_pair.insert((user, item, key));
            self.by_table.insert((row.table, row.sent, key));
        } else if row.content == Content::Nothing {
            self.deleted.insert((row.sent, key));
        }
        self.by_key.insert(key, row);
    }

    pub(crate) fn clear(&mut self) {
        let mut dirty = self.take_dirty();
        dirty.extend(self.by_key.keys());
        let mut traces = self.take_traces();
        traces.extend(
            self.by_key
                .iter()
                .filter_map(|(&key, row)| row.content.trace(key)),
        );
        *self = Self { dirty, traces, ..Self::default() };
    }

    pub(crate) fn take_traces(&mut self) -> Vec<Trace> {
        std::mem::take(&mut self.traces)
    }

    pub(crate) fn take_dirty(&mut self) -> BTreeSet<u64> {
        std::mem::take(&mut self.dirty)
    }
}

impl Content {
    fn of(event: Event) -> Self {
        match event.op {
            Op::Hide { item, .. } => Self::Product(item),
            _ => Self::Event(event.into()),
        }
    }

    /// The hashes of its user and its item. A product's user is the empty id, which nobody has.
    fn pair(&self) -> Option<(u64, u64)> {
        match self {
            Self::Event(event) => event
                .addition()
                .map(|(user, item, _)| (hash_of(user), hash_of(item))),
            Self::Product(item) => Some((hash_of(""), hash_of(item))),
            Self::Nothing | Self::Hidden | Self::Truncated => None,
        }
    }

    /// What it leaves when it is replaced, if it holds a user's id.
    fn trace(&self, key: u64) -> Option<Trace> {
        let Self::Event(event) = self else { return None };
        Some(Trace::of_wide_key(id_hash(event.user()?), key, Record::Row))
    }

    fn rating(&self) -> Option<&Event> {
        match self {
            Self::Event(event) if matches!(event.addition(), Some((_, _, Action::Rate(_)))) => Some(event),
            _ => None,
        }
    }

    /// Whether the change leaves the row standing for the same. A row with no time of its own keeps that of the
    /// change that added it.
    fn stays_after(&self, change: &RowChange<Event>) -> bool {
        match (self, &change.after) {
            (Self::Nothing, None) => true,
            (Self::Product(_), Some(after)) => *self == Self::of(after.clone()),
            (Self::Event(added), Some(after)) => {
                let is_same = added.op == after.op && (after.time.is_none() || after.time == added.time);
                // A table with no key may have several ratings of one pair. The newest counts, as among any ratings.
                let is_older_rating = change.kind == RowChangeKind::Insert
                    && self.rating().is_some()
                    && self.pair() == Self::of(after.clone()).pair()
                    && after.time.is_some_and(|time| Some(time) < added.time);
                is_same || is_older_rating
            }
            _ => false,
        }
    }
}

fn visibility(item: &Id, hidden: bool) -> Event {
    Event { op: Op::Hide { item: item.clone(), hidden }, time: None, received: None, id: None }
}

fn truncation_key(table: &str) -> u64 {
    xxh3_64_with_seed(table.as_bytes(), 1)
}

fn hiding_key(item: &str) -> u64 {
    xxh3_64_with_seed(item.as_bytes(), 2)
}
