//! The one way that a list is made, whichever command or route asked for it.

use foldhash::HashMap;
use foldin_als::Vector;

use super::candidates::Candidates;
use super::evidence::{Evidence, Viewer};
use super::features::factors;
use super::learned::{Ranking, Scratch};
use super::parts::Parts;
use super::request::{Profile, Request};
use super::rules::{ItemTest, Rules};
use super::sinking::Sinking;
use super::sources::Sources;
use super::tallies::{Leads, Tallies};
use super::user_vectors::UserVectors;
use crate::config::BlendMode;
use crate::event::Time;
use crate::index::{ItemIndex, UserIndex};
use crate::model::FoldIn;
use crate::select::{Filter, Scored, in_rounds};

/// Makes lists from the state at one moment.
#[derive(Clone, Copy)]
pub struct Ranker<'a> {
    pub(crate) parts: Parts<'a>,
    pub(crate) ranking: &'a Ranking,
    /// If given, lists hold only the items that pass it.
    pub(crate) only: Option<ItemTest<'a>>,
}

#[derive(Default)]
pub struct Ranked {
    pub items: Vec<Scored>,
    /// Whether the scores are logarithms of odds, as the scorer's are. A boost adds to those, and multiplies others.
    pub are_logits: bool,
    pub personal: bool,
    /// The profile's plain vector, if it has one.
    pub vector: Option<Vector>,
}

/// A list's candidates, ready for the scorer.
struct Described {
    candidates: Candidates,
    personal: bool,
    /// The profile's plain vector, if it has one.
    vector: Option<Vector>,
}

/// How widely the candidate sources are asked.
#[derive(Clone, Copy)]
struct Round<'a> {
    /// Each source puts forward this many times its usual number.
    reach: usize,
    /// The candidates of the first round, which is this one if there are none.
    first: &'a [ItemIndex],
    /// Items to describe even if no source puts them forward.
    also: &'a [ItemIndex],
}

impl Round<'_> {
    const FIRST: Self = Self { reach: 1, first: &[], also: &[] };
}

