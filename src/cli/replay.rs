use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use foldin_core::engine::{User, Writer};
use foldin_core::error::{Error, Result};
use foldin_core::event::Time;
use foldin_core::output::Update;
use foldin_core::ranking::Request;
use foldin_core::settings::Settings;
use foldin_ingest::EventFile;

use super::cut::CutFlags;
use super::file_flags::FileFlags;
use super::global::{BrokerFlag, Global, time, warn_if_no_date};
use super::items_flag::ItemsFlag;
use super::last_lists::{Last, LastLists};
use super::output::{Output, check_distinct, grouped, print_json};
use super::replay_log::Log;
use crate::kafka::KafkaSettings;
use crate::service::QuietService;
use crate::state;

/// `--final` keeps lists in one part in this many of a memory budget, which is within its margin.
const BUDGET_PER_LAST_LISTS: u64 = 20;
const LISTS_AT_ONCE: usize = 1024;

/// Feed a log through the engine, and write the lists that would be published
///
/// With --state it continues that state. Without, it leaves nothing behind. Events go in batches of engine.batch,
/// which is quick, but gives other lists than a service that gets them one by one. --as-service gives those.
#[derive(Args)]
#[command(after_help = "Example:\n  foldin replay clicks.csv --final --out lists.jsonl")]
pub(super) struct Replay {
    /// The events; - is standard input
    #[arg(required_unless_present = "topic", conflicts_with = "topic")]
    file: Option<PathBuf>,
    /// Read this topic up to its present end; may be repeated
    #[arg(long)]
    topic: Vec<String>,
    /// Leave out the events after this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Time>,
    /// Write only each user's last list
    #[arg(long = "final")]
    last_only: bool,
    /// Write what a service would publish that is done with each message before the next. A state stays as it is
    #[arg(long)]
    as_service: bool,
    /// Write the topic of this named list, and not the recommendations topic
    #[arg(long, value_name = "NAME", requires = "as_service")]
    list: Option<String>,
    /// Refresh this many idle users' lists for each event [default: refresh.per_event if it is set, or else 0,
    /// or 3 with --as-service]
    #[arg(long, value_name = "N")]
    refreshes: Option<u32>,
    /// Write the lists to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    items: ItemsFlag,
    #[command(flatten)]
    brokers: BrokerFlag,
    #[command(flatten)]
    cut: CutFlags,
    #[command(flatten)]
    flags: FileFlags,
}

impl Replay {
    pub fn run(self, global: &Global) -> Result<()> {
        let inputs = [self.file.as_deref(), self.items.path()];
        check_distinct(self.out.as_deref(), &inputs)?;
        self.cut.check(global, self.until, &inputs)?;
        warn_if_no_date("--until", self.until);
        let settings = match &self.refreshes {
            Some(count) => global.settings.clone().with("refresh.per_event", count)?,
            None => global.settings.clone(),
        };
        let options = self.flags.options(&global.settings_with_named_state()?.events);
        let catalogue = self.items.open(self.file.as_deref(), &options)?;
        let log = match &self.file {
            Some(path) => Log::File(EventFile::open(path, &options)?.check()?.into()),
            None => {
                let kafka = KafkaSettings::read(&global.settings_with_brokers(&self.brokers)?)?;
                Log::Topics(kafka.into(), &self.topic)
            }
        };
        if self.cut.path().is_some() {
            return self.cut.run(global, &log, self.until, catalogue.events()?);
        }
        let mut output = Output::to(self.out.as_deref())?;
        let mut engine = self.open_engine(global, &settings)?;
        catalogue.add_to(&mut engine)?;
        let (start, before) = (Instant::now(), engine.read().progress().clone());
        // With --json, standard output has room for one object only.
        let is_silent = global.json && self.out.is_none();
        let mut last_lists = self.last_only.then(|| untouched_users(&engine)).transpose()?;
        let mut lines = 0_u64;
        let mut publish = |update: Update| match &mut last_lists {
            Some(lists) => lists.set(update.user(), Last::of(&update)?),
            None => {
                lines += 1;
                if is_silent {
                    Ok(())
                } else {
                    output.json_line(&update)
                }
            }
        };
        // The replay runs on a thread of the worker pool, so that even a batch of one event can use two
        // threads.
        engine
            .workers()
            .clone()
            .run(|| self.feed(&mut engine, &log, &mut publish))?;
        if let Some(lists) = last_lists {
            for_each_last_list(&engine, lists, |text| {
                lines += 1;
                if is_silent {
                    Ok(())
                } else {
                    output.bytes((text + "\n").as_bytes())
                }
            })?;
        }
        output.finish()?;
        let (seconds, after) = (start.elapsed().as_secs_f64(), engine.read().progress().clone());
        let (events, rejected) = (after.events - before.events, after.rejected - before.rejected);
        engine.close()?;
        if global.json {
            return print_json(
                &serde_json::json!({ "events": events, "rejected": rejected, "lists": lines, "seconds": seconds }),
            );
        }
        tracing::info!(
            "replayed {} events in {seconds:.2} s, and wrote {} lists",
            grouped(events),
            grouped(lines)
        );
        Ok(())
    }

