//! How two sets of lists differ: in all, for each user, and for each item. Scores are not compared.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};
use foldin_core::event::Id;
use serde::Serialize;

/// Each user's items, best first and each once.
pub(crate) type Lists<'a> = BTreeMap<&'a Id, &'a [Id]>;

#[derive(Serialize)]
pub(crate) struct Difference<'a> {
    /// How many users the means are over.
    pub users: usize,
    pub only_in_a: usize,
    pub only_in_b: usize,
    /// How many users have the same items in the same order.
    pub identical: usize,
    pub overlap: f64,
    pub order: f64,
    /// Both begin with what moved most.
    pub moved_users: Vec<MovedUser<'a>>,
    pub moved_items: Vec<MovedItem<'a>>,
}

#[derive(Serialize)]
pub(crate) struct MovedUser<'a> {
    pub user: &'a Id,
    pub overlap: f64,
    pub order: f64,
    /// `None` on a side that has no list for the user.
    pub a: Option<&'a [Id]>,
    pub b: Option<&'a [Id]>,
}

/// Each number counts lists.
#[derive(Default, Serialize)]
pub(crate) struct MovedItem<'a> {
    pub item: &'a str,
    pub in_a: usize,
    pub in_b: usize,
    /// The lists that have the item only in B, and those that have it only in A.
    pub entered: usize,
    pub left: usize,
    /// The lists that have it on both sides, in different places.
    pub shifted: usize,
}

/// Who is compared.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Users {
    /// A user with a list on one side only scores 0.
    OnEitherSide,
    OnBothSides,
}

/// Names the `top` users and items that moved most. With no user to compare, both means are 1.
pub(crate) fn compare<'a>(a: &Lists<'a>, b: &Lists<'a>, whom: Users, top: usize) -> Difference<'a> {
    let everyone: BTreeSet<&Id> = a.keys().chain(b.keys()).copied().collect();
    let (mut compared, mut items) = (Vec::new(), HashMap::default());
    for &user in &everyone {
        let (a, b) = (a.get(user).copied(), b.get(user).copied());
        let (overlap, order) = match a.zip(b) {
            Some((a, b)) => agreement(a, b),
            None if whom == Users::OnBothSides => continue,
            None => (0.0, 0.0),
        };
        count_moves(a.unwrap_or_default(), b.unwrap_or_default(), &mut items);
        compared.push(MovedUser { user, overlap, order, a, b });
    }
    let users = compared.len();
    let mean = |measure: fn(&MovedUser<'_>) -> f64| match users {
        0 => 1.0,
        _ => compared.iter().map(measure).sum::<f64>() / users as f64,
    };
    let (overlap, order) = (mean(|user| user.overlap), mean(|user| user.order));

    let mut moved_users = compared;
    moved_users.retain(|user| user.a != user.b);
    let identical = users - moved_users.len();
    moved_users.sort_by(|x, y| x.overlap.total_cmp(&y.overlap).then(x.order.total_cmp(&y.order)));
    moved_users.truncate(top);

    let mut moved_items: Vec<MovedItem<'_>> = items.into_values().collect();
    moved_items.retain(|item| item.entered + item.left + item.shifted > 0);
    moved_items.sort_by_key(|item| (Reverse((item.entered + item.left, item.shifted)), item.item));
    moved_items.truncate(top);
    Difference {
        users,
        only_in_a: everyone.len() - b.len(),
        only_in_b: everyone.len() - a.len(),
        identical,
        overlap,
        order,
        moved_users,
        moved_items,
    }
}

/// With `shared(k)` the number of items that are among the first `k` of both lists, and `n` the longer one's length:
///
/// ```text
/// overlap = shared(n) / n        order = the mean of shared(k) / k, for k from 1 to n
/// ```
fn agreement(a: &[Id], b: &[Id]) -> (f64, f64) {
    if a == b {
        return (1.0, 1.0);
    }
    let length = a.len().max(b.len());
    let (mut seen, mut shared, mut sum) = (HashSet::default(), 0.0, 0.0);
    for place in 0..length {
        // No list has an item twice, so an item that was seen before is in both.
        for item in a.get(place).into_iter().chain(b.get(place)) {
            shared += f64::from(!seen.insert(item));
        }
        sum += shared / (place + 1) as f64;
    }
    (shared / length as f64, sum / length as f64)
}

fn count_moves<'a>(a: &'a [Id], b: &'a [Id], items: &mut HashMap<&'a Id, MovedItem<'a>>) {
    let mut places: HashMap<&Id, [Option<usize>; 2]> = HashMap::default();
    for (side, list) in [a, b].into_iter().enumerate() {
        for (place, item) in list.iter().enumerate() {
            places.entry(item).or_default()[side] = Some(place);
        }
    }
    for (item, [in_a, in_b]) in places {
        let moves = items
            .entry(item)
            .or_insert(MovedItem { item, ..MovedItem::default() });
        moves.in_a += usize::from(in_a.is_some());
        moves.in_b += usize::from(in_b.is_some());
        match (in_a, in_b) {
            (None, _) => moves.entered += 1,
            (_, None) => moves.left += 1,
            _ => moves.shifted += usize::from(in_a != in_b),
        }
    }
}
