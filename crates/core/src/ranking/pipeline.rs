//! The one way that a list is made, whichever command or route asked for it.

use foldin_als::Vector;

use super::evidence::{Evidence, Personal, UserVectors};
use super::features::{self, Candidates};
use super::learned::{Ranking, Scratch};
use super::request::{Profile, Request};
use super::rules::Rules;
use super::scorer::Situation;
use super::sources::Sources;
use super::tallies::{Leads, Tallies};
use crate::catalog::Catalog;
use crate::config::{BlendMode, EngineSettings};
use crate::event::Time;
use crate::history::History;
use crate::index::{ItemIndex, UserIndex};
use crate::model::FoldIn;
use crate::select::{Filter, Scored};
use crate::signals::Signals;
use crate::workers::Threads;

/// After this many seconds with no event, a user's visit is over.
const VISIT_SECONDS: u32 = 1800;

/// The parts that a list is made from, all from one moment.
#[derive(Clone, Copy)]
pub struct Ranker<'a> {
    pub(crate) settings: &'a EngineSettings,
    pub(crate) history: &'a History,
    pub(crate) catalog: &'a Catalog,
    /// `None` before the first model.
    pub(crate) fold_in: Option<FoldIn<'a>>,
    pub(crate) signals: &'a Signals,
    pub(crate) ranking: &'a Ranking,
}

#[derive(Default)]
pub struct Ranked {
    pub items: Vec<Scored>,
    pub personal: bool,
    /// The profile's plain vector, if it has one.
    pub vector: Option<Vector>,
}

/// A list's candidates, ready for the scorer.
pub struct Described {
    pub candidates: Candidates,
    pub situation: Situation,
    pub personal: bool,
    /// The profile's plain vector, if it has one.
    pub vector: Option<Vector>,
}

impl<'a> Ranker<'a> {
    /// `None` is a visitor with no history.
    pub fn profile(&self, user: Option<UserIndex>) -> Profile<'a> {
        let known = user.unwrap_or(UserIndex(u32::MAX));
        Profile { user, history: self.history.user(known), recent: self.signals.recent_items(known) }
    }

    pub fn rank(&self, profile: Profile<'_>, request: &Request) -> Ranked {
        let mut ranked = match self.fold_in {
            None => Ranked::default(),
            Some(fold_in) if self.settings.blend == BlendMode::Off || request.without_blend => {
                self.rank_by_factors(fold_in, profile, request)
            }
            Some(_) => {
                let Described { candidates, situation, personal, vector } =
                    self.describe(profile, request, None);
                Ranked {
                    items: self.ranking.scorer.top(situation, &candidates, request.count),
                    personal,
                    vector,
                }
            }
        };
        if ranked.items.len() < request.count {
            self.with_filter(profile, request, |filter, _| {
                self.rules(profile, request)
                    .fill_up(&mut ranked.items, self.signals.trending(), filter);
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
        Ranked { personal: items.is_some(), items: items.unwrap_or_default(), vector }
    }

    /// Gathers the candidates and works out their features. `also` is described even if no source puts it forward.
    pub fn describe(&self, profile: Profile<'_>, request: &Request, also: Option<ItemIndex>) -> Described {
        self.with_filter(profile, request, |filter, tallies| {
            let sources = Sources { filter, count: request.count, items: self.history.items().len() };
            let situation = self.situation(profile);
            let Gathered { mut items, vector, vectors } =
                self.gather(sources, profile, situation, request.threads, tallies);
            items.extend(also);
            tallies.drop_repeats(&mut items, sources.items);
            let personal = self
                .fold_in
                .zip(vectors.as_ref())
                .map(|(fold_in, vectors)| Personal { fold_in, vectors, tallies });
            Described {
                candidates: Candidates::describe(items, &Evidence { signals: self.signals, personal }),
                situation: if personal.is_some() {
                    situation
                } else {
                    Situation::default()
                },
                personal: personal.is_some(),
                vector,
            }
        })
    }

    /// Asks every candidate source. Those that need the factors run beside those that need only counts.
    fn gather(
        &self,
        sources: Sources<'_>,
        profile: Profile<'_>,
        situation: Situation,
        threads: Threads,
        tallies: &mut Tallies,
    ) -> Gathered {
        let trending = || sources.trending(self.signals.trending());
        let Some(fold_in) = self.fold_in else {
            return Gathered { items: trending(), vector: None, vectors: None };
        };
        let from_factors = || {
            let (vector, vectors) = fold_in.model.with_equations(|equations| {
                let plain = fold_in.solve(profile.user, profile.history, equations);
                let vectors = plain
                    .as_ref()
                    .and_then(|plain| UserVectors::solve(fold_in, profile, plain, equations));
                (plain, vectors)
            });
            let search =
                |vectors| sources.factors(fold_in.model.factors(), vectors, self.factor_weights(situation));
            (vectors.as_ref().map(search), vector, vectors)
        };
        let from_counts = || {
            let (transitions, neighbours) = (self.signals.transitions(), fold_in.model.neighbours());
            tallies.add_up(
                &Leads { recent: profile.recent, transitions, neighbours },
                sources.items,
            );
            (trending(), sources.transitions_and_neighbours(tallies))
        };
        let ((by_factors, vector, vectors), (by_trending, by_counts)) =
            threads.both(from_factors, from_counts);
        let items = match by_factors {
            Some(by_factors) => [by_trending, by_factors, by_counts].concat(),
            None => by_trending,
        };
        Gathered { items, vector, vectors }
    }

    /// The scorer's weights for the user's plain vector and their recent one.
    fn factor_weights(&self, situation: Situation) -> [f32; 2] {
        let weights = self.ranking.scorer.weights(situation);
        let of_feature = |name| features::place_of(name).map_or(0.0, |place| weights[place]);
        [features::factors::PLAIN.name, features::factors::RECENT.name].map(of_feature)
    }

    fn situation(&self, profile: Profile<'_>) -> Situation {
        let last_pair = profile.recent.last().and_then(|&item| profile.history.pair(item));
        let last_time = last_pair.map_or(0, |pair| pair.last_time());
        let is_over = |now: Time| last_time > 0 && now.seconds().saturating_sub(last_time) > VISIT_SECONDS;
        Situation {
            liked_items: profile.recent.len().max(1),
            has_been_away: self.signals.stream_time().is_some_and(is_over),
        }
    }

    fn rules<'r>(&self, profile: Profile<'r>, request: &'r Request) -> Rules<'r>
    where
        'a: 'r,
    {
        Rules {
            history: self.history,
            catalog: self.catalog,
            allows_repeats: self.settings.repeat,
            profile,
            request,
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
        self.signals.trending().top(
            self.settings.count,
            self.history.items().len(),
            Filter::excluding(&excludes),
        )
    }

    /// Whether [`Self::trending_for`] holds the item.
    pub(super) fn is_trending_for(&self, user: Option<UserIndex>, item: ItemIndex) -> bool {
        let (excludes, items) = (|item| !self.may_list(user, item), self.history.items().len());
        self.signals
            .trending()
            .is_in_top(item, self.settings.count, items, Filter::excluding(&excludes))
    }
}

/// What the candidate sources put forward, and the vectors that they solved on the way.
struct Gathered {
    items: Vec<ItemIndex>,
    vector: Option<Vector>,
    vectors: Option<UserVectors>,
}
