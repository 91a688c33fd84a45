//! Splitting a log into rows to train on and rows to test on.

use foldhash::HashMap;
use foldin_core::error::{Error, Result};
use foldin_core::event::{Event, Id};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum SplitKind {
    /// Pairs at random, by model.seed
    Random,
    /// The latest events
    Time,
    /// Each user's last event
    Last,
    /// The last events one by one, each predicted and then learned from
    Stream,
}

pub(crate) struct Split<'a> {
    pub train: Vec<&'a Event>,
    pub test: Vec<&'a Event>,
    /// Whether the test rows were drawn at random. Visits, and rules that go by the order of events, then mean
    /// nothing.
    pub is_random: bool,
}

impl<'a> Split<'a> {
    /// A split that the user has made.
    pub fn given(train: &[&'a Event], test: &[&'a Event]) -> Self {
        Self { train: train.to_vec(), test: test_rows(test), is_random: false }
    }
}

/// The events that can be tested on: counted events and ratings.
pub(super) fn test_rows<'a>(events: &[&'a Event]) -> Vec<&'a Event> {
    events
        .iter()
        .copied()
        .filter(|event| event.addition().is_some())
        .collect()
}

pub(super) fn check_has_test_rows(rows: &[&Event]) -> Result<()> {
    if rows.is_empty() {
        return Err(Error::input("the split leaves no row to test on"));
    }
    Ok(())
}

/// Splits the events by `is_test`. Only counted events and ratings can be test rows.
fn part<'a>(events: &[&'a Event], mut is_test: impl FnMut(usize) -> bool) -> Split<'a> {
    let mut split = Split::given(&[], &[]);
    for (row, &event) in events.iter().enumerate() {
        if event.addition().is_some() && is_test(row) {
            split.test.push(event);
        } else {
            split.train.push(event);
        }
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
    Split { is_random: true, ..part(events, |row| places[row] < test_share) }
}

/// Every row is tested on in exactly one fold.
pub(crate) fn folds<'a>(events: &[&'a Event], count: usize, seed: u64) -> impl Iterator<Item = Split<'a>> {
    let places = shuffled_positions(events, seed);
    (0..count).map(move |fold| Split {
        is_random: true,
        ..part(events, |row| (places[row] * count as f64) as usize == fold)
    })
}

/// The events' positions, sorted by time, stably. An event with no time stays right after the one before it.
pub(super) fn rows_by_time(events: &[&Event]) -> Vec<usize> {
    let mut time = None;
    let mut timed: Vec<_> = (events.iter().enumerate())
        .map(|(row, event)| {
            time = event.time.or(time);
            (time, row)
        })
        .collect();
    timed.sort();
    timed.into_iter().map(|(_, row)| row).collect()
}

pub(super) fn in_time_order<'a>(events: &[&'a Event]) -> Vec<&'a Event> {
    rows_by_time(events).into_iter().map(|row| events[row]).collect()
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
