//! What each signal is worth: the blend, learned again without it.

use foldin_core::engine::State;
use foldin_core::event::Event;
use foldin_core::ranking::{Feature, Group, Request, Scorer};
use foldin_core::select::Scored;

/// An ablation is a blend that is learned without some features. Each learns from one event in this many,
/// about as the engine does.
const EVENTS_PER_SAMPLE: usize = 8;
/// Each ablation's name, and a test for the features that it goes without.
const ABLATIONS: [(&str, IsLeftOut); 6] = [
    ("with_all", |_| false),
    ("without_factors", |feature| feature.group == Group::Factors),
    ("without_recency", |feature| feature.name == "recency"),
    ("without_followers", |feature| feature.group == Group::Transitions),
    ("without_neighbours", |feature| feature.group == Group::Neighbours),
    ("without_trending", |feature| feature.group == Group::Trending),
];

type IsLeftOut = fn(&Feature) -> bool;

pub(super) struct Ablations {
    /// One for each of `ABLATIONS`, or none.
    blends: Vec<Scorer>,
}

impl Ablations {
    pub fn new(are_wanted: bool) -> Self {
        Self { blends: vec![Scorer::default(); if are_wanted { ABLATIONS.len() } else { 0 }] }
    }

    /// Each ablation's name and list for the user of an event that `state` has yet to see. The ablations then
    /// learn from the event.
    pub fn predict_and_learn(
        &mut self,
        state: &State,
        event: &Event,
        row: usize,
    ) -> Vec<(&'static str, Vec<Scored>)> {
        let Some((user, item, _)) = event.addition().filter(|_| !self.blends.is_empty()) else {
            return Vec::new();
        };
        let described = state.ranker().describe(
            state.ranker().profile(state.history().users().find(user)),
            &Request::top(state.settings().count),
            None,
        );
        let mut lists = Vec::new();
        for ((name, is_blanked), blend) in ABLATIONS.into_iter().zip(&mut self.blends) {
            let mut candidates = described.candidates.clone();
            candidates.blank(is_blanked);
            lists.push((
                name,
                blend.top(described.situation, &candidates, state.settings().count),
            ));
            if let Some(item) = state
                .history()
                .items()
                .find(item)
                .filter(|_| row.is_multiple_of(EVENTS_PER_SAMPLE))
            {
                blend.learn(described.situation, &candidates, item);
            }
        }
        lists
    }
}
