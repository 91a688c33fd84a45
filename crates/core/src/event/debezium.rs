//! Debezium's messages, whole or flattened, as changes to rows.

use std::borrow::Cow;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::json::{self, Object};
use super::mapping::{Context, Mapping};
use super::{
    Action, Cause, Cell, Event, Id, Message, Op, Reject, Role, RowChange, RowChangeKind, Time, excerpt,
    plain_name,
};

/// What Debezium sends for a long value that an update has left as it was.
const UNCHANGED: &str = "\"__debezium_unavailable_value\"";
const MAX_TABLE_BYTES: usize = 256;

/// One message of a connector's, in whichever form it came.
pub(super) struct Captured<'a> {
    kind: RowChangeKind,
    table: Id,
    before: Option<Object<'a>>,
    after: Option<Object<'a>>,
    /// When the database made the change.
    time: Option<Time>,
    sent: Option<Time>,
}

/// What is needed to read a message's rows.
#[derive(Clone, Copy)]
pub(super) struct Reading<'a, 'k> {
    pub mapping: &'a Mapping,
    pub context: Context<'a, 'k>,
    /// Whether a schema has turned the message's decimals into numbers.
    pub has_schema: bool,
}

impl<'a> Captured<'a> {
    /// `None` for an object that is no connector's. `is_table` says that any object without an `op` is a row.
    pub fn recognise(
        object: &Object<'a>,
        message: &Message<'_>,
        is_table: bool,
    ) -> Option<Result<Self, Reject>> {
        let has_op = object.has("op");
        if has_op && (object.has("before") || object.has("after") || is_truncate(object)) {
            Some(Self::of_envelope(object, message))
        } else if object.has("__op") || object.has("__deleted") || (is_table && !has_op) {
            Some(Ok(Self::of_flattened(object, message)))
        } else {
            None
        }
    }

    fn of_envelope(envelope: &Object<'a>, message: &Message<'_>) -> Result<Self, Reject> {
        let kind = match envelope.get("op").unwrap_or_default().trim_matches('"') {
            "c" => RowChangeKind::Insert,
            "r" | "u" => RowChangeKind::Update,
            "d" => RowChangeKind::Delete,
            "t" => RowChangeKind::Truncate,
            op => {
                return Err(
                    Cause::Value.because(format!("Debezium op {} is not c, r, u, d or t", excerpt(op, 20)))
                );
            }
        };
        let row = |name| {
            envelope
                .get(name)
                .map(|row| Object::parse(row).map(columns))
                .transpose()
        };
        let (before, after) = (row("before")?, row("after")?);
        if after.is_none() && matches!(kind, RowChangeKind::Insert | RowChangeKind::Update) {
            return Err(Cause::Field.because("the change has no after row"));
        }
        let source = envelope
            .get("source")
            .and_then(|source| Object::parse(source).ok());
        let sent = time_in(envelope, "");
        Ok(Self {
            kind,
            table: table_named(source.as_ref().and_then(table_of).as_deref().or(message.topic)),
            before,
            after: after.filter(|_| kind != RowChangeKind::Delete),
            time: source.and_then(|source| time_in(&source, "")).or(sent),
            sent: sent.or(message.received),
        })
    }

    /// The transform `ExtractNewRecordState` leaves the row, and adds members whose names start with `__`.
    fn of_flattened(object: &Object<'a>, message: &Message<'_>) -> Self {
        let word = |name| object.get(name).unwrap_or_default().trim_matches('"');
        let mut row = columns(Object(object.0.clone()));
        row.0.retain(|(name, _)| !name.starts_with("__"));
        let (kind, before, after) = match (word("__op"), word("__deleted")) {
            ("d", _) | (_, "true") => (RowChangeKind::Delete, Some(row), None),
            ("c", _) => (RowChangeKind::Insert, None, Some(row)),
            _ => (RowChangeKind::Update, None, Some(row)),
        };
        let sent = time_in(object, "__");
        Self {
            kind,
            table: table_named(message.topic.or(Some(word("__table")))),
            before,
            after,
            time: time_in(object, "__source_").or(sent),
            sent: sent.or(message.received),
        }
    }

