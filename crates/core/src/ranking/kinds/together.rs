//! What goes with an item or a basket in one order.

use foldhash::HashMap;

use crate::catalog::Catalog;
use crate::index::ItemIndex;
use crate::select::{Filter, Scored, best_of};
use crate::signals::Companions;

/// Only a basket's last items are asked.
const MOST_ANCHORS: usize = 32;
/// The scorer's guess at the next item counts as much as this many lines of real orders, and always for this share.
const GUESS_LINES: f32 = 100.0;
const GUESS_SHARE: f32 = 0.3;
/// Where people also browse, the next item is mostly another to choose from, and both are cut to this share.
const GUESS_AMONG_VIEWS: f32 = 0.1;
/// A variant of an anchor, such as another colour or size, has at least this cosine with its text, and this share of the
/// nearest candidate's. The share keeps the rule right for vectors, whose cosines are all higher than those of words.
const VARIANT_COSINE: f32 = 0.25;
const VARIANT_SHARE: f32 = 0.45;
/// Variants get at most one place in this many, while there is anything else.
const PLACES_PER_VARIANT: usize = 3;

/// What the orders that held the anchors say.
pub struct Orders {
    /// Each companion's share of the other lines of those orders, averaged over the anchors.
    shares: HashMap<ItemIndex, f32>,
    /// What the scorer's guess counts for beside them.
    guess: f32,
}

impl Orders {
    pub fn with(anchors: &[ItemIndex], companions: &Companions, has_views: bool) -> Self {
        let trust = if has_views { GUESS_AMONG_VIEWS } else { 1.0 };
        let anchors = &anchors[anchors.len().saturating_sub(MOST_ANCHORS)..];
        let mut orders = Self { shares: HashMap::default(), guess: trust * GUESS_SHARE };
        for counts in anchors.iter().map(|&anchor| companions.of(anchor)) {
            let scale = ((counts.total + trust * GUESS_LINES) * anchors.len() as f32).recip();
            for (item, count) in counts.iter() {
                *orders.shares.entry(item).or_default() += count * scale;
            }
            orders.guess += trust * GUESS_LINES * scale;
        }
        orders
    }

    /// The commonest companions that the filter allows.
    pub fn best(&self, count: usize, filter: Filter<'_>) -> impl Iterator<Item = ItemIndex> {
        let allowed = self.shares.iter().filter(move |&(&item, _)| filter.allows(item));
        best_of(allowed.map(|(item, &share)| (item.0, share)), count).map(|best| best.index.into())
    }

    /// The logarithm of each candidate's chance to be in the order. `guesses` are the scorer's scores, of which the
    /// `first_round` set the scale.
    pub fn scores(&self, items: &[ItemIndex], guesses: &[f32], first_round: usize) -> Vec<f32> {
        let highest = guesses[..first_round].iter().copied().fold(f32::MIN, f32::max);
        let odds = |guess: &f32| (guess - highest).clamp(-60.0, 0.0).exp();
        let scale = self.guess / guesses[..first_round].iter().map(odds).sum::<f32>().max(1.0);
        let score = |(item, guess)| (self.shares.get(item).unwrap_or(&0.0) + scale * odds(guess)).ln();
        items.iter().zip(guesses).map(score).collect()
    }
}

/// Moves the anchors' variants down a list, so that they are few in any first part of it. No score then rises.
pub fn thin_variants(list: Vec<Scored>, anchors: &[ItemIndex], catalog: &Catalog) -> Vec<Scored> {
    let items: Vec<ItemIndex> = list.iter().map(|scored| scored.index).collect();
    let mut is_variant = vec![false; items.len()];
    for &anchor in anchors
        .iter()
        .rev()
        .take(MOST_ANCHORS)
        .filter(|&&anchor| catalog.has_text_of(anchor))
    {
        let likeness = catalog.likeness(&[(anchor, [1.0; 3])], &items);
        let least = likeness.iter().fold(VARIANT_COSINE, |least, [cosine, ..]| {
            least.max(VARIANT_SHARE * cosine)
        });
        for (is_variant, [cosine, ..]) in is_variant.iter_mut().zip(likeness) {
            *is_variant |= cosine >= least;
        }
    }
    let of_sort = |wanted: bool| {
        list.iter()
            .zip(&is_variant)
            .filter(move |&(_, &is)| is == wanted)
            .map(|(&scored, _)| scored)
    };
    let (mut variants, mut others) = (of_sort(true).peekable(), of_sort(false).peekable());
    let (mut thinned, mut placed) = (Vec::<Scored>::with_capacity(list.len()), 0);
    loop {
        let has_room = placed * PLACES_PER_VARIANT <= thinned.len().saturating_sub(1) && !thinned.is_empty();
        let variant = variants.next_if(|variant| {
            others
                .peek()
                .is_none_or(|other| has_room && variant.score > other.score)
        });
        placed += usize::from(variant.is_some());
        let Some(next) = variant.or_else(|| others.next()) else {
            return thinned;
        };
        thinned.push(Scored {
            score: thinned
                .last()
                .map_or(next.score, |last| last.score.min(next.score)),
            ..next
        });
    }
}
