//! The one checker: a naive recount of a log, which shares no code with the engine.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use serde_json::{Value, json};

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

/// A place in the log.
#[derive(Clone, Copy, Default)]
struct Moment {
    position: u64,
    /// The model that was known to be serving by then.
    model: u64,
}

#[derive(Default)]
struct User {
    version: u64,
    pairs: BTreeMap<String, Pair>,
    event_ids: VecDeque<String>,
    is_forgotten: bool,
    is_blocked: bool,
    last_event: Moment,
}

#[derive(Default)]
struct Pair {
    /// Each type's count of events, and the sum of their values.
    counted: BTreeMap<String, (u64, f64)>,
    rating: Option<f64>,
    rated_at: Option<u64>,
    /// The position of its first event.
    since: u64,
}

struct Impression {
    list: String,
    /// The experiment and its arm.
    arm: Option<(String, String)>,
    items: Vec<Value>,
    time: Option<u64>,
    is_clicked: bool,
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
                self.users
                    .insert(user, User { is_forgotten: true, ..User::default() });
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
            let tombstone = User { is_forgotten: true, ..User::default() };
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

    /// Where either has no time, a test's click comes soon enough after its impression.
    fn click(&mut self, user: &str, event: &Value) {
        let weight = weight_of(event["type"].as_str().unwrap_or_default());
        let amount = event["rating"]
            .as_f64()
            .unwrap_or(weight * event["value"].as_f64().unwrap_or(1.0));
        let latest_first = self.impressions.get_mut(user).into_iter().flatten().rev();
        if let Some(shown) = latest_first
            .take(16)
            .find(|shown| shown.items.contains(&event["item"]))
        {
            let is_late = shown
                .time
                .zip(event["time"].as_u64())
                .is_some_and(|(shown, now)| now > shown + 1800);
            shown.is_clicked |= amount > 0.0 && !is_late;
        }
    }

    /// Takes an experiment's answer to a request that named `user`. It is for their account, whose arm never changes.
    pub fn check_arm(&mut self, user: &str, answer: &Value) -> Verdict {
        let [account, experiment, arm, list] = ["user", "experiment", "arm", "list"]
            .map(|field| answer[field].as_str().unwrap_or_default().to_owned());
        require(
            account == self.accounts.get(user).map_or(user, String::as_str) && !arm.is_empty(),
            || format!("the answer for {user} is {answer}"),
        )?;
        let first = self
            .arms
            .entry((account, experiment))
            .or_insert((arm.clone(), list.clone()));
        require(*first == (arm, list), || {
            format!("{user} had the arm {first:?} before {answer}")
        })
    }

    /// `status` is what `/status` or `inspect` says. An impression may name an experiment only after [`Self::check_arm`].
    pub fn check_clicks(&self, status: &Value) -> Verdict {
        let mut by_name: BTreeMap<String, (BTreeSet<&str>, u64, u64)> = BTreeMap::new();
        let counts = |(user, _): &(&String, _)| self.users.get(*user).is_none_or(|user| !user.is_blocked);
        for (user, impressions) in self.impressions.iter().filter(counts) {
            for shown in impressions {
                let arm = shown
                    .arm
                    .as_ref()
                    .map(|(experiment, arm)| format!("{experiment}/{arm}"));
                for name in arm.into_iter().chain([shown.list.clone()]) {
                    let (users, impressions, clicks) = by_name.entry(name).or_default();
                    users.insert(user);
                    *impressions += 1;
                    *clicks += u64::from(shown.is_clicked);
                }
            }
        }
        let expected: BTreeMap<String, Value> = by_name
            .into_iter()
            .map(|(name, (users, impressions, clicks))| (name, json!([users.len(), impressions, clicks])))
            .collect();

        let rows = |rows: &Value| rows.as_array().cloned().unwrap_or_default();
        let text = |name: &Value| name.as_str().unwrap_or_default().to_owned();
        let figures = |row: &Value| json!([row["users"], row["impressions"], row["clicks"]]);
        let mut found = BTreeMap::new();
        for list in rows(&status["click_rates"]["lists"]) {
            found.insert(text(&list["list"]), figures(&list));
        }
        for experiment in rows(&status["click_rates"]["experiments"]) {
            for arm in rows(&experiment["arms"]).iter().filter(|arm| arm["users"] != 0) {
                found.insert(
                    format!("{}/{}", text(&experiment["experiment"]), text(&arm["arm"])),
                    figures(arm),
                );
            }
        }
        require(found == expected, || {
            format!("the clicks should be {}, not {}", json!(expected), json!(found))
        })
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

    /// A reject may be there more than once.
    pub fn check_rejects(&self, payloads: &BTreeSet<Vec<u8>>) -> Verdict {
        let expected: BTreeSet<Vec<u8>> = self.bad_messages.iter().cloned().collect();
        let odd_one = expected.symmetric_difference(payloads).next();
        odd_one.map_or(Ok(()), |odd| {
            Err(format!("the rejects differ in {}", odd.escape_ascii()))
        })
    }
}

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

/// The named lists, and their own topics.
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

impl Pair {
    fn strength(&self) -> f64 {
        let counted: f64 = self
            .counted
            .iter()
            .map(|(kind, (_, sum))| weight_of(kind) * sum)
            .sum();
        counted + self.rating.unwrap_or(0.0)
    }

