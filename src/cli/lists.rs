//! Printing ranked lists, as a table, as CSV or as JSON.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use foldin_core::engine::{State, Writer};
use foldin_core::error::{Context, Result};
use foldin_ingest::{CsvWriter, progress_bar};
use serde::Serialize;

use super::file_flags::{Titles, TitlesFlag};
use super::global::Global;
use super::output::{Output, check_distinct, table};

/// Lists are made and formatted in parallel, in chunks of this many. They are written after each
/// `CHUNKS_AT_ONCE` chunks.
const LISTS_PER_CHUNK: usize = 64;
const CHUNKS_AT_ONCE: usize = 128;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Table,
    Csv,
    Jsonl,
}

#[derive(Args)]
pub(super) struct ListFlags {
    /// How many in each list [default: ranking.count]
    #[arg(short = 'n', long = "count", value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    count: Option<u32>,
    /// How to print the lists [default: by the extension of --out, or else table]
    #[arg(long, value_enum, conflicts_with = "json")]
    format: Option<Format>,
    /// Write them to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    titles: TitlesFlag,
}

/// A list that can be printed.
pub(super) trait Printable: Serialize {
    /// The names of the two ids in a row, and which of them is an item to give the title of.
    const COLUMNS: [&'static str; 2];
    const TITLED: Option<usize>;

    /// Each entry's two ids and its score, best first.
    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)>;
}

impl ListFlags {
    pub fn count(&self, state: &State) -> usize {
        self.given_count().unwrap_or(state.settings().count)
    }

    pub fn given_count(&self) -> Option<usize> {
        self.count.map(|count| count as usize)
    }

    fn format(&self) -> Format {
        let by_extension = || Format::from_str(self.out.as_ref()?.extension()?.to_str()?, true).ok();
        self.format.or_else(by_extension).unwrap_or(Format::Table)
    }

    /// Makes and prints one list for each subject.
    pub fn print<S: Sync, L: Printable>(
        &self,
        global: &Global,
        engine: &Writer,
        subjects: &[S],
        make: impl Fn(&S) -> L + Sync,
    ) -> Result<()> {
        self.try_print(global, engine, (subjects.len(), subjects.iter()), |subject| {
            Ok(make(subject))
        })
    }

    /// The same for lists that may be refused. It holds only a few subjects at a time, of about `count` in all.
    pub fn try_print<S: Sync, L: Printable>(
        &self,
        global: &Global,
        engine: &Writer,
        (count, mut subjects): (usize, impl Iterator<Item = S>),
        make: impl Fn(&S) -> Result<L> + Sync,
    ) -> Result<()> {
        check_distinct(self.out.as_deref(), &[self.titles.path()])?;
        let state = engine.read();
        let printer = Printer {
            state: &state,
            titles: self.titles.read()?,
            format: if global.json { Format::Jsonl } else { self.format() },
        };
        let mut output = Output::to(self.out.as_deref())?;
        let rounds = std::iter::from_fn(|| {
            let round: Vec<S> = subjects.by_ref().take(LISTS_PER_CHUNK * CHUNKS_AT_ONCE).collect();
            (!round.is_empty()).then_some(round)
        });
        if global.json {
            let mut before = "{\"lists\":[";
            for round in rounds {
                let lists = engine
                    .workers()
                    .map(&round, |subject| printer.json(&make(subject)?));
                let lists = lists.into_iter().collect::<Result<Vec<_>>>()?.join(",");
                output.bytes([std::mem::replace(&mut before, ","), &lists].concat().as_bytes())?;
            }
            state.check_reads()?;
            output.bytes(format!("{}]}}\n", before.trim_matches(',')).as_bytes())?;
            return output.finish();
        }
        if printer.format == Format::Csv {
            output.bytes(
                format!(
                    "{}\n",
                    printer.header::<L>(printer.titles.were_asked_for()).join(",")
                )
                .as_bytes(),
            )?;
        }
        let progress = progress_bar("making lists".into(), count as u64);
        for round in rounds {
            let chunks: Vec<&[S]> = round.chunks(LISTS_PER_CHUNK).collect();
            for text in engine.workers().map(&chunks, |chunk| {
                printer.format(chunk.iter().map(&make).collect::<Result<_>>()?)
            }) {
                progress.suspend(|| output.bytes(&text?))?;
            }
            progress.inc(round.len() as u64);
        }
        drop(progress);
        state.check_reads()?;
        output.finish()
    }
}

struct Printer<'a> {
    state: &'a State,
    titles: Titles,
    format: Format,
}

impl Printer<'_> {
    fn header<L: Printable>(&self, with_titles: bool) -> Vec<&'static str> {
        L::COLUMNS
            .into_iter()
            .chain(["score", "rank"])
            .chain(L::TITLED.filter(|_| with_titles).map(|_| "title"))
            .collect()
    }

    fn title<L: Printable>(&self, ids: [&str; 2]) -> Option<&str> {
        L::TITLED.map(|column| self.titles.of(self.state, ids[column]))
    }

    fn format<L: Printable>(&self, lists: Vec<L>) -> Result<Vec<u8>> {
        let mut text = Vec::new();
        match self.format {
            Format::Csv => {
                let mut csv = CsvWriter::without_header(&mut text, String::new());
                for list in lists {
                    for (rank, (ids, score)) in list.rows().enumerate() {
                        csv.text(ids[0])?.text(ids[1])?.number(score)?.number(rank + 1)?;
                        if self.titles.were_asked_for()
                            && let Some(title) = self.title::<L>(ids)
                        {
                            csv.text(title)?;
                        }
                        csv.end_row()?;
                    }
                }
                csv.finish()?;
            }
            Format::Jsonl => {
                for list in lists {
                    text.extend((self.json(&list)? + "\n").bytes());
                }
            }
            Format::Table => {
                for list in lists {
                    text.extend((self.table(&list) + "\n\n").bytes());
                }
            }
        }
        Ok(text)
    }

    fn table<L: Printable>(&self, list: &L) -> String {
        let row = |(rank, (ids, score)): (usize, ([&str; 2], f32))| {
            let cells = [
                ids[0].to_owned(),
                ids[1].to_owned(),
                format!("{score:.4}"),
                (rank + 1).to_string(),
            ];
            cells
                .into_iter()
                .chain(self.title::<L>(ids).map(str::to_owned))
                .collect()
        };
        let mut rows: Vec<Vec<String>> = list.rows().enumerate().map(row).collect();
        let has_titles = rows
            .iter()
            .any(|row| row.get(4).is_some_and(|title| !title.is_empty()));
        rows.insert(
            0,
            self.header::<L>(has_titles)
                .into_iter()
                .map(str::to_owned)
                .collect(),
        );
        table(&rows)
    }

    fn json<L: Printable>(&self, list: &L) -> Result<String> {
        let text = serde_json::to_string(list).or_system("writing a list")?;
        if !self.titles.were_asked_for() {
            return Ok(text);
        }
        let mut value: serde_json::Value = serde_json::from_str(&text).or_system("writing a list")?;
        self.add_titles(&mut value);
        Ok(value.to_string())
    }

    /// Gives every object that names an item its title.
    fn add_titles(&self, value: &mut serde_json::Value) {
        let Some(object) = value.as_object_mut() else {
            return;
        };
        object
            .values_mut()
            .filter_map(|inner| inner.as_array_mut())
            .flatten()
            .for_each(|entry| self.add_titles(entry));
        if let Some(title) = object
            .get("item")
            .and_then(|item| item.as_str())
            .map(|item| self.titles.of(self.state, item).to_owned())
        {
            object.insert("title".into(), title.into());
        }
    }
}
