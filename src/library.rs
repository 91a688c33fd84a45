//! What the library offers. Every release keeps it, so it is a small shell around the engine.

use std::fmt::{self, Display};
use std::path::Path;

use foldin_core::config::EngineSettings;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::event::{Event, Message};
use foldin_core::output::{List, NamedList, Recommendation, Update};
use foldin_core::query;
use foldin_core::query::ListQuery;
use foldin_core::ranking::Request;

use crate::{settings, state};

/// The settings that differ from the defaults. The keys are those of the settings file.
///
/// ```
/// let settings = foldin::Settings::default().with("model.rank", 16)?.with("ranking.count", 5)?;
/// assert!(settings.with("model.rnak", 16).is_err());
/// # Ok::<(), foldin::Error>(())
/// ```
#[derive(Clone)]
pub struct Settings(foldin_core::settings::Settings);

impl Default for Settings {
    fn default() -> Self {
        Self(settings::empty())
    }
}

impl Settings {
    /// Reads a TOML settings file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        settings::empty().with_file(path.as_ref()).map(Self)
    }

    /// Sets one key, as `--set key=value` does.
    pub fn with(self, key: &str, value: impl Display) -> Result<Self> {
        self.0.with(key, value).map(Self)
    }
}

/// Shows keys alone, because values may be secrets.
impl fmt::Debug for Settings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// Reads Kafka's records as the service does, by the settings under `events`.
///
/// ```
/// use foldin::{Decoder, Engine, Settings};
///
/// let settings = Settings::default().with("events.fields.item", "/lines/*/sku")?;
/// let order = br#"{"user": "ann", "lines": [{"sku": "teapot"}, {"sku": "teacup"}]}"#;
/// let events = Decoder::new(&settings)?.decode("orders", None, Some(order));
/// let events = events.into_iter().collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(events.len(), 2);
/// Engine::in_memory(&settings)?.apply(&events)?;
/// # Ok::<(), foldin::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Decoder(foldin_core::event::Decoder);

impl Decoder {
    /// It is an error if the settings do not fit together.
    pub fn new(settings: &Settings) -> Result<Self> {
        let settings = EngineSettings::read(&settings.0)?;
        Ok(Self(foldin_core::event::Decoder::new(&settings.events)))
    }

    /// The events of one record, with an error in the place of each reject. A record with no value is a tombstone.
    /// No schema registry is asked, so Avro and Protobuf are errors.
    pub fn decode(&self, topic: &str, key: Option<&[u8]>, value: Option<&[u8]>) -> Vec<Result<Event>> {
        let message = Message { payload: value.unwrap_or_default(), key, topic: Some(topic), received: None };
        let mut results = Vec::new();
        match value {
            Some(_) => self.0.decode(&message, &mut |result, _| {
                results.push(result.map_err(Error::input))
            }),
            None => results.extend(self.0.tombstone(&message).map(Ok)),
        }
        results
    }
}

/// The recommender, without a broker. The same events and settings always give the same lists.
pub struct Engine(Writer);

impl Engine {
    /// An engine that leaves nothing on disk. If `memory.budget` is set, the users who do not fit are kept in a
    /// temporary folder.
    pub fn in_memory(settings: &Settings) -> Result<Self> {
        state::temporary(&settings.0).map(Self)
    }

    /// Opens a state folder as its one writer, and makes it if it is not there.
    ///
    /// The folder remembers its model's settings. If `settings` change one, this retrains. A folder from an
    /// earlier release is migrated.
    pub fn open(folder: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        state::open(folder.as_ref(), &settings.0).map(Self)
    }

    /// Takes in events, as `foldin replay` does, and returns what would be published: for each batch of
    /// `engine.batch` events, one update for each user whom it touched or whose list a retrain or the catalogue changed.
    /// If `refresh.per_event` is set, that many idle users' lists are also made again for each event, and those that
    /// changed are returned.
    ///
    /// If one of the events has a type past the limit of event types, that is an error, and none is taken in.
    pub fn apply(&mut self, events: &[Event]) -> Result<Vec<Update>> {
        self.0.apply(events)
    }

    /// Retrains now, and returns the lists that changed.
    pub fn retrain(&mut self) -> Result<Vec<Update>> {
        self.0.retrain()
    }

    /// The user's list as of now. An unknown user gets what is trending.
    pub fn recommend(&self, user: &str) -> List {
        let state = self.0.read();
        state.recommend(user, &Request::top(state.settings().count))
    }

    /// A list from the settings, or one of the kinds: `personal`, `similar`, `together`, `again`, `popular` or
    /// `trending`. It is an error if the query lacks what the list needs, or if a filter is wrong. The name of
    /// an experiment gives the list of the user's arm.
    ///
    /// ```
    /// use foldin::{Engine, Event, ListQuery, Settings};
    ///
    /// let settings = Settings::default().with("lists.cheap.filter", "price < 10")?;
    /// let mut engine = Engine::in_memory(&settings)?;
    /// engine.apply(&[
    ///     Event::item("teapot")?.with_attribute("price", 25)?,
    ///     Event::item("teacup")?.with_attribute("price", 4)?,
    /// ])?;
    /// let list = engine.list("cheap", &ListQuery::default().user("ann"))?;
    /// assert!(list.items.iter().map(|listed| &listed.item).eq(["teacup"]));
    /// # Ok::<(), foldin::Error>(())
    /// ```
    pub fn list(&self, name: &str, query: &ListQuery) -> Result<NamedList> {
        query::list(&self.0.read(), name, query)
    }

    /// Puts the items in the order of the user's scores, each once. Unknown and hidden ones come last.
    pub fn rerank(&self, user: &str, items: &[&str]) -> List {
        let items: Vec<String> = items.iter().map(|&item| item.to_owned()).collect();
        query::rerank(&self.0.read(), user, &items)
    }

    /// The `ranking.count` items most like this one, as `foldin similar` gives them. An item that the model does
    /// not know is compared by its text, and it is an error if it has none.
    ///
    /// ```
    /// use foldin::{Engine, Event, Settings};
    ///
    /// let mut engine = Engine::in_memory(&Settings::default())?;
    /// engine.apply(&[
    ///     Event::item("i1")?.with_title("Blue teapot")?.with_attribute("price", 9.5)?,
    ///     Event::item("i2")?.with_title("Red teapot")?,
    ///     Event::item("i3")?.with_title("Garden hose")?,
    /// ])?;
    /// assert_eq!(engine.similar("i1")?[0].item, "i2");
    /// # Ok::<(), foldin::Error>(())
    /// ```
    pub fn similar(&self, item: &str) -> Result<Vec<Recommendation>> {
        let state = self.0.read();
        let item = query::require_comparable_item(&state, item)?;
        Ok(query::similar_items(&state, item, state.settings().count).items)
    }

    /// Each list's and each arm's click rate, as `/status` gives them.
    pub fn click_rates(&self) -> query::ClickRates {
        query::click_rates(&self.0.read())
    }

    /// A hash of the whole history, as `foldin inspect` prints it. Over a memory budget it reads the whole folder.
    /// If that fails it is empty, and the next call that stores anything returns the error.
    pub fn digest(&self) -> String {
        self.0
            .read()
            .summary()
            .map(|summary| summary.digest)
            .unwrap_or_default()
    }

    /// Stores everything and releases the folder. Dropping an engine instead keeps every event, as a
    /// crash does, and loses the latest item fold-ins and live signals.
    pub fn close(self) -> Result<()> {
        self.0.close()
    }
}
