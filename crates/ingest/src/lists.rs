//! Reading lists that a recommender has made: JSON with a user's items, a dump of a topic, or rows of user, item
//! and rank or score.
//!
//! A list that lacked an entry would get a wrong score, so one bad row refuses the file.

use std::path::Path;

use foldhash::{HashMap, HashSet};
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::{Cell, Id, Locale, Role, plain_name, text_of};
use indicatif::ProgressBar;
use serde_json::{Map, Value};

use super::columns::Columns;
use super::dump::{self, KeyPlace, KeySearch, Line};
use super::format::{self, Format, Opened};
use super::header::Heading;
use super::list_entries::{EntryColumns, Order, RANK_NAMES, id_of};
use super::messages::Messages;
use super::options::{FileOptions, Purpose};
use super::positions::Positions;
use super::table::{self, Table, go_on_if};

/// How many of a dump's lists are looked at, to find where its lines have their keys.
const LISTS_TO_FIND_KEYS: usize = 200;
const LIST_NAMES: [&str; 3] = ["items", "recommendations", "recs"];

pub struct ListFile {
    pub name: String,
    positions: Positions,
    /// Each user's last list, as on a compacted topic, or else every test row's list in the order of the file.
    pub lists: Vec<GivenList>,
    /// A dump with no keys does not say whom these are for.
    pub tombstones_without_key: u64,
}

#[derive(Debug)]
pub struct GivenList {
    pub user: Id,
    /// Best first, and each item once. It is `None` for a tombstone.
    pub items: Option<Vec<Id>>,
    /// The item of the one test row that the list was made for, as `evaluate --dump` writes it.
    pub test_item: Option<Id>,
    /// How many of the user's events it has taken in, as foldin's own messages say.
    pub version: Option<u64>,
    /// Its first line or row.
    number: u64,
}

/// Gathers a file's lists, whether they come whole or one entry at a time.
struct Reader<'a> {
    file: ListFile,
    options: &'a FileOptions,
    /// Where in `file` each user's list is.
    latest: HashMap<Id, usize>,
    /// The items of each user whose list comes one entry at a time. The lowest number goes first.
    entries: HashMap<Id, Vec<(f64, Id)>>,
}

impl ListFile {
    /// `events` says how the events were read. The names that it gives to users and items are tried here too.
    pub fn read(path: &Path, events: &FileOptions) -> Result<Self> {
        let mut options = FileOptions { purpose: Purpose::Pairs, ..FileOptions::default() };
        for role in [Role::User, Role::Item] {
            let mut names = events.places_of(role);
            names.retain(|name| name.parse::<usize>().is_err());
            options.events.fields[role as usize] = names;
        }
        let Opened { format, positions, packing } = format::open_lists(path, &options)?;
        let file =
            Self { name: positions.name.clone(), positions, lists: Vec::new(), tombstones_without_key: 0 };
        let mut reader =
            Reader { file, options: &options, latest: HashMap::default(), entries: HashMap::default() };
        let understood = match &format {
            Format::Table(table) => reader.read_table(&**table)?,
            Format::Messages(messages) => reader.read_messages(messages)?,
        };
        let file = reader.finish()?;
        let each = if file.is_by_row() { "test row" } else { "user" };
        tracing::info!("{}: {packing}{understood}; a list for each {each}", file.name);
        if file.tombstones_without_key > 0 {
            tracing::warn!(
                "{}: {} lines are empty or null, and have no key. If they are tombstones, the forgotten users' lists \
                 still count here. Dump the topic with its keys: kcat -J, or print.key=true",
                file.name,
                file.tombstones_without_key
            );
        }
        Ok(file)
    }

    /// Whether each list is for one test row, and not for all of a user's.
    pub fn is_by_row(&self) -> bool {
        self.lists.first().is_some_and(|list| list.test_item.is_some())
    }

    pub fn place_of(&self, list: &GivenList) -> String {
        self.place(list.number)
    }

    fn place(&self, number: u64) -> String {
        self.positions.describe(number)
    }
}

