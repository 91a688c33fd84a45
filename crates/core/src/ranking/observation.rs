//! Showing the scoreboard some events before they are recorded.

use foldhash::HashSet;

use super::learned::Ranking;
use super::pipeline::Ranker;
use crate::index::{ItemIndex, UserIndex};
use crate::workers::Workers;

/// The ids of the user and the item of an event that likes an item. `None` for any other event.
pub(crate) type Uptake<'e> = Option<(&'e str, &'e str)>;

/// An event that the scoreboard looks at. `None` is someone or something new.
pub(crate) struct Observation {
    user: Option<UserIndex>,
    item: Option<ItemIndex>,
    was_trending: bool,
}

/// Looks at a batch that is about to be recorded, whose first event will have the number `first`.
pub(crate) fn observe<'e>(
    ranker: Ranker<'_>,
    first: u64,
    batch: impl Iterator<Item = Uptake<'e>>,
    workers: &Workers,
) -> Vec<Observation> {
    let (history, mut chosen, mut earlier) = (ranker.parts.history, Vec::new(), HashSet::default());
    for (number, uptake) in (first..).zip(batch) {
        let Some((user, item)) = uptake.filter(|&pair| earlier.insert(pair)) else {
            continue;
        };
        if ranker.ranking.scoreboard.wants(number, chosen.len() as u64) {
            let (user, item) = (history.find_user(user), history.items().find(item));
            // No list could have foreseen an item that the rules keep out.
            if item.is_none_or(|item| ranker.may_list(user, item)) {
                chosen.push((user, item));
            }
        }
    }
    workers.map(&chosen, |&(user, item)| Observation {
        user,
        item,
        was_trending: item.is_some_and(|item| ranker.is_trending_for(user, item)),
    })
}

impl Observation {
    /// `last_list` gives the items that were last published for a user, if any were.
    pub fn score<'l>(self, ranking: &mut Ranking, last_list: impl Fn(UserIndex) -> Option<&'l [ItemIndex]>) {
        let holds_item = |items: &[ItemIndex]| self.item.is_some_and(|item| items.contains(&item));
        // Someone with no list of their own is shown the trending one.
        let was_published = self
            .user
            .and_then(last_list)
            .map_or(self.was_trending, holds_item);
        ranking.scoreboard.observe(was_published, self.was_trending);
    }
}
