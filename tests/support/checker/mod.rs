//! The one checker: a naive recount of a log, which shares no code with the engine.

mod clicks;
mod lists;
pub mod named_lists;
mod user;

use std::collections::{BTreeMap, BTreeSet};

use clicks::Impression;
use serde_json::{Value, json};
use user::{Moment, User};

/// Each pair's strength, by user and item.
pub type Strengths = BTreeMap<(String, String), f64>;
/// The last message for each user. A tombstone is `Value::Null`.
pub type LastLists = BTreeMap<String, Value>;
/// An item's fields as they were last named, with their nulls. An attribute is `attributes/NAME`.
pub type Fields = BTreeMap<String, Value>;
pub type Verdict = Result<(), String>;

/// Partitions are read in any order, so an item may reach the service after an event that followed it
/// in the log. It is beyond chance that this many all do.
const ITEMS_THAT_MAY_BE_LATE: usize = 50;

/// The default one is for a log that is read in its own order, such as a file.
#[derive(Default)]
pub struct Checker {
    users: BTreeMap<String, User>,
    /// Each user's impressions, oldest first. They are apart, because they give nobody a list.
    impressions: BTreeMap<String, Vec<Impression>>,
    /// The account that each merged id stands for.
    accounts: BTreeMap<String, String>,
    /// By user and experiment, the arm that has answered, and its list.
    arms: BTreeMap<(String, String), (String, String)>,
    hidden: BTreeSet<String>,
    ever_hidden: BTreeSet<String>,
    ever_forgotten: BTreeSet<String>,
    catalogue: BTreeMap<String, Fields>,
    bad_messages: Vec<Vec<u8>>,
    now: Moment,
    late_items: usize,
}

pub fn weight_of(kind: &str) -> f64 {
    match kind {
        "cart" | "like" => 3.0,
        "purchase" => 5.0,
        "dislike" => -5.0,
        _ => 1.0,
    }
}

impl Checker {
    /// For a log that is spread over a topic's partitions.
    pub fn across_partitions() -> Self {
        Self { late_items: ITEMS_THAT_MAY_BE_LATE, ..Self::default() }
    }

    /// Says that this model is serving, so that no later event may be answered by an older one.
    pub fn note_model(&mut self, model: u64) {
        self.now.model = model;
    }

    /// Takes the next message of the log. Ids must be JSON text, and times Unix seconds.
    pub fn take(&mut self, payload: &[u8]) {
        self.now.position += 1;
        if serde_json::from_slice(payload)
            .ok()
            .and_then(|event| self.apply(&event))
            .is_none()
        {
            self.bad_messages.push(payload.to_vec());
        }
    }

