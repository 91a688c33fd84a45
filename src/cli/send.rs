use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use foldin_core::error::{Error, Result};
use foldin_ingest::{EventFile, FileOptions, Purpose};

use super::catalog_columns::CatalogColumns;
use super::file_flags::FileFlags;
use super::global::{BrokerFlag, Global};
use super::items_flag::catalogue_options;
use super::output::{grouped, print, print_json};
use crate::kafka::{Cluster, EventSender, KafkaSettings};

/// Produce a file's events to the events topic, keyed by user
#[derive(Args)]
#[command(after_help = "Example:\n  foldin send clicks.csv --brokers localhost:9092 --rate 1000")]
pub(super) struct Send {
    /// The events; - is standard input
    #[arg(required_unless_present = "items")]
    file: Option<PathBuf>,
    /// A catalogue of items with their text, vectors and attributes, sent first as item events
    #[arg(long, value_name = "FILE")]
    items: Option<PathBuf>,
    #[command(flatten)]
    item_columns: CatalogColumns,
    /// Send at most this many events a second
    #[arg(long, value_name = "N", value_parser = rate)]
    rate: Option<f64>,
    #[command(flatten)]
    brokers: BrokerFlag,
    #[command(flatten)]
    flags: FileFlags,
}

impl Send {
    pub fn run(self, global: &Global) -> Result<()> {
        let kafka = KafkaSettings::read(&global.settings_with_brokers(&self.brokers)?)?;
        let options = self.flags.options(&global.settings_with_named_state()?.events);
        let item_options = match &self.file {
            Some(log) => catalogue_options(self.items.as_deref(), Some(log), &options)?,
            None => FileOptions { purpose: Purpose::Items, ..options.clone() },
        };
        let item_options = self.item_columns.added_to(item_options);
        let files = self
            .items
            .iter()
            .map(|path| (path, &item_options))
            .chain(self.file.iter().map(|path| (path, &options)));
        let files = files
            .map(|(path, options)| EventFile::open(path, options)?.check())
            .collect::<Result<Vec<_>>>()?;

        let topic = &kafka.events[0];
        Cluster::new(&kafka)?.ensure_topic(topic, None, &[])?;
        let mut sender = EventSender::new(&kafka, self.rate.is_none())?;
        let (start, mut sent) = (Instant::now(), 0_u64);
        for file in &files {
            file.read(1, |events| {
                if let Some(rate) = self.rate {
                    std::thread::sleep(
                        Duration::from_secs_f64(sent as f64 / rate).saturating_sub(start.elapsed()),
                    );
                }
                sent += 1;
                sender.send(events)
            })?;
        }
        sender.flush()?;
        let rejected: u64 = files.iter().map(|file| file.tally.rejected).sum();
        if global.json {
            return print_json(&serde_json::json!({ "events": sent, "rejected": rejected, "topic": topic }));
        }
        print(format_args!("sent {} events to {topic}", grouped(sent)))
    }
}

fn rate(text: &str) -> Result<f64> {
    text.parse()
        .ok()
        .filter(|rate| (0.001..=1e9).contains(rate))
        .ok_or_else(|| Error::usage("a rate is a number above 0"))
}
