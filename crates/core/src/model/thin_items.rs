//! Folding in the items that a retrain's sample held too few users of.

use foldin_als::{Entry, Matrix, Sparse};

use super::serving::Model;
use crate::index::ItemIndex;

/// An item is *thin* if the sample has fewer of its users than this, and not all of them.
const ENOUGH_USERS: u32 = 8;
/// A thin item is solved from up to this many of its users.
const MOST_USERS: usize = 16;

pub(crate) struct ThinItems {
    /// How many users each item has in all. It is 0 unless the item is thin.
    pairs: Vec<u32>,
    /// For each item, the users found so far, as rows of `vectors`.
    found: Vec<Vec<Entry>>,
    vectors: Matrix,
    most_vectors: usize,
    /// How many items want more users.
    wanting: usize,
}

impl ThinItems {
    /// `item_pairs` has each item's pairs in the whole history.
    pub fn new(sample: &Sparse, item_pairs: &[u32], width: usize, most_vectors: usize) -> Self {
        let mut pairs = vec![0; item_pairs.len()];
        for entry in sample.entries() {
            pairs[entry.index as usize] += 1;
        }
        for (sampled, &all) in pairs.iter_mut().zip(item_pairs) {
            *sampled = if *sampled < all.min(ENOUGH_USERS) { all } else { 0 };
        }
        Self {
            wanting: pairs.iter().filter(|&&pairs| pairs > 0).count(),
            found: vec![Vec::new(); pairs.len()],
            pairs,
            vectors: Matrix::zeros(0, width),
            most_vectors,
        }
    }

    pub fn is_full(&self) -> bool {
        self.wanting == 0 || self.vectors.rows() >= self.most_vectors
    }

    #[inline]
    pub fn wants(&self, item: ItemIndex) -> bool {
        self.pairs
            .get(item.at())
            .is_some_and(|&pairs| pairs > 0 && self.found[item.at()].len() < MOST_USERS.min(pairs as usize))
    }

    /// Solves a user against the sample's model, and keeps their vector for those of their items that want it.
    pub fn add_user(&mut self, model: &Model, pairs: &[Entry]) {
        if self.is_full() || !pairs.iter().any(|pair| self.wants(pair.index.into())) {
            return;
        }
        let known = pairs.iter().filter(|pair| model.knows(pair.index.into()));
        let vector = model.with_equations(|equations| {
            model.start_user(None, Vec::new(), equations);
            equations.add_each(known.map(|pair| (model.row(pair.index.into()), pair.value)));
            equations.solve()
        });
        let (index, width) = (self.vectors.rows(), self.vectors.width());
        self.vectors.resize(index + 1);
        self.vectors.row_mut(index).copy_from_slice(&vector[..width]);
        for pair in pairs {
            if self.wants(pair.index.into()) {
                self.found[pair.index as usize].push(Entry { index: index as u32, value: pair.value });
                self.wanting -= usize::from(!self.wants(pair.index.into()));
            }
        }
    }

    /// Gives the model the thin items' rows.
    pub fn add_to(self, model: Model) -> Model {
        let solve = |(item, users): (usize, &Vec<Entry>)| {
            let pairs = self.pairs[item];
            let scale = model.header().sample_share * pairs as f32 / users.len() as f32;
            let row = model.with_equations(|equations| {
                model.start_item(equations);
                for user in users {
                    equations.add_scaled(self.vectors.row_blocks(user.index as usize), user.value, scale);
                }
                equations.scale_count(scale);
                equations.solve()
            });
            (ItemIndex(item as u32), pairs, row)
        };
        let found = self
            .found
            .iter()
            .enumerate()
            .filter(|(_, users)| !users.is_empty());
        let rows: Vec<_> = found.map(solve).collect();
        model.with_trained_items(rows.into_iter())
    }
}
