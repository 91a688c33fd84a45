use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use foldin_als::{Matrix, Objective};
use foldin_core::engine::{State, Writer};
use foldin_core::error::Result;
use foldin_core::event::Time;
use foldin_core::query::AllUsers;
use foldin_ingest::{Datum, NamedRows, SparkModel, TableWriter};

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
    for user in history.users().all() {
        let mut pairs: Vec<_> = history.user(user).pairs.iter().collect();
        pairs.sort_by_key(|pair| pair.place);
        for pair in pairs {
            for (kind, value, time) in history.amounts(pair) {
                let time = Datum::Time(time.or(Time::from_seconds(pair.last_time())));
                let (user, item) = (
                    Text(history.users().name(user)),
                    Text(history.items().name(pair.item)),
                );
                table.row(&[
                    user,
                    item,
                    Text(kind),
                    Double(value),
                    time,
                    Float(history.strength(pair)),
                ])?;
                rows += 1;
            }
        }
    }
    table.finish().map(|()| rows)
}

/// The factor rows of the users and of the items that have one. `shape` turns a row into its exported form,
/// and is told whether it is a user's.
fn named_rows(
    engine: &Writer,
    state: &State,
    shape: impl Fn(&[f32], bool) -> Vec<f32>,
) -> Result<[NamedRows; 2]> {
    let (model, history) = (state.require_model()?, state.history());
    let all = AllUsers::solve(state, engine.workers())?;
    let users: Vec<_> = all
        .known
        .iter()
        .map(|&user| (history.users().name(user), all.vectors.row(user.at())))
        .collect();
    let items: Vec<_> = history
        .items()
        .all()
        .filter(|&item| model.knows(item))
        .map(|item| (history.items().name(item), model.items().row(item.at())))
        .collect();
    Ok([(users, true), (items, false)].map(|(named, is_user)| {
        let mut rows = Matrix::zeros(
            named.len(),
            shape(&vec![0.0; model.items().width()], is_user).len(),
        );
        named
            .iter()
            .enumerate()
            .for_each(|(at, (_, row))| rows.row_mut(at).copy_from_slice(&shape(row, is_user)));
        NamedRows { ids: named.iter().map(|&(id, _)| id.into()).collect(), rows }
    }))
}

/// Exports the factors and biases. The mean rating is added to each user's bias, so a prediction is the dot
/// product plus both biases.
fn factors(engine: &Writer, state: &State, path: &Path) -> Result<usize> {
    let objective = state.require_model()?.objective();
    let sides = named_rows(engine, state, |row, is_user| {
        [&row[..objective.rank], &[offset(objective, row, is_user)]].concat()
    })?;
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
    for (kind, side) in ["user", "item"].into_iter().zip(&sides) {
        for (at, id) in side.ids.iter().enumerate() {
            let (features, bias) = side.rows.row(at).split_at(objective.rank);
            table.row(&[
                Datum::Text(kind),
                Datum::Text(id),
                Datum::Float(bias[0]),
                Datum::Floats(features),
            ])?;
        }
    }
    table
        .finish()
        .map(|()| sides.iter().map(|side| side.ids.len()).sum())
}

/// Spark has no biases, so they become two more factors, which gives the same predictions.
fn spark(engine: &Writer, state: &State, folder: &Path) -> Result<usize> {
    let objective = state.require_model()?.objective();
    let [users, items] = named_rows(engine, state, |row, is_user| {
        match (objective.biases, offset(objective, row, is_user)) {
            (false, _) => row.to_vec(),
            (true, offset) => [
                &row[..objective.rank],
                &if is_user { [offset, 1.0] } else { [1.0, offset] },
            ]
            .concat(),
        }
    })?;
    let remembered = state
        .settings()
        .given
        .remembered()
        .over(&crate::schema::settings().with("preset", "default")?);
    let settings = Some(
        remembered
            .with("model.reg_flat", objective.reg_flat)?
            .with("model.biases", objective.biases)?,
    );
    let rows = users.ids.len() + items.ids.len();
    SparkModel { users, items, settings, mean: objective.biases.then_some(objective.mean) }
        .write(folder)
        .map(|()| rows)
}

fn offset(objective: &Objective, row: &[f32], is_user: bool) -> f32 {
    objective.bias(row) + if is_user { objective.mean } else { 0.0 }
}
