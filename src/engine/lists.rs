//! The one way that a list is made, whichever command or route asked for it.

use super::history::Pair;
use super::output::{List, Recommendation, Source};
use super::settings::BlendMode;
use super::state::State;
use super::users::Profile;
use super::workers::Threads;
use crate::als::Vector;
use crate::index::{ItemIndex, UserIndex};
use crate::rank::{Filter, Scored};

/// What a list should hold.
#[derive(Clone, Debug, Default)]
pub(crate) struct Request {
    pub count: usize,
    pub include_seen: bool,
    /// Rank by the plain factors, whatever the settings say.
    pub without_blend: bool,
    /// If given, only these, in ascending order.
    pub among: Option<Vec<ItemIndex>>,
    /// In ascending order.
    pub exclude: Vec<ItemIndex>,
    pub threads: Threads,
}

#[derive(Default)]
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
            (members, allowed) => members.or(allowed),
        };
        Request { among, exclude: known(exclude), ..Request::top(self.settings.count) }
    }

    pub fn rank(&self, profile: Profile<'_>, request: &Request) -> Ranked {
        let excludes = |item| self.excludes(profile, request, item);
        let filter = Filter { among: request.among.as_deref(), ..Filter::excluding(&excludes) };
        let mut ranked = match &self.model {
            None => Ranked::default(),
            Some(model) if self.settings.blend == BlendMode::Off || request.without_blend => {
                let vector = self.fold_in_user(model, profile);
                let search = |vector: &Vector| {
                    model.with_workspace(|workspace| {
                        self.with_filter(&mut workspace.seen, profile, request, |filter| {
                            model.factors().top(vector, request.count, filter)
                        })
                    })
                };
                let items = vector.as_ref().filter(|vector| !vector.is_zero()).map(search);
                Ranked { personal: items.is_some(), items: items.unwrap_or_default(), vector }
            }
            Some(_) => {
                let blended = self.blended(profile, request, None);
                Ranked {
                    items: blended.candidates.top(&blended.weights, request.count),
                    personal: blended.personal,
                    vector: blended.vector,
                }
            }
        };
        self.fill_with_trending(&mut ranked.items, request.count, filter);
        ranked
    }

    #[inline]
    pub(super) fn excludes(&self, profile: Profile<'_>, request: &Request, item: ItemIndex) -> bool {
        profile.history.pair(item).is_some_and(|pair| self.leaves_out(request, pair))
            || self.withholds(request, item)
    }

    #[inline]
    pub(super) fn leaves_out(&self, request: &Request, seen: &Pair) -> bool {
        !request.include_seen && (!self.settings.repeat || self.history.weights.strength(seen) < 0.0)
    }

    /// Whether the item is kept from the list, whoever it is for.
    #[inline]
    pub(super) fn withholds(&self, request: &Request, item: ItemIndex) -> bool {
        self.catalogue.is_hidden(item) || request.exclude.binary_search(&item).is_ok()
    }

    /// Whether the user's usual list may hold the item.
    pub fn may_list(&self, user: Option<UserIndex>, item: ItemIndex) -> bool {
        !self.excludes(self.profile(user), &Request::default(), item)
    }

    /// The list that trending alone would give the user.
    pub fn trending_for(&self, user: Option<UserIndex>) -> Vec<Scored> {
        let excludes = |item| !self.may_list(user, item);
        self.signals.trending.top(self.settings.count, self.history.items.len(), Filter::excluding(&excludes))
    }

    /// Whether [`Self::trending_for`] holds the item.
    pub(super) fn is_trending_for(&self, user: Option<UserIndex>, item: ItemIndex) -> bool {
        let (excludes, items) = (|item| !self.may_list(user, item), self.history.items.len());
        self.signals.trending.is_in_top(item, self.settings.count, items, Filter::excluding(&excludes))
    }

    /// Makes a short list as long as it can be, keeping its scores in order.
    fn fill_with_trending(&self, items: &mut Vec<Scored>, count: usize, filter: Filter<'_>) {
        if items.len() >= count {
            return;
        }
        let mut listed: Vec<ItemIndex> = items.iter().map(|scored| scored.index).collect();
        listed.sort_unstable();
        let excludes = |item| filter.rules_out(item) || listed.binary_search(&item).is_ok();
        let filter = Filter { excludes: Some(&excludes), ..filter };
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
