//! From an item's text to its terms, which are its words and its categories.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::event::Id;

/// The cost of a list grows with the terms of its candidates. An item keeps those that come first.
pub(super) const MAX_TERMS: usize = 48;
/// These two leave room for the fields after them.
const MAX_TITLE_TERMS: usize = 32;
const MAX_CATEGORY_TERMS: usize = 16;
/// A word of the title, or a category, counts as this many words of the description.
const HEADLINE_COUNT: u32 = 3;
/// The category "Drama" is another term than the word.
const WORD_SEED: u64 = 0;
const CATEGORY_SEED: u64 = 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Term {
    pub hash: u64,
    pub count: u32,
}

/// An item's distinct terms, in the order that they first appear.
pub(super) fn terms_of(title: &str, categories: &[Id], description: &str) -> Vec<Term> {
    let mut terms = Vec::new();
    for_each_word(title, |hash| {
        add(&mut terms, hash, HEADLINE_COUNT, MAX_TITLE_TERMS)
    });
    let limit = terms.len() + MAX_CATEGORY_TERMS;
    for name in categories {
        let hash = xxh3_64_with_seed(name.as_bytes(), CATEGORY_SEED);
        add(&mut terms, hash, HEADLINE_COUNT, limit);
    }
    for_each_word(description, |hash| add(&mut terms, hash, 1, MAX_TERMS));
    terms
}

fn add(terms: &mut Vec<Term>, hash: u64, count: u32, limit: usize) {
    if let Some(term) = terms.iter_mut().find(|term| term.hash == hash) {
        term.count += count;
    } else if terms.len() < limit {
        terms.push(Term { hash, count });
    }
}

/// Visits the hash of each word. In a script that puts no spaces between words, every two neighbouring
/// characters count as one, as in Lucene's CJK analyser, and so does each ideograph alone.
pub fn for_each_word(text: &str, mut visit: impl FnMut(u64)) {
    let text = folded(text);
    let mut visit = |word: &str| visit(xxh3_64_with_seed(word.as_bytes(), WORD_SEED));
    // Where the latest character of such a script starts and ends.
    let mut latest: Option<(usize, usize)> = None;
    for (word_start, word) in text.unicode_word_indices() {
        if !word.starts_with(is_unspaced) {
            visit(word);
            continue;
        }
        for (offset, character) in word.grapheme_indices(true) {
            let start = word_start + offset;
            let end = start + character.len();
            if let Some((pair_start, _)) = latest.filter(|&(_, latest_end)| latest_end == start) {
                visit(&text[pair_start..end]);
            }
            if character.starts_with(is_ideograph) {
                visit(character);
            }
            latest = Some((start, end));
        }
    }
}

/// The text in lower case, with one spelling for what Unicode can spell in several ways.
fn folded(text: &str) -> String {
    let normal: Cow<'_, str> = if text.is_ascii() {
        text.into()
    } else {
        text.nfkc().map(|c| if c == '’' { '\'' } else { c }).collect()
    };
    normal.to_lowercase()
}

fn is_ideograph(c: char) -> bool {
    matches!(c, '\u{3400}'..='\u{9fff}' | '\u{f900}'..='\u{faff}' | '\u{20000}'..='\u{3ffff}')
}

fn is_unspaced(c: char) -> bool {
    let is_kana = matches!(c, '\u{3040}'..='\u{30ff}');
    let is_thai_or_lao = matches!(c, '\u{0e00}'..='\u{0eff}');
    let is_burmese_or_khmer = matches!(c, '\u{1000}'..='\u{109f}' | '\u{1780}'..='\u{17ff}');
    is_ideograph(c) || is_kana || is_thai_or_lao || is_burmese_or_khmer
}
