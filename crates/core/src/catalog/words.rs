//! Likeness by words: the cosine of two items' TF-IDF vectors, and an inverted index to find the nearest.
//!
//! ```text
//! weight(term, item) = (1 + ln count) · (1 + ln((1 + items) / (1 + items with the term)))
//! ```
//!
//! The second factor, the IDF, changes for every term whenever an item is added. So no weight or norm is stored.
//! Each is worked out as it is read, which keeps it exact, and a change to an item touches only its own terms.

use foldhash::HashMap;
use foldin_als::prefetch_all;
use wide::f32x4;

use super::cache::Cache;
use super::nearest::{NEAREST, Nearest, best};
use super::postings::Postings;
use super::terms::Term;
use crate::index::{ItemIndex, grown};
use crate::pool::Pool;
use crate::select::Scored;

/// How many entries of the inverted index one search reads, however common its terms are.
const POSTINGS_PER_SEARCH: usize = 2048;
/// How many of the items that it met there get their exact cosine.
const SHORTLIST: usize = 3 * NEAREST;

#[derive(Default)]
pub(super) struct Words {
    /// Each item's terms in the order of its text. Sums follow that order, because the terms' numbers
    /// depend on the order that the items came in.
    items: Vec<Box<[Occurrence]>>,
    /// How many items have a term.
    described: usize,
    /// The IDF of a term that no item has.
    highest_idf: f32,
    numbers: HashMap<u64, u32>,
    /// By term.
    entries: Vec<TermEntry>,
    /// By term: `ln(1 + items with the term)`. Every list reads this, so it lies apart from the entries.
    commonness: Vec<f32>,
    /// The numbers of terms that no item has any more.
    unused: Vec<u32>,
    /// Counts the changes. Any of them may move any cosine, so it outdates all that is cached. The next search
    /// for an item is cheap, because its work is bounded.
    revision: u64,
    found: Cache<(u64, Nearest)>,
    /// Scratch space by term and by item, which is all zeros between uses.
    term_sums: Pool<Vec<f32x4>>,
    item_sums: Pool<Vec<f32>>,
}

#[derive(Clone, Copy, PartialEq)]
struct Occurrence {
    term: u32,
    /// `1 + ln count`
    frequency: f32,
}

#[derive(Default)]
struct TermEntry {
    hash: u64,
    items: Postings,
}

impl Words {
    pub fn is_empty(&self) -> bool {
        self.described == 0
    }

    pub fn has(&self, item: ItemIndex) -> bool {
        !self.terms(item).is_empty()
    }

    /// Replaces the item's terms.
    pub fn set(&mut self, item: ItemIndex, terms: &[Term]) {
        let new: Box<[Occurrence]> = terms
            .iter()
            .map(|term| Occurrence {
                term: self.number(term.hash),
                frequency: 1.0 + (term.count as f32).ln(),
            })
            .collect();
        if *new == *self.terms(item) {
            return;
        }
        let old = std::mem::take(grown(&mut self.items, item.at()));
        for term in only_in(&new, &old) {
            self.entries[term as usize].items.insert(item.0);
            self.recount(term);
        }
        for term in only_in(&old, &new) {
            self.entries[term as usize].items.remove(item.0);
            self.recount(term);
        }
        self.described = self.described + usize::from(!new.is_empty()) - usize::from(!old.is_empty());
        self.highest_idf = 1.0 + (1.0 + self.described as f32).ln();
        self.items[item.at()] = new;
        self.found.make_room_for(item);
        self.outdate_searches();
    }

    pub fn outdate_searches(&mut self) {
        self.revision += 1;
    }

    fn number(&mut self, hash: u64) -> u32 {
        *self.numbers.entry(hash).or_insert_with(|| {
            let term = self.unused.pop().unwrap_or(self.entries.len() as u32);
            grown(&mut self.entries, term as usize).hash = hash;
            term
        })
    }

    fn recount(&mut self, term: u32) {
        let entry = &mut self.entries[term as usize];
        let items = entry.items.len();
        *grown(&mut self.commonness, term as usize) = (1.0 + items as f32).ln();
        if items == 0 {
            self.numbers.remove(&std::mem::take(entry).hash);
            self.unused.push(term);
        }
    }

    #[inline]
    fn terms(&self, item: ItemIndex) -> &[Occurrence] {
        self.items.get(item.at()).map_or(&[], |terms| terms)
    }

    #[inline]
    fn weight(&self, occurrence: &Occurrence) -> f32 {
        occurrence.frequency * (self.highest_idf - self.commonness[occurrence.term as usize])
    }

