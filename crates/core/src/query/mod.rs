//! Questions beside a user's list. They only read the state, and the command line and HTTP print the same answers.

mod arms;
mod basket;
mod click_rates;
mod explain;
mod items;
mod list_checks;
mod list_query;
mod list_topics;
mod lists;
mod offer;
mod overview;
mod predictor;
mod users;
mod views;

pub use arms::{ChosenList, list};
pub use basket::top_rating;
pub use click_rates::{
    ArmClicks, ClickRates, Clicks, Difference, ExperimentClicks, Interval, ListClicks, click_rates,
};
pub use explain::{Explanation, explain};
pub use items::{
    SimilarItems, item_ids, known_by_text_alone, offer_items, recommend_for_basket, require_comparable_item,
    require_item, require_item_vector, similar_items,
};
pub use list_query::ListQuery;
pub use list_topics::{ListTopic, TopicKey, list_topics};
pub use lists::{qualifies, rerank};
pub use offer::{OfferedLists, offered_lists};
pub use overview::{Overview, overview};
pub use predictor::Predictor;
pub use users::{
    AllUsers, ItemAudience, ScoredUser, SimilarUsers, UserQuery, UserSample, audience, offer_users,
    require_user, similar_users, users_for_item,
};
pub use views::{ItemView, UserHistoryView, history_of, recent_users, view_of};