impl Reader<'_> {
    /// Returns a few words on how the file was understood.
    fn read_messages(&mut self, messages: &Messages) -> Result<String> {
        let key_place = find_keys(messages)?;
        let mut outcome = Ok(());
        messages.scan(&ProgressBar::hidden(), &mut |number, message| {
            let read = message.map_err(Error::input).and_then(|bytes| {
                if messages.is_dump() {
                    let line = std::str::from_utf8(bytes).or_input("this is not UTF-8 text")?;
                    return self.add_line(dump::read_line(line, key_place.as_ref())?, number);
                }
                let value = serde_json::from_str(text_of(bytes).map_err(Error::input)?)
                    .map_err(|cause| Error::input(format!("this is not JSON ({cause} of the message)")))?;
                self.add_message(&value, number)
            });
            outcome = read.map_err(|error| error.at(self.file.place(number)));
            go_on_if(outcome.is_ok())
        })?;
        let keys = if key_place.is_some() { " after keys" } else { "" };
        outcome.map(|()| messages.describe() + keys)
    }

    fn add_line(&mut self, line: Line, number: u64) -> Result<()> {
        match line {
            Line::Message(message) => self.add_message(&message, number)?,
            Line::TombstoneWithoutKey => self.file.tombstones_without_key += 1,
            Line::Notice => {}
        }
        Ok(())
    }

    fn add_message(&mut self, message: &Value, number: u64) -> Result<()> {
        // `recommend --json` prints all its lists as one object.
        let lists = message.get("lists").and_then(Value::as_array);
        for list in lists.map_or(std::slice::from_ref(message), Vec::as_slice) {
            let Some(object) = list.as_object() else {
                return Err(Error::input(
                    r#"a list is an object, such as {"user": "u1", "items": ["i1", "i2"]}"#,
                ));
            };
            self.add_object(object, number)?;
        }
        Ok(())
    }

    fn add_object(&mut self, object: &Map<String, Value>, number: u64) -> Result<()> {
        let user = self.id_in(object, Role::User)?;
        let Some(items) = member(object, &LIST_NAMES) else {
            let rank = member(object, &RANK_NAMES).map(|rank| (Order::Rank, rank));
            // A dump of predicted ratings has only the test rows' items, so a list of them could not miss.
            let score = member(object, &["score", "rating"]).map(|score| (Order::Score, score));
            let Some((order, value)) = rank.or(score) else {
                return Err(Error::input(
                    "there is no list here. Give it items, or one item and its rank or score",
                ));
            };
            let place = with_cell(value, |cell| order.place(cell, Locale::default()))?;
            self.add_entry(user, self.id_in(object, Role::Item)?, place, number);
            return Ok(());
        };
        let item = |entry: &Value| match entry {
            Value::Object(entry) => self.id_in(entry, Role::Item),
            id => with_cell(id, |cell| id_of(cell, Role::Item)),
        };
        let items = match items {
            Value::Null => None,
            Value::Array(entries) => Some(without_repeats(entries.iter().map(item).collect::<Result<_>>()?)),
            _ => {
                return Err(Error::input(
                    "items must be an array of ids, or of objects that each have an item",
                ));
            }
        };
        let test_item = self
            .field(object, Role::Item)
            .map(|_| self.id_in(object, Role::Item))
            .transpose()?;
        let version = object.get("version").and_then(Value::as_u64);
        self.add_list(GivenList { user, items, test_item, version, number });
        Ok(())
    }

    /// A user's list takes the place of their earlier one, so a long replay needs no more memory than its users do.
    fn add_list(&mut self, list: GivenList) {
        let next = self.file.lists.len();
        let place = match list.test_item {
            Some(_) => next,
            None => *self.latest.entry(list.user.clone()).or_insert(next),
        };
        match self.file.lists.get_mut(place) {
            Some(earlier) => *earlier = list,
            None => self.file.lists.push(list),
        }
    }

    fn field<'v>(&self, object: &'v Map<String, Value>, role: Role) -> Option<&'v Value> {
        let names = &self.options.events.fields[role as usize];
        let named = names
            .iter()
            .find_map(|name| object.get(name.trim_start_matches('/')));
        let usual = || {
            object
                .iter()
                .find(|(name, _)| Role::usually_named(name) == Some(role))
        };
        object.get(role.name()).or(named).or_else(|| Some(usual()?.1))
    }

    fn id_in(&self, object: &Map<String, Value>, role: Role) -> Result<Id> {
        with_cell(self.field(object, role).unwrap_or(&Value::Null), |cell| {
            id_of(cell, role)
        })
    }

    /// Returns a few words on how the file was understood.
    fn read_table(&mut self, table: &dyn Table) -> Result<String> {
        let rows = table::sample(table).map_err(|error| error.at(&self.file.name))?;
        let heading = Heading::of(table, &rows, self.options);
        if heading.body.is_empty() {
            return Ok(table.describe());
        }
        let columns = Columns::new(&heading, self.options);
        let layout =
            EntryColumns::find(table, &heading, &columns).map_err(|error| error.at(&self.file.name))?;
        let mut outcome = Ok(());
        table.scan(None, &ProgressBar::hidden(), &mut |row| {
            // Files that were joined end to end repeat their header.
            let is_header = |cells: &[Cell<'_>]| {
                cells
                    .iter()
                    .map(Cell::to_text)
                    .eq(heading.names.iter().map(String::as_str))
            };
            if row.number > heading.last_row && !row.cells.as_deref().is_ok_and(is_header) {
                outcome = (row.cells.map_err(Error::input))
                    .and_then(|cells| layout.entry(cells))
                    .map(|(user, item, place)| self.add_entry(user, item, place, row.number))
                    .map_err(|error| error.at(self.file.place(row.number)));
            }
            go_on_if(outcome.is_ok())
        })?;
        outcome?;
        Ok(format!("{}; {}", table.describe(), layout.describe(&columns)))
    }

    fn add_entry(&mut self, user: Id, item: Id, place: f64, number: u64) {
        if !self.entries.contains_key(&user) {
            self.add_list(GivenList {
                user: user.clone(),
                items: None,
                test_item: None,
                version: None,
                number,
            });
        }
        self.entries.entry(user).or_default().push((place, item));
    }

    fn finish(self) -> Result<ListFile> {
        let mut file = self.file;
        for (user, mut entries) in self.entries {
            entries.sort_by(|a, b| a.0.total_cmp(&b.0));
            file.lists[self.latest[&user]].items = Some(without_repeats(
                entries.into_iter().map(|(_, item)| item).collect(),
            ));
        }
        if file.lists.is_empty() {
            return Err(Error::input("it holds no lists").at(&file.name));
        }
        match file
            .lists
            .iter()
            .find(|list| list.test_item.is_some() != file.is_by_row())
        {
            Some(list) => Err(Error::input(
                "lists for one test row, which name its item, are mixed with lists for a user. Keep one kind",
            )
            .at(file.place_of(list))),
            None => Ok(file),
        }
    }
}

