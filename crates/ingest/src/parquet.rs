//! Reading Parquet: one file, or a folder of parts as Spark and Hive write them.

use std::fs::File;
use std::sync::Arc;

use foldin_codec::Uuid;
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::{Cell, Time};
use indicatif::ProgressBar;
use parquet::basic::LogicalType;
use parquet::data_type::Decimal;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::Type;

use super::folder::Part;
use super::input::Input;
use super::table::{MAX_COLUMNS, Row, Table, Visit, guarded};

/// The largest column chunk that is read. A page is decompressed whole, and its chunk's size is a bound on
/// its own. Writers aim for pages of 1 MiB.
const MAX_CHUNK_BYTES: i64 = 1 << 30;

pub(super) struct Parquet {
    parts: Vec<Part>,
    names: Vec<String>,
    /// Whether a part may lack a column, which is then null in it.
    has_evolved: bool,
    _input: Option<Input>,
}

impl Parquet {
    pub fn open_file(input: Input) -> Result<Self> {
        let part = Part { name: input.name.clone(), path: input.path.clone(), partition: Vec::new() };
        let table = Self::of_parts(vec![part])?;
        Ok(Self { _input: Some(input), ..table })
    }

    /// For a table whose columns are known apart from its files, and may have been added after some of them.
    pub fn with_columns(parts: Vec<Part>, names: Vec<String>) -> Self {
        Self { parts, names, has_evolved: true, _input: None }
    }

    /// There must be a part, and the first one names the columns.
    pub fn of_parts(parts: Vec<Part>) -> Result<Self> {
        let first = &parts[0];
        let mut names: Vec<String> = guarded(&first.name, || {
            Ok(columns(&open(first)?)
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
        Ok(Self { parts, names, has_evolved: false, _input: None })
    }

    /// Returns whether to go on to the next part.
    fn scan_part(
        &self,
        part: &Part,
        wanted: &[usize],
        number: &mut u64,
        visit: &mut Visit<'_>,
    ) -> Result<bool> {
        let reader = open(part)?;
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
                constants[place] = match value {
                    Some(value) => Cell::Loose(value),
                    None if self.has_evolved => Cell::Empty,
                    None => {
                        let problem = format!("it lacks the column {name:?}, which other parts have");
                        return Err(Error::input(problem).at(&part.name));
                    }
                };
            }
        }
        let are_uuids: Vec<bool> = (stored.iter())
            .map(|column| column.get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid))
            .collect();
        let root = reader.metadata().file_metadata().schema().name();
        let projection = Type::group_type_builder(root)
            .with_fields(stored)
            .build()
            .or_input(&part.name)?;
        for record in reader.get_row_iter(Some(projection)).or_input(&part.name)? {
            let (record, mut cells) = (record.or_input(&part.name)?, constants.clone());
            for ((&place, &is_uuid), (_, field)) in
                places.iter().zip(&are_uuids).zip(record.get_column_iter())
            {
                cells[place] = match field {
                    Field::Bytes(bytes) if is_uuid => uuid(bytes.data()),
                    _ => cell(field),
                };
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

fn open(part: &Part) -> Result<SerializedFileReader<File>> {
    let reader =
        SerializedFileReader::new(File::open(&part.path).or_input(&part.name)?).or_input(&part.name)?;
    let mut chunks = reader
        .metadata()
        .row_groups()
        .iter()
        .flat_map(|group| group.columns());
    if chunks.any(|chunk| chunk.uncompressed_size() > MAX_CHUNK_BYTES) {
        return Err(Error::input(
            "a column of one row group unpacks to over 1 GiB; write smaller row groups",
        )
        .at(&part.name));
    }
    Ok(reader)
}

fn columns(reader: &SerializedFileReader<File>) -> &[Arc<Type>] {
    reader.metadata().file_metadata().schema().get_fields()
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
            std::str::from_utf8(bytes.data()).map_or_else(|_| uuid(bytes.data()), Cell::text)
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

/// Sixteen bytes as a UUID is usually written. Not every writer marks such a column as one of UUIDs.
fn uuid(bytes: &[u8]) -> Cell<'static> {
    match bytes.try_into() {
        Ok(bytes) => Cell::Text(Uuid(bytes).to_string().into()),
        Err(_) => Cell::Other("binary data"),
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
