//! The one way that a list is made, whichever command or route asked for it.

use foldhash::HashMap;

use super::candidates::Candidates;
use super::learned::{Ranking, Scratch};
use super::parts::Parts;
use super::request::{Profile, Request};
use super::rules::{ItemTest, Rules};
use super::search::{Ranked, Search};
use super::sinking::Sinking;
use crate::index::{ItemIndex, UserIndex};
use crate::lists::Kind;
use crate::select::{Filter, Scored};

/// Makes lists from the state at one moment.
#[derive(Clone, Copy)]
pub struct Ranker<'a> {
    pub(crate) parts: Parts<'a>,
    pub(crate) ranking: &'a Ranking,
    /// If given, lists hold only the items that pass it.
    pub(crate) only: Option<ItemTest<'a>>,
}

impl<'a> Ranker<'a> {
    /// A resident user's. `None` is a visitor with no history.
    pub fn profile(&self, user: Option<UserIndex>) -> Profile<'a> {
        let known = user.unwrap_or(UserIndex(u32::MAX));
        Profile {
            user,
            history: self.parts.history.user(known),
            recent: self.parts.signals.recent_items(known),
            imported: self
                .parts
                .fold_in
                .and_then(|fold_in| fold_in.model.imported_user(known)),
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
    pub fn sinking_share(&self, profile: Profile<'_>, item: ItemIndex, score: f32) -> Option<f32> {
        Sinking::of(self.parts, profile, &Request::default()).share(item, score, self.parts.is_blended())
    }

    fn rank_before_sinking(&self, profile: Profile<'_>, request: &Request) -> Ranked {
        self.search(profile, request, |search| {
            let mut ranked = search.rank(profile);
            // Nothing can stand in for what the user has bought.
            if ranked.items.len() < request.count && request.kind != Kind::Again {
                let trending = self.parts.signals.trending();
                self.rules(profile, request)
                    .fill_up(&mut ranked.items, trending, search.filter);
            }
            ranked
        })
    }

    /// Puts any items in the order of the scores that a personal list would give them. Equal ones keep their order.
    pub fn order(&self, profile: Profile<'_>, items: &[ItemIndex]) -> Ranked {
        let mut ranked = if self.parts.is_blended() {
            let request = Request::default();
            let (candidates, found) =
                self.search(profile, &request, |search| search.describe(profile, items));
            let count = candidates.items().len();
            let mut items = self
                .ranking
                .scorer
                .top(&candidates, count, self.parts.settings.kernel);
            Sinking::of(self.parts, profile, &request).apply(&mut items, count, true);
            Ranked { items, are_logits: true, ..found }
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
        self.search(profile, request, |search| search.describe(profile, &[]).0)
    }

    /// Each named part of the score that the scorer gives an item, whether or not it is a candidate.
    pub fn shares(
        &self,
        profile: Profile<'_>,
        request: &Request,
        item: ItemIndex,
    ) -> Vec<(&'static str, f32)> {
        let candidates = self.search(profile, request, |search| search.describe(profile, &[item]).0);
        self.ranking
            .scorer
            .shares(&candidates, item, self.parts.settings.kernel)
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

    /// Lends `work` a search under the rules for this profile and request.
    fn search<T>(
        &self,
        profile: Profile<'_>,
        request: &Request,
        work: impl FnOnce(&mut Search<'_>) -> T,
    ) -> T {
        let (parts, scorer) = (self.parts, &self.ranking.scorer);
        self.ranking
            .scratch
            .with(Scratch::default, |Scratch { tallies, seen }| {
                self.rules(profile, request).with_filter(seen, |filter| {
                    work(&mut Search { parts, scorer, request, filter, tallies })
                })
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
