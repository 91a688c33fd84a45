//! Making a list in rounds, so that a longer one starts with the shorter one.
//!
//! A wider search may find an item that belongs near the top. So each round searches as widely whatever length
//! is wanted, and what a later round finds goes after what is already listed.

use foldhash::HashSet;

use super::top::Scored;

/// How many items the first round lists.
pub const FIRST_ROUND: usize = 25;
/// Each round's list is this many times as long as the last one's.
const GROWTH: usize = 4;

/// A list of up to `count` items. `best(reach, length)` searches `reach` times as widely as the first round does,
/// and gives its best `length` items. A round that comes up short is the last.
pub fn in_rounds(count: usize, mut best: impl FnMut(usize, usize) -> Vec<Scored>) -> Vec<Scored> {
    let (mut list, mut reach) = (best(1, count.min(FIRST_ROUND)), 1);
    while list.len() < count && list.len() == reach * FIRST_ROUND {
        reach *= GROWTH;
        let length = count.min(reach * FIRST_ROUND);
        append(&mut list, best(reach, length), length);
    }
    list
}

/// Adds those of `more` that the list lacks, up to `length` in all. None scores more than the item before it.
pub fn append(list: &mut Vec<Scored>, more: Vec<Scored>, length: usize) {
    let listed: HashSet<_> = list.iter().map(|scored| scored.index).collect();
    let ceiling = list.last().map_or(f32::MAX, |last| last.score);
    let new = more.into_iter().filter(|scored| !listed.contains(&scored.index));
    let room = length.saturating_sub(list.len());
    list.extend(
        new.take(room)
            .map(|scored| Scored { score: scored.score.min(ceiling), ..scored }),
    );
}
