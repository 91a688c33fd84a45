//! How alike two items' texts are: the cosine of their vectors if both have one of the same length, and otherwise
//! that of their words.

use foldin_als::Kernel;

use super::nearest::{NEAREST, Nearest, best};
use super::terms::Term;
use super::vectors::Vectors;
use super::words::Words;
use crate::index::ItemIndex;
use crate::select::Scored;

pub(super) struct TextIndex {
    words: Words,
    vectors: Vectors,
}

impl TextIndex {
    pub fn new(kernel: Kernel) -> Self {
        Self { words: Words::default(), vectors: Vectors::new(kernel) }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.words.is_empty() && self.vectors.is_empty()
    }

    pub fn has(&self, item: ItemIndex) -> bool {
        self.words.has(item) || self.vectors.length(item) > 0
    }

    pub fn vectors(&self) -> &Vectors {
        &self.vectors
    }

    pub fn set_terms(&mut self, item: ItemIndex, terms: &[Term]) {
        self.words.set(item, terms);
    }

    /// Returns whether that changed anything.
    pub fn set_vector(&mut self, item: ItemIndex, numbers: &[f32]) -> bool {
        let length = self.vectors.length(item);
        let changes = self.vectors.set(item, numbers);
        if self.vectors.length(item) != length {
            // The lengths decide which items are compared by their words.
            self.words.outdate_searches();
        }
        changes
    }

    fn compares_vectors(&self, length: usize, other: ItemIndex) -> bool {
        length > 0 && self.vectors.length(other) == length
    }

    pub fn likeness(&self, liked: &[(ItemIndex, [f32; 3])], candidates: &[ItemIndex]) -> Vec<[f32; 3]> {
        if self.vectors.is_empty() {
            return self.words.likeness(liked, candidates);
        }
        let mut lengths: Vec<usize> = candidates.iter().map(|&item| self.vectors.length(item)).collect();
        lengths.sort_unstable();
        lengths.dedup();
        let mut likeness = vec![[0.0; 3]; candidates.len()];
        for length in lengths {
            let (places, group): (Vec<usize>, Vec<ItemIndex>) = (candidates.iter().copied().enumerate())
                .filter(|&(_, item)| self.vectors.length(item) == length)
                .unzip();
            let (by_vector, by_words): (Vec<_>, Vec<_>) = liked
                .iter()
                .partition(|&&(item, _)| self.compares_vectors(length, item));
            let mut add = |part: Vec<[f32; 3]>| {
                for (&place, sums) in places.iter().zip(part) {
                    likeness[place] = [0, 1, 2].map(|which| likeness[place][which] + sums[which]);
                }
            };
            if !by_vector.is_empty() {
                add(self.vectors.likeness(length, &by_vector, &group));
            }
            if !by_words.is_empty() {
                add(self.words.likeness(&by_words, &group));
            }
        }
        likeness
    }

    pub fn nearest(&self, item: ItemIndex) -> Nearest {
        let length = self.vectors.length(item);
        let by_words = self
            .words
            .nearest(item, |other| !self.compares_vectors(length, other));
        if length == 0 {
            return by_words;
        }
        let by_vector = self.vectors.nearest(item);
        if by_words.is_empty() {
            return by_vector;
        }
        best(by_words.iter().chain(by_vector.iter()).copied(), NEAREST).collect()
    }

    pub fn search(
        &self,
        item: ItemIndex,
        count: usize,
        is_wanted: impl Fn(ItemIndex) -> bool,
    ) -> Vec<Scored> {
        let length = self.vectors.length(item);
        let mut found = self.words.search(item, count, |other| {
            !self.compares_vectors(length, other) && is_wanted(other)
        });
        if length > 0 {
            found.extend(self.vectors.search(item, count, is_wanted));
        }
        best(found.into_iter(), count).collect()
    }
}
