//! From a message's bytes to events: the envelopes, and finding each role's field.

use std::cell::RefCell;

use super::array::{ArraySink, Sink};
use super::json::{self, Object};
use super::{
    Action, Cause, Cell, Event, EventSettings, Fields, Locale, Member, Op, OpFields, Origin, Quoted,
    RecordKey, Reject, Role, Time, UnknownFields, debezium, excerpt,
};

/// The limit for one message, or one line or row of a file.
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
/// The value of `events.fields.user` that means the record's key.
const RECORD_KEY: &str = "@key";
/// A Confluent serializer writes a zero byte and a schema id before the payload.
const CONFLUENT_PREFIX_BYTES: usize = 5;
const MAX_ORYX_CELLS: usize = 4;

#[derive(Clone, Copy, Default)]
pub struct Message<'a> {
    pub payload: &'a [u8],
    pub key: Option<&'a [u8]>,
    pub received: Option<Time>,
}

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

/// The JSON text of each role's field.
type RoleTexts<'a> = [Option<&'a str>; Role::ALL.len()];

#[derive(Clone, Debug, Default)]
pub struct Decoder {
    paths: [Option<Vec<String>>; Role::ALL.len()],
    user_is_key: bool,
    locale: Locale,
    strength_is_rating: bool,
    items_only: bool,
    unknown_fields: UnknownFields,
}

impl Decoder {
    pub fn new(settings: &EventSettings) -> Self {
        Self {
            paths: settings
                .fields
                .each_ref()
                .map(|field| field.as_deref().map(json::path_of)),
            user_is_key: settings.fields[Role::User as usize].as_deref() == Some(RECORD_KEY),
            locale: Locale { date_order: settings.date_order, decimal_comma: false },
            strength_is_rating: settings.strength_is_rating,
            items_only: settings.items_only,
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
        match text_of(message.payload) {
            Ok(text) if text.starts_with(['{', '[']) => self.decode_json(text, message, caller, sink),
            Ok(text) => {
                let accept = |event| Decoding::new(message, caller).accept(event);
                sink(self.oryx_line(text).and_then(accept), message.payload);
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
                self.object(text, &decoding, &mut |event| {
                    sink(decoding.accept(event), message.payload)
                })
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
                let mut take = |result| sink.take(position, element, result);
                if let Err(reject) = self.object(element, decoding, &mut |event| take(decoding.accept(event)))
                {
                    take(Err(reject));
                }
            }
        })?;
        sink.finish();
        Ok(())
    }

    /// The text of the field that a name or pointer picks out of a JSON object.
    pub fn field_text(json: &str, pointer: &str) -> Option<String> {
        let cell = json::cell(Object::parse(json.trim()).ok()?.find(&json::path_of(pointer))?);
        Some(cell.to_text().into_owned())
    }

    fn object(&self, text: &str, decoding: &Decoding<'_>, emit: &mut dyn FnMut(Event)) -> Result<(), Reject> {
        let mut object = Object::parse(text)?;
        if object.0.len() == 2 && object.has("schema") && object.has("payload") {
            // Kafka Connect's envelope. With a null payload it is a tombstone.
            let Some(payload) = object.get("payload") else {
                return Ok(());
            };
            object = Object::parse(payload)?;
        }
        if debezium::is_change(&object) {
            let row = |json: &str| {
                let row = Object::parse(json)?;
                let mut fields = self.fields(&self.find_roles(&row)?, decoding);
                fields[Role::Op] = Cell::Empty;
                fields.to_event(self.locale)
            };
            debezium::events(&object, &row)?.into_iter().for_each(emit);
        } else {
            let mut texts = self.find_roles(&object)?;
            if self.items_only || texts[Role::Op as usize].is_some() {
                self.find_removals(&object, &mut texts);
            }
            let mut fields = self.fields(&texts, decoding);
            if self.items_only {
                fields.describe_an_item(other_members(&object, &texts));
            }
            let mut flaws = Vec::new();
            let event = fields.to_event_noting(self.locale, &mut flaws)?;
            self.unknown_fields.note_flaws(&flaws, decoding.caller.origin);
            if let Some(op) = OpFields::of(&event).filter(|_| !self.items_only) {
                let read = Role::ALL.map(|role| texts[role as usize].filter(|_| op.reads(role)));
                for_each_unread(&object, &read, &|name| {
                    self.unknown_fields.note(op, name, decoding.caller.origin)
                });
            }
            emit(event);
        }
        Ok(())
    }

