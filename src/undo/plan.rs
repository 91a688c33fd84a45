//! Choosing the events to take back, in one pass over the log.

use std::ops::Range;

use foldhash::{HashMap, HashSet};
use foldin_core::config::ModelConfig;
use foldin_core::event::{Action, Event, Id, Op, OpFields, Time};
use foldin_core::history::{Applied, History};
use foldin_core::index::UserIndex;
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
    history: History,
    /// The log's events that may be the batch's, in its order.
    matches: Vec<Match>,
    /// The places in `matches` of those that are still in the history, by user and item.
    present: HashMap<UserIndex, HashMap<Id, Vec<usize>>>,
    /// What earlier undos took back: the places, and how many events with each fingerprint.
    undone_places: HashSet<u64>,
    undone_contents: HashMap<u64, usize>,
    report: Report,
}

struct Match {
    original: Original,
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
    pub fn new(batch: Batch<'_>, narrowing: Narrowing, again: bool, config: &ModelConfig) -> Self {
        let mut planner = Self {
            narrowing,
            again,
            times: None,
            rows: HashMap::default(),
            was_sent: matches!(batch, Batch::Sent(_)),
            history: History::new(config),
            matches: Vec::new(),
            present: HashMap::default(),
            undone_places: HashSet::default(),
            undone_contents: HashMap::default(),
            report: Report::default(),
        };
        match batch {
            Batch::Between(times) => planner.times = Some(times),
            Batch::Sent(events) => planner.count_rows(events, config),
            Batch::Unsent(events) => {
                planner.count_rows(events, config);
                // The service skips a retraction whose id it remembers, so a deliberate second undo needs new ids.
                let seed = if again {
                    fastrand::u64(..)
                } else {
                    fingerprint_of_all(events)
                };
                for (row, event) in (0_u64..).zip(events) {
                    let is_wanted = planner.narrowing.admits(event);
                    planner.see(
                        event,
                        is_wanted.then(|| xxh3_64_with_seed(&row.to_le_bytes(), seed)),
                    );
                }
            }
        }
        planner
    }

    fn count_rows(&mut self, events: &[Event], config: &ModelConfig) {
        let mut history = History::new(config);
        for event in events {
            let is_duplicate = matches!(history.apply(event), Applied::Duplicate);
            if self.narrowing.admits(event) && self.counts_in_batch(event, is_duplicate) {
                *self.rows.entry(fingerprint(event)).or_default() += 1;
            }
        }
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

    /// Takes the topic's next event. `place` is a hash of where it is.
    pub fn see_record(&mut self, event: &Event, place: u64) {
        if let Some(original) = Original::of_retraction(event) {
            if self.undone_places.insert(original.place) {
                *self.undone_contents.entry(original.content).or_default() += 1;
            }
            self.see(event, None);
            return;
        }
        let is_in_range = self.narrowing.admits(event)
            && (self.times.as_ref())
                .is_some_and(|times| event.received.is_some_and(|time| times.contains(&time)));
        let is_in_file = self.was_sent && self.rows.contains_key(&fingerprint(event));
        let is_duplicate = self.see(event, (is_in_range || is_in_file).then_some(place));
        if is_in_range {
            self.counts_in_batch(event, is_duplicate);
        }
    }

    /// Follows the log by one event, which has a `place` if it may be the batch's. Returns whether it is a duplicate.
    fn see(&mut self, event: &Event, place: Option<u64>) -> bool {
        let rated_before = event
            .addition()
            .and_then(|(user, item, _)| self.rating(self.history.users().find(user)?, item));
        let applied = self.history.apply(event);
        self.history.skip_saving();
        match (&applied, &event.op) {
            (&Applied::Acted { user, .. }, Op::Pair { item, action, .. }) => {
                let (mut is_gone, mut replaced) = (false, None);
                match *action {
                    Action::Count { .. } => {}
                    Action::Delete => self.remove(user, item, |_| true),
                    // It lost to a rating with a later time.
                    Action::Rate(rating) if self.rating(user, item) != Some(rating) => is_gone = true,
                    Action::Rate(_) => replaced = self.replace_rating(user, item, event, rated_before),
                }
                if let Some((place, retraction)) = place.zip(event.retraction()) {
                    let of_pair = self
                        .present
                        .entry(user)
                        .or_default()
                        .entry(item.clone())
                        .or_default();
                    of_pair.extend((!is_gone).then_some(self.matches.len()));
                    let original = Original { content: fingerprint(event), place };
                    self.matches
                        .push(Match { original, retraction, is_gone, replaced });
                }
            }
            (Applied::Forgot { user, .. }, _) => {
                for at in self
                    .present
                    .remove(user)
                    .unwrap_or_default()
                    .into_values()
                    .flatten()
                {
                    self.matches[at].is_gone = true;
                }
            }
            _ => {}
        }
        matches!(applied, Applied::Duplicate)
    }

    fn rating(&self, user: UserIndex, item: &str) -> Option<f32> {
        self.history
            .user(user)
            .kept_pairs()
            .get(self.history.items().find(item)?)?
            .rating()
    }

    /// Notes that a pair has a new rating. Returns the last that it had from outside the batch.
    fn replace_rating(
        &mut self,
        user: UserIndex,
        item: &str,
        event: &Event,
        before: Option<f32>,
    ) -> Option<f32> {
        let of_pair = self.present.get(&user).and_then(|items| items.get(item));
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

    fn remove(&mut self, user: UserIndex, item: &str, is_removed: fn(&Match) -> bool) {
        if let Some(of_pair) = self.present.get_mut(&user).and_then(|items| items.get_mut(item)) {
            of_pair.retain(|&at| {
                let found = &mut self.matches[at];
                found.is_gone = is_removed(found);
                !found.is_gone
            });
        }
    }

    /// The retractions, latest event first.
    pub fn finish(self) -> (Vec<Event>, Report) {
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
            retractions.push(Event { id: Some(found.original.to_id()), ..found.retraction });
        }
        report.not_found = rows.values().sum();
        report.retracted = retractions.len();
        report.users = retractions.iter().map(Event::key).collect::<HashSet<_>>().len();
        (retractions, report)
    }
}

impl Match {
    fn is_rating(&self) -> bool {
        matches!(self.retraction.op, Op::Retract { action: Action::Rate(_), .. })
    }
}
