//! The state folder: a `format` file, RocksDB's own files under `db`, and optional notes.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use foldin_core::error::{Context, Error, Result};

use crate::database::{BULK_FILE, damaged};
use crate::v2::STATE_FORMAT;

/// A database that is about to take the place of `db`, one that has lost that place, and a savepoint.
pub(crate) const NEW: &str = "db-new";
pub(crate) const OLD: &str = "db-old";
pub(crate) const SAVED: &str = "db-saved";

const FORMAT_FILE: &str = "format";
/// Present from before a backup writes anything else until it is whole.
const UNFINISHED_FILE: &str = "unfinished-backup";

pub(crate) fn database(folder: &Path) -> PathBuf {
    folder.join("db")
}

/// The format of the state in `folder`, if it holds one. One that this release cannot read is an error.
pub(crate) fn format(folder: &Path) -> Result<Option<u32>> {
    let text = read(folder, FORMAT_FILE)?;
    // A backup of format 1 may have no note. One that was cut short has left its half-written table.
    if folder.join(UNFINISHED_FILE).exists() || (text.is_none() && database(folder).join(BULK_FILE).exists())
    {
        let problem =
            "this is a backup that has not finished. If it was cut short, delete the folder and take another";
        return Err(Error::system(problem).at(folder.display()));
    }
    let Some(text) = text else { return Ok(None) };
    let number = text
        .trim()
        .strip_prefix("foldin state ")
        .and_then(|n| n.parse::<u32>().ok());
    let problem = match number {
        Some(format @ 1..=STATE_FORMAT) => return Ok(Some(format)),
        Some(newer) if newer > STATE_FORMAT => {
            format!(
                "a newer foldin wrote this state (format {newer}; this one reads {STATE_FORMAT}). Upgrade foldin to open it"
            )
        }
        _ => return Err(damaged(folder, "its format file is unreadable")),
    };
    Err(Error::system(problem).at(folder.display()))
}

/// Makes sure that a new state would not be mixed with someone's files.
pub(crate) fn prepare(folder: &Path) -> Result<()> {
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

/// For a copy that would replace a state.
pub(crate) fn occupied(folder: &Path) -> Error {
    Error::usage("there is a state here already. Choose a new folder").at(folder.display())
}

/// The last step of making a state, and the step that decides a migration.
pub(crate) fn seal(folder: &Path, format: u32) -> Result<()> {
    write(folder, FORMAT_FILE, &format!("foldin state {format}\n"))
}

pub(crate) fn begin_backup(folder: &Path) -> Result<()> {
    // Not by way of `write`: the name must be there with the first change to the folder.
    let note = "foldin backup has not finished writing this folder\n";
    fs::write(folder.join(UNFINISHED_FILE), note).or_system(folder.display())?;
    sync(folder)
}

pub(crate) fn end_backup(folder: &Path, format: u32) -> Result<()> {
    seal(folder, format)?;
    fs::remove_file(folder.join(UNFINISHED_FILE)).or_system(folder.display())?;
    sync(folder)
}

/// `None` if there is no such file.
pub(crate) fn read(folder: &Path, name: &str) -> Result<Option<String>> {
    match fs::read(folder.join(name)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => Ok(Some(
            String::from_utf8_lossy(&result.or_system(folder.display())?).into_owned(),
        )),
    }
}

/// Replaces a small file, whole or not at all, in a way that survives a power cut.
pub(crate) fn write(folder: &Path, name: &str, text: &str) -> Result<()> {
    let unfinished = folder.join(format!(".{name}"));
    let write = || {
        let mut file = File::create(&unfinished)?;
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&unfinished, folder.join(name))?;
        File::open(folder)?.sync_all()
    };
    write().or_system(folder.display())
}

/// For a writer that moves databases, since RocksDB's own lock is let go of meanwhile. It lasts until it is dropped.
pub(crate) fn lock(folder: &Path) -> Result<File> {
    let lock = File::open(folder).or_system(folder.display())?;
    if let Err(TryLockError::WouldBlock) = lock.try_lock() {
        let problem =
            "another foldin is writing to this state. Stop it, or give this one its own folder with --state";
        return Err(Error::system(problem).at(folder.display()));
    }
    Ok(lock)
}

pub(crate) fn remove(path: &Path) -> Result<()> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result.or_system(path.display()),
    }
}

pub(crate) fn sync(folder: &Path) -> Result<()> {
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .or_system(folder.display())
}