    /// Passes on the change. A product's comes after its `item` event. A row that cannot be read is a reject, and
    /// also a change, since it no longer stands for what it did.
    pub fn events(mut self, reading: Reading<'_, '_>, sink: &mut dyn FnMut(Result<Event, Reject>)) {
        if self.kind == RowChangeKind::Truncate {
            return sink(Ok(self.change(0, None, None)));
        }
        let is_product = self.is_product(reading.mapping);
        let (before, after) = (self.before.take(), self.after.take());
        let [before, after] = [before, after].map(|row| row.map(|row| reading.read(row, is_product)));
        let (former_key, before) = match before {
            Some(Row { key, event }) => (key, event.ok().flatten().filter(is_whole)),
            None => (reading.key_of_record(), None),
        };
        let before = before.map(as_presence);
        let Some(Row { key, event }) = after else {
            return sink(match former_key.or_else(|| before.as_ref().map(pair_key)) {
                Some(key) => Ok(self.change(key, before, None)),
                None => Err(Cause::Field.because(
                    "the deleted row has no key, and no user and item. Give the table a primary key, or REPLICA \
                     IDENTITY FULL",
                )),
            });
        };
        let after = event.unwrap_or_else(|reject| {
            sink(Err(reject));
            None
        });
        if let Some(item_event) = after.as_ref().filter(|_| is_product) {
            sink(Ok(item_event.clone()));
        }
        let after = after.map(as_presence);
        let key = key.or_else(|| after.as_ref().map(pair_key));
        match former_key.or_else(|| before.as_ref().map(pair_key)) {
            // With no key, a row that gets another user or item is another row.
            Some(former) if Some(former) != key && before.is_some() => {
                sink(Ok(self.change(former, before, None)));
                key.into_iter()
                    .for_each(|key| sink(Ok(self.change(key, None, after.clone()))));
            }
            _ if after.is_none() && self.kind == RowChangeKind::Insert => {}
            _ => key
                .into_iter()
                .for_each(|key| sink(Ok(self.change(key, before.clone(), after.clone())))),
        }
    }

    /// Whether the table is the catalogue, by the settings or else by its name.
    fn is_product(&self, mapping: &Mapping) -> bool {
        let name = plain_name(self.table.rsplit('.').next().unwrap_or_default());
        let singular = name.strip_suffix('s').unwrap_or(&name);
        let is_named_so = singular.starts_with("catalog") && singular.len() <= "catalogue".len()
            || Role::usually_named(&format!("{singular}id")) == Some(Role::Item);
        let row = self.after.as_ref().or(self.before.as_ref());
        mapping.settings().items_only
            || (is_named_so && row.is_some_and(|row| !mapping.has_field(row, Role::User)))
    }

    fn change(&self, key: u64, before: Option<Event>, after: Option<Event>) -> Event {
        let time = after.as_ref().and_then(|after| after.time).or(self.time);
        let row = if self.kind == RowChangeKind::Truncate {
            0
        } else {
            xxh3_64_with_seed(self.table.as_bytes(), key)
        };
        let change =
            RowChange { table: self.table.clone(), row, kind: self.kind, sent: self.sent, before, after };
        Event { op: Op::Row(change.into()), time, received: None, id: None }
    }
}

/// The change that a tombstone stands for. `None` if its key is no row's.
pub(super) fn tombstone(message: &Message<'_>, reading: Reading<'_, '_>) -> Option<Event> {
    let key = reading.key_of_record().or_else(|| {
        let bare = reading
            .context
            .key
            .text()
            .filter(|_| reading.mapping.settings().is_table)?;
        Some(hash_of([bare]))
    })?;
    let captured = Captured {
        kind: RowChangeKind::Update,
        table: table_named(message.topic),
        before: None,
        after: None,
        time: None,
        sent: message.received,
    };
    Some(captured.change(key, None, None))
}

/// One side of a change.
struct Row {
    /// `None` if only its user and item identify it.
    key: Option<u64>,
    /// `Ok(None)` if its type is one to skip.
    event: Result<Option<Event>, Reject>,
}

impl Reading<'_, '_> {
    fn read(&self, mut row: Object<'_>, is_product: bool) -> Row {
        let key = self.key_of_record().or_else(|| self.key_in(&row));
        let event = if is_product {
            self.name_the_item(&mut row);
            self.mapping.item_of_row(&row, self.context)
        } else {
            self.mapping.event_of_row(&row, self.context.key, &|fields| {
                let roles = [Role::User, Role::Item, Role::Value, Role::Rating];
                match roles.into_iter().find(|&role| !self.has_schema && is_bare_decimal(&fields[role])) {
                    Some(role) => Err(Cause::Value.because(format!(
                        "{role} {} looks like a decimal in base64, which cannot be read without its schema. Set \
                         the connector's decimal.handling.mode to string",
                        fields[role].describe()
                    ))),
                    None => Ok(()),
                }
            })
        };
        Row { key, event }
    }

