//! A Delta Lake table: the Parquet files that its log says are in the latest version.
//!
//! The log is a checkpoint, if there is one, and then a file of JSON actions for each later commit. A table that
//! needs more than that to be read rightly is refused.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::BufReader;
use std::ops::ControlFlow;
use std::path::{Component, Path, PathBuf};

use foldhash::HashMap;
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::{Cell, excerpt};
use indicatif::ProgressBar;
use serde_json::Value;

use super::folder::{self, DELTA_LOG, Part};
use super::parquet::Parquet;
use super::table::Table;

/// The reader features that change nothing here, or whose use is looked for where it would show.
const KNOWN_FEATURES: [&str; 8] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
];
const LATEST_READER_VERSION: u64 = 3;
const ACTIONS: [&str; 3] = ["add", "metaData", "protocol"];

/// What the actions so far add up to.
#[derive(Default)]
struct Snapshot {
    /// Each live file's `add` action by its path, with the action's place in the log.
    files: HashMap<String, (u64, Value)>,
    added: u64,
    metadata: Value,
    protocol: Value,
}

/// The files of the log, by version.
#[derive(Default)]
struct Log {
    commits: BTreeMap<u64, PathBuf>,
    /// By the version and the number of parts that it should have.
    checkpoints: BTreeMap<(u64, usize), Vec<PathBuf>>,
}

pub(super) fn is_table(folder: &Path) -> bool {
    folder.join(DELTA_LOG).is_dir()
}

/// Also returns the version that is read.
pub(super) fn open(folder: &Path) -> Result<(Parquet, u64)> {
    let refusal = |cause: String| {
        let problem = format!("this Delta Lake table {cause}. Export its rows as plain Parquet or CSV");
        Error::input(problem).at(folder.display())
    };
    let log = Log::list(&folder.join(DELTA_LOG))?;
    let (mut snapshot, mut next_version) = (Snapshot::default(), 0);
    let mut whole = (log.checkpoints.iter()).filter(|((_, parts), paths)| paths.len() == *parts);
    if let Some(((version, _), paths)) = whole.next_back() {
        for path in paths {
            snapshot.read_checkpoint(path)?;
        }
        next_version = version.saturating_add(1);
    }
    for (&version, path) in log.commits.range(next_version..) {
        if version != next_version {
            return Err(refusal(format!("lacks version {next_version} in its log")));
        }
        snapshot.read_commit(path)?;
        next_version = version.saturating_add(1);
    }
    if next_version == 0 {
        return Err(refusal("has no commit in its log".into()));
    }
    snapshot.check_features().map_err(refusal)?;
    let names = snapshot.column_names();
    let parts = snapshot.into_parts(folder).map_err(refusal)?;
    let table = match names {
        Some(names) => Parquet::with_columns(parts, names),
        None if parts.is_empty() => return Err(refusal("has no schema and no files in its log".into())),
        None => Parquet::of_parts(parts)?,
    };
    Ok((table, next_version - 1))
}

impl Log {
    fn list(folder: &Path) -> Result<Self> {
        let (mut log, mut paths) = (Self::default(), folder::entries(folder)?);
        paths.sort();
        for path in paths {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let pieces: Vec<&str> = name.split('.').collect();
            let Ok(version) = pieces[0].parse() else { continue };
            let parts = match pieces[1..] {
                ["json"] => {
                    log.commits.insert(version, path);
                    continue;
                }
                ["checkpoint", "parquet"] => 1,
                ["checkpoint", _, parts, "parquet"] => parts.parse().unwrap_or(0),
                _ => continue,
            };
            log.checkpoints.entry((version, parts)).or_default().push(path);
        }
        Ok(log)
    }
}

impl Snapshot {
    fn read_commit(&mut self, path: &Path) -> Result<()> {
        let file = BufReader::new(File::open(path).or_input(path.display())?);
        let mut added = Vec::new();
        for action in serde_json::Deserializer::from_reader(file).into_iter::<Value>() {
            let action = action.or_input(path.display())?;
            match action["remove"]["path"].as_str() {
                Some(removed) => drop(self.files.remove(&folder::unescape(removed))),
                None => added.push(action),
            }
        }
        // A commit may remove a file and add it again, in either order.
        for action in added {
            for kind in ACTIONS {
                self.apply(kind, action[kind].clone());
            }
        }
        Ok(())
    }

