//! From a message's bytes to events: the envelopes, and finding each role's field.

use super::json::{self, Object};
use super::{
    Action, Cause, Cell, Change, DateOrder, Event, Fields, Reject, Role, Spelling, Time, debezium, excerpt,
    id_from_cell,
};
use crate::settings::Settings;

/// The limit for one message, or one line or row of a file.
pub(crate) const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// The value of `events.fields.user` that means the record's key.
const RECORD_KEY: &str = "@key";
/// A Confluent serializer writes a zero byte and a schema id before the payload.
const CONFLUENT_PREFIX_BYTES: usize = 5;

/// How to read events.
#[derive(Clone, Debug, Default)]
pub(crate) struct EventSettings {
    /// The column name or JSON pointer that was given for each role.
    pub fields: [Option<String>; Role::ALL.len()],
    pub date_order: Option<DateOrder>,
    /// Whether the unnamed number of an Oryx line is a rating, as it is under explicit feedback.
    pub strength_is_rating: bool,
    /// Whether every object describes an item, as in a titles file.
    pub items_only: bool,
}

impl EventSettings {
    pub fn read(settings: &Settings, strength_is_rating: bool) -> Self {
        Self {
            fields: Role::ALL.map(|role| settings.get(&format!("events.fields.{role}"))),
            date_order: settings.text("events.date_order").and_then(DateOrder::named),
            strength_is_rating,
            items_only: false,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Message<'a> {
    pub payload: &'a [u8],
    pub key: Option<&'a [u8]>,
    pub received: Option<Time>,
}

/// Takes each event or reject of a message, with the bytes that it came from: the whole payload,
/// or one element when the payload is an array.
pub(crate) type Sink<'s> = dyn FnMut(Result<Event, Reject>, &[u8]) + 's;

#[derive(Clone, Debug, Default)]
pub(crate) struct Decoder {
    paths: [Option<Vec<String>>; Role::ALL.len()],
    user_is_key: bool,
    spelling: Spelling,
    strength_is_rating: bool,
    items_only: bool,
}

impl Decoder {
    pub fn new(settings: &EventSettings) -> Self {
        Self {
            paths: settings.fields.each_ref().map(|field| field.as_deref().map(json::path_of)),
            user_is_key: settings.fields[Role::User as usize].as_deref() == Some(RECORD_KEY),
            spelling: Spelling { date_order: settings.date_order, decimal_comma: false },
            strength_is_rating: settings.strength_is_rating,
            items_only: settings.items_only,
        }
    }

    pub fn decode(&self, message: &Message<'_>, sink: &mut Sink<'_>) {
        match text_of(message.payload) {
            Ok(text) if text.starts_with(['{', '[']) => self.decode_json(text, message, sink),
            Ok(text) => sink(self.oryx_line(text).map(|event| stamped(event, message)), message.payload),
            Err(reject) => sink(Err(reject), message.payload),
        }
    }

    pub fn decode_json(&self, text: &str, message: &Message<'_>, sink: &mut Sink<'_>) {
        let text = text.trim();
        let outcome = json::check_depth(text).and_then(|()| {
            if !text.starts_with('[') {
                return self
                    .object(text, message, &mut |event| sink(Ok(stamped(event, message)), message.payload));
            }
            for (position, element) in json::elements(text)?.into_iter().enumerate() {
                let bytes = element.as_bytes();
                if let Err(reject) =
                    self.object(element, message, &mut |event| sink(Ok(stamped(event, message)), bytes))
                {
                    sink(
                        Err(reject.cause.because(format!("element {} of the array: {reject}", position + 1))),
                        bytes,
                    );
                }
            }
            Ok(())
        });
        if let Err(reject) = outcome {
            sink(Err(reject), message.payload);
        }
    }

    /// The text of the field that a name or pointer picks out of a JSON object.
    pub fn field_text(json: &str, pointer: &str) -> Option<String> {
        let cell = json::cell(Object::parse(json.trim()).ok()?.find(&json::path_of(pointer))?);
        Some(cell.to_text().into_owned())
    }

    fn object(&self, text: &str, message: &Message<'_>, emit: &mut dyn FnMut(Event)) -> Result<(), Reject> {
        let mut object = Object::parse(text)?;
        if object.0.len() == 2 && object.has("schema") && object.has("payload") {
            // Kafka Connect's envelope. With a null payload it is a tombstone.
            let Some(payload) = object.get("payload") else { return Ok(()) };
            object = Object::parse(payload)?;
        }
        if debezium::is_change(&object) {
            let row = |json: &str| {
                let row = Object::parse(json)?;
                let mut fields = self.fields(&row, message)?;
                fields[Role::Op] = Cell::Empty;
                fields.to_event(self.spelling)
            };
            debezium::events(&object, &row)?.into_iter().for_each(emit);
        } else {
            emit(self.fields(&object, message)?.to_event(self.spelling)?);
        }
        Ok(())
    }

    /// A role's field is the one that the settings name; else the one with foldin's own name;
    /// else, where the settings name none, the only one with a usual name.
    fn fields<'a>(&self, object: &Object<'a>, message: &Message<'a>) -> Result<Fields<'a>, Reject> {
        let mut own = [None; Role::ALL.len()];
        let mut usual: [Option<(&str, &'a str)>; Role::ALL.len()] = [None; Role::ALL.len()];
        let mut rivals = [None; Role::ALL.len()];
        for (key, value) in object.0.iter().filter(|(_, value)| *value != "null") {
            if self.paths.iter().flatten().any(|path| matches!(&path[..], [name] if name == key)) {
                continue;
            }
            if let Some(role) = Role::ALL.into_iter().find(|role| role.name() == key) {
                if own[role as usize].replace(*value).is_some() {
                    return Err(Cause::Field.because(format!("{role} is given twice")));
                }
            } else if let Some(role) = Role::usually_named(key).filter(|_| !value.starts_with('{')) {
                rivals[role as usize] =
                    usual[role as usize].replace((key, value)).map(|(earlier, _)| earlier);
            }
        }
        let mut fields = Fields::default();
        for role in Role::ALL {
            let at = role as usize;
            let found = match (&self.paths[at], own[at], usual[at], rivals[at]) {
                (Some(path), own, ..) => object.find(path).or(own),
                (None, None, Some((name, _)), Some(rival)) if !role.describes_an_item() => {
                    let (rival, name) = (excerpt(rival, 40), excerpt(name, 40));
                    let reason = format!(
                        "{rival} and {name} could both be the {role}: choose with events.fields.{role}"
                    );
                    return Err(Cause::Field.because(reason));
                }
                (None, own, usual, _) => own.or(usual.map(|(_, value)| value)),
            };
            if let Some(json) = found {
                fields[role] = json::cell(json);
            }
        }
        let user_unnamed =
            self.paths[Role::User as usize].is_none() && matches!(fields[Role::User], Cell::Empty);
        if let Some(key) = message.key.filter(|_| self.user_is_key || user_unnamed) {
            fields[Role::User] = user_in_key(key);
        }
        if self.items_only {
            fields.describe_an_item();
        }
        Ok(fields)
    }

    /// `user,item,strength[,time]`, where an empty strength deletes the pair.
    fn oryx_line(&self, text: &str) -> Result<Event, Reject> {
        let cells = split_csv(text).filter(|cells| (3..=4).contains(&cells.len()));
        let unknown = || {
            Cause::Format
                .because(format!("{} is neither JSON nor user,item,strength,time", excerpt(text, 40)))
        };
        let cells = cells.ok_or_else(unknown)?;
        let mut fields = Fields::default();
        let strength = if self.strength_is_rating { Role::Rating } else { Role::Value };
        for (role, cell) in [Role::User, Role::Item, strength, Role::Time].into_iter().zip(&cells) {
            fields[role] = Cell::Loose(cell.trim());
        }
        let mut event = fields.to_event(self.spelling)?;
        if let (true, Change::Pair { action, .. }) = (fields[strength].is_empty(), &mut event.change) {
            *action = Action::Delete;
        }
        Ok(event)
    }
}

fn stamped(event: Event, message: &Message<'_>) -> Event {
    Event { received: message.received, ..event }
}

/// The payload as text, without a Confluent prefix.
pub(crate) fn text_of(payload: &[u8]) -> Result<&str, Reject> {
    if payload.len() > MAX_MESSAGE_BYTES {
        return Err(
            Cause::Limit.because(format!("the message is larger than {} MiB", MAX_MESSAGE_BYTES >> 20))
        );
    }
    let framed = payload.first() == Some(&0) && payload.len() > CONFLUENT_PREFIX_BYTES;
    let body = if framed { &payload[CONFLUENT_PREFIX_BYTES..] } else { payload };
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let opens_json = matches!(
        body.trim_ascii_start(),
        [b'{', b'"' | b'}' | b' ' | b'\n' | b'\r' | b'\t', ..] | [b'[', ..]
    );
    let is_binary = !opens_json && (framed || body.trim_ascii().iter().any(|byte| byte.is_ascii_control()));
    match std::str::from_utf8(body) {
        _ if is_binary => {
            Err(Cause::Format
                .because("binary data, such as Avro or Protobuf: foldin reads JSON and CSV text"))
        }
        Ok(text) => Ok(text.trim()),
        Err(error) => {
            Err(Cause::Format.because(format!("not UTF-8 text, from byte {}", error.valid_up_to())))
        }
    }
}

/// Whether a record's key stands for this user: as [`user_in_key`] reads it, or as Java writes a number.
pub(crate) fn is_key_of(key: &[u8], user: &str) -> bool {
    let is_number = || match user.parse::<i64>() {
        Ok(number) => {
            key == number.to_be_bytes() || i32::try_from(number).is_ok_and(|short| key == short.to_be_bytes())
        }
        Err(_) => false,
    };
    key == user.as_bytes()
        || id_from_cell(&user_in_key(key), Role::User).is_ok_and(|id| id == user)
        || is_number()
}

/// A key is the id itself, or JSON: a string, or an object with the user's field.
fn user_in_key(key: &[u8]) -> Cell<'_> {
    let Some(text) = std::str::from_utf8(key).ok().filter(|text| !text.contains(char::is_control)) else {
        return Cell::Other("a binary record key");
    };
    if let Ok(outer) = Object::parse(text) {
        let object = outer.get("payload").and_then(|inner| Object::parse(inner).ok()).unwrap_or(outer);
        let user = object.0.iter().find(|(name, _)| Role::usually_named(name) == Some(Role::User));
        return user.map_or(Cell::Empty, |(_, json)| json::cell(json));
    }
    serde_json::from_str(text).map_or(Cell::text(text), |id: String| Cell::Text(id.into()))
}

/// The cells of one CSV line; `None` if a quote is left open.
fn split_csv(line: &str) -> Option<Vec<String>> {
    let (mut cells, mut cell, mut quoted, mut previous) = (Vec::new(), String::new(), false, ',');
    for character in line.chars() {
        match character {
            '"' if !quoted && previous == '"' => {
                cell.push('"');
                quoted = true;
            }
            '"' => quoted = !quoted,
            ',' if !quoted && cells.len() < 5 => cells.push(std::mem::take(&mut cell)),
            _ => cell.push(character),
        }
        previous = character;
    }
    cells.push(cell);
    (!quoted).then_some(cells)
}
