use std::path::PathBuf;

use clap::{Args, ValueEnum};
use foldin_core::error::Result;
use foldin_core::event::Op;
use foldin_core::query::Predictor;
use foldin_ingest::{CsvWriter, EventFile, FileOptions, Purpose};

use super::file_flags::{FileFlags, TitlesFlag};
use super::global::Global;
use super::output::{Output, check_distinct, grouped};

/// Score a file's pairs of user and item with the plain factors, as CSV
#[derive(Args)]
#[command(after_help = "Example:\n  foldin predict pairs.csv --cold-start drop --state movies")]
pub(super) struct Predict {
    /// The pairs; - is standard input
    file: PathBuf,
    /// What to do where the model does not know the user or the item
    #[arg(long, value_enum, default_value = "nan")]
    cold_start: ColdStart,
    /// Write the scores to this file
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    titles: TitlesFlag,
    #[command(flatten)]
    flags: FileFlags,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum ColdStart {
    /// Write NaN
    Nan,
    /// Leave the row out
    Drop,
    /// Score an average user or item instead
    Fallback,
}

impl Predict {
    pub fn run(self, global: &Global) -> Result<()> {
        check_distinct(self.out.as_deref(), &[Some(&self.file), self.titles.path()])?;
        self.flags.check_rejects(&[self.titles.path()])?;
        let engine = global.open_to_read()?;
        let state = engine.read();
        let options = FileOptions { purpose: Purpose::Pairs, ..self.flags.options(&state.settings().events) };
        let (file, titles) = (
            EventFile::open(&self.file, &options)?.check()?,
            self.titles.read()?,
        );
        let predictor = Predictor::new(&state, engine.workers())?;

        let (mut output, mut objects, mut cold_rows) = (Output::to(self.out.as_deref())?, Vec::new(), 0);
        let header = &["user", "item", "prediction", "title"][..3 + usize::from(titles.were_asked_for())];
        let mut csv = (!global.json)
            .then(|| CsvWriter::new(&mut output.writer, output.name.clone(), header))
            .transpose()?;
        file.read(1, |events| {
            let event = match &events[0].op {
                Op::Row(change) => change.after.as_ref(),
                _ => events.first(),
            };
            let Some(Op::Pair { user, item, .. }) = event.map(|event| &event.op) else {
                return Ok(());
            };
            let known = (state.look_up(user), state.history().items().find(item));
            let prediction = predictor.predict(&known.0, known.1);
            cold_rows += u64::from(prediction.is_none());
            let prediction = match (prediction, self.cold_start) {
                (Some(prediction), _) => prediction,
                (None, ColdStart::Nan) => f32::NAN,
                (None, ColdStart::Drop) => return Ok(()),
                (None, ColdStart::Fallback) => predictor.predict_or_guess(&known.0, known.1),
            };
            let Some(csv) = &mut csv else {
                objects.push(Prediction { user: user.to_string(), item: item.to_string(), prediction });
                return Ok(());
            };
            csv.text(user)?.text(item)?.number(prediction)?;
            if titles.were_asked_for() {
                csv.text(titles.of(&state, item))?;
            }
            csv.end_row()
        })?;
        state.check_reads()?;
        match csv.map(CsvWriter::finish) {
            Some(finished) => finished?,
            None => output.json_line(&std::collections::BTreeMap::from([("predictions", objects)]))?,
        }
        if cold_rows > 0 {
            tracing::warn!(
                "the model does not know the user or the item of {} rows",
                grouped(cold_rows)
            );
        }
        output.finish()
    }
}

#[derive(serde::Serialize)]
struct Prediction {
    user: String,
    item: String,
    prediction: f32,
}
