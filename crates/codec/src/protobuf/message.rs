//! One Protobuf message as JSON, with the fields' names as the schema spells them.
//!
//! Fields may come in any order, and more than once. As Protobuf's specification says, the last value of a single
//! field holds, the parts of a message are merged, and those of a repeated field are joined.

use foldin_core::event::{Cause, Reject};
use prost_types::field_descriptor_proto::Type;
use smallvec::{SmallVec, smallvec};

use super::types::{Field, Kind, Message, MessageId, Types};
use super::well_known::Form;
use super::wire::{Encoding, Value, next_field};
use crate::bytes::{Bytes, unzigzag};
use crate::json::Json;

/// One value in the data, with the place of its field in the message's list.
#[derive(Clone, Copy)]
struct Entry<'a> {
    field: usize,
    value: Value<'a>,
}

type Entries<'a> = SmallVec<[Entry<'a>; 12]>;

pub(crate) fn write_message(
    types: &Types,
    id: MessageId,
    bytes: &[u8],
    json: &mut Json<'_>,
) -> Result<(), Reject> {
    let whole = Entry { field: 0, value: Value { bytes, ..Encoding::Delimited.zero() } };
    Writer { types }.single(Kind::Message(id), &[whole], json)?;
    json.count(0)
}

struct Writer<'t> {
    types: &'t Types,
}

