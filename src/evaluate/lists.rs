//! Another system's lists, matched to the test rows.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use foldin_core::error::{Error, Result};
use foldin_core::event::{Event, Id};
use foldin_core::history::History;
use foldin_ingest::{GivenList, ListFile};

/// The file's list for each test row.
pub(super) struct Matched<'a> {
    by_row: Vec<Option<&'a GivenList>>,
    /// How many of the test's users have no list for any of their rows.
    pub users_without_list: u64,
    pub rows_without_list: u64,
}

impl<'a> Matched<'a> {
    /// `history` is as it was before the test `rows`.
    pub fn new(file: &'a ListFile, history: &History, rows: &[&Event]) -> Result<Self> {
        let pairs: Vec<(&Id, &Id)> = rows
            .iter()
            .filter_map(|row| row.addition())
            .map(|(user, item, _)| (user, item))
            .collect();
        let by_row = if file.is_by_row() {
            match_rows(file, &pairs)?
        } else {
            match_users(file, history, &pairs)
        };
        let users: HashSet<&Id> = pairs.iter().map(|&(user, _)| user).collect();
        let listed: HashSet<&Id> = by_row.iter().flatten().map(|list| &list.user).collect();
        if listed.is_empty() {
            tracing::warn!(
                "{}: no test user has a list here. Check that it has the same ids as the events",
                file.name
            );
        }
        Ok(Self {
            users_without_list: (users.len() - listed.len()) as u64,
            rows_without_list: by_row.iter().filter(|list| list.is_none()).count() as u64,
            by_row,
        })
    }

    /// The first `count` items of a test row's list. A row with no list has none, and so is a miss.
    pub fn items(&self, row: usize, count: usize) -> impl Iterator<Item = &'a str> {
        let items = self.by_row[row]
            .into_iter()
            .filter_map(|list| list.items.as_ref());
        items.flatten().take(count).map(Id::as_str)
    }
}

/// Each list names its row by user and item. The rows of one pair take its lists in order.
fn match_rows<'a>(file: &'a ListFile, pairs: &[(&Id, &Id)]) -> Result<Vec<Option<&'a GivenList>>> {
    let mut open_rows: HashMap<(&Id, &Id), VecDeque<usize>> = HashMap::default();
    for (row, &pair) in pairs.iter().enumerate() {
        open_rows.entry(pair).or_default().push_back(row);
    }
    let mut by_row = vec![None; pairs.len()];
    for list in &file.lists {
        let Some(item) = &list.test_item else {
            continue;
        };
        let Some(row) = open_rows
            .get_mut(&(&list.user, item))
            .and_then(VecDeque::pop_front)
        else {
            let problem = format!(
                "no test row is left for the user {:?} and the item {item:?}. Make the lists for the test rows \
                 that --dump writes, with the same --split and --last",
                list.user
            );
            return Err(Error::input(problem).at(file.place_of(list)));
        };
        by_row[row] = Some(list).filter(|list| list.items.is_some());
    }
    Ok(by_row)
}

fn match_users<'a>(
    file: &'a ListFile,
    history: &History,
    pairs: &[(&Id, &Id)],
) -> Vec<Option<&'a GivenList>> {
    let mut latest: HashMap<&Id, &GivenList> = file.lists.iter().map(|list| (&list.user, list)).collect();
    latest.retain(|_, list| list.items.is_some());
    let by_row: Vec<_> = pairs.iter().map(|(user, _)| latest.get(user).copied()).collect();
    let events_before = |user: &Id| {
        history
            .find_user(user)
            .map_or(0, |user| history.user(user).version)
    };
    if let Some(list) = by_row
        .iter()
        .flatten()
        .find(|list| list.version > Some(events_before(&list.user)))
    {
        tracing::warn!(
            "{}: by its version, this list has taken in more of its user's events than came before the test. \
             Lists that have seen the test rows get no honest score",
            file.place_of(list)
        );
    }
    by_row
}
