//! From `.proto` files to their [`Types`].
//!
//! Only messages and enums are looked at. So an import that holds nothing but options, such as rules of validation,
//! need not be there.

use base64::prelude::{BASE64_STANDARD, Engine};
use foldhash::HashMap;
use foldin_core::event::{Role, excerpt};
use prost::Message as _;
use prost_types::field_descriptor_proto::{Label, Type};
use prost_types::{DescriptorProto, EnumDescriptorProto, FieldDescriptorProto, FileDescriptorProto};

use super::types::{Field, Kind, Message, MessageId, Types};
use super::well_known::{self, Form};
use crate::json::{FieldName, quote};

/// A full name is copied for each type that is defined or named under it.
const MAX_NAME_BYTES: usize = 512;

/// `imports` are files by their names. Those that `text` does not lead to may be invalid.
pub(crate) fn parse(text: &str, imports: &[(String, String)]) -> Result<Types, String> {
    let built_in: Vec<_> = well_known::FILES
        .into_iter()
        .map(file_of)
        .collect::<Result<_, _>>()?;
    let mut unused: HashMap<&str, &str> = imports.iter().map(|(name, text)| (&**name, &**text)).collect();
    let mut files = vec![file_of(text)?];
    let mut wanted = files[0].dependency.clone();
    while let Some(name) = wanted.pop() {
        if let Some(text) = unused.remove(name.as_str()) {
            let file = file_of(text).map_err(|problem| format!("{}: {problem}", excerpt(&name, 80)))?;
            wanted.extend(file.dependency.iter().cloned());
            files.push(file);
        }
    }

    // The first definition of a name holds: the own file's, then the built-in one, then an import's.
    let mut linker = Linker::default();
    linker.types.outermost = linker.declare_file(&files[0], false)?;
    for file in &built_in {
        linker.declare_file(file, true)?;
    }
    for file in &files[1..] {
        linker.declare_file(file, false)?;
    }
    linker.link()
}

/// The names of the files that a Protobuf schema imports. One that is invalid has none.
pub fn imports_of(text: &str) -> Vec<String> {
    file_of(text).map(|file| file.dependency).unwrap_or_default()
}

/// Reads a file's text, or its descriptor in base64, which is what some clients register.
fn file_of(text: &str) -> Result<FileDescriptorProto, String> {
    match BASE64_STANDARD.decode(text.trim()) {
        Ok(bytes) => FileDescriptorProto::decode(&bytes[..]).map_err(|error| error.to_string()),
        Err(_) => protox_parse::parse("", text).map_err(|error| {
            let before = error.span().and_then(|span| text.get(..span.start));
            let line = before.unwrap_or_default().matches('\n').count() + 1;
            format!("line {line}: {}", excerpt(&error.to_string(), 200))
        }),
    }
}

#[derive(Default)]
struct Linker<'a> {
    types: Types,
    by_name: HashMap<String, Kind>,
    /// Each message's declaration, and whether its file is proto3.
    declarations: Vec<(&'a DescriptorProto, bool)>,
}

/// What the declarations of one file share.
#[derive(Clone, Copy)]
struct Origin {
    is_proto3: bool,
    is_built_in: bool,
}

impl<'a> Linker<'a> {
    fn declare_file(
        &mut self,
        file: &'a FileDescriptorProto,
        is_built_in: bool,
    ) -> Result<Vec<MessageId>, String> {
        let origin = Origin { is_proto3: file.syntax() == "proto3", is_built_in };
        self.declare(file.package(), &file.message_type, &file.enum_type, origin)
    }

    /// Returns the messages that Confluent's indexes count. The parsers have already bounded the depth.
    fn declare(
        &mut self,
        scope: &str,
        messages: &'a [DescriptorProto],
        enums: &[EnumDescriptorProto],
        origin: Origin,
    ) -> Result<Vec<MessageId>, String> {
        for declared in enums {
            // Of a number's aliases, the first is its name.
            let names = declared
                .value
                .iter()
                .rev()
                .map(|value| (value.number(), quote(value.name())));
            let kind = Kind::Enum(self.types.enums.len());
            self.by_name.entry(join(scope, declared.name())?).or_insert(kind);
            self.types.enums.push(names.collect());
        }
        let mut ids = Vec::new();
        for declared in messages {
            let (id, full_name) = (self.types.messages.len(), join(scope, declared.name())?);
            let form = match &declared.options {
                Some(options) if options.map_entry() => Form::MapEntry,
                _ if origin.is_built_in => Form::of(&full_name),
                _ => Form::Object,
            };
            self.by_name.entry(full_name.clone()).or_insert(Kind::Message(id));
            self.declarations.push((declared, origin.is_proto3));
            self.types.messages.push(Message {
                full_name: full_name.clone(),
                form,
                fields: Vec::new(),
                oneofs: declared.oneof_decl.len(),
                nested: Vec::new(),
            });
            self.types.messages[id].nested =
                self.declare(&full_name, &declared.nested_type, &declared.enum_type, origin)?;
            if form != Form::MapEntry {
                ids.push(id);
            }
        }
        Ok(ids)
    }

