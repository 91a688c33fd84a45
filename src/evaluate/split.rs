//! Splitting a log into rows to train on and rows to test on.

use foldhash::HashMap;
use foldin_core::event::{Event, Id};

pub(crate) struct Split<'a> {
    pub train: Vec<&'a Event>,
    pub test: Vec<&'a Event>,
}

/// Splits the events by `is_test`. Only counted events and ratings can be test rows.
fn part<'a>(events: &[&'a Event], mut is_test: impl FnMut(usize) -> bool) -> Split<'a> {
    let mut split = Split { train: Vec::new(), test: Vec::new() };
    for (row, &event) in events.iter().enumerate() {
        if event.addition().is_some() && is_test(row) {
            &mut split.test
        } else {
            &mut split.train
        }
        .push(event);
    }
    split
}

/// Each row's position, from 0 to 1, in a shuffle of the pairs. The rows of one pair stay together, since
/// otherwise the training rows would leak the test rows.
fn shuffled_positions(events: &[&Event], seed: u64) -> Vec<f64> {
    let mut numbers: HashMap<(&Id, &Id), usize> = HashMap::default();
    let pair_of_row: Vec<Option<usize>> = (events.iter())
        .map(|event| {
            let ((user, item, _), next) = (event.addition()?, numbers.len());
            Some(*numbers.entry((user, item)).or_insert(next))
        })
        .collect();
    let mut places: Vec<usize> = (0..numbers.len()).collect();
    fastrand::Rng::with_seed(seed).shuffle(&mut places);
    pair_of_row
        .into_iter()
        .map(|pair| pair.map_or(0.0, |pair| (places[pair] as f64 + 0.5) / places.len() as f64))
        .collect()
}

pub(crate) fn random<'a>(events: &[&'a Event], test_share: f64, seed: u64) -> Split<'a> {
    let places = shuffled_positions(events, seed);
    part(events, |row| places[row] < test_share)
}

/// Every row is tested on in exactly one fold.
pub(crate) fn folds<'a>(events: &[&'a Event], count: usize, seed: u64) -> impl Iterator<Item = Split<'a>> {
    let places = shuffled_positions(events, seed);
    (0..count).map(move |fold| part(events, |row| (places[row] * count as f64) as usize == fold))
}

/// Sorts the events by time, stably. An event with no time stays right after the one before it.
pub(super) fn in_time_order<'a>(events: &[&'a Event]) -> Vec<&'a Event> {
    if events.iter().all(|event| event.time.is_none()) {
        tracing::warn!("the events have no times, so the order of the file stands for them");
    }
    let mut time = None;
    let mut timed: Vec<_> = (events.iter())
        .map(|&event| {
            time = event.time.or(time);
            (time, event)
        })
        .collect();
    timed.sort_by_key(|&(time, _)| time);
    timed.into_iter().map(|(_, event)| event).collect()
}

pub(crate) fn latest<'a>(events: &[&'a Event], test_share: f64) -> Split<'a> {
    let first_tested = events.len() - (events.len() as f64 * test_share).round() as usize;
    part(&in_time_order(events), |row| row >= first_tested)
}

/// Tests on each user's last event. A user with only one event keeps it for training.
pub(crate) fn last_of_each_user<'a>(events: &[&'a Event]) -> Split<'a> {
    let events = in_time_order(events);
    let mut last_rows: HashMap<&Id, Option<usize>> = HashMap::default();
    for (row, (user, ..)) in events
        .iter()
        .enumerate()
        .filter_map(|(row, event)| Some((row, event.addition()?)))
    {
        last_rows
            .entry(user)
            .and_modify(|last| *last = Some(row))
            .or_insert(None);
    }
    part(&events, |row| {
        events[row]
            .user()
            .is_some_and(|user| last_rows[user] == Some(row))
    })
}
