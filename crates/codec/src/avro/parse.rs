//! From an Avro schema's JSON to its [`Types`].
//!
//! The `apache-avro` crate is not used, because it drops the attributes of primitive types, and those are where
//! Debezium says that a number is a date.

use foldhash::HashMap;
use foldin_core::event::excerpt;
use serde_json::Value;

use super::logical::refine;
use super::types::{Size, Type, TypeId, Types};
use crate::json::{FieldName, quote};

/// How deep definitions may lie within each other, also by way of their names.
const MAX_DEPTH: usize = 200;
/// A full name is copied for each type that is defined or named under it.
const MAX_NAME_BYTES: usize = 1024;

/// `references` define the names that `text` leaves undefined. One that is not needed may be invalid.
pub(crate) fn parse<'t>(text: &str, references: impl Iterator<Item = &'t str>) -> Result<Types, String> {
    let root: Value = serde_json::from_str(text).map_err(|error| format!("it is not JSON ({error})"))?;
    let references: Vec<Value> = references
        .filter_map(|text| serde_json::from_str(text).ok())
        .collect();
    let mut parser = Parser::default();
    for schema in std::iter::once(&root).chain(&references) {
        parser.note_definitions(schema, "");
    }
    let root = parser.parse(&root, "", 0)?;
    Ok(Types { all: parser.types, root })
}

#[derive(Default)]
struct Parser<'a> {
    /// The first definition of each record, enum and fixed, by its full name.
    definitions: HashMap<String, &'a Value>,
    parsed: HashMap<String, TypeId>,
    types: Vec<Type>,
}

impl<'a> Parser<'a> {
    /// The JSON parser has already bounded the depth.
    fn note_definitions(&mut self, schema: &'a Value, namespace: &str) {
        match (schema, defined_name(schema, namespace)) {
            (_, Some(name)) if name.len() > MAX_NAME_BYTES => {}
            (_, Some(name)) => {
                for field in schema["fields"].as_array().into_iter().flatten() {
                    self.note_definitions(&field["type"], namespace_of(&name));
                }
                self.definitions.entry(name).or_insert(schema);
            }
            (Value::Array(branches), None) => {
                for branch in branches {
                    self.note_definitions(branch, namespace);
                }
            }
            (Value::Object(_), None) => {
                for inner in ["type", "items", "values"] {
                    self.note_definitions(&schema[inner], namespace);
                }
            }
            _ => {}
        }
    }

    fn parse(&mut self, schema: &'a Value, namespace: &str, depth: usize) -> Result<TypeId, String> {
        if depth > MAX_DEPTH {
            return Err(format!("its types are nested more than {MAX_DEPTH} deep"));
        }
        if let Some(name) = defined_name(schema, namespace) {
            return self.named(&name, "", depth);
        }
        let word = match schema {
            Value::String(word) => word,
            Value::Array(branches) => return self.union(branches, namespace, depth),
            Value::Object(members) => match members.get("type") {
                Some(Value::String(word)) => word,
                Some(inner) => return self.parse(inner, namespace, depth + 1),
                None => return Err("an object has no type".into()),
            },
            _ => return Err(format!("{schema} is not a type")),
        };
        let plain = match word.as_str() {
            "null" => Type::Null,
            "boolean" => Type::Boolean,
            "int" | "long" => Type::Integer,
            "float" => Type::Float,
            "double" => Type::Double,
            "string" => Type::String,
            "bytes" => Type::Bytes(Size::Variable),
            "array" => Type::Array(self.parse(&schema["items"], namespace, depth + 1)?),
            "map" => Type::Map(self.parse(&schema["values"], namespace, depth + 1)?),
            name => return self.named(name, namespace, depth),
        };
        Ok(self.add(refine(plain, schema)))
    }

    fn union(&mut self, branches: &'a [Value], namespace: &str, depth: usize) -> Result<TypeId, String> {
        let mut ids = Vec::new();
        for branch in branches {
            let id = self.parse(branch, namespace, depth + 1)?;
            if matches!(self.types[id], Type::Union(_)) {
                return Err("a union holds a union".into());
            }
            ids.push(id);
        }
        Ok(self.add(Type::Union(ids)))
    }

    fn named(&mut self, name: &str, namespace: &str, depth: usize) -> Result<TypeId, String> {
        let (name, schema) = [full_name(name, namespace), name.to_owned()]
            .into_iter()
            .find_map(|name| self.definitions.get(&name).map(|&schema| (name, schema)))
            .ok_or_else(|| format!("the type {} is not defined", excerpt(name, 80)))?;
        if let Some(&id) = self.parsed.get(&name) {
            return Ok(id);
        }
        // The place is taken first, for the fields that refer back to their record.
        let id = self.add(Type::Null);
        self.parsed.insert(name.clone(), id);
        let lacks = |what: &str| format!("{} has no {what}", excerpt(&name, 80));
        let plain = match schema["type"].as_str() {
            Some("fixed") => Type::Bytes(Size::Fixed(schema["size"].as_u64().ok_or_else(|| lacks("size"))?)),
            Some("enum") => {
                let symbols = schema["symbols"]
                    .as_array()
                    .and_then(|symbols| symbols.iter().map(|symbol| symbol.as_str().map(quote)).collect());
                Type::Enum(symbols.ok_or_else(|| lacks("list of symbols"))?)
            }
            _ => {
                let mut fields = Vec::new();
                for field in schema["fields"].as_array().ok_or_else(|| lacks("fields"))? {
                    let field_name = field["name"].as_str().ok_or_else(|| lacks("name for a field"))?;
                    let id = self.parse(&field["type"], namespace_of(&name), depth + 1)?;
                    fields.push((FieldName::new(field_name), id));
                }
                Type::Record(fields)
            }
        };
        self.types[id] = refine(plain, schema);
        Ok(id)
    }

    fn add(&mut self, parsed: Type) -> TypeId {
        self.types.push(parsed);
        self.types.len() - 1
    }
}

/// The full name of the record, enum or fixed that `schema` defines, if it defines one.
fn defined_name(schema: &Value, namespace: &str) -> Option<String> {
    let is_definition = matches!(schema["type"].as_str()?, "record" | "error" | "enum" | "fixed");
    let namespace = schema["namespace"].as_str().unwrap_or(namespace);
    let name = schema["name"].as_str().filter(|_| is_definition)?;
    Some(full_name(name, namespace))
}

fn full_name(name: &str, namespace: &str) -> String {
    if name.contains('.') || namespace.is_empty() {
        name.to_owned()
    } else {
        format!("{namespace}.{name}")
    }
}

fn namespace_of(full_name: &str) -> &str {
    full_name.rsplit_once('.').map_or("", |(namespace, _)| namespace)
}
