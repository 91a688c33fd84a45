//! Writing a table a row at a time, as CSV or Parquet.

use std::path::Path;
use std::sync::Arc;

use foldin_core::error::{Context, Result};
use foldin_core::event::Time;
use parquet::basic::Compression;
use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, FloatType, Int32Type, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};

use super::destination::Destination;
use super::output::CsvWriter;

/// About how many values are held before a row group is written.
const VALUES_PER_GROUP: usize = 2 << 20;

#[derive(Clone, Copy)]
pub enum Datum<'a> {
    Text(&'a str),
    Whole(i32),
    Float(f32),
    Double(f64),
    Time(Option<Time>),
    /// In CSV, one cell each.
    Floats(&'a [f32]),
}

/// The columns' types are those of the `example` row that a table is created with.
pub enum TableWriter {
    Csv(Box<CsvWriter<Destination>>),
    Parquet {
        writer: Box<SerializedFileWriter<Destination>>,
        name: String,
        columns: Vec<Column>,
        values: usize,
    },
}

pub enum Column {
    Text(Vec<ByteArray>),
    Whole(Vec<i32>),
    Float(Vec<f32>),
    Double(Vec<f64>),
    /// The times that are not null, and Parquet's definition levels, which say for each row whether it has
    /// one.
    Time(Vec<i64>, Vec<i16>),
    /// The values, and Parquet's repetition levels, which say for each value whether it continues a list.
    Floats(Vec<f32>, Vec<i16>),
}

impl TableWriter {
    /// Parquet if the path ends in `.parquet`, and CSV otherwise. `-` is standard output.
    pub fn create(path: &Path, example: &[(&str, Datum<'_>)]) -> Result<Self> {
        let destination = Destination::file_or_standard_output(path)?;
        let name = destination.name().to_owned();
        if path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("parquet"))
        {
            let fields: String = example
                .iter()
                .map(|(name, datum)| datum.parquet_field(name))
                .collect();
            let schema =
                parquet::schema::parser::parse_message_type(&format!("message table {{ {fields} }}"))
                    .or_system(&name)?;
            let properties = WriterProperties::builder()
                .set_compression(Compression::SNAPPY)
                .build();
            let writer = SerializedFileWriter::new(destination, Arc::new(schema), Arc::new(properties))
                .or_system(&name)?;
            return Ok(Self::Parquet {
                writer: Box::new(writer),
                name,
                columns: example.iter().map(|(_, datum)| datum.column()).collect(),
                values: 0,
            });
        }
        let names = |&(name, datum): &(&str, Datum<'_>)| match datum {
            Datum::Floats(values) => (0..values.len()).map(|at| format!("f{at}")).collect(),
            _ => vec![name.to_owned()],
        };
        let header: Vec<String> = example.iter().flat_map(names).collect();
        Ok(Self::Csv(Box::new(CsvWriter::create(
            destination,
            &header.iter().map(String::as_str).collect::<Vec<_>>(),
        )?)))
    }

    pub fn row(&mut self, row: &[Datum<'_>]) -> Result<()> {
        match self {
            Self::Csv(csv) => {
                row.iter().try_for_each(|datum| datum.write(csv))?;
                csv.end_row()
            }
            Self::Parquet { columns, values, .. } => {
                *values += columns
                    .iter_mut()
                    .zip(row)
                    .map(|(column, &datum)| column.push(datum))
                    .sum::<usize>();
                if *values >= VALUES_PER_GROUP {
                    self.write_group()
                } else {
                    Ok(())
                }
            }
        }
    }

    pub fn finish(mut self) -> Result<()> {
        self.write_group()?;
        match self {
            Self::Csv(csv) => csv.close(),
            Self::Parquet { writer, name, .. } => writer.into_inner().or_system(name)?.finish(),
        }
    }

    fn write_group(&mut self) -> Result<()> {
        let Self::Parquet { writer, name, columns, values: values @ 1.. } = self else {
            return Ok(());
        };
        *values = 0;
        let mut write = || {
            let mut group = writer.next_row_group()?;
            for column in columns.iter_mut() {
                if let Some(mut output) = group.next_column()? {
                    column.drain_into(&mut output)?;
                    output.close()?;
                }
            }
            group.close()
        };
        write().map(drop).or_system(name)
    }
}

impl Datum<'_> {
    fn parquet_field(self, name: &str) -> String {
        match self {
            Self::Text(_) => format!("required binary {name} (STRING);"),
            Self::Whole(_) => format!("required int32 {name};"),
            Self::Float(_) => format!("required float {name};"),
            Self::Double(_) => format!("required double {name};"),
            Self::Time(_) => format!("optional int64 {name} (TIMESTAMP(MICROS,true));"),
            Self::Floats(_) => format!(
                "required group {name} (LIST) {{ repeated group list {{ required float element; }} }}"
            ),
        }
    }

    fn column(self) -> Column {
        match self {
            Self::Text(_) => Column::Text(Vec::new()),
            Self::Whole(_) => Column::Whole(Vec::new()),
            Self::Float(_) => Column::Float(Vec::new()),
            Self::Double(_) => Column::Double(Vec::new()),
            Self::Time(_) => Column::Time(Vec::new(), Vec::new()),
            Self::Floats(_) => Column::Floats(Vec::new(), Vec::new()),
        }
    }

    fn write(self, csv: &mut CsvWriter<Destination>) -> Result<()> {
        match self {
            Self::Text(text) => csv.text(text).map(drop),
            Self::Whole(number) => csv.number(number).map(drop),
            Self::Float(number) => csv.number(number).map(drop),
            Self::Double(number) => csv.number(number).map(drop),
            Self::Time(time) => csv
                .text(&time.map(|time| time.to_string()).unwrap_or_default())
                .map(drop),
            Self::Floats(numbers) => numbers
                .iter()
                .try_for_each(|&number| csv.number(number).map(drop)),
        }
    }
}

impl Column {
    /// Returns how many values that added.
    fn push(&mut self, datum: Datum<'_>) -> usize {
        match (self, datum) {
            (Self::Text(values), Datum::Text(text)) => values.push(text.into()),
            (Self::Whole(values), Datum::Whole(number)) => values.push(number),
            (Self::Float(values), Datum::Float(number)) => values.push(number),
            (Self::Double(values), Datum::Double(number)) => values.push(number),
            (Self::Time(values, is_there), Datum::Time(time)) => {
                values.extend(time.map(|time| time.nanos() / 1000));
                is_there.push(time.is_some().into());
            }
            (Self::Floats(values, continues), Datum::Floats(numbers)) => {
                values.extend(numbers);
                continues.extend((0..numbers.len()).map(|at| i16::from(at > 0)));
                return numbers.len();
            }
            _ => unreachable!("a row has the types of the example that its table was created with"),
        }
        1
    }

    fn drain_into(&mut self, output: &mut SerializedColumnWriter<'_>) -> parquet::errors::Result<usize> {
        use std::mem::take;
        match self {
            Self::Text(values) => output
                .typed::<ByteArrayType>()
                .write_batch(&take(values), None, None),
            Self::Whole(values) => output.typed::<Int32Type>().write_batch(&take(values), None, None),
            Self::Float(values) => output.typed::<FloatType>().write_batch(&take(values), None, None),
            Self::Double(values) => output
                .typed::<DoubleType>()
                .write_batch(&take(values), None, None),
            Self::Time(values, is_there) => {
                output
                    .typed::<Int64Type>()
                    .write_batch(&take(values), Some(&take(is_there)), None)
            }
            Self::Floats(values, continues) => {
                let all_there = vec![1; values.len()];
                output.typed::<FloatType>().write_batch(
                    &take(values),
                    Some(&all_there),
                    Some(&take(continues)),
                )
            }
        }
    }
}
