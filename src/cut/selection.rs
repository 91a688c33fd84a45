//! Which events go into a cut: those of the chosen users and times, and what they need in order to replay alone.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};
use foldin_core::error::{Error, Result};
use foldin_core::event::{Event, Id, Op, Time};
use xxhash_rust::xxh3::xxh3_64;

/// Passes on every event of the log. It may be called twice.
type ReadLog<'a> = &'a mut dyn FnMut(&mut dyn FnMut(&Event)) -> Result<()>;

pub(crate) struct Selection {
    /// With none of these and no sample, everyone is taken.
    pub users: Vec<Id>,
    /// How many other users are taken too.
    pub sample: usize,
    pub from: Option<Time>,
}

/// The chosen events in their order, after the `catalogue`'s entries for the items that they name.
pub(crate) fn select(selection: &Selection, catalogue: Vec<Event>, read: ReadLog<'_>) -> Result<Vec<Event>> {
    let chosen = selection.choose_users(read)?;
    let is_chosen = |user: &Id| chosen.as_ref().is_none_or(|chosen| chosen.contains(user));
    let (mut range, mut links) = (Range::from(selection.from), Links::default());
    let (mut events, mut active) = (catalogue, HashSet::default());
    read(&mut |event| {
        let is_in_range = range.admits(event);
        if !event.user().is_none_or(is_chosen) {
            return;
        }
        links.note(event);
        if is_in_range {
            active.extend(event.user().cloned());
            events.push(event.clone());
        } else if has_lasting_effect(event) {
            // With its time, it would set the stream's clock back.
            events.push(Event { time: None, received: None, ..event.clone() });
        }
    })?;
    if active.is_empty() && selection.users.is_empty() {
        return Err(Error::input(
            "no user has an event in this part of the log, so there is nothing to cut",
        ));
    }
    let present = links.connected_to(active);
    if let Some(user) = selection.users.iter().find(|&user| !present.contains(user)) {
        return Err(Error::input(format!(
            "the user {user:?} has no event in this part of the log"
        )));
    }
    let items: HashSet<Id> = events.iter().flat_map(items_named_by_user).cloned().collect();
    events.retain(|event| match event.user() {
        Some(user) => present.contains(user),
        None => items.contains(event.key()),
    });
    Ok(events)
}

impl Selection {
    /// `None` for everyone. A merge may come long after a visitor's events, so this takes a pass of its own.
    fn choose_users(&self, read: ReadLog<'_>) -> Result<Option<HashSet<Id>>> {
        if self.users.is_empty() && self.sample == 0 {
            return Ok(None);
        }
        let (mut range, mut links) = (Range::from(self.from), Links::default());
        // The ids with the lowest hashes are a fair sample, and the same one at every run.
        let mut sample: BTreeSet<(u64, Id)> = BTreeSet::new();
        let named: HashSet<&Id> = self.users.iter().collect();
        read(&mut |event| {
            links.note(event);
            if range.admits(event)
                && let Some((user, ..)) = event.addition()
                && !named.contains(user)
            {
                sample.insert((xxh3_64(user.as_bytes()), user.clone()));
                if sample.len() > self.sample {
                    sample.pop_last();
                }
            }
        })?;
        let sampled = sample.into_iter().map(|(_, user)| user);
        Ok(Some(links.connected_to(
            sampled.chain(self.users.iter().cloned()).collect(),
        )))
    }
}

/// Whether an event from before the range still decides what the events in it do.
fn has_lasting_effect(event: &Event) -> bool {
    match event.op {
        // A `forget` ends a block, and undoes merges.
        Op::Describe { .. } | Op::Hide { .. } | Op::Merge { .. } | Op::Block { .. } | Op::Forget { .. } => {
            true
        }
        Op::Pair { .. } | Op::Retract { .. } | Op::Impression { .. } | Op::Row(_) => false,
    }
}

fn items_named_by_user(event: &Event) -> &[Id] {
    match &event.op {
        Op::Pair { item, .. } | Op::Retract { item, .. } => std::slice::from_ref(item),
        Op::Impression { items, .. } => items,
        _ => &[],
    }
}

/// The events from a time on. One with no time goes with the event before it.
struct Range {
    start: Option<Time>,
    has_begun: bool,
}

impl Range {
    fn from(start: Option<Time>) -> Self {
        Self { start, has_begun: start.is_none() }
    }

    fn admits(&mut self, event: &Event) -> bool {
        if let Some((time, start)) = event.happened().zip(self.start) {
            // A retraction has the time of the event that it takes back, which says nothing of the next one's.
            if matches!(event.op, Op::Retract { .. }) {
                return time >= start;
            }
            self.has_begun = time >= start;
        }
        self.has_begun
    }
}

/// The ids that each id was ever merged with, in either direction.
#[derive(Default)]
struct Links(HashMap<Id, Vec<Id>>);

impl Links {
    fn note(&mut self, event: &Event) {
        if let Op::Merge { user, into } = &event.op {
            self.0.entry(user.clone()).or_default().push(into.clone());
            self.0.entry(into.clone()).or_default().push(user.clone());
        }
    }

    /// The `ids`, and all that a chain of merges joins to one of them.
    fn connected_to(&self, mut ids: HashSet<Id>) -> HashSet<Id> {
        let mut unvisited: Vec<Id> = ids.iter().cloned().collect();
        while let Some(id) = unvisited.pop() {
            for other in self.0.get(&id).into_iter().flatten() {
                if ids.insert(other.clone()) {
                    unvisited.push(other.clone());
                }
            }
        }
        ids
    }
}
