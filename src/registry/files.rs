//! Schemas from local files.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use foldin_codec::{Definition, Language, MAX_SCHEMA_BYTES, Schema, SchemaId, imports_of};
use foldin_core::error::{Error, Result};

/// The schema for data that names none. `choice` is a file, with `#` and a message's name after it for Protobuf.
pub(super) fn bare_schema(choice: &str) -> Result<Schema> {
    let (path, message) = match choice.rsplit_once('#') {
        Some((path, message)) => (path, Some(message)),
        None => (choice, None),
    };
    let (schema, _) = read_schema(Path::new(path))?;
    schema
        .with_message(message)
        .map_err(|problem| Error::usage(problem).at(path))
}

/// The file in `folder` that is named for the id.
pub(super) fn file_of(folder: &str, id: SchemaId) -> Option<PathBuf> {
    let paths =
        ["avsc", "proto", "json"].map(|extension| Path::new(folder).join(format!("{id}.{extension}")));
    paths.into_iter().find(|path| path.exists())
}

/// Also returns the size of its text.
pub(super) fn read_schema(path: &Path) -> Result<(Schema, usize)> {
    let text = read_text(path)?;
    let language = match path.extension().and_then(|extension| extension.to_str()) {
        Some("avsc") => Language::Avro,
        Some("proto") => Language::Protobuf,
        _ => Language::of(&text),
    };
    let mut definition = Definition { language, text, references: Vec::new() };
    let path = &std::path::absolute(path).map_err(|error| Error::usage(error).at(path.display()))?;
    let schema = match language {
        // Most schemas stand alone, and then it does not matter what else their folder holds.
        Language::Avro => match Schema::parse(&definition) {
            Ok(schema) => Ok(schema),
            Err(_) => {
                add_neighbours(&mut definition, path)?;
                Schema::parse(&definition)
            }
        },
        Language::Protobuf => {
            add_imports(&mut definition, path)?;
            Schema::parse(&definition)
        }
        Language::JsonSchema => Schema::parse(&definition),
    };
    let schema = schema.map_err(|problem| Error::usage(problem).at(path.display()))?;
    Ok((schema, definition.size()))
}

/// Avro has no imports, so a type may be defined in any `.avsc` file of the same folder.
fn add_neighbours(definition: &mut Definition, path: &Path) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let entries = folder
        .read_dir()
        .map_err(|error| Error::usage(error).at(folder.display()))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.retain(|other| other != path && other.extension().is_some_and(|extension| extension == "avsc"));
    paths.sort();
    for other in paths {
        definition.references.push((String::new(), read_text(&other)?));
        if definition.size() > MAX_SCHEMA_BYTES {
            break;
        }
    }
    Ok(())
}

/// An import is looked for beside the schema's file, and then in each folder above that.
fn add_imports(definition: &mut Definition, path: &Path) -> Result<()> {
    let mut wanted = imports_of(&definition.text);
    while let Some(name) = wanted.pop()
        && definition.size() <= MAX_SCHEMA_BYTES
    {
        let is_new = definition.references.iter().all(|(known, _)| *known != name);
        let mut places = path.ancestors().skip(1).map(|folder| folder.join(&name));
        if is_new && let Some(found) = places.find(|place| place.is_file()) {
            let text = read_text(&found)?;
            wanted.extend(imports_of(&text));
            definition.references.push((name, text));
        }
    }
    Ok(())
}

/// A byte-order mark may say that it is UTF-16.
fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_SCHEMA_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::usage(error).at(path.display()))?;
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
