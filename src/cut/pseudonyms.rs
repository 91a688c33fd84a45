//! Replacing what would identify someone.
//!
//! Each id, word and category gets the next number when it first appears. A hash would not do, because anyone
//! could test a guessed id against it.

use std::collections::BTreeSet;
use std::hash::Hash;

use foldhash::HashMap;
use foldin_core::catalog::for_each_word;
use foldin_core::error::{Error, Result};
use foldin_core::event::{
    Attribute, Description, Event, Id, MAX_DESCRIPTION_BYTES, MAX_TITLE_BYTES, Op, Time,
};

const WEEK_IN_SECONDS: i64 = 7 * 86_400;
/// Times are moved so that the median one falls in the week after this one, which is 2010-01-04.
const NEW_MEDIAN_SECONDS: i64 = 1_262_563_200;
/// The last second of 2099. An event's time lies between 1970 and this.
const LATEST_SECONDS: i64 = 4_102_444_799;

/// What is left as it is.
#[derive(Default)]
pub(crate) struct Kept {
    items: bool,
    text: bool,
    categories: bool,
    vectors: bool,
    times: bool,
    attributes: BTreeSet<Id>,
}

impl Kept {
    pub fn new(names: &[String]) -> Self {
        let mut kept = Self::default();
        for name in names {
            match name.as_str() {
                "items" => kept.items = true,
                "text" => kept.text = true,
                "categories" => kept.categories = true,
                "vectors" => kept.vectors = true,
                "times" => kept.times = true,
                attribute => _ = kept.attributes.insert(attribute.into()),
            }
        }
        kept
    }
}

/// Numbers things from 1, in the order that they first appear.
struct Numbering<K> {
    prefix: char,
    numbers: HashMap<K, usize>,
}

impl<K: Eq + Hash> Numbering<K> {
    fn new(prefix: char) -> Self {
        Self { prefix, numbers: HashMap::default() }
    }

    fn name_for(&mut self, original: K) -> String {
        let next = self.numbers.len() + 1;
        let number = *self.numbers.entry(original).or_insert(next);
        self.name(number)
    }

    fn name(&self, number: usize) -> String {
        format!("{}{number}", self.prefix)
    }
}

impl Numbering<Id> {
    fn replace(&mut self, id: &mut Id) {
        *id = self.name_for(id.clone()).into();
    }

    /// Each id and its replacement, in the order of their numbers.
    fn pairs(&self) -> impl Iterator<Item = (&Id, String)> {
        let mut all: Vec<_> = self.numbers.iter().collect();
        all.sort_unstable_by_key(|&(_, number)| number);
        all.into_iter().map(|(id, &number)| (id, self.name(number)))
    }
}

pub(crate) struct Pseudonyms<'a> {
    kept: &'a Kept,
    users: Numbering<Id>,
    items: Numbering<Id>,
    events: Numbering<Id>,
    categories: Numbering<Id>,
    /// By the hash that the catalogue knows a word by, so that the same texts stay alike.
    words: Numbering<u64>,
    /// Whole weeks, so that every gap, time of day and weekday stays.
    shift_seconds: i64,
    attributes_seen: BTreeSet<Id>,
    has_dropped_vector: bool,
}

impl<'a> Pseudonyms<'a> {
    /// The events must hold no change to a database's row.
    pub fn replace_in(events: &mut [Event], kept: &'a Kept) -> Result<Self> {
        let mut pseudonyms = Self {
            kept,
            users: Numbering::new('u'),
            items: Numbering::new('i'),
            events: Numbering::new('e'),
            categories: Numbering::new('c'),
            words: Numbering::new('w'),
            shift_seconds: if kept.times { 0 } else { shift_for(events) },
            attributes_seen: BTreeSet::new(),
            has_dropped_vector: false,
        };
        for event in events {
            pseudonyms.replace(event)?;
        }
        pseudonyms.report_on_catalogue()?;
        Ok(pseudonyms)
    }

    pub fn users(&self) -> usize {
        self.users.numbers.len()
    }

    pub fn items(&self) -> usize {
        self.items.numbers.len()
    }

    pub fn user(&self, original: &str) -> Option<String> {
        Some(self.users.name(*self.users.numbers.get(original)?))
    }

    /// The kind, the original and the replacement of each user, item and category that was replaced.
    pub fn all(&self) -> impl Iterator<Item = (&'static str, &Id, String)> {
        let items = (!self.kept.items).then_some(("item", &self.items));
        let kinds = [
            Some(("user", &self.users)),
            items,
            Some(("category", &self.categories)),
        ];
        kinds
            .into_iter()
            .flatten()
            .flat_map(|(kind, numbering)| numbering.pairs().map(move |(id, name)| (kind, id, name)))
    }

