//! The named lists that have topics of their own.

use std::sync::{Arc, Once};

use xxhash_rust::xxh3::xxh3_64;

use super::list_checks::check_settings;
use super::list_query::ListQuery;
use super::lists::{qualifies, scope, unchecked_list};
use crate::engine::{Eligibility, State, UserList};
use crate::error::{Error, Result};
use crate::expression::{Condition, Expression};
use crate::index::ItemIndex;
use crate::lists::{Kind, ListSettings, Lists};
use crate::outbox::MAX_USER_TOPICS;
use crate::output::NamedList;

#[derive(Clone)]
pub struct ListTopic {
    /// The list's name.
    pub name: String,
    pub topic: String,
    pub key: TopicKey,
    /// Changes with the list's settings.
    pub fingerprint: u64,
    lists: Lists,
    warning: Arc<Once>,
}

/// What a topic has one list for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TopicKey {
    User,
    Item,
    All,
}

/// In the order of the lists' names.
pub fn list_topics(state: &State) -> Result<Vec<ListTopic>> {
    let with_topic = state
        .settings()
        .lists
        .all()
        .filter_map(|list| Some((list, list.topic.as_ref()?)));
    let topics: Vec<ListTopic> = with_topic
        .map(|(list, topic)| ListTopic::new(state, list, topic))
        .collect::<Result<_>>()?;
    if topics.iter().filter(|topic| topic.key == TopicKey::User).count() > MAX_USER_TOPICS {
        return Err(Error::usage(format!(
            "at most {MAX_USER_TOPICS} lists can have a topic that is keyed by user. Ask for the others over HTTP"
        )));
    }
    Ok(topics)
}

impl ListTopic {
    fn new(state: &State, list: &ListSettings, topic: &str) -> Result<Self> {
        let key = match list.kind {
            Kind::Personal | Kind::Again => TopicKey::User,
            Kind::Similar | Kind::Together => TopicKey::Item,
            Kind::Popular | Kind::Trending => TopicKey::All,
        };

        if key != TopicKey::Item && list.uses_viewed() {
            return Err(Error::usage(format!(
                "lists.{} names the viewed item, and the lists on its topic would have none. Remove the topic, or \
                 make it a list of the kind similar or together",
                list.name
            )));
        }
        let given = state.settings().given.only(&[&format!("lists.{}.", list.name)]);
        Ok(Self {
            name: list.name.clone(),
            topic: topic.to_owned(),
            key,
            fingerprint: xxh3_64(format!("{} {}", list.count, given.to_toml()).as_bytes()),
            lists: state.settings().lists.clone(),
            warning: Arc::new(Once::new()),
        })
    }

    fn settings(&self) -> &ListSettings {
        self.lists
            .get(&self.name)
            .expect("the topic was made from one of these lists")
    }

    /// The list for an item, or with `None` the one for everyone.
    pub fn for_item(&self, state: &State, item: Option<ItemIndex>) -> NamedList {
        let item = item.map(|item| state.history().items().name(item).to_owned());
        self.make(state, ListQuery { item, ..ListQuery::default() })
    }

    /// A topic has nobody to refuse, so where a request would fail this logs why, and goes on.
    fn make(&self, state: &State, query: ListQuery) -> NamedList {
        let query = ListQuery { wall_clock: state.signals().wall_clock(), ..query };
        if !self.warning.is_completed()
            && let Err(error) = check_settings(
                state,
                self.settings(),
                &query,
                &scope(state, None, query.wall_clock),
            )
        {
            self.warning.call_once(|| {
                tracing::error!(
                    "{error}. Until that is mended, the lists on {} may be empty or lack that rule",
                    self.topic
                )
            });
        }
        let user = query.user.as_deref().map(|user| state.look_up(user));
        unchecked_list(state, self.settings(), None, user.as_ref(), &query)
    }

    /// Whether the list for `viewed` may still hold these items.
    pub fn admits(&self, state: &State, viewed: Option<ItemIndex>, items: &[ItemIndex]) -> bool {
        let (list, wall_clock) = (self.settings(), state.signals().wall_clock());
        items
            .iter()
            .all(|&item| qualifies(state, list, item, viewed, wall_clock))
    }
}

impl UserList for ListTopic {
    fn for_user(&self, state: &State, user: &str) -> NamedList {
        self.make(state, ListQuery::default().user(user))
    }

    fn eligibility(&self, state: &State) -> Eligibility {
        let uses_time = self.settings().filter.as_ref().is_some_and(Expression::uses_time);
        Eligibility {
            catalogue: state.catalog().revision() + state.catalog().census().changes(),
            time: scope(state, None, state.signals().wall_clock())
                .now
                .filter(|_| uses_time),
        }
    }

    fn passing_items(&self, state: &State) -> Vec<bool> {
        let Some(filter) = &self.settings().filter else {
            return Vec::new();
        };
        let filter = Condition::new(
            filter,
            scope(state, None, state.signals().wall_clock()),
            state.expressions(),
        );
        state
            .history()
            .items()
            .all()
            .map(|item| filter.passes(item))
            .collect()
    }
}
