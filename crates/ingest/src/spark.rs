//! The folder that Spark's `ALSModel.save` writes.
//!
//! Spark's ids are 32-bit numbers. Other ids are numbered, and the side tables `userIds` and
//! `itemIds` give each number's name. `foldin.toml` has the settings, which Spark does not record.

use std::path::Path;

use foldhash::{HashMap, HashSet};
use foldin_als::Matrix;
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::{Cell, Id, Locale, Role, id_from_cell};
use foldin_core::settings::Settings;
use indicatif::ProgressBar;

use super::destination::FolderDraft;
use super::parquet::Parquet;
use super::table::{Table, go_on_if};
use super::table_writer::{Datum, TableWriter};

const CLASS: &str = "org.apache.spark.ml.recommendation.ALSModel";
const SETTINGS_FILE: &str = "foldin.toml";
const LARGEST_RANK: u64 = 512;
/// The largest factor that is accepted. Beyond it, sums of squares overflow.
const LARGEST_FACTOR: f64 = 1e12;

pub struct SparkModel {
    pub users: NamedRows,
    pub items: NamedRows,
    pub settings: Option<Settings>,
    /// The mean rating, if the model's last two factors encode foldin's biases. Those two are `[mean + bias,
    /// 1]` for a user, and `[1, bias]` for an item.
    pub mean: Option<f32>,
}

pub struct NamedRows {
    pub ids: Vec<Id>,
    pub rows: Matrix,
}

impl SparkModel {
    pub fn read(folder: &Path, blank_settings: Settings) -> Result<Self> {
        let ((rank, mean), settings) = (read_metadata(folder)?, folder.join(SETTINGS_FILE));
        Ok(Self {
            mean,
            users: NamedRows::read(folder, Role::User, rank)?,
            items: NamedRows::read(folder, Role::Item, rank)?,
            // Spark itself can write a text only as a folder of parts.
            settings: settings
                .exists()
                .then(|| blank_settings.with_file(&parts_of(&settings).next().unwrap_or(settings)))
                .transpose()?,
        })
    }

    /// The number of factors, not counting the two that encode biases.
    pub fn rank(&self) -> usize {
        self.items.rows.width() - if self.mean.is_some() { 2 } else { 0 }
    }

    /// The users' rows and the items', each with its bias after its factors if there are biases.
    pub fn rows(&self) -> [Matrix; 2] {
        let rank = self.rank();
        [
            (&self.users.rows, rank, self.mean),
            (&self.items.rows, rank + 1, None),
        ]
        .map(|(rows, bias_at, mean)| {
            Matrix::from_fn(
                rows.rows(),
                rank + usize::from(self.mean.is_some()),
                |row, column| {
                    if column < rank {
                        rows.row(row)[column]
                    } else {
                        rows.row(row)[bias_at] - mean.unwrap_or(0.0)
                    }
                },
            )
        })
    }
}

/// A model to write, whose rows need not be in memory.
pub struct SparkExport<'a> {
    pub users: RowSource<'a>,
    pub items: RowSource<'a>,
    /// The length of every row.
    pub width: usize,
    pub settings: Option<Settings>,
    /// As in [`SparkModel`].
    pub mean: Option<f32>,
}

/// Passes each id and its row to its argument. It may be called twice.
pub type RowSource<'a> = &'a dyn Fn(&mut dyn FnMut(&str, &[f32]) -> Result<()>) -> Result<()>;

impl SparkExport<'_> {
    /// Returns how many rows it wrote.
    pub fn write(&self, folder: &Path) -> Result<usize> {
        let draft = FolderDraft::new(folder)?;
        let users = write_rows(self.users, draft.path(), Role::User)?;
        let items = write_rows(self.items, draft.path(), Role::Item)?;
        self.write_description(draft.path())?;
        draft.finish("metadata").map(|()| users + items)
    }

    fn write_description(&self, folder: &Path) -> Result<()> {
        if let Some(settings) = &self.settings {
            let text = format!(
                "# The settings that this model was trained under. Format 1.\n{}",
                settings.to_toml()
            );
            std::fs::write(folder.join(SETTINGS_FILE), text).or_system(folder.display())?;
        }
        let metadata = serde_json::json!({
            "class": CLASS,
            "timestamp": 0,
            "sparkVersion": "3.0.0",
            "uid": "ALS_foldin",
            "paramMap": {},
            "defaultParamMap": { "blockSize": 4096, "coldStartStrategy": "nan", "userCol": "user", "itemCol": "item", "predictionCol": "prediction" },
            "rank": self.width,
            "foldinMean": self.mean,
        });
        std::fs::write(new_part(folder, "metadata", "txt")?, format!("{metadata}\n"))
            .or_system(folder.display())
    }
}

