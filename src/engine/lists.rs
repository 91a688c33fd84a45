//! The one way that a list is made, whichever command or route asked for it.

use super::model::Model;
use super::output::{List, Recommendation, Source};
use super::state::State;
use super::users::Profile;
use crate::als::Vector;
use crate::index::ItemIndex;
use crate::rank::{Filter, Scored, Top};

/// What a list should hold.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub count: usize,
    pub include_seen: bool,
    /// If given, only these, in ascending order.
    pub among: Option<Vec<ItemIndex>>,
    /// In ascending order.
    pub exclude: Vec<ItemIndex>,
}

pub(crate) struct Ranked {
    pub items: Vec<Scored>,
    pub personal: bool,
    /// The profile's plain vector, if it has one.
    pub vector: Option<Vector>,
}

impl Request {
    pub fn top(count: usize) -> Self {
        Self { count, ..Self::default() }
    }
}

impl State {
    /// A request limited to a category, to an allow list and by a deny list. Unknown ids are ignored.
    pub fn narrowed(&self, category: Option<&str>, allow: Option<&[String]>, exclude: &[String]) -> Request {
        let known = |ids: &[String]| {
            let mut items: Vec<ItemIndex> = ids.iter().filter_map(|id| self.history.items.find(id)).collect();
            items.sort_unstable();
            items.dedup();
            items
        };
        let among = match (category.map(|category| self.catalogue.members(category)), allow.map(known)) {
            (Some(members), Some(allowed)) => {
                Some(allowed.into_iter().filter(|item| members.binary_search(item).is_ok()).collect())
            }
            (members, allowed) => members.map(<[_]>::to_vec).or(allowed),
        };
        Request { among, exclude: known(exclude), ..Request::top(self.settings.count) }
    }

    pub fn rank(&self, profile: Profile<'_>, request: &Request) -> Ranked {
        let excludes = |item| self.excludes(profile, request, item);
        let filter = Filter { among: request.among.as_deref(), excludes: &excludes };
        let vector = self.model.as_ref().and_then(|model| self.fold_in_user(model, profile));
        let taste = self.model.as_ref().zip(vector.as_ref().filter(|vector| !vector.is_zero()));
        let mut items =
            taste.map_or_else(Vec::new, |(model, vector)| model.top(vector, request.count, filter));
        self.fill_with_trending(&mut items, request.count, filter);
        Ranked { items, personal: taste.is_some(), vector }
    }

    #[inline]
    pub(super) fn excludes(&self, profile: Profile<'_>, request: &Request, item: ItemIndex) -> bool {
        let is_left_out = |pair| !self.settings.repeat || self.history.weights.strength(pair) < 0.0;
        (!request.include_seen && profile.history.pair(item).is_some_and(is_left_out))
            || self.catalogue.is_hidden(item)
            || request.exclude.binary_search(&item).is_ok()
    }

    /// Makes a short list as long as it can be, keeping its scores in order.
    fn fill_with_trending(&self, items: &mut Vec<Scored>, count: usize, filter: Filter<'_>) {
        if items.len() >= count {
            return;
        }
        let mut listed: Vec<ItemIndex> = items.iter().map(|scored| scored.index).collect();
        listed.sort_unstable();
        let excludes = |item| (filter.excludes)(item) || listed.binary_search(&item).is_ok();
        let filter = Filter { excludes: &excludes, ..filter };
        let ceiling = items.last().map_or(f32::MAX, |last| last.score);
        let more = self.signals.trending.top(count - items.len(), self.history.items.len(), filter);
        items.extend(more.into_iter().map(|scored| Scored { score: scored.score.min(ceiling), ..scored }));
    }

    pub fn list(&self, user: &str, profile: Profile<'_>, ranked: &Ranked) -> List {
        List {
            user: user.to_owned(),
            items: self.named(&ranked.items),
            source: if ranked.personal { Source::Personal } else { Source::Trending },
            model: self.model_number().into(),
            version: profile.history.version,
        }
    }

    pub fn named(&self, items: &[Scored]) -> Vec<Recommendation> {
        let name = |scored: &Scored| Recommendation {
            item: self.history.items.name(scored.index).to_owned(),
            score: scored.score,
        };
        items.iter().map(name).collect()
    }

    /// The user's list as of now. An unknown user gets a visitor's.
    pub fn recommend(&self, user: &str, request: &Request) -> List {
        let profile = self.profile(self.history.users.find(user));
        self.list(user, profile, &self.rank(profile, request))
    }

    /// The list for a visitor with no history, under its key on the trending topic.
    pub fn trending(&self, category: Option<&str>, count: usize) -> List {
        let key = category.map_or_else(|| "all".to_owned(), |category| format!("category:{category}"));
        let request = Request { count, ..self.narrowed(category, None, &[]) };
        self.list(&key, self.profile(None), &self.rank(self.profile(None), &request))
    }
}

impl Model {
    /// The items with the highest predictions for a user's vector.
    pub fn top(&self, user: &Vector, count: usize, filter: Filter<'_>) -> Vec<Scored> {
        let (query, constant) = self.objective().query(user);
        let mut top = Top::new(count);
        match filter.among {
            None => self.index.search(&query, &mut top, |item| !(filter.excludes)(item.into())),
            Some(among) => {
                for &item in among.iter().filter(|&&item| self.knows(item)) {
                    let score = self.kernel.dot(query.blocks(), self.items.row_blocks(item.at()));
                    top.offer(item, score, |item| !(filter.excludes)(item));
                }
            }
        }
        let mut items: Vec<Scored> = top.into_sorted();
        items.iter_mut().for_each(|scored| scored.score += constant);
        items
    }
}
