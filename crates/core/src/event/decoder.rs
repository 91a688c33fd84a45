//! From a message's bytes to events: its format, and the envelopes around its events.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::LazyLock;

use serde_json::value::RawValue;

use super::array::{ArraySink, Sink};
use super::debezium::{Captured, Reading};
use super::json::{self, Object};
use super::mapping::{Context, Mapping};
use super::{
    Action, Cause, Cell, Event, EventSettings, Fields, Message, Op, Origin, Pointer, Quoted, RecordKey,
    Reject, Role, RowChange, UnknownFields, connect, debezium, excerpt, snowplow,
};

/// The limit for one message, or one line or row of a file.
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// A Confluent serializer writes a zero byte and a schema id before the payload.
const CONFLUENT_PREFIX_BYTES: usize = 5;
const MAX_ORYX_CELLS: usize = 4;

/// What the caller knows about a message, and the decoder does not.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub origin: Origin<'a>,
    /// The caller's own check, which may reject an event that is well formed.
    pub vet: &'a dyn Fn(&Event) -> Result<(), Reject>,
}

impl Default for Caller<'_> {
    fn default() -> Self {
        Self { origin: &|| "an event".to_owned(), vet: &|_| Ok(()) }
    }
}

/// One message while it is being decoded.
struct Decoding<'a> {
    message: &'a Message<'a>,
    caller: Caller<'a>,
    key: RecordKey<'a>,
}

impl<'a> Decoding<'a> {
    fn new(message: &'a Message<'a>, caller: Caller<'a>) -> Self {
        Self { message, caller, key: RecordKey::new(message.key) }
    }

