//! The parts that a list is made from. Outside the engine they can only be read.

use super::shelf::{OpenShelf, Shelf};
use crate::budget::Costs;
use crate::catalog::Catalog;
use crate::config::EngineSettings;
use crate::error::{Error, Result};
use crate::experiment::Placement;
use crate::expression::ExpressionCache;
use crate::fleet::Shard;
use crate::history::{ClickSums, History, RatingScale};
use crate::index::{ItemIndex, UserIndex};
use crate::model::{FoldIn, Model, ModelHeader, Weighing};
use crate::output::{List, NamedList, Recommendation};
use crate::progress::Progress;
use crate::ranking::{Parts, Profile, Ranked, Ranker, Ranking, Request};
use crate::select::Scored;
use crate::signals::Signals;
use crate::storage::Extras;

/// Fewer ratings than this say too little of their usual range.
const PAIRS_FOR_A_SCALE: u64 = 20;
/// Click rates are given for at most this many lists and arms.
const RATED_PLACEMENTS: usize = 200;

pub struct State {
    pub(super) settings: EngineSettings,
    /// By the settings that the engine was opened with.
    pub(super) costs: Costs,
    pub(super) history: History,
    pub(super) catalog: Catalog,
    /// `None` before the first model.
    pub(super) model: Option<Model>,
    pub(super) signals: Signals,
    pub(super) ranking: Ranking,
    pub(super) expressions: ExpressionCache,
    pub(super) progress: Progress,
    /// Only a fleet's user instance has one.
    pub(super) shard: Option<Shard>,
    /// `None` for an engine that was loaded from nothing.
    pub(super) shelf: Option<Shelf>,
}

impl State {
    pub(super) fn new(settings: EngineSettings) -> Self {
        Self {
            costs: settings.costs(),
            history: History::new(&settings.model),
            catalog: Catalog::new(settings.kernel),
            model: None,
            signals: Signals::new(&settings),
            ranking: Ranking::default(),
            expressions: ExpressionCache::default(),
            progress: Progress::default(),
            shard: None,
            shelf: None,
            settings,
        }
    }

    pub fn settings(&self) -> &EngineSettings {
        &self.settings
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    pub fn model(&self) -> Option<&Model> {
        self.model.as_ref()
    }

    pub fn signals(&self) -> &Signals {
        &self.signals
    }

    pub fn ranking(&self) -> &Ranking {
        &self.ranking
    }

    pub(crate) fn expressions(&self) -> &ExpressionCache {
        &self.expressions
    }

    pub fn progress(&self) -> &Progress {
        &self.progress
    }

    pub fn shard(&self) -> Option<&Shard> {
        self.shard.as_ref()
    }

    /// 0 before the first model.
    pub fn model_number(&self) -> u32 {
        self.model().map_or(0, |model| model.header().number)
    }

    pub fn is_imported(&self) -> bool {
        self.model().is_some_and(|model| model.header().imported)
    }

    /// Whether some users are evicted, so that those in memory are only a sample.
    pub fn is_partial(&self) -> bool {
        self.history.cache().is_partial()
    }

    /// Where the evicted users are. `None` while all are resident.
    pub(super) fn shelf(&self) -> Option<OpenShelf> {
        let extras =
            Extras { identities: self.history.identities().made() > 0, imported_vectors: self.is_imported() };
        let shelf = self.shelf.as_ref().filter(|_| self.is_partial())?;
        Some(shelf.open(extras, self.history.items().len()))
    }

    /// An error if an evicted user could not be read. Whatever was made since may be wrong.
    pub fn check_reads(&self) -> Result<()> {
        self.shelf.as_ref().map_or(Ok(()), Shelf::check)?;
        self.history.cache().check()
    }

    /// Whether this process publishes the user's lists.
    pub fn serves(&self, user: UserIndex) -> bool {
        self.serves_partition(self.history.user(user).partition)
    }

    pub(super) fn serves_partition(&self, partition: Option<i32>) -> bool {
        self.shard()
            .is_none_or(|shard| partition.is_some_and(|partition| shard.served().contains(&partition)))
    }

    pub fn has_list(&self, user: UserIndex) -> bool {
        self.ranker().profile(Some(user)).has_list()
    }

    /// All users' impressions and clicks. A user instance has only some users, and is told of the rest.
    pub fn click_sums(&self) -> Vec<(Placement, ClickSums)> {
        match self.shard() {
            Some(shard) => shard.clicks().to_vec(),
            None => self.history.clicks().busiest(RATED_PLACEMENTS),
        }
    }

    /// The ratings that a model trained now would fit.
    pub fn rating_scale(&self) -> RatingScale {
        if self.settings.model.is_explicit() {
            self.history.rating_scale()
        } else {
            RatingScale::ANY
        }
    }

    /// A model that was imported with no ratings, or stored in format 1, has no scale. It gets the history's.
    pub(super) fn lacks_rating_scale(&self) -> bool {
        self.settings.model.is_explicit()
            && self.history.pairs() >= PAIRS_FOR_A_SCALE
            && self
                .model()
                .is_some_and(|model| model.header().rating_scale == RatingScale::ANY)
    }

    pub(super) fn find_rating_scale(&mut self) {
        let scale = self.rating_scale();
        if let Some(model) = &mut self.model {
            model.set_rating_scale(scale);
        }
    }

    pub(super) fn weighing<'a>(&'a self, header: &'a ModelHeader) -> Weighing<'a> {
        Weighing {
            history: &self.history,
            fleet_item_pairs: self.shard().map_or(&[], Shard::item_pairs),
            config: &self.settings.model,
            header,
        }
    }

    /// `None` before the first model.
    #[inline]
    pub fn fold_in(&self) -> Option<FoldIn<'_>> {
        self.model()
            .map(|model| FoldIn { model, weighing: self.weighing(model.header()) })
    }

