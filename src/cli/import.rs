use std::path::PathBuf;

use clap::{Args, ValueEnum};
use foldin_core::config::EngineSettings;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::settings::Settings;
use foldin_ingest::{EventFile, SparkModel};

use super::file_flags::FileFlags;
use super::global::{BrokerFlag, Global};
use super::output::{grouped, print, print_json};
use super::train;
use crate::kafka::KafkaSettings;
use crate::service::{fleet, now};
use crate::state;

/// Make a model that Spark saved the serving one
///
/// Spark does not record what a model was trained with. Unless the folder has a foldin.toml, that
/// is taken from the settings, over Spark's own defaults.
#[derive(Args)]
#[command(
    after_help = "Example:\n  foldin import spark als-model --set model.feedback=implicit --state shop"
)]
pub(super) struct Import {
    /// Where the model comes from
    #[arg(value_enum)]
    kind: Imported,
    /// The folder that ALSModel.save wrote
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The events that it was trained on, to be added to the history
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,
    /// Hand it to the running fleet, and keep no state here
    #[arg(long, conflicts_with = "history")]
    publish: bool,
    #[command(flatten)]
    brokers: BrokerFlag,
    #[command(flatten)]
    flags: FileFlags,
}

#[derive(Clone, Copy, ValueEnum)]
enum Imported {
    /// Spark ML's ALSModel
    Spark,
}

impl Import {
    pub fn run(self, global: &Global) -> Result<()> {
        let Imported::Spark = self.kind;
        let model = SparkModel::read(&self.folder, crate::settings::empty())?;
        let settings = settings_for(&model, global)?;
        let remembered = if self.publish {
            settings.clone()
        } else {
            state::settings_in(global.state(), &settings)?
        };
        let read = EngineSettings::read(&remembered)?;
        let assumed = read.model.als.describe();
        tracing::info!("assuming that it was trained with {assumed}; --set changes that");
        let has_no_negative = |rows: &foldin_als::Matrix| {
            (0..rows.rows())
                .flat_map(|row| rows.row(row))
                .all(|&value| value >= 0.0)
        };
        if !read.model.als.nonnegative
            && has_no_negative(&model.users.rows)
            && has_no_negative(&model.items.rows)
        {
            tracing::warn!(
                "none of its factors is negative. If it was trained with nonnegative=True, set model.nonnegative=true"
            );
        }
        let file = self
            .history
            .map(|path| EventFile::open(&path, &self.flags.options(&read.events))?.check())
            .transpose()?;

        let mut engine = if self.publish {
            Writer::in_memory(&settings)?
        } else {
            state::open_to_replace_model(global.state(), &settings)?
        };
        let events = file.map_or(Ok(0), |file| {
            train::load(&mut engine, &file).map(|added| added.events)
        })?;
        let [users, items] = model.rows();
        engine.import(
            (&model.users.ids, &users),
            (&model.items.ids, &items),
            model.mean,
            now(),
        )?;
        let mut place = global.state().display().to_string();
        if self.publish {
            let kafka = KafkaSettings::read(&global.settings_with_brokers(&self.brokers)?)?;
            fleet::publish_model(&engine, &kafka)?;
            place = format!("the topic {}", kafka.model);
        }
        engine.close()?;
        tracing::info!("automatic retrains stay off until foldin train or POST /retrain runs one");
        let (users, items) = (model.users.ids.len(), model.items.ids.len());
        if global.json {
            return print_json(
                &serde_json::json!({ "users": users, "items": items, "rank": model.rank(), "events": events, "assumed": assumed }),
            );
        }
        print(format_args!(
            "imported {} users and {} items into {place}, with {assumed}",
            grouped(users),
            grouped(items)
        ))
    }
}

fn settings_for(model: &SparkModel, global: &Global) -> Result<Settings> {
    let rank = model.rank();
    if let Some(given) = EngineSettings::given_rank(&global.settings)?.filter(|&given| given != rank) {
        return Err(Error::usage(format!(
            "model.rank is {given}, but the saved model has rank {rank}"
        )));
    }
    let spark = crate::settings::empty()
        .with("preset", "spark")?
        .with("model.biases", false)?;
    global
        .settings
        .over(&model.settings.as_ref().unwrap_or(&spark).over(&spark))
        .with("model.rank", rank)
}