    fn accept(&self, event: Event) -> Result<Event, Reject> {
        let event = Event { received: self.message.received, ..event };
        (self.caller.vet)(&event).map(|()| event)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Decoder {
    mapping: Mapping,
    /// For the topics that have settings of their own.
    by_topic: BTreeMap<String, Mapping>,
    unknown_fields: UnknownFields,
}

impl Decoder {
    pub fn new(settings: &EventSettings) -> Self {
        let of_topic = |(topic, settings): (&String, _)| (topic.clone(), Mapping::new(settings));
        Self {
            mapping: Mapping::new(settings),
            by_topic: settings.topics.iter().map(of_topic).collect(),
            unknown_fields: UnknownFields::default(),
        }
    }

    /// Makes the decoder share `unknown_fields`, so that it does not repeat the warnings of an earlier pass
    /// over the same messages.
    pub fn sharing_warnings(self, unknown_fields: &UnknownFields) -> Self {
        Self { unknown_fields: unknown_fields.clone(), ..self }
    }

    pub fn decode(&self, message: &Message<'_>, sink: &mut Sink<'_>) {
        self.decode_for(message, Caller::default(), sink);
    }

    pub fn decode_for(&self, message: &Message<'_>, caller: Caller<'_>, sink: &mut Sink<'_>) {
        match readable_text(message.payload) {
            Ok(text) if text.starts_with(['{', '[']) => self.decode_json(&text, message, caller, sink),
            // Some tools write a tombstone so.
            Ok(text) if text == "null" && self.tombstone(message).is_some() => {
                self.tombstone(message)
                    .into_iter()
                    .for_each(|event| sink(Ok(event), message.payload));
            }
            Ok(text) => {
                let accept = |event| Decoding::new(message, caller).accept(event);
                let event = Self::oryx_line(&text, self.mapping_for(message));
                sink(event.and_then(accept), message.payload);
            }
            Err(reject) => sink(Err(reject), message.payload),
        }
    }

    pub fn decode_json(&self, text: &str, message: &Message<'_>, caller: Caller<'_>, sink: &mut Sink<'_>) {
        let (text, decoding) = (text.trim(), Decoding::new(message, caller));
        let outcome = json::check_depth(text).and_then(|()| {
            if text.starts_with('[') {
                self.array(text, &decoding, sink)
            } else {
                self.object(text, &decoding, &mut |result| sink(result, message.payload));
                Ok(())
            }
        });
        if let Err(reject) = outcome {
            sink(Err(reject), message.payload);
        }
    }

    fn array(&self, text: &str, decoding: &Decoding<'_>, sink: &mut Sink<'_>) -> Result<(), Reject> {
        // An array that is not valid JSON is rejected whole, before any element is used.
        json::for_each_element(text, |_, _| {})?;
        let mut sink = ArraySink::new(sink, decoding.message.key);
        json::for_each_element(text, |position, element| {
            if sink.admit(position, element) {
                self.object(element, decoding, &mut |result| {
                    sink.take(position, element, result)
                });
            }
        })?;
        sink.finish();
        Ok(())
    }

    /// Whether a name or a pointer picks a field out of a JSON object that is not null, and `is_wanted`.
    pub fn has_field(json: &str, pointer: &str, is_wanted: impl Fn(&Cell<'_>) -> bool) -> bool {
        let reached =
            Object::parse(json.trim()).and_then(|object| Pointer::new(pointer).follow_json(&object));
        reached.is_ok_and(|reached| {
            reached
                .cells()
                .into_iter()
                .any(|cell| *cell != Cell::Empty && is_wanted(cell))
        })
    }

    fn mapping_for(&self, message: &Message<'_>) -> &Mapping {
        let own = message.topic.and_then(|topic| self.by_topic.get(topic));
        own.unwrap_or(&self.mapping)
    }

    /// The change that a record with no value stands for, if its key is a row's.
    pub fn tombstone(&self, message: &Message<'_>) -> Option<Event> {
        let decoding = Decoding::new(message, Caller::default());
        let event = debezium::tombstone(message, self.reading(&decoding, false))?;
        decoding.accept(event).ok()
    }

    fn reading<'a, 'k>(&'a self, decoding: &'a Decoding<'k>, has_schema: bool) -> Reading<'a, 'k> {
        let context =
            Context { key: &decoding.key, origin: decoding.caller.origin, warnings: &self.unknown_fields };
        Reading { mapping: self.mapping_for(decoding.message), context, has_schema }
    }

    fn object(&self, text: &str, decoding: &Decoding<'_>, sink: &mut dyn FnMut(Result<Event, Reject>)) {
        let sink = &mut |result: Result<Event, Reject>| sink(result.and_then(|event| decoding.accept(event)));
        let outer = match Object::parse(text) {
            Ok(outer) if connect::is_envelope(&outer) => outer,
            Ok(object) => return self.bare_object(&object, decoding, false, sink),
            Err(reject) => return sink(Err(reject)),
        };
        match connect::payload(&outer).as_deref().map(Object::parse) {
            Some(Ok(object)) => self.bare_object(&object, decoding, true, sink),
            Some(Err(reject)) => sink(Err(reject)),
            None => self
                .tombstone(decoding.message)
                .into_iter()
                .map(Ok)
                .for_each(sink),
        }
    }

    /// Reads an object that is out of Kafka Connect's envelope.
    fn bare_object(
        &self,
        object: &Object<'_>,
        decoding: &Decoding<'_>,
        has_schema: bool,
        sink: &mut dyn FnMut(Result<Event, Reject>),
    ) {
        let reading = self.reading(decoding, has_schema);
        let (settings, op) = (reading.mapping.settings(), object.get("op"));
        if op == Some("\"row\"") {
            return sink(own_row_change(object, reading.context));
        }
        match Captured::recognise(object, decoding.message, settings.is_table) {
            Some(Ok(captured)) => captured.events(reading, sink),
            Some(Err(reject)) => sink(Err(reject)),
            // A topic of products may carry a `hide` too.
            None if settings.items_only && op.is_some() => self.mapping.events(object, reading.context, sink),
            None => reading.mapping.events(object, reading.context, sink),
        }
    }

    /// `user,item,strength[,time]`, where an empty strength deletes the pair.
    fn oryx_line(text: &str, mapping: &Mapping) -> Result<Event, Reject> {
        let cells = split_csv(text).filter(|cells| (3..=MAX_ORYX_CELLS).contains(&cells.len()));
        let unknown = || {
            Cause::Format.because(format!(
                "{} is neither JSON nor user,item,strength,time",
                excerpt(text, 40)
            ))
        };
        let cells = cells.ok_or_else(unknown)?;
        let mut fields = Fields::default();
        let strength = if mapping.settings().strength_is_rating {
            Role::Rating
        } else {
            Role::Value
        };
        for (role, cell) in [Role::User, Role::Item, strength, Role::Time]
            .into_iter()
            .zip(&cells)
        {
            fields[role] = Cell::Loose(cell.trim());
        }
        mapping.settings().fill_in_type(&mut fields);
        let mut event = fields.to_event(mapping.locale())?;
        if let (true, Op::Pair { action, .. }) = (fields[strength].is_empty(), &mut event.op) {
            *action = Action::Delete;
        }
        Ok(event)
    }
}

/// Reads the message that [`Event::to_json`] writes for a change to a row.
fn own_row_change(object: &Object<'_>, context: Context<'_, '_>) -> Result<Event, Reject> {
    static OWN_NAMES: LazyLock<Mapping> = LazyLock::new(Mapping::default);
    let damaged =
        |problem: &dyn Display| Cause::Field.because(format!("op \"row\" is foldin's own, and {problem}"));
    let change: RowChange<&RawValue> = serde_json::from_str(object.get("change").unwrap_or("null"))
        .map_err(|error| damaged(&format!("its change is not as foldin writes one: {error}")))?;
    let change = change.convert(|json| {
        let mut result = Err(damaged(&"a row is one event"));
        OWN_NAMES.events(&Object::parse(json.get())?, context, &mut |event| result = event);
        match result? {
            event @ Event { op: Op::Hide { hidden: false, .. }, .. } => Ok(event),
            event if event.addition().is_some() => Ok(event),
            _ => Err(damaged(&"a row is a counted event, a rating or a product")),
        }
    })?;
    let time = json::cell(object.get("time").unwrap_or("null")).to_time(None)?;
    Ok(Event { op: Op::Row(change.into()), time, received: None, id: None })
}

/// As [`text_of`], but an enriched event of Snowplow's is turned into JSON.
pub fn readable_text(payload: &[u8]) -> Result<Cow<'_, str>, Reject> {
    if payload.len() <= MAX_MESSAGE_BYTES && snowplow::is_meant(payload) {
        snowplow::to_json(payload).map(Cow::Owned)
    } else {
        text_of(payload).map(Cow::Borrowed)
    }
}

/// The payload as text, without a Confluent prefix.
pub fn text_of(payload: &[u8]) -> Result<&str, Reject> {
    if payload.len() > MAX_MESSAGE_BYTES {
        return Err(Cause::Limit.because(format!(
            "the message is larger than {} MiB",
            MAX_MESSAGE_BYTES >> 20
        )));
    }
    let framed = payload.first() == Some(&0) && payload.len() > CONFLUENT_PREFIX_BYTES;
    let body = if framed {
        &payload[CONFLUENT_PREFIX_BYTES..]
    } else {
        payload
    };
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

/// The cells of an Oryx line, up to the first that is one too many. `None` if a quote is left open.
fn split_csv(line: &str) -> Option<Vec<String>> {
    thread_local!(static QUOTED: RefCell<Quoted> = RefCell::new(Quoted::new(b',', MAX_ORYX_CELLS)));
    QUOTED.with_borrow_mut(|quoted| {
        quoted
            .split(line.as_bytes())
            .then(|| quoted.cells().map(str::to_owned).collect())
    })
}
