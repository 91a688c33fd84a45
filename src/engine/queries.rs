//! Questions beside a user's list: baskets, predictions, neighbours, and users for an item.

use std::ops::Range;

use super::answers::SimilarItems;
use super::history::{Pair, Pairs, UNTYPED, UserHistory};
use super::lists::Request;
use super::model::Model;
use super::output::List;
use super::state::State;
use super::user_vectors::Lag;
use super::users::Profile;
use super::workers::Workers;
use crate::als::{Block, Matrix, Vector};
use crate::error::{Error, Result};
use crate::index::{ItemIndex, UserIndex};
use crate::rank::{FactorIndex, Scored, Top};
use crate::store::records::Facts;

/// What a basket's items count as under explicit feedback, where no rating shows the scale.
const USUAL_TOP_RATING: f32 = 5.0;
/// The top of the scale is looked for among this many users.
const USERS_FOR_THE_SCALE: usize = 200;

/// What users are ranked by.
#[derive(Clone)]
pub(crate) enum UserQuery {
    /// Their prediction for an item. Those who have had it are left out unless `include_seen`.
    ForItem { item: ItemIndex, include_seen: bool },
    /// The cosine with this user's vector.
    Like(UserIndex, Vector),
}

/// Every user's vector as of now, for questions about many users at once.
pub(crate) struct AllUsers {
    pub vectors: Matrix,
    /// The users who have a vector.
    pub known: Vec<UserIndex>,
}

impl State {
    pub fn require_model(&self) -> Result<&Model> {
        self.model
            .as_ref()
            .ok_or_else(|| Error::input("there is no model yet. Add some events, or run foldin train"))
    }

    /// An item that the model has a vector for.
    pub fn require_item(&self, item: &str) -> Result<ItemIndex> {
        let model = self.require_model()?;
        let found = self.history.items.find(item).filter(|&item| model.knows(item));
        found.ok_or_else(|| Error::input(format!("the model does not know the item {item:?}")))
    }

    /// The same, with a copy of that vector.
    pub fn require_item_vector(&self, item: &str) -> Result<(ItemIndex, Vector)> {
        let item = self.require_item(item)?;
        Ok((item, Vector::from_slice(self.require_model()?.items.row(item.at()))))
    }

    /// How many items the model has rows for.
    pub fn item_rows(&self) -> usize {
        self.model.as_ref().map_or(0, |model| model.items.rows())
    }

    /// A user who has a vector, with that vector.
    pub fn require_user(&self, user: &str) -> Result<(UserIndex, Vector)> {
        let model = self.require_model()?;
        let found = self
            .history
            .users
            .find(user)
            .and_then(|user| Some((user, self.fold_in_user(model, self.profile(Some(user)))?)));
        found.ok_or_else(|| Error::input(format!("the model does not know the user {user:?}")))
    }

    /// The list for a visitor who has just taken these items, in this order. Unknown ones are ignored.
    pub fn recommend_for_basket(&self, basket: &[String], request: &Request) -> List {
        let facts = match self.settings.recipe.is_explicit() {
            true => Facts { rating: Some((self.top_rating(), None)), ..Facts::default() },
            false => Facts { sums: [(UNTYPED, 1.0)].into(), ..Facts::default() },
        };
        let mut latest: Vec<ItemIndex> = Vec::new();
        for item in basket.iter().filter_map(|item| self.history.items.find(item)) {
            latest.retain(|&earlier| earlier != item);
            latest.push(item);
        }
        let mut pairs: Vec<Pair> = latest.iter().map(|&item| Pair::new(item, 0, facts.clone())).collect();
        pairs.sort_by_key(|pair| pair.item);
        let history = UserHistory { pairs: Pairs::from_sorted(pairs), ..UserHistory::default() };
        let profile = Profile { user: None, history: &history, latest: &latest };
        self.list("", profile, &self.rank(profile, request))
    }

    pub fn top_rating(&self) -> f32 {
        let pairs = self
            .history
            .users
            .all()
            .take(USERS_FOR_THE_SCALE)
            .flat_map(|user| self.history.user(user).pairs.iter().take(100));
        let is_fitted =
            |&rating: &f32| self.model.as_ref().is_none_or(|model| model.rating_scale.holds(rating));
        pairs.filter_map(Pair::rating).filter(is_fitted).reduce(f32::max).unwrap_or(USUAL_TOP_RATING)
    }