    fn apply(&mut self, event: &Value) -> Option<()> {
        let named = |field: &str| event[field].as_str().map(str::to_owned);
        let [account, into] = ["user", "into"]
            .map(|field| named(field).map(|id| self.accounts.get(&id).cloned().unwrap_or(id)));
        let text = |field: &str| {
            if field == "user" {
                account.clone()
            } else {
                named(field)
            }
        };
        match event["op"].as_str() {
            Some("hide") => {
                self.hidden.insert(text("item")?);
                self.ever_hidden.insert(text("item")?);
            }
            Some("unhide") => drop(self.hidden.remove(&text("item")?)),
            Some("item") => {
                let fields = self.catalogue.entry(text("item")?).or_default();
                for name in ["title", "description", "categories", "vector"] {
                    fields.extend(event.get(name).map(|value| (name.to_owned(), value.clone())));
                }
                for (name, value) in event["attributes"].as_object().into_iter().flatten() {
                    fields.insert(format!("attributes/{name}"), value.clone());
                }
            }
            Some("forget") => {
                let user = text("user")?;
                self.accounts.retain(|_, account| *account != user);
                self.impressions.remove(&user);
                self.ever_forgotten.insert(user.clone());
                self.users.insert(user, User::forgotten());
            }
            Some("merge") => self.merge(named("user")?, into?),
            Some("impression") => {
                let name = text("list")?;
                let arm = self.arms.get(&(text("user")?, name.clone()));
                let shown = Impression {
                    list: arm.map_or(&name, |(_, list)| list).clone(),
                    arm: arm.map(|(arm, _)| (name, arm.clone())),
                    time: event["time"].as_u64(),
                    items: event["items"].as_array()?.clone(),
                    is_clicked: false,
                };
                self.impressions.entry(text("user")?).or_default().push(shown);
            }
            Some(op @ ("block" | "unblock")) => {
                let user = text("user")?;
                if op == "block" || self.is_known(&user) {
                    self.users.entry(user).or_default().block(event, self.now);
                }
            }
            Some("delete" | "retract") | None if !event["rating"].is_string() => {
                let (user, item) = (text("user")?, text("item")?);
                if self.is_known(&user) || event["op"].is_null() {
                    let is_new = self
                        .users
                        .entry(user.clone())
                        .or_default()
                        .apply(item, event, self.now);
                    if is_new && event["op"].is_null() {
                        self.click(&user, event);
                    }
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn merge(&mut self, visitor: String, account: String) {
        if visitor == account {
            return;
        }
        for former in self.accounts.values_mut().filter(|former| **former == visitor) {
            former.clone_from(&account);
        }
        let shown = self.impressions.remove(&visitor);
        if self.is_known(&visitor) || shown.is_some() {
            let tombstone = User::forgotten();
            let history = self.users.insert(visitor.clone(), tombstone);
            if let Some(history) = history.filter(|history| !history.is_forgotten) {
                self.users
                    .entry(account.clone())
                    .or_default()
                    .absorb(history, self.now);
            }
        }
        if let Some(shown) = shown {
            self.impressions.entry(account.clone()).or_default().extend(shown);
        }
        self.accounts.insert(visitor, account);
    }

    fn is_known(&self, user: &str) -> bool {
        self.users.get(user).is_some_and(|user| !user.is_forgotten)
    }

    /// Such a user's version starts again, and a new list may take the place of their tombstone.
    pub fn has_forgotten(&self, user: &str) -> bool {
        self.ever_forgotten.contains(user)
    }

    pub fn users(&self) -> usize {
        self.users.len()
    }

    pub fn described_items(&self) -> impl Iterator<Item = &String> {
        self.catalogue.keys()
    }

    /// `answer` is what `/items` says of the described items. Events must spell values as that route does.
    pub fn check_catalogue(&self, answer: &Value) -> Verdict {
        let views = answer["items"].as_array().ok_or("there are no items")?;
        for (item, fields) in &self.catalogue {
            let title = fields.get("title").or(fields.get("description"));
            let hidden = self.hidden.contains(item);
            let mut expected = json!({ "item": item, "title": title, "categories": [], "hidden": hidden });
            for (name, value) in fields.iter().filter(|(_, value)| !value.is_null()) {
                match name.split_once('/') {
                    Some((object, name)) => expected[object][name] = value.clone(),
                    None => expected[name] = value.clone(),
                }
            }
            let found = views.iter().find(|view| view["item"] == **item);
            require(found == Some(&expected), || {
                format!("the catalogue should have {expected}, not {found:?}")
            })?;
        }
        Ok(())
    }

    pub fn check_history(&self, stored: &Strengths) -> Verdict {
        let mut expected = 0;
        for (user, history) in &self.users {
            for (item, pair) in history.pairs_that_count() {
                let (strength, found) = (pair.strength(), stored.get(&(user.clone(), item.clone())));
                if found.is_none_or(|found| (found - strength).abs() > 1e-5 * strength.abs().max(1.0)) {
                    return Err(format!(
                        "{user} and {item} should have the strength {strength}, not {found:?}"
                    ));
                }
                expected += 1;
            }
        }
        require(stored.len() == expected, || {
            format!("{} pairs are stored, not {expected}", stored.len())
        })
    }

    /// A reject may be there more than once.
    pub fn check_rejects(&self, payloads: &BTreeSet<Vec<u8>>) -> Verdict {
        let expected: BTreeSet<Vec<u8>> = self.bad_messages.iter().cloned().collect();
        let odd_one = expected.symmetric_difference(payloads).next();
        odd_one.map_or(Ok(()), |odd| {
            Err(format!("the rejects differ in {}", odd.escape_ascii()))
        })
    }
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(problem()) }
}
