//! Rewriting the files that hold some ranges of keys, and as few others as RocksDB allows.
//!
//! A compaction takes a range down through the levels. The newest files span all the keys, so it first merges them
//! into the top level, whose size is bounded. Below that it rewrites only the files that overlap the range.

use std::ops::RangeInclusive;

use foldin_core::error::Result;
use rocksdb::{BottommostLevelCompaction, CompactOptions, DB, WriteBatch};

use crate::database::Database;
use crate::key::Key;

/// How much of the next level a new file may overlap. RocksDB's default is 25 of its 64 MiB files.
const OVERLAP: &str = "max_compaction_bytes";
const USUAL_OVERLAP: &str = "1677721600";

impl Database {
    /// After this, nothing that was deleted in these ranges is left in the files.
    pub fn compact(&self, ranges: &[RangeInclusive<Key>]) -> Result<()> {
        let rocks = self.rocks()?;
        let mut options = CompactOptions::default();
        options.set_bottommost_level_compaction(BottommostLevelCompaction::ForceOptimized);
        // Each new file then ends where one in the next level does, and so takes only that one along.
        self.check(rocks.set_options(&[(OVERLAP, "1")]))?;
        self.flush()?;
        for (first, last) in self.check(joined(rocks, ranges))? {
            rocks.compact_range_opt(Some(first), Some(last), &options);
        }
        self.check(rocks.set_options(&[(OVERLAP, USUAL_OVERLAP)]))?;
        // A compaction reports its failure only by refusing what comes next.
        self.check(rocks.write(WriteBatch::default()))
    }
}

type Bounds = (Vec<u8>, Vec<u8>);

/// Joins the ranges that have no whole file between them, so that no file is rewritten for each of many.
fn joined(rocks: &DB, ranges: &[RangeInclusive<Key>]) -> Result<Vec<Bounds>, rocksdb::Error> {
    let files = rocks.live_files()?.into_iter();
    let files: Vec<Bounds> = files
        .filter_map(|file| file.start_key.zip(file.end_key))
        .collect();
    let bounds =
        |range: &RangeInclusive<Key>| (range.start().encode().to_vec(), range.end().encode().to_vec());
    let mut ranges: Vec<Bounds> = ranges.iter().map(bounds).collect();
    ranges.sort_unstable();
    let mut joined: Vec<Bounds> = Vec::new();
    for (first, last) in ranges {
        match joined.last_mut() {
            Some((_, end)) if !files.iter().any(|file| *end < file.0 && file.1 < first) => {
                *end = last.max(std::mem::take(end));
            }
            _ => joined.push((first, last)),
        }
    }
    Ok(joined)
}