    fn link(mut self) -> Result<Types, String> {
        for (id, &(declared, is_proto3)) in self.declarations.iter().enumerate() {
            let mut fields = Vec::new();
            for field in &declared.field {
                let Some(kind) = self.kind_of(field, &self.types.messages[id].full_name)? else {
                    continue;
                };
                let is_repeated = field.label() == Label::Repeated;
                let oneof = field.oneof_index.and_then(|index| usize::try_from(index).ok());
                let when_absent = if is_repeated || oneof.is_some() || field.proto3_optional() {
                    None
                } else if is_proto3 {
                    self.zero_of(field.name(), kind)
                } else {
                    default_of(field, kind)
                };
                fields.push(Field {
                    name: FieldName::new(field.name()),
                    number: field.number() as u64,
                    kind,
                    is_repeated,
                    oneof: oneof.filter(|&index| index < declared.oneof_decl.len()),
                    when_absent,
                });
            }
            fields.sort_by_key(|field| field.number);
            self.types.messages[id].fields = fields;
        }
        Ok(self.types)
    }

    /// `None` for a field that is left out. A name is looked for from the innermost scope outwards.
    fn kind_of(&self, field: &FieldDescriptorProto, mut scope: &str) -> Result<Option<Kind>, String> {
        let name = match (&field.type_name, field.r#type()) {
            (_, Type::Group) => return Ok(None),
            (None, scalar) => return Ok(Some(Kind::Scalar(scalar))),
            (Some(name), _) => name,
        };
        if name.starts_with('.') {
            scope = "";
        }
        loop {
            let found = join(scope, name.trim_start_matches('.')).ok();
            if let Some(&kind) = found.and_then(|full_name| self.by_name.get(&full_name)) {
                return Ok(Some(kind));
            }
            if scope.is_empty() {
                break;
            }
            scope = scope.rsplit_once('.').map_or("", |(outer, _)| outer);
        }
        if well_known::may_be_built_in(name) {
            return Ok(None);
        }
        Err(format!("the type {} is not defined", excerpt(name, 80)))
    }

    /// Proto3 writes nothing for a zero, so it cannot be told from a field that was never set. It is taken for a zero,
    /// as every Protobuf reader does, except where a producer means "none" by it: empty text, an enum's
    /// `…_UNSPECIFIED`, and an event's value or rating.
    fn zero_of(&self, name: &str, kind: Kind) -> Option<String> {
        match kind {
            Kind::Message(_) | Kind::Scalar(Type::String | Type::Bytes) => None,
            Kind::Enum(id) => {
                let zero = self.types.enums[id].get(&0);
                zero.filter(|zero| zero.len() <= MAX_NAME_BYTES && !zero.ends_with("UNSPECIFIED\""))
                    .cloned()
            }
            Kind::Scalar(Type::Bool) => Some("false".into()),
            Kind::Scalar(_) if matches!(Role::usually_named(name), Some(Role::Value | Role::Rating)) => None,
            Kind::Scalar(_) => Some("0".into()),
        }
    }
}

/// The default that a field of proto2 declares.
fn default_of(field: &FieldDescriptorProto, kind: Kind) -> Option<String> {
    let default = field.default_value.as_deref()?;
    match kind {
        Kind::Message(_) | Kind::Scalar(Type::Bytes) => None,
        Kind::Enum(_) | Kind::Scalar(Type::String) => Some(quote(default)),
        Kind::Scalar(Type::Bool) => Some((default == "true").to_string()),
        Kind::Scalar(_) => default
            .parse::<serde_json::Number>()
            .ok()
            .map(|number| number.to_string()),
    }
}

fn join(scope: &str, name: &str) -> Result<String, String> {
    match scope {
        _ if scope.len() + name.len() > MAX_NAME_BYTES => {
            Err(format!("a name is longer than {MAX_NAME_BYTES} bytes"))
        }
        "" => Ok(name.to_owned()),
        _ => Ok(format!("{scope}.{name}")),
    }
}