    /// The record's key, if it is the table's primary key. A key that is only the user is there to choose the
    /// partition, and many rows share it.
    fn key_of_record(&self) -> Option<u64> {
        match self.context.key.columns() {
            [] => None,
            [(name, _)] if self.mapping.is_named(name, Role::User) => None,
            columns => Some(hash_of(columns.iter().map(|(_, value)| value))),
        }
    }

    /// The row's `id`, or else a bare key that is the value of a column other than the user's and the item's.
    fn key_in(&self, row: &Object<'_>) -> Option<u64> {
        if let Some(id) = self.mapping.text_of(row, Role::Id) {
            return Some(hash_of([json::cell(id).to_text()]));
        }
        let bare = self.context.key.text()?;
        let is_own_column = |(name, value): &(Cow<'_, str>, &str)| {
            let is_of_pair = [Role::User, Role::Item]
                .iter()
                .any(|&role| self.mapping.is_named(name, role));
            !is_of_pair && json::cell(value).to_text() == bare
        };
        let is_the_user = self
            .mapping
            .text_of(row, Role::User)
            .is_some_and(|user| json::cell(user).to_text() == bare);
        (!is_the_user && row.0.iter().any(is_own_column)).then(|| hash_of([bare]))
    }

    /// Other tables refer to a product by its primary key, so that is its id unless the settings name another.
    fn name_the_item(&self, row: &mut Object<'_>) {
        let is_settled = row.has(Role::Item.name()) || self.mapping.points_at_an_item(row);
        if let ([(primary, _)], false) = (self.context.key.columns(), is_settled)
            && let Some((name, _)) = row.0.iter_mut().find(|(name, _)| name == primary)
        {
            *name = Role::Item.name().into();
        }
    }
}

fn is_truncate(envelope: &Object<'_>) -> bool {
    envelope.get("op") == Some("\"t\"") && envelope.has("source")
}

fn columns(mut row: Object<'_>) -> Object<'_> {
    row.0.retain(|(_, value)| *value != UNCHANGED);
    row
}

/// The name of the table's usual topic, so that its rows are the same ones in a file and on any topic.
fn table_of(source: &Object<'_>) -> Option<String> {
    let parts = [
        source.get("name"),
        source.get("schema").or(source.get("db")),
        Some(source.get("table")?),
    ];
    let parts: Vec<String> = parts
        .into_iter()
        .flatten()
        .map(|part| json::cell(part).to_text().into())
        .collect();
    Some(parts.join("."))
}

fn table_named(name: Option<&str>) -> Id {
    let name = name.unwrap_or_default();
    name[..name.floor_char_boundary(MAX_TABLE_BYTES)].into()
}

/// The finest of the members `ts_ns`, `ts_us` and `ts_ms`, whose names may have a prefix.
fn time_in(object: &Object<'_>, prefix: &str) -> Option<Time> {
    let units = [("ts_ns", 1), ("ts_us", 1000), ("ts_ms", 1_000_000)];
    units.into_iter().find_map(|(name, nanos)| {
        let (_, count) = object
            .0
            .iter()
            .find(|(member, _)| member.strip_prefix(prefix) == Some(name))?;
        Time::from_nanos(i128::from(count.trim_matches('"').parse::<i64>().ok()?) * nanos)
    })
}

fn hash_of(values: impl IntoIterator<Item = impl AsRef<str>>) -> u64 {
    let add = |hash, value: &str| xxh3_64_with_seed(value.as_bytes(), hash);
    values
        .into_iter()
        .fold(xxh3_64(&[]), |hash, value| add(hash, value.as_ref()))
}

fn pair_key(event: &Event) -> u64 {
    match &event.op {
        Op::Pair { user, item, .. } => hash_of([user, item]),
        _ => hash_of([event.key()]),
    }
}

/// What a product's row stands for is that the product is on offer. Its `item` event goes its own way.
fn as_presence(event: Event) -> Event {
    match event.op {
        Op::Describe { item, .. } => Event { op: Op::Hide { item, hidden: false }, ..event },
        _ => event,
    }
}

/// Under the default replica identity, `before` has 0 or `""` in each required column outside the key.
fn is_whole(before: &Event) -> bool {
    match &before.op {
        Op::Pair { user, item, action: Action::Count { value, .. } | Action::Rate(value) } => {
            user != "0" && item != "0" && *value != 0.0
        }
        _ => before.key() != "0",
    }
}

/// Whether the cell is the base64 of a few bytes, such as `Kg==` for 42.
fn is_bare_decimal(cell: &Cell<'_>) -> bool {
    let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/".contains(&byte);
    cell.as_str().is_some_and(|text| {
        matches!(text.len(), 4 | 8)
            && text.ends_with('=')
            && text.trim_end_matches('=').bytes().all(is_base64)
    })
}