    pub fn all_users(&self, model: &Model, workers: &Workers) -> AllUsers {
        let users: Vec<UserIndex> = self.history.users.all().collect();
        let mut all = AllUsers {
            vectors: Matrix::zeros(self.history.users.len(), model.items.width()),
            known: Vec::new(),
        };
        for users in users.chunks(16_384) {
            for (&user, vector) in users
                .iter()
                .zip(workers.map(users, |&user| self.fold_in_user(model, self.profile(Some(user)))))
            {
                if let Some(vector) = vector {
                    all.vectors.row_mut(user.at()).copy_from_slice(&vector[..model.items.width()]);
                    all.known.push(user);
                }
            }
        }
        all
    }

    /// The items whose vectors point most nearly the same way.
    pub fn similar_items(&self, model: &Model, item: ItemIndex, count: usize) -> SimilarItems {
        let mut top = Top::new(count);
        self.offer_items(model, item, model.items.row_blocks(item.at()), 0..usize::MAX, &mut top);
        SimilarItems { item: self.history.items.name(item).to_owned(), items: self.named(&top.into_sorted()) }
    }

    /// Offers `top` a range of the other items, by their cosine with `vector`, which is that of `item`.
    /// A caller beside a running engine lets go of the state between ranges.
    pub fn offer_items(
        &self,
        model: &Model,
        item: ItemIndex,
        vector: &[Block],
        items: Range<usize>,
        top: &mut Top,
    ) {
        let items = (items.start as u32..items.end.min(model.items.rows()) as u32).map(ItemIndex);
        for other in items.filter(|&other| other != item && model.knows(other)) {
            let cosine = model.cosine(vector, model.items.row_blocks(other.at()));
            top.offer(other, cosine, |other| !self.catalogue.is_hidden(other));
        }
    }

    /// Offers `top` a range of the users, by the vectors that they had after their last events. A
    /// caller beside a running engine lets go of the state between ranges.
    pub fn offer_users(&self, model: &Model, query: &UserQuery, users: Range<usize>, top: &mut Top) {
        for user in (users.start as u32..users.end.min(self.history.users.len()) as u32).map(UserIndex) {
            if self.history.user(user).pairs.is_empty() && !model.imported_users.contains_key(&user) {
                continue;
            }
            let score = self.with_cached_vector(model, user, Lag::None, |vector| match query {
                UserQuery::ForItem { item, .. } => {
                    model.objective().predict(bytemuck::cast_slice(vector), model.items.row(item.at()))
                }
                UserQuery::Like(_, other) => model.cosine(vector, other.blocks()),
            });
            top.offer(user, score, |user| self.admits(query, user));
        }
    }

    fn admits(&self, query: &UserQuery, user: UserIndex) -> bool {
        match *query {
            UserQuery::ForItem { item, include_seen } => !self.excludes(
                self.profile(Some(user)),
                &Request { include_seen, ..Request::default() },
                item,
            ),
            UserQuery::Like(other, _) => other != user,
        }
    }

    /// The likeliest users for an item. `index` is that of `users`.
    pub fn users_for_item(
        &self,
        model: &Model,
        users: &AllUsers,
        index: &FactorIndex,
        item: ItemIndex,
        request: &Request,
    ) -> Vec<Scored<UserIndex>> {
        let query = model.objective().query(model.items.row(item.at()));
        let wanted = UserQuery::ForItem { item, include_seen: request.include_seen };
        index.search(&users.vectors, query, request.count, |user| self.admits(&wanted, user))
    }
}

impl AllUsers {
    pub fn index(&self, model: &Model) -> FactorIndex {
        FactorIndex::new(&self.vectors, self.known.iter().map(|user| user.0), model.kernel)
    }
}

impl Model {
    /// Of the factors alone. Not a number if either row has none, which no [`Top`] takes.
    fn cosine(&self, a: &[Block], b: &[Block]) -> f32 {
        let bias = |row: &[Block]| self.objective().bias(bytemuck::cast_slice(row));
        let dot = |a, b| self.kernel.dot(a, b) - bias(a) * bias(b);
        let cosine = dot(a, b) / (dot(a, a).sqrt() * dot(b, b).sqrt());
        if cosine.is_finite() { cosine.clamp(-1.0, 1.0) } else { f32::NAN }
    }
}
