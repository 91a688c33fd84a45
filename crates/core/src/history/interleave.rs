//! Making one sequence of two users' pairs.

use foldhash::{HashMap, HashSet};

use super::pair::{Pair, PairStats};
use super::pairs::Pairs;
use crate::index::ItemIndex;

/// How a merge changed one of the account's pairs. No event did, so the shared signals do not count it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moved {
    /// Only one of the two users had the item. The pair has a new place, or a new user.
    Whole,
    /// Both had it, and their two pairs are now one.
    Joined,
    /// The pair counted for the visitor, and does not for the account, which is blocked.
    SetAside,
}

/// The end of the account's sequence once the visitor's pairs are in it, oldest first. The pairs before that
/// keep their places.
///
/// Each side keeps its own order, and times decide between the two. Where they cannot, the visitor's pair is the
/// later. This works back from the end, so that one wrong time misplaces few pairs.
pub(super) fn interleave(account: &Pairs, visitor: &[Pair]) -> Vec<(ItemIndex, PairStats, Moved)> {
    let mut own: Vec<&Pair> = account.iter().collect();
    own.sort_unstable_by_key(|pair| pair.place);
    let mut latest_first = Vec::new();
    for arriving in visitor.iter().rev() {
        let time = arriving.last_time();
        while let Some(later) = own.pop_if(|pair| time > 0 && pair.last_time() > time) {
            latest_first.push(later.item);
        }
        latest_first.push(arriving.item);
    }
    // An item that both had takes the later of its two places.
    let mut placed = HashSet::default();
    latest_first.retain(|&item| placed.insert(item));

    let visitor: HashMap<ItemIndex, &Pair> = visitor.iter().map(|pair| (pair.item, pair)).collect();
    let merged = |item| match (account.get(item), visitor.get(&item).copied()) {
        (Some(own), Some(arriving)) => {
            let mut stats = own.stats();
            stats.join(&arriving.stats());
            Some((item, stats, Moved::Joined))
        }
        (own, arriving) => Some((item, own.or(arriving)?.stats(), Moved::Whole)),
    };
    latest_first.into_iter().rev().filter_map(merged).collect()
}