impl<'a> Ranker<'a> {
    /// `None` is a visitor with no history.
    pub fn profile(&self, user: Option<UserIndex>) -> Profile<'a> {
        let known = user.unwrap_or(UserIndex(u32::MAX));
        Profile {
            user,
            history: self.parts.history.user(known),
            recent: self.parts.signals.recent_items(known),
        }
    }

    pub fn rank(&self, profile: Profile<'_>, request: &Request) -> Ranked {
        let sinking = Sinking::of(self.parts, profile, request);
        if sinking.count() == 0 {
            return self.rank_before_sinking(profile, request);
        }
        let longer = Request { count: request.count.saturating_add(sinking.count()), ..request.clone() };
        let mut ranked = self.rank_before_sinking(profile, &longer);
        sinking.apply(&mut ranked.items, request.count, ranked.are_logits);
        ranked
    }

    /// What being ignored adds to an item that would have this score. `None` if the item has not sunk.
    pub fn sinking_share(
        &self,
        profile: Profile<'_>,
        item: ItemIndex,
        score: f32,
        is_logit: bool,
    ) -> Option<f32> {
        Sinking::of(self.parts, profile, &Request::default()).share(item, score, is_logit)
    }

    fn rank_before_sinking(&self, profile: Profile<'_>, request: &Request) -> Ranked {
        let mut ranked = match self.parts.fold_in {
            None => Ranked::default(),
            Some(fold_in) if self.parts.settings.blend == BlendMode::Off || request.without_blend => {
                self.rank_by_factors(fold_in, profile, request)
            }
            Some(_) => self.rank_by_scorer(profile, request),
        };
        if ranked.items.len() < request.count {
            self.with_filter(profile, request, |filter, _| {
                self.rules(profile, request).fill_up(
                    &mut ranked.items,
                    self.parts.signals.trending(),
                    filter,
                );
            });
        }
        ranked
    }

    fn rank_by_factors(&self, fold_in: FoldIn<'_>, profile: Profile<'_>, request: &Request) -> Ranked {
        let model = fold_in.model;
        let vector =
            model.with_equations(|equations| fold_in.solve(profile.user, profile.history, equations));
        let search = |vector: &Vector| {
            self.with_filter(profile, request, |filter, _| {
                model.factors().top(vector, request.count, filter)
            })
        };
        let items = vector.as_ref().filter(|vector| !vector.is_zero()).map(search);
        Ranked { personal: items.is_some(), items: items.unwrap_or_default(), vector, are_logits: false }
    }

    fn rank_by_scorer(&self, profile: Profile<'_>, request: &Request) -> Ranked {
        let (mut ranked, mut first) = (Ranked { are_logits: true, ..Ranked::default() }, Vec::new());
        ranked.items = in_rounds(request.count, |reach, length| {
            let Described { candidates, personal, vector } =
                self.describe(profile, request, Round { reach, first: &first, also: &[] });
            let best = self
                .ranking
                .scorer
                .top(&candidates, length, self.parts.settings.kernel);
            if reach == 1 {
                ranked.personal = personal;
                ranked.vector = vector;
                first = candidates.into_items();
            }
            best
        });
        ranked
    }

    /// Puts any items in the order of the scores that a personal list would give them. Equal ones keep their order.
    pub fn order(&self, profile: Profile<'_>, items: &[ItemIndex]) -> Ranked {
        let Parts { settings, fold_in, .. } = self.parts;
        let mut ranked = if fold_in.is_some() && settings.blend != BlendMode::Off {
            let Described { candidates, personal, vector } = self.describe(
                profile,
                &Request::default(),
                Round { also: items, ..Round::FIRST },
            );
            let count = candidates.items().len();
            let mut items = self.ranking.scorer.top(&candidates, count, settings.kernel);
            Sinking::of(self.parts, profile, &Request::default()).apply(&mut items, count, true);
            Ranked { items, are_logits: true, personal, vector }
        } else {
            let mut among = items.to_vec();
            among.sort_unstable();
            let request = Request { include_seen: true, among: Some(among), ..Request::top(items.len()) };
            self.rank(profile, &request)
        };
        let scores: HashMap<ItemIndex, f32> = ranked
            .items
            .iter()
            .map(|scored| (scored.index, scored.score))
            .collect();
        let lowest = ranked.items.last().map_or(0.0, |last| last.score);
        let scored =
            |&index: &ItemIndex| Scored { index, score: scores.get(&index).copied().unwrap_or(lowest) };
        ranked.items = items.iter().map(scored).collect();
        ranked.items.sort_by(|a, b| b.score.total_cmp(&a.score));
        ranked
    }

    /// The candidates for the top of a list, with their features.
    pub fn candidates(&self, profile: Profile<'_>, request: &Request) -> Candidates {
        self.describe(profile, request, Round::FIRST).candidates
    }

    /// Each named part of the score that the scorer gives an item, whether or not it is a candidate.
    pub fn shares(
        &self,
        profile: Profile<'_>,
        request: &Request,
        item: ItemIndex,
    ) -> Vec<(&'static str, f32)> {
        let described = self.describe(profile, request, Round { also: &[item], ..Round::FIRST });
        self.ranking
            .scorer
            .shares(&described.candidates, item, self.parts.settings.kernel)
    }

    /// Gathers one round's candidates and works out their features.
    fn describe(&self, profile: Profile<'_>, request: &Request, round: Round<'_>) -> Described {
        self.with_filter(profile, request, |filter, tallies| {
            let sources = Sources { filter, reach: round.reach, items: self.parts.history.items().len() };
            let Gathered { items, personal, vector, vectors } =
                self.gather(sources, profile, request, tallies);
            let mut items = if round.first.is_empty() {
                items
            } else {
                [round.first, &items].concat()
            };
            tallies.drop_repeats(&mut items, sources.items);
            let first_round = if round.first.is_empty() {
                items.len()
            } else {
                round.first.len()
            };
            if !round.also.is_empty() {
                items.extend(round.also);
                tallies.drop_repeats(&mut items, sources.items);
            }
            let viewer =
                Viewer { profile, now: self.now(profile, request), vectors: vectors.as_ref(), tallies };
            let evidence = Evidence::gather(self.parts, viewer, &items, first_round);
            Described { candidates: Candidates::describe(items, &evidence), personal, vector }
        })
    }

    /// Asks every candidate source. The one that needs the factors runs beside the others.
    fn gather(
        &self,
        sources: Sources<'_>,
        profile: Profile<'_>,
        request: &Request,
        tallies: &mut Tallies,
    ) -> Gathered {
        let Parts { settings, history, catalog, fold_in, signals } = self.parts;
        let from_factors = || {
            let fold_in = fold_in?;
            let (plain, vectors) = fold_in.model.with_equations(|equations| {
                let plain = fold_in.solve(profile.user, profile.history, equations)?;
                let vectors = UserVectors::solve(fold_in, profile, &plain, equations);
                Some((plain, vectors))
            })?;
            let weights =
                [factors::PLAIN, factors::RECENT].map(|feature| self.ranking.scorer.weight(&feature));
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
    fn now(&self, profile: Profile<'_>, request: &Request) -> Option<u32> {
        let last_time = || Time::from_seconds(profile.history.pair(*profile.recent.last()?)?.last_time());
        let now = match request.now {
            Some(shown) => self.parts.signals.now_at(shown),
            None => self.parts.signals.now(last_time()),
        };
        now.map(Time::seconds)
    }

    fn rules<'r>(&self, profile: Profile<'r>, request: &'r Request) -> Rules<'r>
    where
        'a: 'r,
    {
        Rules {
            history: self.parts.history,
            catalog: self.parts.catalog,
            allows_repeats: self.parts.settings.repeat,
            profile,
            request,
            only: self.only,
        }
    }

    fn with_filter<T>(
        &self,
        profile: Profile<'_>,
        request: &Request,
        work: impl FnOnce(Filter<'_>, &mut Tallies) -> T,
    ) -> T {
        self.ranking
            .scratch
            .with(Scratch::default, |Scratch { tallies, seen }| {
                self.rules(profile, request)
                    .with_filter(seen, |filter| work(filter, tallies))
            })
    }

    /// Whether the rules let the item into the user's list for this request.
    #[inline]
    pub fn allows(&self, user: Option<UserIndex>, request: &Request, item: ItemIndex) -> bool {
        !self.rules(self.profile(user), request).excludes(item)
    }

    /// Whether the user's usual list may hold the item.
    pub fn may_list(&self, user: Option<UserIndex>, item: ItemIndex) -> bool {
        self.allows(user, &Request::default(), item)
    }

    /// The list that trending alone would give the user.
    pub fn trending_for(&self, user: Option<UserIndex>) -> Vec<Scored> {
        let excludes = |item| !self.may_list(user, item);
        self.parts.signals.trending().top(
            self.parts.settings.count,
            self.parts.history.items().len(),
            Filter::excluding(&excludes),
        )
    }

    /// Whether [`Self::trending_for`] holds the item.
    pub(super) fn is_trending_for(&self, user: Option<UserIndex>, item: ItemIndex) -> bool {
        let (excludes, items) = (
            |item| !self.may_list(user, item),
            self.parts.history.items().len(),
        );
        self.parts.signals.trending().is_in_top(
            item,
            self.parts.settings.count,
            items,
            Filter::excluding(&excludes),
        )
    }
}

/// What the candidate sources put forward, and the vectors that they solved on the way.
#[derive(Default)]
struct Gathered {
    items: Vec<ItemIndex>,
    /// Whether the user's history had a part in them.
    personal: bool,
    vector: Option<Vector>,
    vectors: Option<UserVectors>,
}
