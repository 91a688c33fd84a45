//! Finding the parts of a table that Spark, Hive or a warehouse has written as a folder.

use std::path::{Path, PathBuf};

use foldin_core::error::{Context, Error, Result};

const MAX_FOLDER_DEPTH: usize = 16;
/// How Hive writes a null in a path.
const NULL_IN_A_PATH: &str = "__HIVE_DEFAULT_PARTITION__";
pub(super) const DELTA_LOG: &str = "_delta_log";

/// Columns that have one value in a whole part. An empty value is a null.
pub(super) type Partition = Vec<(String, String)>;

pub(super) struct Part {
    pub name: String,
    pub path: PathBuf,
    /// The columns that are in the path, as in `country=NL/part-0.parquet`.
    pub partition: Partition,
}

impl Part {
    pub fn new(path: PathBuf, partition: Partition) -> Self {
        Self { name: path.display().to_string(), path, partition }
    }
}

/// Every file in the folder that holds data, in order. There is at least one.
pub(super) fn parts_of(folder: &Path) -> Result<Vec<Part>> {
    // A partition's folder, or Iceberg's `data`, may belong to a table whose log is further up.
    let real = folder.canonicalize().or_input(folder.display())?;
    let is_inner = |path: &&Path| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name.contains('=') || name == "data"
    };
    for parent in real.ancestors().take_while(is_inner).filter_map(Path::parent) {
        refuse_a_logged_table(parent)?;
    }
    let mut parts = Vec::new();
    find_parts(folder, &[], MAX_FOLDER_DEPTH, &mut parts)?;
    if parts.is_empty() {
        return Err(Error::input("the folder holds no files with data in them").at(folder.display()));
    }
    Ok(parts)
}

/// Whether a file of this name is a marker, a checksum or a note, and no data.
pub(super) fn is_aside(name: &str) -> bool {
    let name = name.to_lowercase();
    ["_", ".", "readme", "license", "licence"]
        .iter()
        .any(|start| name.starts_with(start))
}

pub(super) fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8_lossy()
        .into_owned()
}

pub(super) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    std::fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect())
        .or_input(folder.display())
}

fn find_parts(
    folder: &Path,
    partition: &[(String, String)],
    depth: usize,
    parts: &mut Vec<Part>,
) -> Result<()> {
    refuse_a_logged_table(folder)?;
    let mut paths = entries(folder)?;
    // By length first, so that part-2 comes before part-10.
    paths.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let column = name.split_once('=').filter(|_| path.is_dir());
        if name.starts_with(['_', '.']) || (is_aside(&name) && column.is_none()) {
            continue;
        }
        if !path.is_dir() {
            if path.metadata().or_input(path.display())?.len() > 0 {
                parts.push(Part::new(path, partition.to_vec()));
            }
        } else if depth == 0 {
            let problem = format!("folders are nested more than {MAX_FOLDER_DEPTH} deep");
            return Err(Error::input(problem).at(path.display()));
        } else {
            let mut inner = partition.to_vec();
            inner.extend(column.map(|(key, value)| match value {
                NULL_IN_A_PATH => (unescape(key), String::new()),
                _ => (unescape(key), unescape(value)),
            }));
            find_parts(&path, &inner, depth - 1, parts)?;
        }
    }
    Ok(())
}

/// Such a table keeps the files that updates and deletes have replaced, so reading them all would be wrong.
fn refuse_a_logged_table(folder: &Path) -> Result<()> {
    let is_iceberg = entries(&folder.join("metadata"))
        .unwrap_or_default()
        .iter()
        .any(|path| path.to_string_lossy().contains(".metadata.json"));
    let export = "Export its rows as plain Parquet or CSV";
    let (kind, remedy) = if folder.join(DELTA_LOG).is_dir() {
        (
            "a Delta Lake",
            "Name this folder itself, and narrow it with --where",
        )
    } else if folder.join(".hoodie").is_dir() {
        ("a Hudi", export)
    } else if is_iceberg {
        ("an Iceberg", export)
    } else {
        return Ok(());
    };
    let problem = format!("this is {kind} table, and only its log says which files still count. {remedy}");
    Err(Error::input(problem).at(folder.display()))
}
