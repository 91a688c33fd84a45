//! Reading Parquet: one file, or a folder of parts as Spark and Hive write them.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldin_core::error::{Context, Error, Result};
use foldin_core::event::{Cell, Time};
use indicatif::ProgressBar;
use parquet::data_type::Decimal;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::Type;

use super::input::Input;
use super::table::{MAX_COLUMNS, Row, Table, Visit, guarded};

const MAX_FOLDER_DEPTH: usize = 16;
/// The largest column chunk that is read. A page is decompressed whole, and its chunk's size is a bound on
/// its own. Writers aim for pages of 1 MiB.
const MAX_CHUNK_BYTES: i64 = 1 << 30;

pub(super) struct Parquet {
    parts: Vec<Part>,
    names: Vec<String>,
    _input: Option<Input>,
}

struct Part {
    name: String,
    path: PathBuf,
    /// The columns that are in the path, as in `country=NL/part-0.parquet`.
    partition: Vec<(String, String)>,
}

impl Parquet {
    pub fn open_file(input: Input) -> Result<Self> {
        let part = Part { name: input.name.clone(), path: input.path.clone(), partition: Vec::new() };
        Self::new(vec![part], Some(input))
    }

    pub fn open_folder(folder: &Path) -> Result<Self> {
        let mut parts = Vec::new();
        find_parts(folder, &[], MAX_FOLDER_DEPTH, &mut parts)?;
        if parts.is_empty() {
            return Err(Error::input("the folder holds no Parquet files").at(folder.display()));
        }
        Self::new(parts, None)
    }

    fn new(parts: Vec<Part>, input: Option<Input>) -> Result<Self> {
        let first = &parts[0];
        let mut names: Vec<String> = guarded(&first.name, || {
            Ok(columns(&first.open()?)
                .iter()
                .map(|column| column.name().to_owned())
                .collect())
        })?;
        if names.len() > MAX_COLUMNS {
            return Err(Error::input(format!("the table has over {MAX_COLUMNS} columns")).at(&first.name));
        }
        names.extend(
            first
                .partition
                .iter()
                .map(|(name, _)| name.clone())
                .filter(|name| !names.contains(name))
                .collect::<Vec<_>>(),
        );
        Ok(Self { parts, names, _input: input })
    }

