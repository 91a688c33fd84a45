//! Each user's last list, in the order of their ids, for `replay --final`.
//!
//! What does not fit in memory goes to temporary files, as sorted runs that are merged at the end.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Seek, Write};

use foldin_core::error::{Context, Result};
use foldin_core::output::Update;
use serde::{Deserialize, Serialize};

/// So many runs are merged into one, which bounds the open files.
const MOST_RUNS: usize = 64;
/// About what an entry takes in memory beside its text.
const BYTES_PER_ENTRY: usize = 150;
const PLACE: &str = "a temporary file for --final";

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Last {
    /// The user was in the state before, and has had no update.
    Untouched,
    Forgotten,
    /// As JSON.
    List(String),
}

pub(super) struct LastLists {
    latest: BTreeMap<String, Last>,
    bytes: usize,
    most_bytes: usize,
    /// Oldest first. Each line is a user and their [`Last`].
    runs: Vec<File>,
}

/// Entries in the order of their users.
type Source = Box<dyn Iterator<Item = Result<(String, Last)>>>;

impl Last {
    pub fn of(update: &Update) -> Result<Self> {
        match update {
            Update::Forgotten(_) => Ok(Self::Forgotten),
            _ => serde_json::to_string(update)
                .map(Self::List)
                .or_system("writing a list"),
        }
    }

    fn bytes(&self) -> usize {
        match self {
            Self::List(text) => BYTES_PER_ENTRY + text.capacity(),
            Self::Untouched | Self::Forgotten => BYTES_PER_ENTRY,
        }
    }
}

impl LastLists {
    pub fn new(most_bytes: usize) -> Self {
        Self { latest: BTreeMap::new(), bytes: 0, most_bytes, runs: Vec::new() }
    }

    pub fn set(&mut self, user: &str, last: Last) -> Result<()> {
        self.bytes += last.bytes();
        self.bytes -= self
            .latest
            .insert(user.to_owned(), last)
            .map_or(0, |earlier| earlier.bytes());
        if self.bytes <= self.most_bytes {
            return Ok(());
        }
        let merged = if self.runs.len() < MOST_RUNS {
            Vec::new()
        } else {
            std::mem::take(&mut self.runs)
        };
        let mut run = BufWriter::new(tempfile::tempfile().or_system(PLACE)?);
        merge(merged, std::mem::take(&mut self.latest), |user, last| {
            serde_json::to_writer(&mut run, &(user, last)).or_system(PLACE)?;
            run.write_all(b"\n").or_system(PLACE)
        })?;
        self.runs.push(run.into_inner().or_system(PLACE)?);
        self.bytes = 0;
        Ok(())
    }

    pub fn for_each(self, visit: impl FnMut(String, Last) -> Result<()>) -> Result<()> {
        merge(self.runs, self.latest, visit)
    }
}

/// Visits each user once, with what the latest source says of them.
fn merge(
    runs: Vec<File>,
    latest: BTreeMap<String, Last>,
    mut visit: impl FnMut(String, Last) -> Result<()>,
) -> Result<()> {
    let mut sources: Vec<Source> = Vec::new();
    for mut run in runs {
        run.rewind().or_system(PLACE)?;
        let lines = BufReader::new(run).lines();
        sources.push(Box::new(lines.map(|line| {
            serde_json::from_str(&line.or_system(PLACE)?).or_system(PLACE)
        })));
    }
    sources.push(Box::new(latest.into_iter().map(Ok)));

    // Each source's next entry, by its user and then by the source's age.
    let (mut heads, count) = (BTreeMap::new(), sources.len());
    let mut advance = |heads: &mut BTreeMap<(String, usize), Last>, source: usize| -> Result<()> {
        let next = sources[source].next().transpose()?;
        heads.extend(next.map(|(user, last)| ((user, source), last)));
        Ok(())
    };
    (0..count).try_for_each(|source| advance(&mut heads, source))?;
    while let Some(((user, source), last)) = heads.pop_first() {
        advance(&mut heads, source)?;
        if heads.first_key_value().is_none_or(|((next, _), _)| *next != user) {
            visit(user, last)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_user_s_last_entry_comes_out_in_order_however_little_fits_in_memory() {
        for most_bytes in [0, 1000, usize::MAX] {
            let (mut lists, mut expected) = (LastLists::new(most_bytes), BTreeMap::new());
            let mut random = fastrand::Rng::with_seed(1);
            for step in 0..1000 {
                let user = format!("u\n{}", random.u8(..90));
                let last = || {
                    if step % 7 == 0 {
                        Last::Forgotten
                    } else {
                        Last::List(step.to_string())
                    }
                };
                lists.set(&user, last()).unwrap();
                expected.insert(user, last());
                assert!(lists.runs.len() <= MOST_RUNS);
            }
            let mut found = Vec::new();
            let keep = |user, last| {
                found.push((user, last));
                Ok(())
            };
            lists.for_each(keep).unwrap();
            assert_eq!(found, Vec::from_iter(expected));
        }
    }
}
