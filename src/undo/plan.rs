//! Choosing the events to take back, in one pass over the log.

use std::ops::Range;

use foldhash::{HashMap, HashSet};
use foldin_core::engine::Writer;
use foldin_core::error::Result;
use foldin_core::event::{Action, Event, Id, Op, OpFields, Time};
use foldin_core::outbox::Queue;
use foldin_core::settings::Settings;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::fingerprint::{Original, fingerprint, fingerprint_of_all};
use super::report::{ReplacedRating, Report};

/// The events to undo.
pub(crate) enum Batch<'a> {
    /// A file that was sent to the topic. Where the topic has more equal events than the file, the latest are meant.
    Sent(&'a [Event]),
    /// A file that was loaded before anything that the topic holds.
    Unsent(&'a [Event]),
    /// The topic's records with these timestamps.
    Between(Range<Time>),
}

/// Limits a batch to some users and some event types. An empty list is no limit.
pub(crate) struct Narrowing {
    pub users: HashSet<String>,
    /// In lower case. A rating's type is `rating`.
    pub types: Vec<String>,
}

pub(crate) struct Planner {
    narrowing: Narrowing,
    /// Whether earlier undos of equal events are to be passed over.
    again: bool,
    /// For a range of time.
    times: Option<Range<Time>>,
    /// For a file: how many events it has with each fingerprint.
    rows: HashMap<u64, usize>,
    /// Whether the file's events are looked for in the topic.
    was_sent: bool,
    /// It follows the log, and so knows which events counted, and for whom.
    engine: Writer,
    /// The log's events that may be the batch's, in its order.
    matches: Vec<Match>,
    /// The places in `matches` of those that are still in the history, by item and by the user who has them now.
    present: HashMap<Id, HashMap<Id, Vec<usize>>>,
    /// What earlier undos took back: the places, and how many events with each fingerprint.
    undone_places: HashSet<u64>,
    undone_contents: HashMap<u64, usize>,
    report: Report,
}

/// Where an event that may be the batch's was read.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// Tells the event from its equals.
    pub hash: u64,
    /// Its partition, if it is in the topic that retractions are sent to.
    pub partition: Option<i32>,
}

#[derive(PartialEq)]
enum Fate {
    Counted,
    Duplicate,
    Rejected,
}

struct Match {
    original: Original,
    partition: Option<i32>,
    retraction: Event,
    is_gone: bool,
    /// For a rating, the one that it replaced.
    replaced: Option<f32>,
}

impl Narrowing {
    fn admits(&self, event: &Event) -> bool {
        let event_type = event.event_type().or(event.addition().map(|_| "rating"));
        (self.users.is_empty()
            || event
                .user()
                .is_some_and(|user| self.users.contains(user.as_str())))
            && (self.types.is_empty()
                || self
                    .types
                    .iter()
                    .any(|wanted| Some(wanted.as_str()) == event_type))
    }
}

impl Planner {
    pub fn new(batch: Batch<'_>, narrowing: Narrowing, again: bool, settings: &Settings) -> Result<Self> {
        let mut planner = Self {
            narrowing,
            again,
            times: None,
            rows: HashMap::default(),
            was_sent: matches!(batch, Batch::Sent(_)),
            engine: Writer::in_memory(settings)?,
            matches: Vec::new(),
            present: HashMap::default(),
            undone_places: HashSet::default(),
            undone_contents: HashMap::default(),
            report: Report::default(),
        };
        match batch {
            Batch::Between(times) => planner.times = Some(times),
            Batch::Sent(events) => planner.count_rows(events, settings)?,
            Batch::Unsent(events) => {
                planner.count_rows(events, settings)?;
                // The service skips a retraction whose id it remembers, so a deliberate second undo needs new ids.
                let seed = if again {
                    fastrand::u64(..)
                } else {
                    fingerprint_of_all(events)
                };
                for (row, event) in (0_u64..).zip(events) {
                    let is_wanted = planner.narrowing.admits(event);
                    let hash = xxh3_64_with_seed(&row.to_le_bytes(), seed);
                    planner.see(event, is_wanted.then_some(Place { hash, partition: None }))?;
                }
            }
        }
        Ok(planner)
    }