    fn open_engine(&self, global: &Global, settings: &Settings) -> Result<Writer> {
        let Some(folder) = &global.named_state else {
            return state::temporary(settings);
        };
        if !self.as_service {
            return state::open(folder, settings);
        }
        let engine = state::copy_in_memory(folder, settings)?;
        if engine.ledger().positions().fleet.is_some() {
            let problem = "this is the cache of a member of a fleet, and --as-service needs a whole state";
            return Err(Error::usage(problem).at(folder.display()));
        }
        Ok(engine)
    }

    fn feed(
        &self,
        engine: &mut Writer,
        log: &Log<'_>,
        publish: &mut dyn FnMut(Update) -> Result<()>,
    ) -> Result<()> {
        if self.as_service {
            let mut service = QuietService::start(engine, self.list.as_deref(), publish)?;
            return log.read(engine, self.until, 1, &mut |engine, events| {
                service.take(engine, events, publish)
            });
        }
        let size = engine.read().settings().batch;
        log.read(engine, self.until, size, &mut |engine, events| {
            engine.apply_batch(events, publish)
        })?;
        engine.end_replay(publish)
    }
}

/// The users of the state that is continued, who each get a last list even if the log has no event of theirs.
fn untouched_users(engine: &Writer) -> Result<LastLists> {
    let room = engine
        .limits()
        .budget
        .map(|budget| (budget / BUDGET_PER_LAST_LISTS) as usize);
    let mut lists = LastLists::new(room.unwrap_or(usize::MAX));
    for user in engine.read().all_user_ids() {
        lists.set(&user, Last::Untouched)?;
    }
    Ok(lists)
}

/// Gives `write` each list as JSON. The untouched users' are made now.
fn for_each_last_list(
    engine: &Writer,
    lists: LastLists,
    mut write: impl FnMut(String) -> Result<()>,
) -> Result<()> {
    let state = engine.read();
    let make = |(user, last): &(String, Last)| {
        let user = (*last == Last::Untouched)
            .then(|| state.look_up(user))
            .filter(User::has_list)?;
        Some(Last::of(&Update::List(
            user.recommend(&Request::top(state.settings().count)),
        )))
    };
    let mut write_all = |round: Vec<(String, Last)>| -> Result<()> {
        let made = engine.workers().map(&round, make);
        for ((_, last), made) in round.into_iter().zip(made) {
            if let Last::List(text) = made.transpose()?.unwrap_or(last) {
                write(text)?;
            }
        }
        Ok(())
    };
    let mut round = Vec::new();
    lists.for_each(|user, last| {
        round.push((user, last));
        if round.len() < LISTS_AT_ONCE {
            Ok(())
        } else {
            write_all(std::mem::take(&mut round))
        }
    })?;
    write_all(round)?;
    state.check_reads()
}
