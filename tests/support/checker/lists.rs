//! The last lists on the recommendations topic.

use std::collections::BTreeSet;

use serde_json::Value;

use super::user::{Pair, User};
use super::{Checker, LastLists, Verdict, require};

impl Checker {
    pub fn check_lists(&self, last: &LastLists) -> Verdict {
        let newest_model = last
            .values()
            .filter_map(|list| list["model"].as_u64())
            .max()
            .unwrap_or(0);
        for (name, user) in &self.users {
            let list = last
                .get(name)
                .ok_or_else(|| format!("{name} has had no message"))?;
            require(list.is_null() == user.is_forgotten, || {
                format!("the last message for {name} is {list}")
            })?;
            require(user.is_forgotten || list["version"] == user.version, || {
                format!("{name} should be at version {}: {list}", user.version)
            })?;
            for entry in list["items"].as_array().into_iter().flatten() {
                let item = entry["item"].as_str().unwrap();
                require(user.is_blocked || !user.pairs.contains_key(item), || {
                    format!("{name} has seen {item}: {list}")
                })?;
                require(!self.hidden.contains(item), || {
                    format!("{item} is hidden: {list}")
                })?;
            }
            require(!user.is_blocked || list["source"] == "trending", || {
                format!("{name} is blocked: {list}")
            })?;
            if !user.is_forgotten {
                self.check_not_empty(user, list)?;
                user.check_model(list, newest_model.max(self.now.model))?;
            }
        }
        require(last.len() == self.users.len(), || {
            "there is a list for someone who is not in the log".into()
        })
    }

    /// A list may be empty only if there was nothing to offer at the user's last event.
    fn check_not_empty(&self, user: &User, list: &Value) -> Verdict {
        if list["items"].as_array().is_some_and(|items| !items.is_empty()) {
            return Ok(());
        }
        let was_on_offer = |(item, pair): &(&String, &Pair)| {
            pair.since < user.last_event.position
                && pair.strength() > 0.0
                && !user.pairs.contains_key(*item)
                && !self.ever_hidden.contains(*item)
        };
        let pairs = self.users.values().flat_map(User::pairs_that_count);
        let on_offer: BTreeSet<&String> = pairs.filter(was_on_offer).map(|(item, _)| item).collect();
        require(on_offer.len() <= self.late_items, || {
            format!(
                "the list is empty, though {} items were on offer: {list}",
                on_offer.len()
            )
        })
    }

    /// After a swap with no event since: `current` is what the service answers for each user now. A
    /// list keeps an older model's number only if the new model gives the same items.
    pub fn check_refreshed(&self, last: &LastLists, current: &LastLists) -> Verdict {
        let ids = |list: &Value| -> Vec<Value> {
            list["items"]
                .as_array()
                .into_iter()
                .flatten()
                .map(|entry| entry["item"].clone())
                .collect()
        };
        for (name, _) in self.users.iter().filter(|(_, user)| !user.is_forgotten) {
            let (list, current) = last
                .get(name)
                .zip(current.get(name))
                .ok_or(format!("{name} has no list"))?;
            require(
                list["model"] == current["model"] || ids(list) == ids(current),
                || format!("the list is from a stale model: {list}, where the serving one gives {current}"),
            )?;
        }
        Ok(())
    }
}

impl User {
    /// A swap republishes only the lists that change, so an old model's number is no fault in itself.
    /// But the first model changes the list of everyone who likes something, by making it their own.
    fn check_model(&self, list: &Value, newest_model: u64) -> Verdict {
        let likes_something = self.pairs_that_count().any(|(_, pair)| pair.strength() > 0.0);
        let oldest_allowed = self
            .last_event
            .model
            .max(u64::from(newest_model > 0 && likes_something));
        require(list["model"].as_u64() >= Some(oldest_allowed), || {
            format!("the list is from a stale model, older than {oldest_allowed}: {list}")
        })
    }
}
