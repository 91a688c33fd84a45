use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use foldin_als::Objective;
use foldin_core::engine::{State, User, Writer};
use foldin_core::error::Result;
use foldin_core::event::Time;
use foldin_ingest::{Datum, SparkExport, TableWriter};

use super::global::Global;
use super::output::{grouped, print_json};

/// Write the history or the factors as CSV or Parquet, or the model as Spark saves one
#[derive(Args)]
#[command(after_help = "Example:\n  foldin export factors factors.parquet --state movies")]
pub(super) struct Export {
    /// What to write
    #[arg(value_enum)]
    what: Exported,
    /// A file, which is Parquet if it ends in .parquet; for spark, a new folder
    path: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Exported {
    /// Every pair's sums and rating, as events that foldin can read back
    History,
    /// Every user's and item's vector
    Factors,
    /// A folder for Spark's ALSModel.load
    Spark,
}

impl Export {
    pub fn run(self, global: &Global) -> Result<()> {
        let engine = global.open_to_read()?;
        let state = engine.read();
        let rows = match self.what {
            Exported::History => history(&state, &self.path)?,
            Exported::Factors => factors(&engine, &state, &self.path)?,
            Exported::Spark => spark(&engine, &state, &self.path)?,
        };
        if global.json && self.path != Path::new("-") {
            return print_json(&serde_json::json!({ "rows": rows }));
        }
        tracing::info!("wrote {} rows to {}", grouped(rows), self.path.display());
        Ok(())
    }
}

fn history(state: &State, path: &Path) -> Result<usize> {
    use Datum::{Double, Float, Text};
    let (history, mut rows) = (state.history(), 0);
    let columns = [
        ("user", Text("")),
        ("item", Text("")),
        ("type", Text("")),
        ("value", Double(0.0)),
        ("time", Datum::Time(None)),
        ("pair_strength", Float(0.0)),
    ];
    let mut table = TableWriter::create(path, &columns)?;
    for users in state.all_users() {
        for user in users? {
            let mut pairs: Vec<_> = user.history().pairs.iter().collect();
            pairs.sort_by_key(|pair| pair.place);
            for pair in pairs {
                let (item, strength) = (
                    Text(history.items().name(pair.item)),
                    Float(history.strength(pair)),
                );
                for (kind, value, time) in history.amounts(pair) {
                    let time = Datum::Time(time.or(Time::from_seconds(pair.last_time())));
                    table.row(&[Text(user.id()), item, Text(kind), Double(value), time, strength])?;
                    rows += 1;
                }
            }
        }
    }
    table.finish().map(|()| rows)
}

/// Takes an id and its row of factors.
type Visit<'a> = &'a mut dyn FnMut(&str, &[f32]) -> Result<()>;

/// Solves every user, a few at a time, and visits those who have a vector.
fn user_rows(engine: &Writer, state: &State, visit: Visit<'_>) -> Result<()> {
    let width = state.require_model()?.items().width();
    for users in state.all_users() {
        let users = users?;
        for (user, vector) in users.iter().zip(engine.workers().map(&users, User::vector)) {
            vector.map_or(Ok(()), |vector| visit(user.id(), &vector[..width]))?;
        }
    }
    Ok(())
}

fn item_rows(state: &State, visit: Visit<'_>) -> Result<()> {
    let (model, items) = (state.require_model()?, state.history().items());
    let mut known = items.all().filter(|&item| model.knows(item));
    known.try_for_each(|item| visit(items.name(item), model.items().row(item.at())))
}

/// Exports the factors and biases. The mean rating is added to each user's bias, so a prediction is the dot
/// product plus both biases.
fn factors(engine: &Writer, state: &State, path: &Path) -> Result<usize> {
    let objective = state.require_model()?.objective();
    let (text, zeros) = (Datum::Text(""), vec![0.0; objective.rank]);
    let mut table = TableWriter::create(
        path,
        &[
            ("kind", text),
            ("id", text),
            ("bias", Datum::Float(0.0)),
            ("features", Datum::Floats(&zeros)),
        ],
    )?;
    let mut rows = 0;
    let mut write = |is_user: bool, id: &str, row: &[f32]| {
        rows += 1;
        table.row(&[
            Datum::Text(if is_user { "user" } else { "item" }),
            Datum::Text(id),
            Datum::Float(offset(objective, row, is_user)),
            Datum::Floats(&row[..objective.rank]),
        ])
    };
    user_rows(engine, state, &mut |id, row| write(true, id, row))?;
    item_rows(state, &mut |id, row| write(false, id, row))?;
    table.finish().map(|()| rows)
}

/// Spark has no biases, so they become two more factors, which gives the same predictions.
fn spark(engine: &Writer, state: &State, folder: &Path) -> Result<usize> {
    let objective = state.require_model()?.objective();
    let shape = |row: &[f32], is_user: bool| match (objective.biases, offset(objective, row, is_user)) {
        (false, _) => row.to_vec(),
        (true, offset) if is_user => [&row[..objective.rank], &[offset, 1.0]].concat(),
        (true, offset) => [&row[..objective.rank], &[1.0, offset]].concat(),
    };
    let remembered = state
        .settings()
        .given
        .remembered()
        .over(&crate::settings::empty().with("preset", "default")?);
    let settings = Some(
        remembered
            .with("model.reg_flat", objective.reg_flat)?
            .with("model.biases", objective.biases)?,
    );
    let export = SparkExport {
        users: &|visit| user_rows(engine, state, &mut |id, row| visit(id, &shape(row, true))),
        items: &|visit| item_rows(state, &mut |id, row| visit(id, &shape(row, false))),
        width: objective.rank + 2 * usize::from(objective.biases),
        settings,
        mean: objective.biases.then_some(objective.mean),
    };
    export.write(folder)
}

fn offset(objective: &Objective, row: &[f32], is_user: bool) -> f32 {
    objective.bias(row) + if is_user { objective.mean } else { 0.0 }
}
