//! The model and the baselines that it is compared with, behind one trait.

use foldhash::HashMap;
use foldin_als::{Entry, Sparse};
use foldin_core::engine::State;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::model::neighbours::{Overlaps, Similarity, strongest};
use foldin_core::query::Predictor;
use foldin_core::ranking::Request;
use foldin_core::select::Top;

/// A way to score and list items. `None` is a user or an item that training never saw.
pub(super) trait Method: Sync {
    /// Predicted ratings under explicit feedback, for a method that [`Self::rates`].
    fn scores(&self, user: Option<UserIndex>, items: &[Option<ItemIndex>]) -> Vec<f32>;

    /// `None` for a method that makes no lists.
    fn top(&self, user: Option<UserIndex>, count: usize) -> Option<Vec<ItemIndex>>;

    fn rates(&self) -> bool {
        true
    }
}

/// The model itself, with the answers that `recommend` and `predict` would give.
pub(super) struct Served<'a> {
    pub state: &'a State,
    pub predictor: &'a Predictor<'a>,
    pub without_blend: bool,
}

impl Method for Served<'_> {
    fn scores(&self, user: Option<UserIndex>, items: &[Option<ItemIndex>]) -> Vec<f32> {
        let user = self
            .state
            .look_up(user.map_or("", |user| self.state.history().users().name(user)));
        items
            .iter()
            .map(|&item| self.predictor.predict_or_guess(&user, item))
            .collect()
    }

    fn top(&self, user: Option<UserIndex>, count: usize) -> Option<Vec<ItemIndex>> {
        let request = Request { without_blend: self.without_blend, ..Request::top(count) };
        Some(
            self.state
                .ranker()
                .rank(self.state.ranker().profile(user), &request)
                .items
                .iter()
                .map(|top| top.index)
                .collect(),
        )
    }
}

pub(super) struct MeanRating(f32);

impl MeanRating {
    pub fn new(state: &State) -> Self {
        Self(state.history().mean_rating(state.rating_scale()).1)
    }
}

impl Method for MeanRating {
    fn scores(&self, _: Option<UserIndex>, items: &[Option<ItemIndex>]) -> Vec<f32> {
        vec![self.0; items.len()]
    }

    fn top(&self, _: Option<UserIndex>, _: usize) -> Option<Vec<ItemIndex>> {
        None
    }
}

/// The items that the most users have.
pub(super) struct Popularity<'a> {
    state: &'a State,
    most_popular: Vec<ItemIndex>,
}

impl<'a> Popularity<'a> {
    pub fn new(state: &'a State) -> Self {
        let mut most_popular: Vec<ItemIndex> = state.history().items().all().collect();
        most_popular.sort_by_key(|&item| std::cmp::Reverse(state.history().item_pairs(item)));
        Self { state, most_popular }
    }

    fn allowed(&self, user: Option<UserIndex>) -> impl Iterator<Item = ItemIndex> {
        self.most_popular
            .iter()
            .copied()
            .filter(move |&item| self.state.ranker().may_list(user, item))
    }
}

impl Method for Popularity<'_> {
    fn scores(&self, _: Option<UserIndex>, items: &[Option<ItemIndex>]) -> Vec<f32> {
        items
            .iter()
            .map(|item| item.map_or(0, |item| self.state.history().item_pairs(item)) as f32)
            .collect()
    }

    fn top(&self, user: Option<UserIndex>, count: usize) -> Option<Vec<ItemIndex>> {
        Some(self.allowed(user).take(count).collect())
    }

    fn rates(&self) -> bool {
        false
    }
}

/// Item-based neighbours: each item's `k` nearest by the cosine of their ratings, or of ones.
pub(super) struct ItemNeighbours<'a> {
    popularity: Popularity<'a>,
    overlaps: Overlaps,
    /// Each item's mean rating. Empty under implicit feedback.
    item_means: Vec<f32>,
    mean: f32,
}

