//! Finding and scoring the items of one list, among those that its rules allow.

use foldin_als::Vector;

use super::basket::WithBasket;
use super::candidates::Candidates;
use super::evidence::{Evidence, Viewer};
use super::features::factors;
use super::kinds::together::{Orders, thin_variants};
use super::kinds::{again, popular, similar};
use super::parts::Parts;
use super::request::{Profile, Request};
use super::scorer::Scorer;
use super::sources::Sources;
use super::tallies::{Leads, Tallies};
use super::user_vectors::UserVectors;
use crate::event::Time;
use crate::index::ItemIndex;
use crate::lists::Kind;
use crate::model::FoldIn;
use crate::output::Source;
use crate::select::{FIRST_ROUND, Filter, Scored, best_scored, in_rounds};

#[derive(Default)]
pub struct Ranked {
    pub items: Vec<Scored>,
    /// Whether the scores are logarithms of odds, as the scorer's are. A boost adds to those, and multiplies others.
    pub are_logits: bool,
    pub personal: bool,
    /// The profile's plain vector, if it has one.
    pub vector: Option<Vector>,
}

impl Ranked {
    pub(crate) fn source(&self) -> Source {
        if self.personal {
            Source::Personal
        } else {
            Source::Trending
        }
    }
}

pub(super) struct Search<'a> {
    pub parts: Parts<'a>,
    pub scorer: &'a Scorer,
    pub request: &'a Request,
    pub filter: Filter<'a>,
    pub tallies: &'a mut Tallies,
}

/// How widely the candidate sources are asked.
#[derive(Clone, Copy)]
struct Round<'a> {
    /// Each source puts forward this many times its usual number.
    reach: usize,
    /// The candidates of the first round, which is this one if there are none.
    first: &'a [ItemIndex],
    /// What a kind of list puts forward beside the usual sources.
    more: &'a [ItemIndex],
    /// Items to describe that are no candidates, and so set no feature's scale.
    also: &'a [ItemIndex],
}

/// What the candidate sources put forward, and the vectors that they solved on the way.
#[derive(Default)]
struct Gathered {
    items: Vec<ItemIndex>,
    /// Whether the profile's history had a part in them.
    personal: bool,
    vector: Option<Vector>,
    vectors: Option<UserVectors>,
}