    fn read_checkpoint(&mut self, path: &Path) -> Result<()> {
        let table = Parquet::of_parts(vec![Part::new(path.to_owned(), Vec::new())])?;
        let names = table.header().unwrap_or_default();
        let wanted: Vec<usize> = (0..names.len())
            .filter(|&column| ACTIONS.contains(&&*names[column]))
            .collect();
        table.scan(Some(&wanted), &ProgressBar::hidden(), &mut |row| {
            for (name, cell) in names.iter().zip(row.cells.unwrap_or_default()) {
                self.apply(name, json_of(cell));
            }
            ControlFlow::Continue(())
        })
    }

    fn apply(&mut self, kind: &str, mut action: Value) {
        let Some(members) = action.as_object_mut() else {
            return;
        };
        match kind {
            "add" => {
                members.retain(|name, _| ["path", "partitionValues", "deletionVector"].contains(&&**name));
                let path = folder::unescape(action["path"].as_str().unwrap_or_default());
                self.files.insert(path, (self.added, action));
                self.added += 1;
            }
            "metaData" => self.metadata = action,
            "protocol" => self.protocol = action,
            _ => {}
        }
    }

    fn check_features(&self) -> Result<(), String> {
        let features = self.protocol["readerFeatures"].as_array().into_iter().flatten();
        let mapping = self.metadata["configuration"]["delta.columnMapping.mode"].as_str();
        if let Some(feature) = features
            .filter_map(Value::as_str)
            .find(|feature| !KNOWN_FEATURES.contains(feature))
        {
            Err(format!(
                "needs the feature {}, which is not read",
                excerpt(feature, 40)
            ))
        } else if self.protocol["minReaderVersion"].as_u64() > Some(LATEST_READER_VERSION) {
            Err("has a newer protocol than is read".into())
        } else if mapping.is_some_and(|mode| mode != "none") {
            Err("uses column mapping, which is not read".into())
        } else {
            Ok(())
        }
    }

    fn column_names(&self) -> Option<Vec<String>> {
        let schema: Value = serde_json::from_str(self.metadata["schemaString"].as_str()?).ok()?;
        let fields = schema["fields"].as_array().filter(|fields| !fields.is_empty())?;
        fields
            .iter()
            .map(|field| Some(field["name"].as_str()?.to_owned()))
            .collect()
    }

    fn into_parts(self, table: &Path) -> Result<Vec<Part>, String> {
        let mut files = Vec::from_iter(self.files);
        files.sort_by_key(|(_, (place, _))| *place);
        let part = |(path, (_, action)): (String, (u64, Value))| {
            let is_inside = |step| matches!(step, Component::Normal(_));
            if !action["deletionVector"].is_null() {
                return Err("marks rows as deleted with deletion vectors, which are not read".to_owned());
            }
            if path.contains(":/") || !Path::new(&path).components().all(is_inside) {
                return Err(format!("has the file {} outside its folder", excerpt(&path, 80)));
            }
            let columns = action["partitionValues"].as_object().into_iter().flatten();
            let partition =
                columns.map(|(name, value)| (name.clone(), value.as_str().unwrap_or_default().to_owned()));
            Ok(Part::new(table.join(path), partition.collect()))
        };
        files.into_iter().map(part).collect()
    }
}

/// A checkpoint holds the same actions as a commit, as Parquet structs.
fn json_of(cell: &Cell<'_>) -> Value {
    match cell {
        Cell::Empty => Value::Null,
        Cell::Whole(number) => u64::try_from(*number).map_or(Value::Null, Value::from),
        Cell::List(cells) => cells.iter().map(json_of).collect(),
        Cell::Object(members) => members
            .iter()
            .map(|(name, cell)| (name.to_string(), json_of(cell)))
            .collect(),
        other => other.to_text().into(),
    }
}
