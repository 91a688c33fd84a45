//! The items that the most people have had lately.

use std::time::Duration;

use crate::index::ItemIndex;
use crate::ranking::parts::Parts;
use crate::select::{Filter, Scored, Top};

/// An item's score is its number of users in the window, or in all if the events have no times.
pub fn top(
    parts: Parts<'_>,
    now: Option<u32>,
    window: Duration,
    count: usize,
    filter: Filter<'_>,
) -> Vec<Scored> {
    let (popularity, mut top) = (parts.signals.popularity(), Top::new(count));
    let window = window.as_secs().try_into().unwrap_or(u32::MAX);
    let mut offer = |item: ItemIndex| {
        let users = match now {
            Some(now) if popularity.at_most(item) as f32 >= top.floor().max(1.0) => {
                popularity.users(item, now, window)
            }
            Some(_) => return,
            None => parts.item_pairs(item) as f32,
        };
        top.offer(item, users, |item| users > 0.0 && !filter.rules_out(item));
    };
    match filter.among {
        Some(among) => among.iter().copied().for_each(&mut offer),
        None => parts.history.items().all().for_each(&mut offer),
    }
    top.into_sorted()
}
