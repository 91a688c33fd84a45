//! The named lists, and their own topics.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{Checker, Fields, LastLists, Verdict, require};

/// What a test knows of a named list.
pub struct ListRules<'a> {
    /// No list is shorter than this.
    pub least: usize,
    /// The list's filter, given an item and the item that the list is for.
    pub passes: &'a dyn Fn(&Fields, &Fields) -> bool,
    /// The event types that keep an item out of its user's list.
    pub seen: &'a [&'a str],
    /// Whether it holds only items that its user has had.
    pub is_own: bool,
    /// Attributes, each with the most items that may share a value of it.
    pub max_per: &'a [(&'a str, usize)],
    /// Items, each with its place from 1.
    pub pins: &'a [(&'a str, usize)],
}

impl ListRules<'_> {
    pub const NONE: Self =
        Self { least: 0, passes: &|_, _| true, seen: &[], is_own: false, max_per: &[], pins: &[] };
}

impl Checker {
    /// `recommendations` have passed [`Self::check_lists`], so they say whose list is due, and at what version.
    pub fn check_user_topic(
        &self,
        last: &LastLists,
        recommendations: &LastLists,
        rules: &ListRules<'_>,
    ) -> Verdict {
        require(last.keys().eq(recommendations.keys()), || {
            format!(
                "the topic has {} users, not {}",
                last.len(),
                recommendations.len()
            )
        })?;
        for ((user, list), due) in last.iter().zip(recommendations.values()) {
            require(
                ["user", "version"].iter().all(|field| list[field] == due[field]),
                || format!("the last message for {user} is {list}, beside {due}"),
            )?;
            if !list.is_null() {
                self.check_named_list(list, None, rules)?;
            }
        }
        Ok(())
    }

    pub fn check_item_topic(&self, last: &LastLists, rules: &ListRules<'_>) -> Verdict {
        let taken = self.users.values().flat_map(|user| user.pairs.keys());
        if let Some(item) = taken
            .chain(self.catalogue.keys())
            .find(|item| !last.contains_key(*item))
        {
            return Err(format!("{item} has had no list"));
        }
        last.iter().try_for_each(|(item, list)| {
            require(list["item"] == **item, || {
                format!("the list for {item} is {list}")
            })?;
            self.check_named_list(list, Some(item), rules)
        })
    }

    /// For a topic with one list for everyone.
    pub fn check_common_topic(&self, last: &LastLists, rules: &ListRules<'_>) -> Verdict {
        require(last.keys().eq(["all"]), || {
            format!("the keys are {:?}", last.keys())
        })?;
        self.check_named_list(&last["all"], None, rules)
    }

    /// `viewed` is the item that the list is for.
    pub fn check_named_list(&self, list: &Value, viewed: Option<&str>, rules: &ListRules<'_>) -> Verdict {
        let blank = Fields::new();
        let fields = |item: Option<&str>| item.and_then(|item| self.catalogue.get(item)).unwrap_or(&blank);
        let qualifies =
            |item: &str| !self.hidden.contains(item) && (rules.passes)(fields(Some(item)), fields(viewed));
        let entries = list["items"]
            .as_array()
            .ok_or_else(|| format!("{list} is no list"))?;
        let items: Vec<&str> = entries
            .iter()
            .map(|entry| entry["item"].as_str().unwrap())
            .collect();
        require(items.len() >= rules.least, || {
            format!("the list is short: {list}")
        })?;
        for &(pinned, place) in rules.pins.iter().filter(|(item, _)| qualifies(item)) {
            require(items.get(place - 1) == Some(&pinned), || {
                format!("{pinned} is not at {place} in {list}")
            })?;
        }
        let user = list["user"].as_str().and_then(|user| self.users.get(user));
        let mut held = BTreeSet::from_iter(viewed);
        for &item in &items {
            let pair = user
                .filter(|user| !user.is_blocked)
                .and_then(|user| user.pairs.get(item));
            let is_seen =
                pair.is_some_and(|pair| rules.seen.iter().any(|&kind| pair.counted.contains_key(kind)));
            let is_pinned = rules.pins.iter().any(|&(pinned, _)| pinned == item);
            let suits_user = is_pinned || (!is_seen && (pair.is_some() || !rules.is_own));
            require(qualifies(item) && suits_user && held.insert(item), || {
                format!("{item} has no place in {list}")
            })?;
        }
        for &(name, most) in rules.max_per {
            let value_of = |&item: &&str| fields(Some(item)).get(&format!("attributes/{name}"));
            let values: Vec<&Value> = items
                .iter()
                .filter_map(value_of)
                .filter(|value| !value.is_null())
                .collect();
            let is_within_cap = |value| values.iter().filter(|&other| other == value).count() <= most;
            require(values.iter().all(is_within_cap), || {
                format!("more than {most} items share a {name} in {list}")
            })?;
        }
        Ok(())
    }
}