    /// Returns whether to go on to the next part.
    fn scan_part(
        &self,
        part: &Part,
        wanted: &[usize],
        number: &mut u64,
        visit: &mut Visit<'_>,
    ) -> Result<bool> {
        let reader = part.open()?;
        // Parts may order their columns differently, so they are matched by name.
        let (mut stored, mut places, mut constants) =
            (Vec::new(), Vec::new(), vec![Cell::Empty; self.names.len()]);
        for &place in wanted {
            let name = &self.names[place];
            if let Some(column) = columns(&reader).iter().find(|column| column.name() == name) {
                stored.push(column.clone());
                places.push(place);
            } else {
                let value = part
                    .partition
                    .iter()
                    .find(|(key, _)| key == name)
                    .map(|(_, value)| value);
                let value = value.ok_or_else(|| {
                    Error::input(format!("it lacks the column {name:?}, which other parts have"))
                        .at(&part.name)
                })?;
                constants[place] = if value == "__HIVE_DEFAULT_PARTITION__" {
                    Cell::Empty
                } else {
                    Cell::Loose(value)
                };
            }
        }
        let root = reader.metadata().file_metadata().schema().name();
        let projection = Type::group_type_builder(root)
            .with_fields(stored)
            .build()
            .or_input(&part.name)?;
        for record in reader.get_row_iter(Some(projection)).or_input(&part.name)? {
            let (record, mut cells) = (record.or_input(&part.name)?, constants.clone());
            for (&place, (_, field)) in places.iter().zip(record.get_column_iter()) {
                cells[place] = cell(field);
            }
            *number += 1;
            let is_blank = wanted.len() == self.names.len() && cells.iter().all(Cell::is_empty);
            if !is_blank && visit(Row { number: *number, cells: Ok(&cells), text: None }).is_break() {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Table for Parquet {
    fn scan(&self, wanted: Option<&[usize]>, progress: &ProgressBar, visit: &mut Visit<'_>) -> Result<()> {
        let all: Vec<usize> = (0..self.names.len()).collect();
        let mut number = 0;
        progress.set_length(self.parts.len() as u64);
        for part in &self.parts {
            if !guarded(&part.name, || {
                self.scan_part(part, wanted.unwrap_or(&all), &mut number, visit)
            })? {
                break;
            }
            progress.inc(1);
        }
        Ok(())
    }

    fn describe(&self) -> String {
        if self.parts.len() == 1 {
            "Parquet".into()
        } else {
            format!("Parquet in {} parts", self.parts.len())
        }
    }

    fn header(&self) -> Option<&[String]> {
        Some(&self.names)
    }
}

impl Part {
    fn open(&self) -> Result<SerializedFileReader<File>> {
        let reader =
            SerializedFileReader::new(File::open(&self.path).or_input(&self.name)?).or_input(&self.name)?;
        let mut chunks = reader
            .metadata()
            .row_groups()
            .iter()
            .flat_map(|group| group.columns());
        if chunks.any(|chunk| chunk.uncompressed_size() > MAX_CHUNK_BYTES) {
            return Err(Error::input(
                "a column of one row group unpacks to over 1 GiB; write smaller row groups",
            )
            .at(&self.name));
        }
        Ok(reader)
    }
}

fn columns(reader: &SerializedFileReader<File>) -> &[Arc<Type>] {
    reader.metadata().file_metadata().schema().get_fields()
}

fn find_parts(
    folder: &Path,
    partition: &[(String, String)],
    depth: usize,
    parts: &mut Vec<Part>,
) -> Result<()> {
    let entries =
        std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.or_input(folder.display())?;
    // By length first, so that part-2 comes before part-10.
    paths.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with(['_', '.']) {
            continue;
        } else if !path.is_dir() {
            parts.push(Part { name: path.display().to_string(), path, partition: partition.to_vec() });
        } else if depth == 0 {
            return Err(
                Error::input(format!("folders are nested more than {MAX_FOLDER_DEPTH} deep"))
                    .at(path.display()),
            );
        } else {
            let column = name
                .split_once('=')
                .map(|(key, value)| (unescape(key), unescape(value)));
            find_parts(
                &path,
                &partition.iter().cloned().chain(column).collect::<Vec<_>>(),
                depth - 1,
                parts,
            )?;
        }
    }
    Ok(())
}

fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text)
        .decode_utf8_lossy()
        .into_owned()
}

fn cell(field: &Field) -> Cell<'_> {
    match field {
        Field::Null => Cell::Empty,
        Field::Byte(number) => Cell::Whole((*number).into()),
        Field::Short(number) => Cell::Whole((*number).into()),
        Field::Int(number) => Cell::Whole((*number).into()),
        Field::Long(number) => Cell::Whole((*number).into()),
        Field::UByte(number) => Cell::Whole((*number).into()),
        Field::UShort(number) => Cell::Whole((*number).into()),
        Field::UInt(number) => Cell::Whole((*number).into()),
        Field::ULong(number) => Cell::Whole((*number).into()),
        Field::Float16(number) => float(number.to_f64()),
        Field::Float(number) => float((*number).into()),
        Field::Double(number) => float(*number),
        Field::Decimal(number) => decimal(number),
        Field::Str(text) => Cell::text(text),
        Field::Bytes(bytes) => {
            std::str::from_utf8(bytes.data()).map_or(Cell::Other("binary data"), Cell::text)
        }
        Field::Date(days) => Cell::Time(Time::from_millis(i64::from(*days) * 86_400_000)),
        Field::TimestampMillis(millis) => Cell::Time(Time::from_millis(*millis)),
        Field::TimestampMicros(micros) => Cell::Time(Time::from_nanos(i128::from(*micros) * 1000)),
        Field::ListInternal(list) => Cell::List(list.elements().iter().map(cell).collect()),
        Field::Bool(value) => Cell::Boolean(*value),
        Field::Group(group) => {
            let members = group.get_column_iter();
            Cell::Object(members.map(|(name, field)| (name.into(), cell(field))).collect())
        }
        Field::MapInternal(map) => {
            let name = |key| cell(key).to_text().into_owned().into();
            Cell::Object(
                map.entries()
                    .iter()
                    .map(|(key, field)| (name(key), cell(field)))
                    .collect(),
            )
        }
        _ => Cell::Other("a time of day"),
    }
}

/// pandas writes a missing number as NaN.
fn float(number: f64) -> Cell<'static> {
    if number.is_nan() {
        Cell::Empty
    } else {
        Cell::Float(number)
    }
}

fn decimal(number: &Decimal) -> Cell<'static> {
    let (bytes, Some(unit)) = (
        number.data(),
        u32::try_from(number.scale())
            .ok()
            .and_then(|scale| 10_i128.checked_pow(scale)),
    ) else {
        return Cell::Other("a decimal with too many digits");
    };
    let sign = if bytes.first().is_some_and(|&byte| byte >= 0x80) {
        -1
    } else {
        0
    };
    match bytes.iter().try_fold(sign, |value: i128, &byte| {
        value.checked_mul(256)?.checked_add(byte.into())
    }) {
        Some(unscaled) if unscaled % unit == 0 => Cell::Whole(unscaled / unit),
        Some(unscaled) => Cell::Float(unscaled as f64 / unit as f64),
        None => Cell::Other("a decimal with too many digits"),
    }
}