    fn count_rows(&mut self, events: &[Event], settings: &Settings) -> Result<()> {
        let mut engine = Writer::in_memory(settings)?;
        for event in events {
            let is_duplicate = record(&mut engine, event)? == Fate::Duplicate;
            if self.narrowing.admits(event) && self.counts_in_batch(event, is_duplicate) {
                *self.rows.entry(fingerprint(event)).or_default() += 1;
            }
        }
        Ok(())
    }

    /// Whether one of the batch's events is of a kind that can be taken back. The report counts the others.
    fn counts_in_batch(&mut self, event: &Event, is_duplicate: bool) -> bool {
        match OpFields::of(event) {
            _ if is_duplicate => self.report.duplicates += 1,
            Some(op) => *self.report.not_restored.ops.entry(op.name()).or_default() += 1,
            None => return true,
        }
        false
    }

    /// Takes the topic's next event.
    pub(super) fn see_record(&mut self, event: &Event, place: Place) -> Result<()> {
        if let Some(original) = Original::of_retraction(event) {
            if self.undone_places.insert(original.place) {
                *self.undone_contents.entry(original.content).or_default() += 1;
            }
            return self.see(event, None).map(drop);
        }
        let is_in_range = self.narrowing.admits(event)
            && (self.times.as_ref())
                .is_some_and(|times| event.received.is_some_and(|time| times.contains(&time)));
        let is_in_file = self.was_sent && self.rows.contains_key(&fingerprint(event));
        let fate = self.see(event, (is_in_range || is_in_file).then_some(place))?;
        if is_in_range {
            self.counts_in_batch(event, fate == Fate::Duplicate);
        }
        Ok(())
    }

    /// Follows the log by one event, which has a `place` if it may be the batch's.
    fn see(&mut self, event: &Event, place: Option<Place>) -> Result<Fate> {
        let user = self.account_of(event.key());
        let rated_before = event.addition().and_then(|(_, item, _)| self.rating(&user, item));
        let fate = record(&mut self.engine, event)?;
        match &event.op {
            Op::Pair { item, action, .. } if fate == Fate::Counted => {
                let (mut is_gone, mut replaced) = (false, None);
                match *action {
                    Action::Count { .. } => {}
                    Action::Delete => self.remove(&user, item, |_| true),
                    // It lost to a rating with a later time.
                    Action::Rate(rating) if self.rating(&user, item) != Some(rating) => is_gone = true,
                    Action::Rate(_) => replaced = self.replace_rating(&user, item, event, rated_before),
                }
                if let Some((Place { hash, partition }, retraction)) = place.zip(event.retraction()) {
                    let of_pair = self
                        .present
                        .entry(user)
                        .or_default()
                        .entry(item.clone())
                        .or_default();
                    of_pair.extend((!is_gone).then_some(self.matches.len()));
                    let original = Original { content: fingerprint(event), place: hash };
                    self.matches
                        .push(Match { original, partition, retraction, is_gone, replaced });
                }
            }
            Op::Forget { .. } => {
                for at in self
                    .present
                    .remove(&user)
                    .unwrap_or_default()
                    .into_values()
                    .flatten()
                {
                    self.matches[at].is_gone = true;
                }
            }
            // An id that had been merged before has no history to take along.
            Op::Merge { user: visitor, .. } if *visitor == user => self.follow_merge(visitor),
            _ => {}
        }
        Ok(fate)
    }

    fn follow_merge(&mut self, visitor: &Id) {
        let account = self.account_of(visitor);
        for (item, places) in self.present.remove(visitor).unwrap_or_default() {
            self.present
                .entry(account.clone())
                .or_default()
                .entry(item)
                .or_default()
                .extend(places);
        }
        // Of two ratings of one item, the merge has kept one.
        let items: Vec<Id> = self
            .present
            .get(&account)
            .into_iter()
            .flat_map(HashMap::keys)
            .cloned()
            .collect();
        for item in items {
            let kept = self.rating(&account, &item);
            self.remove(&account, &item, |found| {
                found.is_rating() && found.rating() != kept
            });
        }
    }

    fn account_of(&self, user: &str) -> Id {
        self.engine.read().history().resolve(user).into()
    }

    fn rating(&self, user: &str, item: &str) -> Option<f32> {
        let state = self.engine.read();
        let history = state.history();
        history
            .user(history.find_user(user)?)
            .kept_pairs()
            .get(history.items().find(item)?)?
            .rating()
    }

