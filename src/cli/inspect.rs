use std::path::{Path, PathBuf};

use clap::Args;
use foldin_als::prefetch_at;
use foldin_core::error::Result;
use foldin_core::history::{Applied, EVENTS_AHEAD, History, Spread, Summary};
use foldin_core::index::grown;
use foldin_core::query;
use foldin_core::query::Overview;
use foldin_core::rows::{Outcome, Rows};
use foldin_ingest::EventFile;
use foldin_store::Store;
use serde::Serialize;

use super::file_flags::FileFlags;
use super::global::Global;
use super::output::{grouped, print, print_json, table};
use super::train::warn_of_duplicates;

/// Describe a file as it is understood, or else the state
#[derive(Args)]
#[command(after_help = "Example:\n  foldin inspect clicks.csv")]
pub(super) struct Inspect {
    /// The events; - is standard input
    file: Option<PathBuf>,
    #[command(flatten)]
    flags: FileFlags,
}

#[derive(Serialize)]
struct FileReport {
    understood: String,
    events: u64,
    rejected: u64,
    duplicates: u64,
    /// The rows that were left out on purpose, as by `--where`.
    left_out: u64,
    #[serde(flatten)]
    summary: Summary,
    events_per_user: Spread,
    events_per_item: Spread,
}

/// The well-formed events that the history did not take.
#[derive(Default)]
struct Unused {
    duplicates: u64,
    rejected: u64,
}

#[derive(Serialize)]
struct StateReport<'a> {
    format: u32,
    #[serde(flatten)]
    overview: Overview,
    #[serde(flatten)]
    summary: Summary,
    coverage: f64,
    #[serde(rename = "lists_owed")]
    pending_lists: usize,
    /// The next offset of each partition, by topic.
    offsets: std::collections::BTreeMap<&'a String, Vec<i64>>,
    settings: String,
}

impl Inspect {
    pub fn run(self, global: &Global) -> Result<()> {
        match &self.file {
            Some(path) => self.file(path, global),
            None => state(global),
        }
    }

    fn file(&self, path: &Path, global: &Global) -> Result<()> {
        let settings = global.settings_with_named_state()?;
        let mut file = EventFile::open(path, &self.flags.options(&settings.events))?;
        let start = || {
            (
                History::new(&settings.model),
                Rows::default(),
                Vec::<u64>::new(),
                Unused::default(),
            )
        };
        let ((history, _, by_item, counts), tally) =
            file.fold(start, |(history, rows, by_item, counts), events| {
                let events = rows.translate(events, &mut |outcome| match outcome {
                    Outcome::Repeated => counts.duplicates += 1,
                    Outcome::Rejected(_) => counts.rejected += 1,
                    _ => {}
                });
                for few in events.chunks(EVENTS_AHEAD) {
                    let additions = few.iter().filter_map(|event| event.addition());
                    history
                        .look_ahead(additions.map(|(user, item, _)| (user, item)))
                        .items
                        .iter()
                        .for_each(|item| prefetch_at(by_item, item.at()));
                    few.iter().for_each(|event| match history.apply(event) {
                        Applied::Duplicate => counts.duplicates += 1,
                        Applied::Acted { change: Some(change), .. } => *grown(by_item, change.item.at()) += 1,
                        _ => {}
                    });
                }
                history.skip_saving();
            })?;
        let Unused { duplicates, rejected } = counts;
        warn_of_duplicates(duplicates);
        let report = FileReport {
            understood: file.understood,
            events: tally.events.saturating_sub(duplicates + rejected),
            rejected: tally.rejected + rejected,
            duplicates,
            left_out: tally.left_out,
            summary: history.summary(),
            events_per_user: Spread::of(history.users().all().map(|user| history.user(user).version)),
            events_per_item: Spread::of(by_item.into_iter()),
        };
        // Freeing millions of pairs one user at a time would only delay the exit.
        std::mem::forget(history);
        if global.json {
            return print_json(&report);
        }
        let mut rows = vec![
            row("read as", &report.understood),
            row("events", grouped(report.events)),
            row("rejected", grouped(report.rejected)),
        ];
        rows.extend(summary_rows(&report.summary));
        rows.extend([
            row("events a user", spread(&report.events_per_user)),
            row("events an item", spread(&report.events_per_item)),
        ]);
        print(table(&rows))
    }
}

fn state(global: &Global) -> Result<()> {
    let engine = global.open_to_read()?;
    let state = engine.read();
    let report = StateReport {
        format: Store::format_in(global.state())?,
        overview: query::overview(&state),
        summary: state.summary()?,
        coverage: engine.coverage(),
        pending_lists: engine.pending_lists(),
        offsets: engine
            .ledger()
            .positions()
            .topics
            .iter()
            .map(|(topic, stored)| (topic, stored.offsets.values().copied().collect()))
            .collect(),
        settings: state.settings().given.remembered().to_toml(),
    };
    if global.json {
        return print_json(&report);
    }
    let overview = &report.overview;
    let mut rows = vec![
        row("events", grouped(overview.events)),
        row("rejected", grouped(overview.rejected)),
        row("duplicates", grouped(overview.duplicates)),
    ];
    rows.extend(summary_rows(&report.summary));
    rows.extend([
        row("pairs a user", spread(&report.summary.pairs_per_user)),
        row("pairs an item", spread(&report.summary.pairs_per_item)),
    ]);
    rows.push(row(
        "model",
        state.model().map_or("none yet".into(), |model| model.describe()),
    ));
    rows.extend(report.settings.lines().map(|line| row("setting", line)));
    rows.extend(
        report
            .offsets
            .iter()
            .map(|(topic, offsets)| row("offsets", format!("{topic} {offsets:?}"))),
    );
    rows.extend(
        overview
            .scoreboard(report.coverage)
            .into_iter()
            .map(|(label, line)| row(label, line)),
    );
    rows.push(row("lists owed", grouped(report.pending_lists)));
    print(table(&rows))
}

fn row(label: &str, value: impl ToString) -> [String; 2] {
    [label.to_owned(), value.to_string()]
}

fn summary_rows(summary: &Summary) -> [[String; 2]; 5] {
    [
        row("users", grouped(summary.users)),
        row("items", grouped(summary.items)),
        row("pairs", grouped(summary.pairs)),
        row("density", format!("{:.4}%", 100.0 * summary.density)),
        row("digest", &summary.digest),
    ]
}

fn spread(Spread { min, median, p90, p99, max, mean }: &Spread) -> String {
    format!("min {min}, median {median}, mean {mean:.1}, 90% up to {p90}, 99% up to {p99}, max {max}")
}