    pub fn require_fold_in(&self) -> Result<FoldIn<'_>> {
        self.fold_in()
            .ok_or_else(|| Error::input("there is no model yet. Add some events, or run foldin train"))
    }

    pub fn require_model(&self) -> Result<&Model> {
        self.require_fold_in().map(|fold_in| fold_in.model)
    }

    #[inline]
    pub fn ranker(&self) -> Ranker<'_> {
        let parts = Parts {
            settings: &self.settings,
            history: &self.history,
            catalog: &self.catalog,
            fold_in: self.fold_in(),
            signals: &self.signals,
        };
        Ranker { parts, ranking: &self.ranking, only: None }
    }

    /// A request limited to a category, to an allow list and by a deny list. Unknown ids are ignored.
    pub fn narrowed(&self, category: Option<&str>, allow: Option<&[String]>, exclude: &[String]) -> Request {
        let known = |ids: &[String]| {
            let mut items: Vec<ItemIndex> = ids
                .iter()
                .filter_map(|id| self.history.items().find(id))
                .collect();
            items.sort_unstable();
            items.dedup();
            items
        };
        let among = match (
            category.map(|category| self.catalog.members(category)),
            allow.map(known),
        ) {
            (Some(members), Some(allowed)) => Some(
                allowed
                    .into_iter()
                    .filter(|item| members.binary_search(item).is_ok())
                    .collect(),
            ),
            (members, allowed) => members.or(allowed),
        };
        Request { among, exclude: known(exclude), ..Request::top(self.settings.count) }
    }

    /// Gives a ranked list its ids, under the key `user`.
    pub fn list(&self, user: &str, profile: Profile<'_>, ranked: &Ranked) -> List {
        List {
            user: user.to_owned(),
            items: self.named(&ranked.items),
            source: ranked.source(),
            model: self.model_number().into(),
            version: profile.history.version,
        }
    }

    pub fn named(&self, items: &[Scored]) -> Vec<Recommendation> {
        let name = |scored: &Scored| Recommendation {
            item: self.history.items().name(scored.index).to_owned(),
            score: scored.score,
        };
        items.iter().map(name).collect()
    }

    pub fn numbers_in(&self, list: &NamedList) -> Box<[ItemIndex]> {
        list.items
            .iter()
            .filter_map(|listed| self.history.items().find(&listed.item))
            .collect()
    }

    /// The list for a visitor with no history, under its key on the trending topic.
    pub fn trending(&self, category: Option<&str>, count: usize) -> List {
        let key = category.map_or_else(|| "all".to_owned(), |category| format!("category:{category}"));
        let (ranker, request) = (
            self.ranker(),
            Request { count, ..self.narrowed(category, None, &[]) },
        );
        self.list(
            &key,
            ranker.profile(None),
            &ranker.rank(ranker.profile(None), &request),
        )
    }
}
