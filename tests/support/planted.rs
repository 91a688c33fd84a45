//! Logs with a planted answer: everyone keeps to one group of items.

use std::fmt::Write;

pub const GROUPS: usize = 6;
pub const USERS: usize = 300;
pub const ITEMS: usize = 120;

/// Users and items are numbers, and each one's group is its remainder.
pub fn group_of(id: &str) -> usize {
    id.parse::<usize>().unwrap() % GROUPS
}

/// `user,item,time`, in time order.
pub fn clicks(rows: usize) -> String {
    let (mut random, mut text) = (fastrand::Rng::with_seed(1), "user,item,time\n".to_owned());
    for row in 0..rows {
        let user = random.usize(..USERS);
        let item = random.usize(..ITEMS / GROUPS) * GROUPS + user % GROUPS;
        writeln!(text, "{user},{item},{}", 1_700_000_000 + row).unwrap();
    }
    text
}

/// `user,item,rating,time`, each pair once: 4 or 5 within the user's group, and 1 or 2 outside it.
pub fn ratings() -> String {
    let (mut random, mut rows) = (fastrand::Rng::with_seed(2), Vec::new());
    for (user, item) in (0..USERS).flat_map(|user| (0..ITEMS).map(move |item| (user, item))) {
        let is_own = user % GROUPS == item % GROUPS;
        if random.u8(..10) < if is_own { 5 } else { 2 } {
            rows.push(format!(
                "{user},{item},{}",
                random.u8(1..3) + 3 * u8::from(is_own)
            ));
        }
    }
    random.shuffle(&mut rows);
    let timed = rows
        .iter()
        .zip(1_700_000_000..)
        .map(|(row, time)| format!("{row},{time}\n"));
    ["user,item,rating,time\n".to_owned()]
        .into_iter()
        .chain(timed)
        .collect()
}

/// `item,title,categories`
pub fn titles() -> String {
    let rows = (0..ITEMS).map(|item| format!("{item},Title {item},group{}\n", item % GROUPS));
    ["item,title,categories\n".to_owned()]
        .into_iter()
        .chain(rows)
        .collect()
}

/// A new story comes out after this many rows, and is read until so many more have.
pub const ROWS_PER_STORY: usize = 40;
pub const LIVE_STORIES: usize = 24;

/// `user,item,time`, in time order. People read the live stories, mostly of their own group, and never a dead one.
/// Some stories are far more read than others, so a dead one may be the more popular.
pub fn news(rows: usize) -> String {
    let (mut random, mut text) = (fastrand::Rng::with_seed(3), "user,item,time\n".to_owned());
    let mut read = std::collections::BTreeSet::new();
    while read.len() < rows {
        let (row, user) = (read.len(), random.usize(..5 * USERS));
        let story = row / ROWS_PER_STORY + random.usize(..LIVE_STORIES);
        let appeal =
            if story % GROUPS == user % GROUPS { 4 } else { 1 } * if story.is_multiple_of(5) { 5 } else { 1 };
        if random.u8(..20) < appeal && read.insert((user, story)) {
            writeln!(text, "{user},{story},{}", 1_700_000_000 + 60 * row).unwrap();
        }
    }
    text
}
