//! A backup as one stream of bytes, for a new replica.
//!
//! The stream is a line that gives its version and the state's format, then each record as the lengths and the bytes
//! of its key and its value, then a key of length 0, and then a hash of all that came before.

use std::fs;
use std::io::{self, BufRead, Read, Write};
use std::path::Path;

use foldin_core::error::{Context, Error, Result};
use xxhash_rust::xxh3::Xxh3;

use crate::database::Database;
use crate::store::Store;
use crate::{folder, v2};

const OPENING: &str = "foldin backup 1, state ";
/// Where the copy is built, inside the state folder. It is there until the state is whole.
const INCOMING: &str = ".incoming";

/// Writes the state as it is now. A service may be running on it.
pub fn send_backup(source: &Path, out: &mut impl Write) -> Result<()> {
    let (store, mut hash) = (Store::open_to_read(source)?, Xxh3::new());
    let mut write = |bytes: &[u8]| {
        hash.update(bytes);
        out.write_all(bytes).or_system("sending a backup")
    };
    write(format!("{OPENING}{}\n", store.format()).as_bytes())?;
    store.database().scan_everything(|key, value| {
        for bytes in [key, value] {
            write(&(bytes.len() as u32).to_le_bytes())?;
            write(bytes)?;
        }
        Ok(())
    })?;
    write(&0_u32.to_le_bytes())?;
    let end = out.write_all(&hash.digest().to_le_bytes());
    end.and_then(|()| out.flush()).or_system("sending a backup")
}

/// Makes a state of what [`send_backup`] wrote. If it fails or is killed, the folder holds no state, and it can be
/// tried again.
pub fn receive_backup(stream: impl BufRead, destination: &Path) -> Result<()> {
    let (incoming, database) = (destination.join(INCOMING), folder::database(destination));
    if Store::exists(destination)? || (database.exists() && !incoming.exists()) {
        return Err(folder::occupied(destination));
    }
    folder::prepare(destination)?;
    folder::remove(&database)?;
    folder::remove(&incoming)?;
    fs::create_dir(&incoming).or_system(incoming.display())?;
    let copy = folder::database(&incoming);
    let format = fill(
        &Database::open(destination, &copy, true)?,
        Incoming { stream, hash: Xxh3::new() },
    )?;
    fs::rename(&copy, &database).or_system(database.display())?;
    folder::seal(destination, format)?;
    fs::remove_dir(&incoming).or_system(incoming.display())
}

/// Returns the state's format.
fn fill(database: &Database, mut incoming: Incoming<impl BufRead>) -> Result<u32> {
    let format = incoming.format()?;
    let mut batch = database.bulk_batch()?;
    let (mut key, mut value, mut earlier) = (Vec::new(), Vec::new(), Vec::new());
    loop {
        incoming.next(&mut key)?;
        if key.is_empty() {
            break;
        } else if key <= earlier {
            return Err(damaged());
        }
        incoming.next(&mut value)?;
        batch.put(&key, &value)?;
        std::mem::swap(&mut key, &mut earlier);
    }
    incoming.finish()?;
    // RocksDB takes in no empty file.
    if !earlier.is_empty() {
        batch.finish()?;
    }
    Ok(format)
}

struct Incoming<R> {
    stream: R,
    hash: Xxh3,
}

impl<R: BufRead> Incoming<R> {
    fn format(&mut self) -> Result<u32> {
        let mut line = Vec::new();
        (&mut self.stream)
            .take(100)
            .read_until(b'\n', &mut line)
            .map_err(cut_short)?;
        self.hash.update(&line);
        let line = String::from_utf8_lossy(&line);
        match line
            .strip_prefix(OPENING)
            .and_then(|rest| rest.trim().parse().ok())
        {
            Some(format @ 1..=v2::STATE_FORMAT) => Ok(format),
            _ if line.starts_with("foldin backup ") => {
                Err(Error::system("a newer foldin wrote this backup. Upgrade foldin"))
            }
            _ => Err(Error::system("the answer is not a backup of foldin's")),
        }
    }

    fn next(&mut self, bytes: &mut Vec<u8>) -> Result<()> {
        let mut length = [0; 4];
        self.stream.read_exact(&mut length).map_err(cut_short)?;
        let wanted = u64::from(u32::from_le_bytes(length));
        bytes.clear();
        // The buffer grows with what arrives, so a damaged length claims no memory.
        if (&mut self.stream)
            .take(wanted)
            .read_to_end(bytes)
            .map_err(cut_short)? as u64
            != wanted
        {
            return Err(cut_short(io::ErrorKind::UnexpectedEof.into()));
        }
        self.hash.update(&length);
        self.hash.update(bytes);
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        let mut hash = [0; 8];
        self.stream.read_exact(&mut hash).map_err(cut_short)?;
        if u64::from_le_bytes(hash) == self.hash.digest() {
            Ok(())
        } else {
            Err(damaged())
        }
    }
}

fn cut_short(cause: io::Error) -> Error {
    Error::system(format!("the backup was cut short ({cause}). Try again"))
}

fn damaged() -> Error {
    Error::system("the backup was damaged on its way. Try again")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn records(folder: &Path) -> Vec<(Vec<u8>, Vec<u8>)> {
        let (store, mut records) = (Store::open_to_read(folder).unwrap(), Vec::new());
        let keep = |key: &[u8], value: &[u8]| {
            records.push((key.to_vec(), value.to_vec()));
            Ok(())
        };
        store.database().scan_everything(keep).unwrap();
        records
    }

    #[test]
    fn a_stream_that_is_cut_or_damaged_leaves_no_state_and_a_whole_one_then_arrives() {
        let [source, copy] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let store = Store::open(source.path()).unwrap();
        let mut batch = store.database().batch();
        batch.put(b"a", b"").unwrap();
        batch.put(b"Z1", b"unknown").unwrap();
        batch.finish().unwrap();
        let mut stream = Vec::new();
        send_backup(source.path(), &mut stream).unwrap();
        for at in (0..stream.len()).step_by(3) {
            let mut changed = stream.clone();
            changed[at] ^= 0x41;
            for bad in [&stream[..at], &changed] {
                assert!(receive_backup(bad, copy.path()).is_err(), "{at}");
                assert!(!Store::exists(copy.path()).unwrap());
            }
        }
        receive_backup(&stream[..], copy.path()).unwrap();
        assert_eq!(records(copy.path()).len(), 2);
        assert_eq!(records(copy.path()), records(source.path()));
        assert!(receive_backup(&stream[..], copy.path()).is_err());
    }
}