impl NamedRows {
    fn read(folder: &Path, role: Role, rank: usize) -> Result<Self> {
        let (side_table, mut names) = (folder.join(format!("{role}Ids")), HashMap::default());
        let has_names = side_table.exists();
        if has_names {
            read_pairs(&side_table, role, "name", &mut |number, name| {
                names.insert(number, id_from_cell(name, role).map_err(|reject| reject.reason)?);
                Ok(())
            })?;
        }
        let (mut read, mut seen) = (
            Self { ids: Vec::new(), rows: Matrix::zeros(0, rank) },
            HashSet::default(),
        );
        let path = folder.join(format!("{role}Factors"));
        read_pairs(&path, role, "features", &mut |number, features| {
            let id = if has_names {
                names
                    .get(&number)
                    .cloned()
                    .ok_or(format!("{role}Ids has no name for {number}"))?
            } else {
                number
            };
            let is_usable = |value: &f64| value.abs() <= LARGEST_FACTOR;
            let values: Option<Vec<f32>> = match features {
                Cell::List(cells) => cells
                    .iter()
                    .map(|cell| Some(cell.to_number(Locale::default()).filter(is_usable)? as f32))
                    .collect(),
                _ => None,
            };
            let values = values
                .filter(|values| values.len() == rank)
                .ok_or(format!("the {role} {id} does not have {rank} finite factors"))?;
            if !seen.insert(id.clone()) {
                return Err(format!("the {role} {id} is there twice"));
            }
            read.rows.resize(read.ids.len() + 1);
            read.rows.row_mut(read.ids.len()).copy_from_slice(&values);
            read.ids.push(id);
            Ok(())
        })?;
        if read.ids.is_empty() {
            Err(Error::input("it holds no factors").at(path.display()))
        } else {
            Ok(read)
        }
    }
}

/// Returns how many there were.
fn write_rows(source: RowSource<'_>, folder: &Path, role: Role) -> Result<usize> {
    let own_number = |id: &str| id.parse().ok().filter(|number: &i32| number.to_string() == id);
    let mut are_all_numbers = true;
    source(&mut |id, _| {
        are_all_numbers &= own_number(id).is_some();
        Ok(())
    })?;
    let table = |name: &str, second| {
        TableWriter::create(
            &new_part(folder, &format!("{role}{name}"), "parquet")?,
            &[("id", Datum::Whole(0)), second],
        )
    };
    let mut names = (!are_all_numbers)
        .then(|| table("Ids", ("name", Datum::Text(""))))
        .transpose()?;
    let (mut factors, mut rows) = (table("Factors", ("features", Datum::Floats(&[])))?, 0);
    source(&mut |id, row| {
        let number = own_number(id).filter(|_| are_all_numbers).unwrap_or(rows as i32);
        rows += 1;
        if let Some(names) = &mut names {
            names.row(&[Datum::Whole(number), Datum::Text(id)])?;
        }
        factors.row(&[Datum::Whole(number), Datum::Floats(row)])
    })?;
    names.map(TableWriter::finish).transpose()?;
    factors.finish().map(|()| rows)
}

fn new_part(folder: &Path, table: &str, extension: &str) -> Result<std::path::PathBuf> {
    let folder = folder.join(table);
    std::fs::create_dir_all(&folder).or_system(folder.display())?;
    Ok(folder.join(format!("part-00000.{extension}")))
}

/// The part files in a folder that Spark wrote as text. There are none if the path is not a folder.
fn parts_of(folder: &Path) -> impl Iterator<Item = std::path::PathBuf> + use<> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"part-"))
        .map(|entry| entry.path())
}

/// The rank, and the mean if there is one.
fn read_metadata(folder: &Path) -> Result<(usize, Option<f32>)> {
    let not_a_model = |why: &str| {
        Error::input(format!(
            "this is not a folder that Spark's ALSModel.save wrote: {why}"
        ))
        .at(folder.display())
    };
    let texts = parts_of(&folder.join("metadata")).filter_map(|part| std::fs::read(part).ok());
    let metadata = texts
        .filter_map(|text| serde_json::from_slice::<serde_json::Value>(&text).ok())
        .next();
    let metadata = metadata.ok_or_else(|| not_a_model("it has no metadata folder with JSON in it"))?;
    if metadata["class"] != CLASS {
        return Err(not_a_model(&format!(
            "it holds {}. For a pipeline or a cross-validator, name the ALS stage's folder",
            metadata["class"]
        )));
    }
    let mean = metadata["foldinMean"]
        .as_f64()
        .filter(|mean| mean.abs() <= LARGEST_FACTOR);
    let for_biases = if mean.is_some() { 2 } else { 0 };
    let rank = metadata["rank"]
        .as_u64()
        .filter(|rank| (1 + for_biases..=LARGEST_RANK + for_biases).contains(rank));
    rank.map(|rank| (rank as usize, mean.map(|mean| mean as f32)))
        .ok_or_else(|| {
            Error::input(format!(
                "its rank is {}, and foldin takes 1 to {LARGEST_RANK}",
                metadata["rank"]
            ))
            .at(folder.display())
        })
}

/// Visits each row's `id` and one other column.
fn read_pairs(
    folder: &Path,
    role: Role,
    other: &str,
    visit: &mut dyn FnMut(Id, &Cell<'_>) -> Result<(), String>,
) -> Result<()> {
    let table = Parquet::of_parts(super::folder::parts_of(folder)?)?;
    let column = |name: &str| {
        let found = table
            .header()
            .and_then(|names| names.iter().position(|known| known == name));
        found.ok_or_else(|| Error::input(format!("it has no column {name}")).at(folder.display()))
    };
    let (columns, mut outcome) = ([column("id")?, column(other)?], Ok(()));
    table.scan(Some(&columns), &ProgressBar::hidden(), &mut |row| {
        let found = row
            .cells
            .and_then(|cells| Ok((id_from_cell(&cells[columns[0]], role)?, &cells[columns[1]])));
        outcome = found
            .map_err(|reject| reject.reason)
            .and_then(|(id, cell)| visit(id, cell))
            .or_input(format!("{}, row {}", folder.display(), row.number));
        go_on_if(outcome.is_ok())
    })?;
    outcome
}
