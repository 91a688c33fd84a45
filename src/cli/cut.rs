//! `replay --cut`: the flags, and writing the cut.

use std::path::{Path, PathBuf};

use clap::Args;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::event::{Event, Id, Time};
use foldin_core::rows::{Outcome, Rows};
use foldin_ingest::{CsvWriter, Destination};

use super::global::{Global, id, time, warn_if_no_date};
use super::output::{Output, check_distinct, grouped, print_json};
use super::replay_log::Log;
use crate::cut::{Kept, Pseudonyms, Selection, select};

const EVENTS_AT_ONCE: usize = 1024;

#[derive(Args)]
#[command(next_help_heading = "Cutting a fixture")]
pub(super) struct CutFlags {
    /// Make no lists, but write a log with ids replaced, which replays by itself; - is standard output
    #[arg(long, value_name = "FILE", conflicts_with_all = ["last_only", "out", "refreshes", "as_service"])]
    cut: Option<PathBuf>,
    /// Take this user, with the ids that were merged with theirs; may be repeated [default: everyone]
    #[arg(long, value_name = "ID", requires = "cut", value_parser = id, allow_hyphen_values = true)]
    user: Vec<String>,
    /// Take this many users, beside any that --user names
    #[arg(long, value_name = "N", requires = "cut", value_parser = clap::value_parser!(u32).range(1..))]
    sample: Option<u32>,
    /// Leave out the events before this time
    #[arg(long, value_name = "TIME", requires = "cut", value_parser = time)]
    from: Option<Time>,
    /// Leave this as it is: items, text, categories, vectors, times, or an attribute's name; may be repeated
    #[arg(long = "keep", id = "kept", value_name = "WHAT", requires = "cut")]
    kept: Vec<String>,
    /// Write each id and its replacement to this CSV file, which is as private as the log
    #[arg(long, value_name = "FILE", requires = "cut")]
    id_map: Option<PathBuf>,
}

impl CutFlags {
    pub fn path(&self) -> Option<&Path> {
        self.cut.as_deref()
    }

    /// Refuses what cannot work, before the log is read. `inputs` are the files that the command reads.
    pub fn check(&self, global: &Global, until: Option<Time>, inputs: &[Option<&Path>]) -> Result<()> {
        let Some(path) = self.path() else { return Ok(()) };
        check_distinct(Some(path), inputs)?;
        check_distinct(self.id_map.as_deref(), inputs)?;
        warn_if_no_date("--from", self.from);
        let id_map = self.id_map.as_deref();
        let problem = if global.named_state.is_some() {
            "--cut reads only the log, so leave --state out"
        } else if self.from.zip(until).is_some_and(|(from, until)| from > until) {
            "--from is later than --until"
        } else if id_map.is_some_and(|id_map| place_of(id_map) == place_of(path)) {
            "--cut and --id-map are the same file"
        } else if global.json && [Some(path), id_map].contains(&Some(Path::new("-"))) {
            "with --json, standard output has room for one object only. Name a file"
        } else {
            return Ok(());
        };
        Err(Error::usage(problem))
    }

    pub fn run(
        &self,
        global: &Global,
        log: &Log<'_>,
        until: Option<Time>,
        catalogue: Vec<Event>,
    ) -> Result<()> {
        let mut output = Output::to(self.path())?;
        let id_map = self
            .id_map
            .as_deref()
            .map(Destination::file_or_standard_output)
            .transpose()?;
        let selection = Selection {
            users: self.user.iter().map(Id::new).collect(),
            sample: self.sample.map_or(0, |count| count as usize),
            from: self.from,
        };
        let mut rejected = 0;
        let mut events = select(&selection, catalogue, &mut |take| {
            rejected = read_plain_events(global, log, until, take)?;
            Ok(())
        })?;
        let kept = Kept::new(&self.kept);
        let pseudonyms = Pseudonyms::replace_in(&mut events, &kept)?;
        for event in &events {
            output.bytes((event.to_json() + "\n").as_bytes())?;
        }
        if let Some(destination) = id_map {
            let mut csv = CsvWriter::create(destination, &["kind", "original", "replacement"])?;
            for (kind, original, replacement) in pseudonyms.all() {
                csv.text(kind)?.text(original)?.text(&replacement)?.end_row()?;
            }
            csv.close()?;
        }
        output.finish()?;

        let (events, users, items) = (events.len(), pseudonyms.users(), pseudonyms.items());
        if users < 2 {
            tracing::warn!(
                "one user's events give no recommendations by themselves. --sample N adds other users"
            );
        }
        for user in &self.user {
            tracing::info!(
                "the user {user:?} is now {}",
                pseudonyms.user(user).unwrap_or_default()
            );
        }
        if global.json {
            return print_json(
                &serde_json::json!({ "events": events, "rejected": rejected, "users": users, "items": items }),
            );
        }
        let [events, users, items] = [events, users, items].map(grouped);
        tracing::info!("cut {events} events of {users} users and {items} items");
        Ok(())
    }
}

/// Passes on each event, and a change to a database's row as the events that it comes to. Returns the number of rejects.
fn read_plain_events(
    global: &Global,
    log: &Log<'_>,
    until: Option<Time>,
    take: &mut dyn FnMut(&Event),
) -> Result<u64> {
    let (mut engine, mut rows) = (Writer::in_memory(&global.settings)?, Rows::default());
    let mut rejected_rows = 0;
    log.read(&mut engine, until, EVENTS_AT_ONCE, &mut |_, events| {
        let mut note = |outcome| rejected_rows += u64::from(matches!(outcome, Outcome::Rejected(_)));
        rows.translate(events, &mut note).iter().for_each(&mut *take);
        Ok(())
    })?;
    Ok(rejected_rows + engine.read().progress().rejected)
}

/// The real path of a file that may not exist yet.
fn place_of(path: &Path) -> PathBuf {
    let in_real_folder = || {
        let folder = std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?;
        Some(folder.join(path.file_name()?))
    };
    path.canonicalize()
        .ok()
        .or_else(in_real_folder)
        .unwrap_or_else(|| path.to_owned())
}