    fn retract(&mut self, event: &Value) {
        let (kind, value) = (
            event["type"].as_str().unwrap_or_default(),
            event["value"].as_f64().unwrap_or(1.0),
        );
        if !event["rating"].is_null() {
            let is_another = event["time"]
                .as_u64()
                .zip(self.rated_at)
                .is_some_and(|(given, kept)| given != kept);
            if self.rating == event["rating"].as_f64() && !is_another {
                self.rating = None;
                self.rated_at = None;
            }
        } else if let Some((count, sum)) = self.counted.get_mut(kind) {
            if *count == 1 && *sum == value {
                self.counted.remove(kind);
            } else if *count > 1 || *sum > value {
                *count = (*count - 1).max(1);
                *sum -= value;
            }
        }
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

    fn absorb(&mut self, visitor: Self, now: Moment) {
        self.version += visitor.version;
        self.is_forgotten = false;
        self.is_blocked |= visitor.is_blocked;
        self.last_event = now;
        for id in visitor.event_ids.into_iter().rev() {
            if !self.event_ids.contains(&id) {
                self.event_ids.push_front(id);
                self.event_ids.truncate(100);
            }
        }
        for (item, theirs) in visitor.pairs {
            let pair = self
                .pairs
                .entry(item)
                .or_insert(Pair { since: theirs.since, ..Pair::default() });
            for (kind, (count, sum)) in theirs.counted {
                let ours = pair.counted.entry(kind).or_default();
                *ours = (ours.0 + count, ours.1 + sum);
            }
            let is_older = theirs.rated_at.is_some() && theirs.rated_at < pair.rated_at;
            if theirs.rating.is_some() && !is_older {
                (pair.rating, pair.rated_at) = (theirs.rating, theirs.rated_at);
            }
        }
    }

    fn pairs_that_count(&self) -> impl Iterator<Item = (&String, &Pair)> {
        self.pairs.iter().filter(|_| !self.is_blocked)
    }

    /// Returns false for a duplicate.
    fn count(&mut self, event: &Value, now: Moment) -> bool {
        if let Some(id) = event["id"].as_str() {
            let said = ["op", "item", "type", "value", "rating"].map(|field| &event[field]);
            let id = format!("{id} {said:?}");
            if self.event_ids.contains(&id) {
                return false;
            }
            self.event_ids.push_front(id);
            self.event_ids.truncate(100);
        }
        (self.version, self.is_forgotten) = (self.version + 1, false);
        self.last_event = now;
        true
    }

    fn block(&mut self, event: &Value, now: Moment) {
        if self.count(event, now) {
            self.is_blocked = event["op"] == "block";
            for pair in self.pairs.values_mut() {
                pair.since = now.position;
            }
        }
    }

    /// Returns false for a duplicate.
    fn apply(&mut self, item: String, event: &Value, now: Moment) -> bool {
        if !self.count(event, now) {
            return false;
        }
        let pair = self
            .pairs
            .entry(item.clone())
            .or_insert(Pair { since: now.position, ..Pair::default() });
        let time = event["time"].as_u64();
        match event["rating"].as_f64() {
            _ if event["op"] == "delete" => *pair = Pair::default(),
            _ if event["op"] == "retract" => pair.retract(event),
            Some(_) if time.is_some() && time < pair.rated_at => {}
            Some(rating) => (pair.rating, pair.rated_at) = (Some(rating), time),
            None => {
                let kind = event["type"].as_str().unwrap_or_default();
                let (count, sum) = pair.counted.entry(kind.to_owned()).or_default();
                *count += 1;
                *sum += event["value"].as_f64().unwrap_or(1.0);
            }
        }
        if pair.counted.is_empty() && pair.rating.is_none() {
            self.pairs.remove(&item);
        }
        true
    }
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Verdict {
    if holds { Ok(()) } else { Err(problem()) }
}