    /// The patterns name every field, so that a new one cannot pass unseen.
    fn replace(&mut self, event: &mut Event) -> Result<()> {
        let Event { op, time, received, id } = event;
        // A file has no record timestamps, so they become the events' own times.
        *time = time.or(received.take()).and_then(|time| self.moved(time));
        if let Some(id) = id {
            self.events.replace(id);
        }
        match op {
            Op::Pair { user, item, action: _ } | Op::Retract { user, item, action: _ } => {
                self.users.replace(user);
                self.replace_item(item);
            }
            Op::Forget { user } | Op::Block { user, blocked: _ } => self.users.replace(user),
            Op::Merge { user, into } => {
                self.users.replace(user);
                self.users.replace(into);
            }
            Op::Impression { user, items, list: _ } => {
                self.users.replace(user);
                items.iter_mut().for_each(|item| self.replace_item(item));
            }
            Op::Hide { item, hidden: _ } => self.replace_item(item),
            Op::Describe { item, description } => {
                self.replace_item(item);
                self.replace_description(description);
            }
            Op::Row(_) => return Err(Error::input("a change to a database's row cannot go into a cut")),
        }
        Ok(())
    }

    fn replace_item(&mut self, item: &mut Id) {
        let name = self.items.name_for(item.clone());
        if !self.kept.items {
            *item = name.into();
        }
    }

    fn replace_description(&mut self, description: &mut Description) {
        let Description { title, text, categories, attributes, vector } = description;
        if !self.kept.text {
            *title = title.as_deref().map(|title| self.coded(title, MAX_TITLE_BYTES));
            *text = text
                .as_deref()
                .map(|text| self.coded(text, MAX_DESCRIPTION_BYTES));
        }
        if !self.kept.categories {
            for category in categories.iter_mut().flatten() {
                self.categories.replace(category);
            }
        }
        // Any attribute may be personal, a number too, and only filters and rules read them.
        self.attributes_seen.extend(attributes.keys().cloned());
        attributes.retain(|name, _| self.kept.attributes.contains(name));
        for value in attributes.values_mut() {
            if let Some(Attribute::Time(millis)) = value {
                *millis += self.shift_seconds * 1000;
            }
        }
        // A sentence model's vector gives much of its text away.
        if !self.kept.vectors {
            self.has_dropped_vector |= vector.take().is_some();
        }
    }

    /// The text's words as `w1 w2 w1`, as far as they fit in `limit` bytes.
    fn coded(&mut self, text: &str, limit: usize) -> String {
        let (mut words, mut bytes) = (Vec::new(), 0);
        for_each_word(text, |hash| {
            let word = self.words.name_for(hash);
            bytes += word.len() + 1;
            if bytes <= limit {
                words.push(word);
            }
        });
        words.join(" ")
    }

    /// The fraction of a second goes too, because it alone could find the event in the original log.
    fn moved(&self, time: Time) -> Option<Time> {
        if self.kept.times {
            return Some(time);
        }
        let seconds = i64::from(time.seconds()) + self.shift_seconds;
        Time::from_seconds(seconds.clamp(1, LATEST_SECONDS) as u32)
    }

    /// Says what was left out, and refuses to keep an attribute that is not there.
    fn report_on_catalogue(&self) -> Result<()> {
        if let Some(name) = self.kept.attributes.difference(&self.attributes_seen).next() {
            return Err(Error::usage(format!(
                "--keep takes items, text, categories, vectors, times or an attribute's name, and no item in the cut \
                 has the attribute {name:?}"
            )));
        }
        let dropped: Vec<&Id> = self.attributes_seen.difference(&self.kept.attributes).collect();
        if !dropped.is_empty() {
            tracing::info!(
                "the attributes {dropped:?} are left out. --keep NAME keeps one that a filter needs"
            );
        }
        if self.has_dropped_vector {
            tracing::warn!(
                "the items' vectors are left out, which changes the lists. --keep vectors keeps them"
            );
        }
        Ok(())
    }
}

/// It goes by the median, which no wrong date can move.
fn shift_for(events: &[Event]) -> i64 {
    let mut times: Vec<Time> = events.iter().filter_map(Event::happened).collect();
    times.sort_unstable();
    times.get(times.len() / 2).map_or(0, |median| {
        let lead = i64::from(median.seconds()) - NEW_MEDIAN_SECONDS;
        -lead.div_euclid(WEEK_IN_SECONDS) * WEEK_IN_SECONDS
    })
}