/// `None` unless the file is a dump with keys.
fn find_keys(messages: &Messages) -> Result<Option<KeyPlace>> {
    let mut search = KeySearch::default();
    if messages.is_dump() {
        messages.scan(&ProgressBar::hidden(), &mut |_, line| {
            search.look_at(&String::from_utf8_lossy(line.unwrap_or_default()));
            go_on_if(search.lists < LISTS_TO_FIND_KEYS)
        })?;
    }
    Ok(search.finish())
}

/// The member that has the earliest of these names.
fn member<'v>(object: &'v Map<String, Value>, names: &[&str]) -> Option<&'v Value> {
    let named = |wanted: &&str| object.iter().find(|(name, _)| plain_name(name) == *wanted);
    Some(names.iter().find_map(named)?.1)
}

/// Lends `read` a JSON value as a cell, so that an id is the same here as in an event.
fn with_cell<T>(value: &Value, read: impl FnOnce(&Cell<'_>) -> T) -> T {
    match value {
        Value::Null => read(&Cell::Empty),
        Value::String(text) => read(&Cell::text(text)),
        Value::Number(number) => read(&Cell::Number(&number.to_string())),
        Value::Bool(_) => read(&Cell::Other("true or false")),
        Value::Array(_) => read(&Cell::Other("a list")),
        Value::Object(_) => read(&Cell::Other("an object")),
    }
}

fn without_repeats(mut items: Vec<Id>) -> Vec<Id> {
    let mut listed = HashSet::default();
    items.retain(|item| listed.insert(item.clone()));
    items
}
