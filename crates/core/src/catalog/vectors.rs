//! Likeness by the user's own vectors: their cosine, and a search for the nearest.
//!
//! Two vectors compare only if they have the same length. Vectors of several lengths may be here at once, as they
//! are while a catalogue moves from one model to another.
//!
//! A search compares sketches first (Charikar's SimHash). Each bit of a sketch says on which side of a fixed random
//! plane the vector lies, so the share of bits in which two sketches differ follows the vectors' angle.

use std::collections::{BTreeMap, VecDeque};
use std::sync::LazyLock;

use foldin_als::{Kernel, LANES, Matrix, Vector};

use super::cache::Cache;
use super::nearest::{NEAREST, Nearest, best};
use crate::event::MAX_VECTOR_LENGTH;
use crate::index::{ItemIndex, grown};
use crate::select::{Scored, Top};

const SKETCH_BITS: usize = 256;
/// How many of the items with the nearest sketches get their exact cosine.
const SHORTLIST: usize = 512;
/// A cached search is checked against this many of the latest sketches that came or went.
const REMEMBERED_CHANGES: usize = 4096;
/// A vector with a smaller norm has no direction to speak of.
const SMALLEST_NORM: f64 = 1e-12;

/// A shorter vector meets only the start of each plane. The extra block keeps those starts from all competing
/// for the same places in the processor's cache.
static PLANES: LazyLock<Matrix> = LazyLock::new(|| {
    let mut random = fastrand::Rng::with_seed(0);
    Matrix::from_fn(SKETCH_BITS, MAX_VECTOR_LENGTH + LANES, |_, _| random.f32() - 0.5)
});

pub(super) struct Vectors {
    kernel: Kernel,
    /// By item. An item that has no vector has one of length 0.
    items: Vec<Entry>,
    /// By item. A search reads only these two tables for most items.
    lengths: Vec<u32>,
    sketches: Vec<Sketch>,
    /// How many vectors have each length, other than 0.
    counts: BTreeMap<usize, usize>,
    /// The latest sketches that came or went, and how many ever have.
    changes: VecDeque<Sketch>,
    revision: u64,
    found: Cache<Found>,
}

#[derive(Default)]
struct Entry {
    /// As it was sent.
    vector: Vector,
    /// What brings it to unit length.
    scale: f32,
}

#[derive(Clone, Copy, Default)]
struct Sketch([u64; SKETCH_BITS / 64]);

/// A search gives the same again until a sketch comes or goes within its radius. So a trickle of new vectors
/// outdates few searches.
#[derive(Clone)]
struct Found {
    revision: u64,
    /// The distance of the shortlist's farthest sketch.
    radius: u32,
    nearest: Nearest,
}

impl Sketch {
    fn of(vector: &Vector, kernel: Kernel) -> Self {
        let mut sketch = Self::default();
        for bit in 0..SKETCH_BITS {
            let is_above = kernel.dot(vector.blocks(), PLANES.row_blocks(bit)) > 0.0;
            sketch.0[bit / 64] |= u64::from(is_above) << (bit % 64);
        }
        sketch
    }

    #[inline]
    fn distance(&self, other: &Self) -> u32 {
        self.0
            .iter()
            .zip(&other.0)
            .map(|(a, b)| (a ^ b).count_ones())
            .sum()
    }
}

