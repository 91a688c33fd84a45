//! What each group of features is worth: the scorer, learned again without it on the same candidates.

use foldin_core::engine::State;
use foldin_core::event::Event;
use foldin_core::ranking::{Candidates, Feature, Group, Request, Scorer};
use foldin_core::select::Scored;

/// During the test, each ablation learns from one event in this many, about as the engine does.
const EVENTS_PER_LESSON: usize = 8;
/// Each ablation's name, and a test for the features that it goes without.
const ABLATIONS: [(&str, IsLeftOut); 10] = [
    ("with_all", |_| false),
    ("without_factors", |feature| feature.group == Group::Factors),
    ("without_recency", |feature| feature.name.starts_with("recency")),
    ("without_followers", |feature| feature.group == Group::Transitions),
    ("without_neighbours", |feature| feature.group == Group::Neighbours),
    ("without_trending", |feature| feature.group == Group::Trending),
    ("without_repeats", |feature| feature.group == Group::Repeats),
    ("without_clock", |feature| feature.group == Group::Clock),
    ("without_habits", |feature| feature.group == Group::Habits),
    ("without_text", |feature| feature.group == Group::Text),
];

type IsLeftOut = fn(&Feature) -> bool;

pub(super) struct Ablations {
    /// One for each of `ABLATIONS`, or none.
    scorers: Vec<Scorer>,
}

impl Ablations {
    pub fn new(are_wanted: bool) -> Self {
        Self { scorers: vec![Scorer::default(); if are_wanted { ABLATIONS.len() } else { 0 }] }
    }

    /// Learns from an event that `state` has yet to see.
    pub fn learn(&mut self, state: &State, event: &Event) {
        let candidates = self.candidates(state, event);
        self.teach(state, event, &candidates);
    }

    /// Each ablation's name and list for the user of an event that `state` has yet to see. The ablations may then
    /// learn from the event.
    pub fn predict_and_learn(
        &mut self,
        state: &State,
        event: &Event,
        row: usize,
    ) -> Vec<(&'static str, Vec<Scored>)> {
        let (candidates, settings) = (self.candidates(state, event), state.settings());
        let lists = self
            .scorers
            .iter()
            .zip(&candidates)
            .map(|(scorer, own)| scorer.top(own, settings.count, settings.kernel));
        let lists = ABLATIONS.into_iter().map(|(name, _)| name).zip(lists).collect();
        if row.is_multiple_of(EVENTS_PER_LESSON) {
            self.teach(state, event, &candidates);
        }
        lists
    }

    /// The candidates as each ablation sees them.
    fn candidates(&self, state: &State, event: &Event) -> Vec<Candidates> {
        let Some((user, ..)) = event.addition().filter(|_| !self.scorers.is_empty()) else {
            return Vec::new();
        };
        let profile = state.ranker().profile(state.history().find_user(user));
        let all = state
            .ranker()
            .candidates(profile, &Request { now: event.time, ..Request::default() });
        ABLATIONS
            .into_iter()
            .map(|(_, is_left_out)| all.without(is_left_out))
            .collect()
    }

    fn teach(&mut self, state: &State, event: &Event, candidates: &[Candidates]) {
        let liked = event
            .addition()
            .filter(|(.., action)| state.history().types().is_positive(action));
        if let Some(item) = liked.and_then(|(_, item, _)| state.history().items().find(item)) {
            for (scorer, own) in self.scorers.iter_mut().zip(candidates) {
                scorer.learn(own, item, state.settings().kernel);
            }
        }
    }
}