impl Writer<'_> {
    fn message(&self, message: &Message, parts: &[Entry<'_>], json: &mut Json<'_>) -> Result<(), Reject> {
        let mut entries = Entries::new();
        read_entries(message, parts, &mut entries, json)?;
        match (message.form, &message.fields[..]) {
            (Form::Scalar(scalar), _) => {
                let last = |place| {
                    entries_of(&entries, place)
                        .last()
                        .map_or(Encoding::Varint.zero(), |entry| entry.value)
                };
                scalar.write([last(0), last(1), last(2)], json)?;
            }
            (Form::Wrapper, [only]) => self.field(only, &entries, json)?,
            (Form::Wrapper, fields) => match entries.first() {
                Some(set) => self.field(&fields[set.field], &entries, json)?,
                None => json.raw("null"),
            },
            // An entry outside a map is a message as any other.
            (Form::Object | Form::MapEntry, fields) => self.object(fields, &entries, json)?,
        }
        Ok(())
    }

    fn object(&self, fields: &[Field], mut entries: &[Entry<'_>], json: &mut Json<'_>) -> Result<(), Reject> {
        json.raw("{");
        for (place, field) in fields.iter().enumerate() {
            let count = entries.iter().take_while(|entry| entry.field == place).count();
            if count > 0 {
                field.name.write(json);
                self.field(field, &entries[..count], json)
                    .map_err(|reject| field.name.locate(reject))?;
                entries = &entries[count..];
                continue;
            }
            json.count(1)?;
            if let Some(value) = &field.when_absent {
                field.name.write(json);
                json.raw(value);
            }
        }
        json.raw("}");
        Ok(())
    }

    fn map(&self, pair: &Message, pairs: &[Entry<'_>], json: &mut Json<'_>) -> Result<(), Reject> {
        let key = match pair.fields.first().map(|key| key.kind) {
            Some(Kind::Scalar(key)) if may_be_a_key(key) => key,
            _ => return Err(Cause::Format.because("a map's key is neither text nor a whole number")),
        };
        let quote = if key == Type::String { "" } else { "\"" };
        json.raw("{");
        for part in pairs {
            let mut entries = Entries::new();
            read_entries(pair, &[*part], &mut entries, json)?;
            json.comma();
            json.raw(quote);
            self.single(Kind::Scalar(key), entries_of(&entries, 0), json)?;
            json.raw(quote);
            json.raw(":");
            match pair.fields.get(1) {
                Some(value) => self.single(value.kind, entries_of(&entries, 1), json)?,
                // The value's type is one that is left out.
                None => json.raw("null"),
            }
        }
        json.raw("}");
        Ok(())
    }

    fn field(&self, field: &Field, entries: &[Entry<'_>], json: &mut Json<'_>) -> Result<(), Reject> {
        if !field.is_repeated {
            return self.single(field.kind, entries, json);
        }
        if let Kind::Message(id) = field.kind
            && self.types.messages[id].form == Form::MapEntry
        {
            return self.map(&self.types.messages[id], entries, json);
        }
        let encoding = encoding_of(field.kind);
        json.raw("[");
        for entry in entries {
            if entry.value.encoding == encoding {
                json.count(0)?;
                json.comma();
                self.single(field.kind, &[*entry], json)?;
                continue;
            }
            let mut packed = Bytes(entry.value.bytes);
            while !packed.is_empty() {
                json.count(1)?;
                json.comma();
                self.single(
                    field.kind,
                    &[Entry { value: encoding.read(&mut packed)?, ..*entry }],
                    json,
                )?;
            }
        }
        json.raw("]");
        Ok(())
    }

    /// Writes one value from the entries of a field that is not repeated. With no entry it is zero.
    fn single(&self, kind: Kind, entries: &[Entry<'_>], json: &mut Json<'_>) -> Result<(), Reject> {
        let Value { bits, bytes, .. } = entries
            .last()
            .map_or(Encoding::Varint.zero(), |entry| entry.value);
        match kind {
            Kind::Message(id) => json.nested(|json| self.message(&self.types.messages[id], entries, json))?,
            Kind::Enum(id) => match self.types.enums[id].get(&(bits as i32)) {
                Some(name) => json.raw(name),
                None => json.integer(bits as i32),
            },
            Kind::Scalar(Type::String) => json.string(bytes)?,
            Kind::Scalar(Type::Bytes | Type::Message | Type::Group) => json.bytes(bytes),
            Kind::Scalar(Type::Bool) => json.boolean(bits != 0),
            Kind::Scalar(Type::Double) => json.double(f64::from_bits(bits)),
            Kind::Scalar(Type::Float) => json.float(f32::from_bits(bits as u32)),
            Kind::Scalar(Type::Int32 | Type::Sfixed32 | Type::Enum) => json.integer(bits as i32),
            Kind::Scalar(Type::Int64 | Type::Sfixed64) => json.integer(bits as i64),
            Kind::Scalar(Type::Uint32 | Type::Fixed32) => json.integer(bits as u32),
            Kind::Scalar(Type::Uint64 | Type::Fixed64) => json.integer(bits),
            Kind::Scalar(Type::Sint32 | Type::Sint64) => json.integer(unzigzag(bits)),
        }
        Ok(())
    }
}

/// Reads the values of the message's fields, and sorts them by field. Unknown fields are passed over, and so are the
/// members of a `oneof` that a later member replaces.
fn read_entries<'a>(
    message: &Message,
    parts: &[Entry<'a>],
    entries: &mut Entries<'a>,
    json: &mut Json<'_>,
) -> Result<(), Reject> {
    json.count(message.oneofs)?;
    let mut chosen: SmallVec<[usize; 8]> = smallvec![0; message.oneofs];
    for part in parts {
        let mut bytes = Bytes(part.value.bytes);
        while let Some((number, value)) = next_field(&mut bytes)? {
            let Ok(place) = message.fields.binary_search_by_key(&number, |field| field.number) else {
                continue;
            };
            let field = &message.fields[place];
            let is_packed = field.is_repeated && value.encoding == Encoding::Delimited;
            if value.encoding != encoding_of(field.kind) && !is_packed {
                return Err(field
                    .name
                    .locate(Cause::Format.because("the data is of another type")));
            }
            if let Some(oneof) = field.oneof {
                chosen[oneof] = place;
            }
            json.count(1)?;
            entries.push(Entry { field: place, value });
        }
    }
    if !chosen.is_empty() {
        entries.retain(|entry| {
            message.fields[entry.field]
                .oneof
                .is_none_or(|oneof| chosen[oneof] == entry.field)
        });
    }
    entries.sort_by_key(|entry| entry.field);
    Ok(())
}

/// `entries` are sorted by field.
fn entries_of<'e, 'a>(entries: &'e [Entry<'a>], place: usize) -> &'e [Entry<'a>] {
    let start = entries.partition_point(|entry| entry.field < place);
    &entries[start..entries.partition_point(|entry| entry.field <= place)]
}

/// The parser of `.proto` files checks this too, but a descriptor has been through no parser.
fn may_be_a_key(scalar: Type) -> bool {
    !matches!(
        scalar,
        Type::Bytes | Type::Float | Type::Double | Type::Message | Type::Group
    )
}

fn encoding_of(kind: Kind) -> Encoding {
    match kind {
        Kind::Scalar(scalar) => Encoding::of(scalar),
        Kind::Enum(_) => Encoding::Varint,
        Kind::Message(_) => Encoding::Delimited,
    }
}
