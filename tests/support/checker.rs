//! The one checker: a naive recount of a log, which shares no code with the engine.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde_json::Value;

/// Each pair's strength, by user and item.
pub type Strengths = BTreeMap<(String, String), f64>;
/// The last message for each user. A tombstone is `Value::Null`.
pub type LastLists = BTreeMap<String, Value>;
pub type Verdict = Result<(), String>;

#[derive(Default)]
pub struct Checker {
    users: BTreeMap<String, User>,
    hidden: BTreeSet<String>,
    bad_messages: Vec<Vec<u8>>,
}

#[derive(Default)]
struct User {
    version: u64,
    pairs: BTreeMap<String, Pair>,
    event_ids: VecDeque<String>,
    is_forgotten: bool,
}

#[derive(Default)]
struct Pair {
    counted: f64,
    rating: f64,
    rated_at: Option<u64>,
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
    /// Takes the next message of the log. Ids must be JSON text, and times Unix seconds.
    pub fn take(&mut self, payload: &[u8]) {
        if serde_json::from_slice(payload).ok().and_then(|event| self.apply(&event)).is_none() {
            self.bad_messages.push(payload.to_vec());
        }
    }

    fn apply(&mut self, event: &Value) -> Option<()> {
        let text = |field: &str| event[field].as_str().map(str::to_owned);
        match event["op"].as_str() {
            Some("hide") => drop(self.hidden.insert(text("item")?)),
            Some("unhide") => drop(self.hidden.remove(&text("item")?)),
            Some("item") => drop(text("item")?),
            Some("forget") => {
                drop(self.users.insert(text("user")?, User { is_forgotten: true, ..User::default() }))
            }
            Some("delete") | None if !event["rating"].is_string() => {
                let (user, item) = (text("user")?, text("item")?);
                let is_known = self.users.get(&user).is_some_and(|user| !user.is_forgotten);
                if is_known || event["op"] != "delete" {
                    self.users.entry(user).or_default().apply(item, event);
                }
            }
            _ => return None,
        }
        Some(())
    }

    pub fn users(&self) -> usize {
        self.users.len()
    }

    pub fn check_history(&self, stored: &Strengths) -> Verdict {
        let mut expected = 0;
        for (user, history) in &self.users {
            for (item, pair) in &history.pairs {
                let (strength, found) =
                    (pair.counted + pair.rating, stored.get(&(user.clone(), item.clone())));
                if found.is_none_or(|found| (found - strength).abs() > 1e-5 * strength.abs().max(1.0)) {
                    return Err(format!(
                        "{user} and {item} should have the strength {strength}, not {found:?}"
                    ));
                }
                expected += 1;
            }
        }
        require(stored.len() == expected, || format!("{} pairs are stored, not {expected}", stored.len()))
    }

    pub fn check_lists(&self, last: &LastLists) -> Verdict {
        for (name, user) in &self.users {
            let list = last.get(name).ok_or_else(|| format!("{name} has had no message"))?;
            require(list.is_null() == user.is_forgotten, || {
                format!("the last message for {name} is {list}")
            })?;
            require(user.is_forgotten || list["version"] == user.version, || {
                format!("{name} should be at version {}: {list}", user.version)
            })?;
            for entry in list["items"].as_array().into_iter().flatten() {
                let item = entry["item"].as_str().unwrap();
                require(!user.pairs.contains_key(item), || format!("{name} has seen {item}: {list}"))?;
                require(!self.hidden.contains(item), || format!("{item} is hidden: {list}"))?;
            }
        }
        require(last.len() == self.users.len(), || "there is a list for someone who is not in the log".into())
    }

    /// A reject may be there more than once.
    pub fn check_rejects(&self, payloads: &BTreeSet<Vec<u8>>) -> Verdict {
        let expected: BTreeSet<Vec<u8>> = self.bad_messages.iter().cloned().collect();
        let odd_one = expected.symmetric_difference(payloads).next();
        odd_one.map_or(Ok(()), |odd| Err(format!("the rejects differ in {}", odd.escape_ascii())))
    }
}

impl User {
    fn apply(&mut self, item: String, event: &Value) {
        if let Some(id) = event["id"].as_str() {
            if self.event_ids.iter().any(|known| known == id) {
                return;
            }
            self.event_ids.push_front(id.to_owned());
            self.event_ids.truncate(100);
        }
        (self.version, self.is_forgotten) = (self.version + 1, false);
        if event["op"] == "delete" {
            self.pairs.remove(&item);
            return;
        }
        let (pair, time) = (self.pairs.entry(item).or_default(), event["time"].as_u64());
        match event["rating"].as_f64() {
            Some(_) if time.is_some() && time < pair.rated_at => {}
            Some(rating) => (pair.rating, pair.rated_at) = (rating, time),
            None => {
                let weight = weight_of(event["type"].as_str().unwrap_or_default());
                pair.counted += weight * event["value"].as_f64().unwrap_or(1.0);
            }
        }
    }
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(problem()) }
}
