//! The state folder: a `format` file, and RocksDB's own files under `db`.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use super::FORMAT;
use crate::error::{Context, Error, Result};

const FORMAT_FILE: &str = "format";

pub(super) fn database(folder: &Path) -> PathBuf {
    folder.join("db")
}

/// Whether `folder` holds a state. One that this release cannot read is an error.
pub(super) fn holds_state(folder: &Path) -> Result<bool> {
    let text = match fs::read(folder.join(FORMAT_FILE)) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
        result => result.or_system(folder.display())?,
    };
    let number = String::from_utf8_lossy(&text)
        .trim()
        .strip_prefix("foldin state ")
        .and_then(|n| n.parse::<u32>().ok());
    let problem = match number {
        Some(FORMAT) => return Ok(true),
        Some(newer) if newer > FORMAT => {
            format!(
                "a newer foldin wrote this state (format {newer}; this one reads {FORMAT}). Upgrade foldin to open it"
            )
        }
        _ => return Err(super::damaged(folder, "its format file is unreadable")),
    };
    Err(Error::system(problem).at(folder.display()))
}

/// Makes sure that a new state would not be mixed with someone's files.
pub(super) fn prepare(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).or_system(folder.display())?;
    for entry in fs::read_dir(folder).or_system(folder.display())? {
        let name = entry.or_system(folder.display())?.file_name();
        // A first start that was killed leaves `db`, and a mounted volume has `lost+found`.
        if name != "db" && name != "lost+found" && !name.as_encoded_bytes().starts_with(b".") {
            let problem = format!(
                "this is not a state folder, and it is not empty (it holds {name:?}). Choose a new folder"
            );
            return Err(Error::usage(problem).at(folder.display()));
        }
    }
    Ok(())
}

/// The last step of making a state.
pub(super) fn seal(folder: &Path) -> Result<()> {
    let unfinished = folder.join(".format");
    let write = || {
        let mut file = fs::File::create(&unfinished)?;
        writeln!(file, "foldin state {FORMAT}")?;
        file.sync_all()?;
        fs::rename(&unfinished, folder.join(FORMAT_FILE))?;
        fs::File::open(folder)?.sync_all()
    };
    write().or_system(folder.display())
}