    /// Finds the field for each role. The field that the settings name comes first, and then the one with
    /// foldin's own name. If the settings name none, a field with a usual name will do, provided that it is
    /// the only one.
    fn find_roles<'a>(&self, object: &Object<'a>) -> Result<RoleTexts<'a>, Reject> {
        let mut own = [None; Role::ALL.len()];
        let mut usual: [Option<(&str, &'a str)>; Role::ALL.len()] = [None; Role::ALL.len()];
        let mut ambiguity = [None; Role::ALL.len()];
        for (key, value) in object.0.iter().filter(|(_, value)| *value != "null") {
            if self
                .paths
                .iter()
                .flatten()
                .any(|path| matches!(&path[..], [name] if name == key))
            {
                continue;
            }
            if let Some(role) = Role::ALL.into_iter().find(|role| role.name() == key) {
                if own[role as usize].replace(*value).is_some() && !role.is_lenient() {
                    return Err(Cause::Field.because(format!("{role} is given twice")));
                }
            } else if let Some(role) = Role::usually_named(key).filter(|_| !value.starts_with('{')) {
                ambiguity[role as usize] = usual[role as usize]
                    .replace((key, value))
                    .map(|(earlier, _)| earlier);
            }
        }
        let mut texts = RoleTexts::default();
        for role in Role::ALL {
            let at = role as usize;
            texts[at] = match (&self.paths[at], own[at], usual[at], ambiguity[at]) {
                (Some(path), own, ..) => object.find(path).or(own),
                (None, None, Some((name, _)), Some(rival)) if self.must_be_sure_of(role) => {
                    let (rival, name) = (excerpt(rival, 40), excerpt(name, 40));
                    let reason = format!(
                        "{rival} and {name} could both be the {role}: choose with events.fields.{role}"
                    );
                    return Err(Cause::Field.because(reason));
                }
                (None, own, usual, _) => own.or(usual.map(|(_, value)| value)),
            };
        }
        Ok(texts)
    }

    /// Whether two fields that could both fill the role are a reason to reject an event.
    fn must_be_sure_of(&self, role: Role) -> bool {
        if self.items_only {
            role == Role::Item
        } else {
            !role.needs_an_op()
        }
    }

    /// A null removes one of an item's fields, as an empty text does.
    fn find_removals<'a>(&self, object: &Object<'a>, texts: &mut RoleTexts<'a>) {
        for role in Role::ALL.into_iter().filter(|role| role.describes_an_item()) {
            let is_null = || {
                let path = self.paths[role as usize].as_deref();
                object.has(role.name()) || path.is_some_and(|path| object.has_null_at(path))
            };
            if texts[role as usize].is_none() && object.get(role.name()).is_none() && is_null() {
                texts[role as usize] = Some("\"\"");
            }
        }
    }

    fn fields<'a>(&self, texts: &RoleTexts<'a>, decoding: &'a Decoding<'_>) -> Fields<'a> {
        let mut fields = Fields::default();
        for role in Role::ALL {
            fields[role] = match texts[role as usize] {
                None => continue,
                // It is parsed only if the event turns out to be about an item.
                Some(json) if role == Role::Attributes && json.starts_with('{') => Cell::Loose(json),
                Some(json) => json::cell(json),
            };
        }
        let user_unnamed =
            self.paths[Role::User as usize].is_none() && matches!(fields[Role::User], Cell::Empty);
        if (self.user_is_key || user_unnamed)
            && let Some(user) = decoding.key.user()
        {
            fields[Role::User] = user;
        }
        fields
    }

    /// `user,item,strength[,time]`, where an empty strength deletes the pair.
    fn oryx_line(&self, text: &str) -> Result<Event, Reject> {
        let cells = split_csv(text).filter(|cells| (3..=MAX_ORYX_CELLS).contains(&cells.len()));
        let unknown = || {
            Cause::Format.because(format!(
                "{} is neither JSON nor user,item,strength,time",
                excerpt(text, 40)
            ))
        };
        let cells = cells.ok_or_else(unknown)?;
        let mut fields = Fields::default();
        let strength = if self.strength_is_rating {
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
        let mut event = fields.to_event(self.locale)?;
        if let (true, Op::Pair { action, .. }) = (fields[strength].is_empty(), &mut event.op) {
            *action = Action::Delete;
        }
        Ok(event)
    }
}

/// The members of a catalogue's object that are attributes: all but its item, its `op` and the item's fields.
fn other_members<'a>(object: &Object<'a>, texts: &RoleTexts<'a>) -> Vec<Member<'a>> {
    let is_read = |role: &Role| match role {
        Role::Id => texts[Role::Item as usize].is_none(),
        _ => matches!(role, Role::Item | Role::Op) || role.describes_an_item(),
    };
    let roles = || Role::ALL.into_iter().filter(is_read);
    let is_taken = |name: &str, value: &str| {
        let span = value.as_bytes().as_ptr_range();
        roles().any(|role| {
            role.name() == name || texts[role as usize].is_some_and(|text| span.contains(&text.as_ptr()))
        })
    };
    let others = object.0.iter().filter(|(name, value)| !is_taken(name, value));
    others
        .map(|(name, value)| (name.clone(), json::cell(value)))
        .collect()
}

/// Names each member that has a value and is not among the texts that were read, which are slices of
/// the object's own text. Where a pointer reaches into a member, that member's members are looked at.
fn for_each_unread(object: &Object<'_>, read: &RoleTexts<'_>, visit: &dyn Fn(&str)) {
    for (name, value) in object
        .0
        .iter()
        .filter(|(_, value)| !matches!(*value, "null" | "\"\""))
    {
        let span = value.as_bytes().as_ptr_range();
        if !read.iter().flatten().any(|text| span.contains(&text.as_ptr())) {
            visit(name);
        } else if value.starts_with('{')
            && let Ok(inner) = Object::parse(value)
        {
            for_each_unread(&inner, read, &|inner_name| visit(&format!("{name}/{inner_name}")));
        }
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
