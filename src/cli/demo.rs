use std::path::PathBuf;

use clap::Args;
use foldin_core::config::EngineSettings;
use foldin_core::error::{Error, Result};
use foldin_ingest::EventFile;

use super::file_flags::{FileFlags, TitlesFlag};
use super::global::Global;
use super::output::print;
use crate::demo::{self, Log};

/// Watch the real service at work against an embedded broker, on a generated shop or on your file
#[derive(Args)]
#[command(after_help = "Example:\n  foldin demo --serve")]
pub(super) struct Demo {
    /// Your own events, in place of the shop
    file: Option<PathBuf>,
    /// Keep running afterwards, with the live page
    #[arg(long)]
    serve: bool,
    #[command(flatten)]
    titles: TitlesFlag,
    #[command(flatten)]
    flags: FileFlags,
}

impl Demo {
    pub fn run(self, global: &Global) -> Result<()> {
        if global.json || global.named_state.is_some() {
            return Err(Error::usage(
                "the demo tells a story and keeps nothing, so it takes no --json or --state",
            ));
        }
        self.flags.check_rejects(&[self.titles.path()])?;
        let options = self
            .flags
            .options(&EngineSettings::read(&global.settings)?.events);
        let log = match &self.file {
            None => Log::Shop,
            Some(path) => Log::File {
                events: Box::new(EventFile::open(path, &options)?.check()?),
                items: self.titles.events()?.unwrap_or_default(),
            },
        };
        demo::run(&global.settings, log, self.serve, &|line| print(line))
    }
}