impl Vectors {
    pub fn new(kernel: Kernel) -> Self {
        Self {
            kernel,
            items: Vec::new(),
            lengths: Vec::new(),
            sketches: Vec::new(),
            counts: BTreeMap::new(),
            changes: VecDeque::new(),
            revision: 0,
            found: Cache::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    /// 0 for an item that has no vector.
    #[inline]
    pub fn length(&self, item: ItemIndex) -> usize {
        self.lengths.get(item.at()).map_or(0, |&length| length as usize)
    }

    /// The length that most vectors have.
    pub fn usual_length(&self) -> Option<usize> {
        let usual = self.counts.iter().max_by_key(|&(_, count)| count);
        usual.map(|(&length, _)| length)
    }

    pub fn get(&self, item: ItemIndex) -> &[f32] {
        self.items
            .get(item.at())
            .map_or(&[], |entry| &entry.vector[..self.length(item)])
    }

    /// A vector of zeros is no vector. Returns whether that changed anything.
    pub fn set(&mut self, item: ItemIndex, numbers: &[f32]) -> bool {
        let squares: f64 = numbers.iter().map(|&number| f64::from(number).powi(2)).sum();
        let norm = squares.sqrt();
        let numbers = if norm >= SMALLEST_NORM { numbers } else { &[] };
        if numbers == self.get(item) {
            return false;
        }
        self.remove(item);
        if !numbers.is_empty() {
            let vector = Vector::from_slice(numbers);
            let sketch = Sketch::of(&vector, self.kernel);
            *grown(&mut self.items, item.at()) = Entry { vector, scale: norm.recip() as f32 };
            *grown(&mut self.lengths, item.at()) = numbers.len() as u32;
            *grown(&mut self.sketches, item.at()) = sketch;
            *self.counts.entry(numbers.len()).or_default() += 1;
            self.found.make_room_for(item);
            self.note_change(sketch);
        }
        true
    }

    fn remove(&mut self, item: ItemIndex) {
        let length = self.length(item);
        let Some(count) = self.counts.get_mut(&length) else {
            return;
        };
        *count -= 1;
        if *count == 0 {
            self.counts.remove(&length);
        }
        self.items[item.at()] = Entry::default();
        self.lengths[item.at()] = 0;
        self.note_change(self.sketches[item.at()]);
    }

    fn note_change(&mut self, sketch: Sketch) {
        if self.changes.len() == REMEMBERED_CHANGES {
            self.changes.pop_front();
        }
        self.changes.push_back(sketch);
        self.revision += 1;
    }

    /// For each candidate, three weighted sums of its cosines with the liked items. They all have vectors of
    /// this length.
    pub fn likeness(
        &self,
        length: usize,
        liked: &[(ItemIndex, [f32; 3])],
        candidates: &[ItemIndex],
    ) -> Vec<[f32; 3]> {
        let mut sums = [(); 3].map(|()| Vector::zeros(length));
        for &(item, weights) in liked {
            let Entry { vector, scale } = &self.items[item.at()];
            for (sum, weight) in sums.iter_mut().zip(weights).filter(|(_, weight)| *weight != 0.0) {
                let share = weight * scale;
                for (sum, number) in sum.iter_mut().zip(vector.iter()) {
                    *sum += share * number;
                }
            }
        }
        let read = |item: &ItemIndex| {
            let Entry { vector, scale } = &self.items[item.at()];
            sums.each_ref()
                .map(|sum| self.kernel.dot(sum.blocks(), vector.blocks()) * scale)
        };
        candidates.iter().map(read).collect()
    }

    /// The item must have a vector.
    pub fn nearest(&self, item: ItemIndex) -> Nearest {
        let found = match self.found.get(item) {
            Some(found) if found.revision == self.revision => return found.nearest,
            Some(found) if self.still_holds(item, &found) => Found { revision: self.revision, ..found },
            _ => {
                let (shortlist, radius) = self.shortlist(item, SHORTLIST, |_| true);
                let nearest = self.best_of(item, shortlist, NEAREST).collect();
                Found { revision: self.revision, radius, nearest }
            }
        };
        self.found.put(item, found.clone());
        found.nearest
    }

    fn still_holds(&self, item: ItemIndex, found: &Found) -> bool {
        let sketch = &self.sketches[item.at()];
        let missed = (self.revision - found.revision) as usize;
        let mut changes = self.changes.iter().rev().take(missed);
        missed <= self.changes.len() && changes.all(|change| change.distance(sketch) > found.radius)
    }

    /// The `count` nearest of the wanted items, best first. The item must have a vector.
    pub fn search(
        &self,
        item: ItemIndex,
        count: usize,
        is_wanted: impl Fn(ItemIndex) -> bool,
    ) -> Vec<Scored> {
        let (shortlist, _) = self.shortlist(item, SHORTLIST.max(count.saturating_mul(4)), is_wanted);
        self.best_of(item, shortlist, count).collect()
    }

    /// The items with the nearest sketches, and the distance within which another would have been among them.
    fn shortlist(
        &self,
        item: ItemIndex,
        count: usize,
        is_wanted: impl Fn(ItemIndex) -> bool,
    ) -> (Vec<ItemIndex>, u32) {
        let (length, sketch) = (self.lengths[item.at()], &self.sketches[item.at()]);
        let mut top = Top::new(count);
        for (at, other) in self.sketches.iter().enumerate().rev() {
            let agreement = (SKETCH_BITS as u32 - sketch.distance(other)) as f32;
            // The numbers are inverted, so that of equal sketches the newest wins.
            top.offer(!(at as u32), agreement, |_| {
                self.lengths[at] == length && at != item.at() && is_wanted(ItemIndex(at as u32))
            });
        }
        let radius = SKETCH_BITS as u32 - top.floor().max(0.0) as u32;
        let inverted = top.into_sorted::<u32>().into_iter();
        (inverted.map(|other| ItemIndex(!other.index)).collect(), radius)
    }

    fn best_of(
        &self,
        item: ItemIndex,
        shortlist: Vec<ItemIndex>,
        count: usize,
    ) -> impl Iterator<Item = Scored> {
        let own = &self.items[item.at()];
        let scored = shortlist.into_iter().map(move |index| {
            let other = &self.items[index.at()];
            let dot = self.kernel.dot(own.vector.blocks(), other.vector.blocks());
            Scored { index, score: (dot * own.scale * other.scale).min(1.0) }
        });
        best(scored, count)
    }
}
