//! The `[lists.NAME]` tables.

use std::collections::BTreeMap;
use std::sync::{Arc, Once};
use std::time::Duration;

use serde::{Deserialize, Deserializer};

use super::kind::{Kind, USUAL_WINDOW, WINDOWS};
use crate::error::{Error, Result};
use crate::event::excerpt;
use crate::expression::Expression;
use crate::settings::{Number, Span, Whole, nearest, number_in, some_text, topic_name};

const MAX_NAME_BYTES: usize = 64;
/// Each boost costs a search of its own.
const MAX_BOOSTS: usize = 16;

/// Every list that can be asked for: those in the settings, and one for each kind.
#[derive(Clone, Debug)]
pub struct Lists(Arc<BTreeMap<String, ListSettings>>);

#[derive(Debug)]
pub struct ListSettings {
    pub name: String,
    pub kind: Kind,
    pub count: usize,
    /// How far back a list of the kind `popular` counts.
    pub window: Duration,
    pub filter: Option<Expression>,
    /// The event types that keep an item out of the user's list. `None` follows `ranking.repeat`.
    pub seen: Option<Vec<String>>,
    /// Attributes, each with the most items that may share one value of it.
    pub max_per: Vec<(String, usize)>,
    pub boosts: Vec<Boost>,
    /// In the order of their places.
    pub pins: Vec<Pin>,
    /// The least share of the places that new items get.
    pub new_share: f64,
    /// Which items are new. `None` goes by when an item was first taken.
    pub new_when: Option<Expression>,
    /// The compacted topic that the list is published to.
    pub topic: Option<String>,
    warning: Once,
}

#[derive(Debug, Deserialize)]
pub struct Boost {
    pub when: Expression,
    /// Above 1 raises the items, and below 1 lowers them.
    #[serde(deserialize_with = "factor")]
    pub by: f32,
}

#[derive(Debug, Deserialize)]
pub struct Pin {
    #[serde(deserialize_with = "some_text")]
    pub item: String,
    /// The top of the list is 1.
    pub place: Whole<1, 100_000>,
}

/// One list's table, as a settings file has it.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct ListKeys {
    kind: Option<Kind>,
    count: Option<Whole<1, 100_000>>,
    window: Option<Span>,
    filter: Option<Expression>,
    seen: Option<Vec<String>>,
    max_per: BTreeMap<String, Whole<1, 100_000>>,
    boost: Vec<Boost>,
    pin: Vec<Pin>,
    new_share: Option<Number<0, 1>>,
    new_when: Option<Expression>,
    #[serde(deserialize_with = "topic")]
    topic: Option<String>,
}

impl Lists {
    /// `count` is the length of a list that gives none.
    pub(crate) fn read(mut tables: BTreeMap<String, ListKeys>, count: usize) -> Result<Self> {
        for kind in Kind::ALL {
            tables.entry(kind.name().to_owned()).or_default();
        }
        let read = |(name, keys): (String, ListKeys)| {
            let list = keys
                .read(&name, count)
                .map_err(|error| error.at(format!("lists.{name}")))?;
            Ok((name, list))
        };
        Ok(Self(Arc::new(
            tables.into_iter().map(read).collect::<Result<_>>()?,
        )))
    }

    /// In the order of their names.
    pub fn all(&self) -> impl Iterator<Item = &ListSettings> {
        self.0.values()
    }

    pub fn get(&self, name: &str) -> Option<&ListSettings> {
        self.0.get(name)
    }

    pub fn require(&self, name: &str) -> Result<&ListSettings> {
        self.get(name).ok_or_else(|| {
            let names = || self.0.keys().cloned();
            let advice = match (name.len() <= MAX_NAME_BYTES)
                .then(|| nearest(name, names()))
                .flatten()
            {
                Some(near) => format!("did you mean {near}?"),
                None => format!(
                    "the settings (--config) have only these: {}",
                    Vec::from_iter(names()).join(", ")
                ),
            };
            Error::input(format!(
                "there is no list {}; {advice}",
                excerpt(name, MAX_NAME_BYTES)
            ))
        })
    }
}

impl ListSettings {
    /// Whether any of its rules names the viewed item.
    pub(crate) fn uses_viewed(&self) -> bool {
        let boosts = self.boosts.iter().map(|boost| &boost.when);
        let mut expressions = self.filter.iter().chain(&self.new_when).chain(boosts);
        expressions.any(Expression::uses_viewed)
    }

    /// Logs a doubt about these settings, unless one has been logged before.
    pub(crate) fn warn_once(&self, doubt: &str) {
        self.warning
            .call_once(|| tracing::warn!("lists.{}: {doubt}", self.name));
    }
}

impl ListKeys {
    fn read(mut self, name: &str, count: usize) -> Result<ListSettings> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) || !name.bytes().all(is_plain) {
            return Err(Error::usage(format!(
                "a list's name has 1 to {MAX_NAME_BYTES} letters, digits, dashes and underscores"
            )));
        }
        let kind_of_name = Kind::ALL.into_iter().find(|kind| kind.name() == name);
        let kind = self.kind.or(kind_of_name).unwrap_or_default();
        let window = match self.window {
            None => USUAL_WINDOW,
            Some(_) if kind != Kind::Popular => return Err(Error::usage("window needs kind = \"popular\"")),
            Some(Span(window)) => window
                .filter(|window| WINDOWS.contains(window))
                .ok_or_else(|| Error::usage("window must be a duration from 1d to 90d"))?,
        };
        if self.boost.len() > MAX_BOOSTS {
            return Err(Error::usage(format!(
                "a list has at most {MAX_BOOSTS} boosts. Join those of one size with OR"
            )));
        }
        if self.new_when.is_some() && self.new_share.is_none() {
            return Err(Error::usage("new_when needs a new_share, such as 0.2"));
        }
        self.pin.sort_by_key(|pin| pin.place.0);
        check_pins(&self.pin)?;
        // Event types ignore case.
        let seen = self
            .seen
            .map(|types| types.iter().map(|name| name.to_lowercase()).collect());
        Ok(ListSettings {
            name: name.to_owned(),
            kind,
            count: self.count.map_or(count, Whole::count),
            window,
            filter: self.filter,
            seen: seen.or_else(|| (kind == Kind::Again).then(Vec::new)),
            max_per: self
                .max_per
                .into_iter()
                .map(|(name, most)| (name, most.count()))
                .collect(),
            boosts: self.boost,
            pins: self.pin,
            new_share: self.new_share.map_or(0.0, |share| share.0),
            new_when: self.new_when,
            topic: self.topic,
            warning: Once::new(),
        })
    }
}

/// `pins` are in the order of their places.
fn check_pins(pins: &[Pin]) -> Result<()> {
    if let Some(pair) = pins.windows(2).find(|pair| pair[0].place.0 == pair[1].place.0) {
        return Err(Error::usage(format!(
            "two pins have the place {}. Move one",
            pair[0].place.0
        )));
    }
    let mut items = foldhash::HashSet::default();
    match pins.iter().find(|pin| !items.insert(&pin.item)) {
        Some(pin) => Err(Error::usage(format!(
            "the item {:?} is pinned twice. Remove one pin",
            pin.item
        ))),
        None => Ok(()),
    }
}

fn factor<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f32, D::Error> {
    number_in(deserializer, 0.001..=1000.0).map(|factor| factor as f32)
}

fn topic<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    topic_name(deserializer).map(Some)
}