impl<'a> ItemNeighbours<'a> {
    pub fn new(state: &'a State, k: usize) -> Self {
        let (history, is_explicit) = (state.history(), state.settings().model.is_explicit());
        let (mut by_user, mut sums) = (Sparse::default(), vec![(0.0, 0.0); history.items().len()]);
        for user in (0..history.users().len() as u32).map(UserIndex) {
            by_user.push_row(history.user(user).pairs.iter().filter_map(|pair| {
                let value = if is_explicit {
                    pair.rating()?
                } else {
                    f32::from(history.strength(pair) > 0.0)
                };
                let (sum, count) = &mut sums[pair.item.at()];
                (*sum, *count) = (*sum + f64::from(value), *count + 1.0);
                (value > 0.0).then_some(Entry { index: pair.item.0, value })
            }));
        }
        let mean = history.mean_rating(state.rating_scale()).1;
        let item_mean = |&(sum, count): &(f64, f64)| if count > 0.0 { (sum / count) as f32 } else { mean };
        Self {
            popularity: Popularity::new(state),
            overlaps: strongest(
                &by_user,
                history.items().len(),
                &Similarity { window: None, shrink: 0.0, kept: k, kept_per_user: k },
            ),
            item_means: sums.iter().filter(|_| is_explicit).map(item_mean).collect(),
            mean,
        }
    }

    fn neighbours(&self, item: ItemIndex) -> impl Iterator<Item = (ItemIndex, f32)> {
        self.overlaps
            .shared
            .row(item.at())
            .iter()
            .map(move |&other| (ItemIndex(other.index), self.overlaps.cosine(item.at(), other)))
    }

    /// The sum of each item's cosines with the user's liked items.
    fn votes(&self, user: Option<UserIndex>) -> HashMap<ItemIndex, f32> {
        let state = self.popularity.state;
        let liked = state
            .ranker()
            .profile(user)
            .history
            .pairs
            .iter()
            .filter(|pair| state.history().strength(pair) > 0.0);
        let mut votes = HashMap::default();
        liked
            .flat_map(|pair| self.neighbours(pair.item))
            .for_each(|(item, cosine)| *votes.entry(item).or_default() += cosine);
        votes
    }

    /// The item's mean rating, adjusted by how far the user's ratings of its neighbours are from those
    /// neighbours' means.
    fn rating(&self, user: Option<UserIndex>, item: ItemIndex) -> f32 {
        let history = self.popularity.state.ranker().profile(user).history;
        let rated = self.neighbours(item).filter_map(|(other, cosine)| {
            Some((
                cosine,
                history.pair(other)?.rating()? - self.item_means[other.at()],
            ))
        });
        let (weight, sum) = rated.fold((0.0, 0.0), |(weight, sum), (cosine, difference)| {
            (weight + cosine, sum + cosine * difference)
        });
        self.item_means[item.at()] + if weight > 0.0 { sum / weight } else { 0.0 }
    }
}

impl Method for ItemNeighbours<'_> {
    fn scores(&self, user: Option<UserIndex>, items: &[Option<ItemIndex>]) -> Vec<f32> {
        if !self.item_means.is_empty() {
            return items
                .iter()
                .map(|item| item.map_or(self.mean, |item| self.rating(user, item)))
                .collect();
        }
        let votes = self.votes(user);
        items
            .iter()
            .map(|item| item.and_then(|item| votes.get(&item).copied()).unwrap_or(0.0))
            .collect()
    }

    fn top(&self, user: Option<UserIndex>, count: usize) -> Option<Vec<ItemIndex>> {
        let (votes, mut top) = (self.votes(user), Top::new(count));
        votes.iter().for_each(|(&item, &votes)| {
            top.offer(item, votes, |item| {
                self.popularity.state.ranker().may_list(user, item)
            })
        });
        let unvoted = self
            .popularity
            .allowed(user)
            .filter(|item| !votes.contains_key(item));
        Some(
            top.into_sorted()
                .into_iter()
                .map(|best| best.index)
                .chain(unvoted)
                .take(count)
                .collect(),
        )
    }
}
