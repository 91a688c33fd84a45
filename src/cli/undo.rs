use std::path::PathBuf;

use clap::Args;
use foldin_core::config::EngineSettings;
use foldin_core::error::{Error, Result};
use foldin_core::event::{Decoder, Event, Time};
use foldin_core::outbox::Queue;
use foldin_core::storage::Storage;
use foldin_ingest::EventFile;
use foldin_store::Store;
use serde::Serialize;

use super::file_flags::FileFlags;
use super::global::{BrokerFlag, Global, id, time, warn_if_no_date};
use super::output::{grouped, print, print_json};
use crate::kafka::{EventSender, KafkaSettings};
use crate::state;
use crate::undo::{self, Batch, Narrowing, Planner, Report};

/// The note in a state folder that has a line for each file undone there.
const UNDONE_FILES: &str = "undone";

/// Take back a file's events, or those of a time range of the events topic
///
/// It sends one retract event for each, so the users' other events stay. Running it twice does no harm.
#[derive(Args)]
#[command(after_help = "Example:\n  foldin undo clicks.csv --brokers localhost:9092 --dry-run")]
pub(super) struct Undo {
    /// The events; - is standard input
    #[arg(required_unless_present_any = ["from", "to"], conflicts_with_all = ["from", "to"])]
    file: Option<PathBuf>,
    /// Undo the records whose timestamps are this time or later
    #[arg(long, value_name = "TIME", value_parser = time, requires = "to")]
    from: Option<Time>,
    /// The end of that range, which is not in it
    #[arg(long, value_name = "TIME", value_parser = time, requires = "from")]
    to: Option<Time>,
    /// Undo only this user's events; may be repeated
    #[arg(long, allow_hyphen_values = true, value_parser = id)]
    user: Vec<String>,
    /// Undo only events of this type; may be repeated
    #[arg(long = "type", value_name = "TYPE")]
    event_type: Vec<String>,
    /// Report what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// The topic does not hold the file, because train or replay loaded it
    #[arg(long, conflicts_with_all = ["from", "to"])]
    unsent: bool,
    /// Change the state folder itself, with no broker
    #[arg(long, conflicts_with_all = ["from", "to", "brokers"])]
    offline: bool,
    /// Undo a file that has been undone before, because it went in twice
    #[arg(long, conflicts_with_all = ["from", "to"])]
    again: bool,
    #[command(flatten)]
    brokers: BrokerFlag,
    #[command(flatten)]
    flags: FileFlags,
}

#[derive(Serialize)]
struct Outcome {
    dry_run: bool,
    #[serde(flatten)]
    report: Report,
}

impl Undo {
    pub fn run(self, global: &Global) -> Result<()> {
        let settings = global.settings_with_named_state()?;
        warn_if_no_date("--from", self.from);
        warn_if_no_date("--to", self.to);
        let mut rows = Vec::new();
        if let Some(path) = &self.file {
            EventFile::open(path, &self.flags.options(&settings.events))?
                .check()?
                .read(settings.batch, |events| {
                    rows.extend_from_slice(events);
                    Ok(())
                })?;
        }
        let planner = self.planner(&rows, &settings)?;
        let report = if self.offline {
            self.in_folder(planner, &rows, global)?
        } else {
            self.through_topic(planner, &settings, global)?
        };
        if global.json {
            return print_json(&Outcome { dry_run: self.dry_run, report });
        }
        let verb = if self.dry_run { "would take" } else { "took" };
        print(format_args!(
            "{verb} back {} events of {} users",
            grouped(report.retracted),
            grouped(report.users)
        ))?;
        report.caveats().into_iter().try_for_each(print)
    }

    fn planner(&self, rows: &[Event], settings: &EngineSettings) -> Result<Planner> {
        let batch = match self.from.zip(self.to) {
            Some((from, to)) if from >= to => return Err(Error::usage("--from must be earlier than --to")),
            Some((from, to)) => Batch::Between(from..to),
            None if self.unsent || self.offline => Batch::Unsent(rows),
            None => Batch::Sent(rows),
        };
        let narrowing = Narrowing {
            users: self.user.iter().cloned().collect(),
            types: self
                .event_type
                .iter()
                .map(|name| name.trim().to_lowercase())
                .collect(),
        };
        Planner::new(batch, narrowing, self.again, &settings.given)
    }

    fn through_topic(
        &self,
        mut planner: Planner,
        settings: &EngineSettings,
        global: &Global,
    ) -> Result<Report> {
        let kafka = KafkaSettings::read(&global.settings_with_brokers(&self.brokers)?)?;
        undo::read_topics(&kafka, &Decoder::new(&settings.events), &mut planner)?;
        let (retractions, report) = planner.finish();
        if !self.dry_run {
            let mut sender = EventSender::new(&kafka, true)?;
            for (partition, retraction) in &retractions {
                sender.send_to(*partition, retraction)?;
            }
            sender.flush()?;
        }
        Ok(report)
    }

    /// A folder keeps no log in which to find an earlier undo, so it gets a note of the file.
    fn in_folder(&self, planner: Planner, rows: &[Event], global: &Global) -> Result<Report> {
        let (retractions, report) = planner.finish();
        let undone = Store::open_to_read(global.state())?
            .note(UNDONE_FILES)?
            .unwrap_or_default();
        let file = format!("{:016x}", undo::fingerprint_of_all(rows));
        if undone.contains(&file) && !self.again {
            let problem = "this file has been undone here before. If it went in twice, add --again";
            return Err(Error::usage(problem).at(global.state().display()));
        }
        if self.dry_run {
            return Ok(report);
        }
        let mut engine = state::open(global.state(), &global.settings)?;
        // One commit, so that a kill leaves all of it done or none.
        let retractions: Vec<Event> = retractions.into_iter().map(|(_, event)| event).collect();
        engine.record(&retractions, Queue::Backlog);
        engine.commit()?;
        if let Some(storage) = engine.storage() {
            storage.set_note(UNDONE_FILES, &format!("{file}\n{undone}"))?;
        }
        engine.fold_in_items(usize::MAX);
        engine.close().map(|()| report)
    }
}