    /// For each candidate, three weighted sums of its cosines with the liked items. A cosine is linear in each
    /// unit vector, so the liked items are added up first, and each candidate is then read once.
    pub fn likeness(&self, liked: &[(ItemIndex, [f32; 3])], candidates: &[ItemIndex]) -> Vec<[f32; 3]> {
        // In a large catalogue, most of the time would go on waiting for each item's terms in turn.
        for item in liked.iter().map(|(item, _)| item).chain(candidates) {
            prefetch_all(self.terms(*item));
        }
        self.term_sums.with(Vec::new, |sums| {
            sums.resize(self.entries.len(), f32x4::ZERO);
            for &(item, [a, b, c]) in liked {
                let terms = self.terms(item);
                let squares: f32 = terms.iter().map(|term| self.weight(term).powi(2)).sum();
                let shares = f32x4::from([a, b, c, 0.0]) * squares.sqrt().recip();
                for term in terms {
                    sums[term.term as usize] += shares * self.weight(term);
                }
            }
            let likeness = candidates.iter().map(|&item| self.read(sums, item)).collect();
            for term in liked.iter().flat_map(|&(item, _)| self.terms(item)) {
                sums[term.term as usize] = f32x4::ZERO;
            }
            likeness
        })
    }

    #[inline]
    fn read(&self, sums: &[f32x4], item: ItemIndex) -> [f32; 3] {
        let mut dots = f32x4::ZERO;
        let mut squares = 0.0;
        for term in self.terms(item) {
            let weight = self.weight(term);
            dots += sums[term.term as usize] * weight;
            squares += weight * weight;
        }
        // No weight is below 1, so this changes only the norm of an item that has no terms.
        let [a, b, c, _] = (dots * squares.max(0.25).sqrt().recip()).to_array();
        [a, b, c]
    }

    /// Whenever `is_wanted` changes for an item, the caller must outdate the searches.
    pub fn nearest(&self, item: ItemIndex, is_wanted: impl Fn(ItemIndex) -> bool) -> Nearest {
        if !self.has(item) {
            return Nearest::default();
        }
        if let Some((revision, nearest)) = self.found.get(item)
            && revision == self.revision
        {
            return nearest;
        }
        let nearest: Nearest = self.search(item, NEAREST, is_wanted).into();
        self.found.put(item, (self.revision, nearest.clone()));
        nearest
    }

    /// The `count` nearest of the wanted items, best first.
    pub fn search(
        &self,
        item: ItemIndex,
        count: usize,
        is_wanted: impl Fn(ItemIndex) -> bool,
    ) -> Vec<Scored> {
        // A longer search reads as much more.
        let effort = count.div_ceil(NEAREST);
        let met = self.estimates(item, effort * POSTINGS_PER_SEARCH).into_iter();
        let wanted = met.filter(|other| other.index != item && is_wanted(other.index));
        let shortlist: Vec<ItemIndex> = best(wanted, effort * SHORTLIST)
            .map(|other| other.index)
            .collect();
        let cosines = self.likeness(&[(item, [1.0, 0.0, 0.0])], &shortlist);
        let scored = shortlist
            .into_iter()
            .zip(cosines)
            .map(|(index, [cosine, ..])| Scored { index, score: cosine.min(1.0) });
        best(scored, count).collect()
    }

    /// Items that share a term with this one, each with a score that roughly follows its cosine.
    ///
    /// The terms share the budget of postings equally, and a rare term leaves the rest of its share to the more
    /// common ones. A term with more items than its share gives the newest.
    fn estimates(&self, item: ItemIndex, mut budget: usize) -> Vec<Scored> {
        let mut terms = self.terms(item).to_vec();
        let commonness = |term: &Occurrence| self.commonness[term.term as usize];
        terms.sort_by(|a, b| commonness(a).total_cmp(&commonness(b)));
        self.item_sums.with(Vec::new, |sums| {
            sums.resize(self.items.len(), 0.0);
            let mut met = Vec::new();
            for (done, term) in terms.iter().enumerate() {
                let postings = &self.entries[term.term as usize].items;
                let share = postings.len().min(budget / (terms.len() - done));
                budget -= share;
                let product = self.weight(term) * (self.highest_idf - commonness(term));
                postings.for_newest(share, |other| {
                    let sum = &mut sums[other as usize];
                    if *sum == 0.0 {
                        met.push(ItemIndex(other));
                    }
                    *sum += product;
                });
            }
            let estimate = |index: ItemIndex| {
                let length = (self.terms(index).len() as f32).sqrt();
                Scored { index, score: std::mem::take(&mut sums[index.at()]) / length }
            };
            met.into_iter().map(estimate).collect()
        })
    }
}

/// The terms that `these` have and `those` lack.
fn only_in(these: &[Occurrence], those: &[Occurrence]) -> impl Iterator<Item = u32> {
    let terms = these.iter().map(|occurrence| occurrence.term);
    terms.filter(|&term| those.iter().all(|other| other.term != term))
}