impl Search<'_> {
    /// The list may be short. `profile` is that of whoever will see it.
    pub fn rank(&mut self, profile: Profile<'_>) -> Ranked {
        let Self { parts, request, filter, .. } = *self;
        let basket = || WithBasket::new(parts, Profile::VISITOR, &request.anchors);
        match request.kind {
            Kind::Personal => self.next_items(profile),
            Kind::Trending => Ranked {
                items: parts
                    .signals
                    .trending()
                    .top(request.count, parts.history.items().len(), filter),
                ..Ranked::default()
            },
            Kind::Similar => self.similar(basket().profile()),
            Kind::Together => self.together(basket().profile()),
            Kind::Again => Ranked {
                items: again::top(parts, profile, self.now(profile), request.count, filter),
                are_logits: true,
                personal: true,
                vector: None,
            },
            Kind::Popular => Ranked {
                items: popular::top(
                    parts,
                    self.now(Profile::VISITOR),
                    request.window,
                    request.count,
                    filter,
                ),
                ..Ranked::default()
            },
        }
    }

    /// The first round's candidates, and `also` these items, with their features. Nothing is listed.
    pub fn describe(&mut self, profile: Profile<'_>, also: &[ItemIndex]) -> (Candidates, Ranked) {
        let round = Round { reach: 1, first: &[], more: &[], also };
        self.with_evidence(profile, round, Candidates::describe)
    }

    fn uses_scorer(&self) -> bool {
        self.parts.is_blended() && !self.request.without_blend
    }

    fn next_items(&mut self, profile: Profile<'_>) -> Ranked {
        if !self.uses_scorer() {
            return self
                .parts
                .fold_in
                .map(|fold_in| self.by_factors(fold_in, profile))
                .unwrap_or_default();
        }
        let (scorer, kernel) = (self.scorer, self.parts.settings.kernel);
        let best = |items, evidence: &Evidence<'_>, length| {
            scorer.top(&Candidates::describe(items, evidence), length, kernel)
        };
        Ranked { are_logits: true, ..self.in_rounds(profile, |_| Vec::new(), best) }
    }

    fn by_factors(&self, fold_in: FoldIn<'_>, profile: Profile<'_>) -> Ranked {
        let model = fold_in.model;
        let vector = model.with_equations(|equations| profile.solve(fold_in, equations));
        let search = |vector: &Vector| model.factors().top(vector, self.request.count, self.filter);
        let items = vector.as_ref().filter(|vector| !vector.is_zero()).map(search);
        Ranked { personal: items.is_some(), items: items.unwrap_or_default(), vector, are_logits: false }
    }

    fn similar(&mut self, anchors: Profile<'_>) -> Ranked {
        let (parts, filter) = (self.parts, self.filter);
        let Some(&viewed) = anchors.recent.last() else {
            return Ranked::default();
        };
        let by_text = |wanted| {
            let nearest = parts
                .catalog
                .search_by_text(viewed, wanted, |item| filter.allows(item));
            nearest.iter().map(|near| near.index).collect()
        };
        let best = |items: Vec<ItemIndex>, evidence: &Evidence<'_>, length| {
            let mut best = best_scored(
                &items,
                &similar::scores(evidence, parts.item_pairs(viewed) as f32),
                length,
            );
            best.retain(|scored| scored.score > 0.0);
            best
        };
        self.in_rounds(anchors, by_text, best)
    }

    fn together(&mut self, anchors: Profile<'_>) -> Ranked {
        if !self.uses_scorer() {
            return self.next_items(anchors);
        }
        let Self { parts, scorer, filter, .. } = *self;
        let orders = Orders::with(
            anchors.recent,
            parts.signals.companions(),
            parts.history.types().has_views(),
        );
        let best = |items, evidence: &Evidence<'_>, length| {
            let candidates = Candidates::describe(items, evidence);
            let guesses = scorer.scores(&candidates, parts.settings.kernel);
            let scores = orders.scores(candidates.items(), &guesses, evidence.first_round);
            let mut best = thin_variants(
                best_scored(candidates.items(), &scores, usize::MAX),
                anchors.recent,
                parts.catalog,
            );
            best.truncate(length);
            best
        };
        Ranked {
            are_logits: true,
            ..self.in_rounds(anchors, |wanted| orders.best(wanted, filter).collect(), best)
        }
    }

    /// `more` puts forward so many candidates beside those of the usual sources, and `best` chooses so many of them all.
    fn in_rounds(
        &mut self,
        profile: Profile<'_>,
        more: impl Fn(usize) -> Vec<ItemIndex>,
        best: impl Fn(Vec<ItemIndex>, &Evidence<'_>, usize) -> Vec<Scored>,
    ) -> Ranked {
        let (mut ranked, mut first, count) = (Ranked::default(), Vec::new(), self.request.count);
        ranked.items = in_rounds(count, |reach, length| {
            let round = Round { reach, first: &first, more: &more(2 * reach * FIRST_ROUND), also: &[] };
            let is_needed_again = reach == 1 && count > length;
            let ((items, candidates), found) = self.with_evidence(profile, round, |items, evidence| {
                let candidates = is_needed_again.then(|| items.clone());
                (best(items, evidence, length), candidates)
            });
            if let Some(candidates) = candidates {
                first = candidates;
            }
            ranked.personal |= found.personal && reach == 1;
            ranked.vector = found.vector;
            items
        });
        ranked
    }

    /// Gathers one round's candidates, and lends `work` what is known of them.
    fn with_evidence<T>(
        &mut self,
        profile: Profile<'_>,
        round: Round<'_>,
        work: impl FnOnce(Vec<ItemIndex>, &Evidence<'_>) -> T,
    ) -> (T, Ranked) {
        let sources =
            Sources { filter: self.filter, reach: round.reach, items: self.parts.history.items().len() };
        let Gathered { items, personal, vector, vectors } = self.gather(sources, profile);
        let mut items = [round.first, &items, round.more].concat();
        self.tallies.drop_repeats(&mut items, sources.items);
        let first_round = if round.first.is_empty() {
            items.len()
        } else {
            round.first.len()
        };
        if !round.also.is_empty() {
            items.extend(round.also);
            self.tallies.drop_repeats(&mut items, sources.items);
        }
        let viewer =
            Viewer { profile, now: self.now(profile), vectors: vectors.as_ref(), tallies: self.tallies };
        let evidence = Evidence::gather(self.parts, viewer, &items, first_round);
        (
            work(items, &evidence),
            Ranked { personal, vector, ..Ranked::default() },
        )
    }

    /// Asks every candidate source. The one that needs the factors runs beside the others.
    fn gather(&mut self, sources: Sources<'_>, profile: Profile<'_>) -> Gathered {
        let Self { scorer, request, ref mut tallies, .. } = *self;
        let Parts { settings, history, catalog, fold_in, signals } = self.parts;
        let from_factors = || {
            let fold_in = fold_in?;
            let (plain, vectors) = fold_in.model.with_equations(|equations| {
                let plain = profile.solve(fold_in, equations)?;
                let vectors = UserVectors::solve(fold_in, profile, &plain, equations);
                Some((plain, vectors))
            })?;
            let weights = [factors::PLAIN, factors::RECENT].map(|feature| scorer.weight(&feature));
            let search = |vectors| sources.factors(fold_in.model.factors(), vectors, weights);
            Some((vectors.as_ref().map(search).unwrap_or_default(), plain, vectors))
        };
        let from_the_rest = || {
            let neighbours = fold_in.map(|fold_in| fold_in.model.neighbours());
            let leads = Leads { recent: profile.recent, transitions: signals.transitions(), neighbours };
            tallies.add_up(&leads, sources.items);
            let mut items = sources.transitions_and_neighbours(tallies);
            if settings.repeat || request.seen.is_some() {
                items.extend(sources.own(profile, history));
            }
            if catalog.has_text() {
                items.extend(sources.text(profile, catalog));
            }
            (items, sources.trending(signals.trending()))
        };
        let (solved, (mut items, trending)) = request.threads.both(from_factors, from_the_rest);
        let mut gathered = Gathered { personal: !items.is_empty(), ..Gathered::default() };
        if let Some((by_factors, plain, vectors)) = solved {
            items.extend(by_factors);
            gathered.personal |= vectors.is_some();
            gathered.vector = Some(plain);
            gathered.vectors = vectors;
        }
        items.extend(trending);
        Gathered { items, ..gathered }
    }

    /// In seconds. `None` if the events have no times.
    fn now(&self, profile: Profile<'_>) -> Option<u32> {
        let last_time = || Time::from_seconds(profile.history.pair(*profile.recent.last()?)?.last_time());
        let now = match self.request.now {
            Some(shown) => self.parts.signals.now_at(shown),
            None => self.parts.signals.now(last_time()),
        };
        now.map(Time::seconds)
    }
}