    /// Notes that a pair has a new rating. Returns the last that it had from outside the batch.
    fn replace_rating(&mut self, user: &Id, item: &str, event: &Event, before: Option<f32>) -> Option<f32> {
        let of_pair = self.present.get(user).and_then(|items| items.get(item));
        let earlier = of_pair
            .into_iter()
            .flatten()
            .map(|&at| &self.matches[at])
            .find(|found| found.is_rating());
        // Of two equal ratings, a file may hold only the later.
        let is_the_batch_s =
            |earlier: &&Match| !self.was_sent || earlier.original.content != fingerprint(event);
        let replaced = earlier
            .filter(is_the_batch_s)
            .map_or(before, |earlier| earlier.replaced);
        self.remove(user, item, Match::is_rating);
        replaced
    }

    fn remove(&mut self, user: &Id, item: &str, is_removed: impl Fn(&Match) -> bool) {
        if let Some(of_pair) = self.present.get_mut(user).and_then(|items| items.get_mut(item)) {
            of_pair.retain(|&at| {
                let found = &mut self.matches[at];
                found.is_gone = is_removed(found);
                !found.is_gone
            });
        }
    }

    /// An id may have been merged into a second account, while its earlier events stayed with the first.
    fn address_retractions(&mut self) {
        for (account, items) in &self.present {
            for &at in items.values().flatten() {
                if let Op::Retract { user, .. } = &mut self.matches[at].retraction.op
                    && self.engine.read().history().resolve(user) != account.as_str()
                {
                    user.clone_from(account);
                }
            }
        }
    }

    /// The retractions, latest event first. Each comes with its event's partition, where it cannot overtake that event.
    pub fn finish(mut self) -> (Vec<(Option<i32>, Event)>, Report) {
        self.address_retractions();
        let Self { again, times, mut rows, matches, undone_places, undone_contents, mut report, .. } = self;
        // A file cannot say which of several equal events are its own. If some have been undone, those are taken to
        // be, or a second run would take back the real events that equal them.
        for (content, count) in rows.iter_mut().filter(|_| !again) {
            let undone = undone_contents
                .get(content)
                .map_or(0, |&undone| undone.min(*count));
            report.undone_before += undone;
            *count -= undone;
        }
        let mut retractions = Vec::new();
        for found in matches.into_iter().rev() {
            let is_undone = undone_places.contains(&found.original.place);
            match rows.get_mut(&found.original.content) {
                _ if times.is_some() => report.undone_before += usize::from(is_undone),
                Some(count) if *count > 0 && !is_undone => *count -= 1,
                _ => continue,
            }
            if is_undone {
                continue;
            } else if found.is_gone {
                report.already_gone += 1;
                continue;
            }
            if let Op::Retract { user, item, action: Action::Rate(_) } = &found.retraction.op {
                let replaced =
                    |rating| ReplacedRating { user: user.to_string(), item: item.to_string(), rating };
                report
                    .not_restored
                    .replaced_ratings
                    .extend(found.replaced.map(replaced));
                report.not_restored.other_ratings += usize::from(found.replaced.is_none());
            }
            retractions.push((
                found.partition,
                Event { id: Some(found.original.to_id()), ..found.retraction },
            ));
        }
        report.not_found = rows.values().sum();
        report.retracted = retractions.len();
        report.users = retractions
            .iter()
            .map(|(_, event)| event.key())
            .collect::<HashSet<_>>()
            .len();
        (retractions, report)
    }
}

impl Match {
    fn rating(&self) -> Option<f32> {
        match self.retraction.op {
            Op::Retract { action: Action::Rate(rating), .. } => Some(rating),
            _ => None,
        }
    }

    fn is_rating(&self) -> bool {
        self.rating().is_some()
    }
}

fn record(engine: &mut Writer, event: &Event) -> Result<Fate> {
    let counts = |engine: &Writer| {
        let state = engine.read();
        (state.progress().duplicates, state.progress().rejected)
    };
    let (duplicates, rejected) = counts(engine);
    engine.record(std::slice::from_ref(event), Queue::Backlog);
    engine.commit()?;
    Ok(match counts(engine) {
        (now, _) if now > duplicates => Fate::Duplicate,
        (_, now) if now > rejected => Fate::Rejected,
        _ => Fate::Counted,
    })
}
