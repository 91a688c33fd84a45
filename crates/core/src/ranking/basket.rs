//! A basket, as the latest part of a history.

use super::parts::Parts;
use super::request::Profile;
use crate::history::{Pair, PairStats, Pairs, UNTYPED, UserHistory};
use crate::index::ItemIndex;

/// What a basket's items count as under explicit feedback, where no rating shows the scale.
const USUAL_TOP_RATING: f32 = 5.0;
/// The top of the scale is looked for among this many users.
const USERS_FOR_THE_SCALE: usize = 200;

/// The history that someone would have if they had just taken a basket's items.
pub(crate) struct WithBasket {
    history: UserHistory,
    recent: Vec<ItemIndex>,
}

impl WithBasket {
    /// `before` is a user's profile or a visitor's, and `basket` is oldest first.
    pub fn new(parts: Parts<'_>, before: Profile<'_>, basket: &[ItemIndex]) -> Self {
        let rating = parts.settings.model.is_explicit().then(|| top_rating(parts));
        // A visitor's items need no time, since nothing came before them.
        let now = parts
            .signals
            .now(None)
            .filter(|_| before.user.is_some() || before.history.version > 0);
        let (seconds, place) = (now.map_or(0, |now| now.seconds()), before.history.next_place);
        let mut recent = before.recent.to_vec();
        for &item in basket {
            recent.retain(|&earlier| earlier != item);
            recent.push(item);
        }
        let taken = |&item: &ItemIndex| {
            let mut stats = before
                .history
                .pair(item)
                .map_or_else(PairStats::default, Pair::stats);
            match rating {
                Some(rating) => stats.rate(rating, None, seconds),
                None => stats.add(UNTYPED, 1.0, seconds),
            }
            Pair::new(item, place, stats)
        };
        let mut pairs: Vec<Pair> = basket
            .iter()
            .map(taken)
            .chain(before.history.pairs.iter().cloned())
            .collect();
        // The sort is stable, so a basket's pair replaces the one from before.
        pairs.sort_by_key(|pair| pair.item);
        pairs.dedup_by_key(|pair| pair.item);
        let mut history = UserHistory::of_visitor(Pairs::from_sorted(pairs));
        history.version = before.history.version;
        history.next_place = place;
        history.impressions.clone_from(&before.history.impressions);
        Self { history, recent }
    }

    /// It names no user, because what is cached for the user lacks the basket.
    pub fn profile(&self) -> Profile<'_> {
        Profile { user: None, history: &self.history, recent: &self.recent, imported: None }
    }
}

/// The highest rating that users give.
pub(crate) fn top_rating(parts: Parts<'_>) -> f32 {
    let history = parts.history;
    let pairs = history
        .users()
        .all()
        .take(USERS_FOR_THE_SCALE)
        .flat_map(|user| history.user(user).pairs.iter().take(100));
    let is_fitted = |&rating: &f32| {
        parts
            .fold_in
            .is_none_or(|fold_in| fold_in.model.header().rating_scale.holds(rating))
    };
    pairs
        .filter_map(Pair::rating)
        .filter(is_fitted)
        .reduce(f32::max)
        .unwrap_or(USUAL_TOP_RATING)
}
