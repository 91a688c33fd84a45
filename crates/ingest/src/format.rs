//! Telling the format of a file or a folder from its first bytes, and opening it.

use std::path::Path;

use foldin_core::error::{Error, Result};

use super::archive::{self, Archive};
use super::delimited::Delimited;
use super::delta;
use super::folder::{self, Part};
use super::input::Input;
use super::messages::Messages;
use super::options::FileOptions;
use super::parquet::Parquet;
use super::positions::Positions;
use super::sheet::Sheet;
use super::table::Table;
use super::text_parts::{TextParts, not_one_table};

const AVRO: &[u8] = b"Obj\x01";
const PARQUET: &[u8] = b"PAR1";
const ZIP: &[u8] = b"PK\x03\x04";

/// What a file holds, whatever it is read as.
pub(super) enum Format {
    Table(Box<dyn Table>),
    Messages(Messages),
}

pub(super) struct Opened {
    pub format: Format,
    pub positions: Positions,
    /// What is around the contents, as the start of a description.
    pub packing: String,
}

impl Opened {
    fn new(format: Format, name: String, packing: String, parts: Vec<String>) -> Self {
        let unit = match &format {
            Format::Table(table) if !table.counts_cells() => "row",
            Format::Messages(messages) if messages.is_avro() => "record",
            _ => "line",
        };
        Self { format, positions: Positions { name, unit, parts }, packing }
    }
}

/// The options help to find the table among a workbook's sheets, and the headers of a folder's parts.
pub(super) fn open(path: &Path, options: &FileOptions) -> Result<Opened> {
    open_as(path, options, of_input)
}

/// As [`open`], for a file of lists, which may also be a dump of a topic.
pub(super) fn open_lists(path: &Path, options: &FileOptions) -> Result<Opened> {
    open_as(path, options, |input| match Messages::sniff_dump(input)? {
        Ok(dump) => Ok(Format::Messages(dump)),
        Err(input) => of_input(input),
    })
}

/// `recognise` tells the format of a single file, once it is out of any zip file.
fn open_as(path: &Path, options: &FileOptions, recognise: fn(Input) -> Result<Format>) -> Result<Opened> {
    if path.is_dir() {
        return open_folder(path, options);
    }
    let (path, mut inner) = archive::split_path(path);
    let mut input = Input::open(&path)?;
    let mut packing = packing_of(&input);
    // A workbook is a zip file too, and may itself be in one.
    for is_outermost in [true, false] {
        if !input.head()?.starts_with(ZIP) {
            break;
        }
        let name = input.name.clone();
        let archive = Archive::open(input.unpacked()?)?;
        if archive.is_a_document() {
            let sheet = Sheet::open(archive.into_workbook()?, inner.as_deref(), options)?;
            return Ok(Opened::new(
                Format::Table(Box::new(sheet)),
                name,
                packing,
                Vec::new(),
            ));
        }
        if !is_outermost {
            return Err(Error::input("this is packed twice; unpack it once first").at(name));
        }
        input = archive.extract(inner.take().as_deref())?;
        packing += &format!("zip, {}", packing_of(&input));
    }
    if let Some(inner) = inner {
        return Err(input.error(format!(
            "it is no folder, zip file or workbook, so it has no {inner:?}"
        )));
    }
    let name = input.name.clone();
    Ok(Opened::new(recognise(input)?, name, packing, Vec::new()))
}

fn packing_of(input: &Input) -> String {
    input
        .packing
        .map_or(String::new(), |packing| format!("{packing}, "))
}

fn of_input(input: Input) -> Result<Format> {
    let head = input.head()?;
    if head.starts_with(PARQUET) {
        return Ok(Format::Table(Box::new(Parquet::open_file(input.unpacked()?)?)));
    }
    if head.starts_with(AVRO) {
        return Ok(Format::Messages(Messages::of_avro(input)));
    }
    if let Some(what) = unsupported(&head) {
        return Err(input.error(format!("this is {what}")));
    }
    Ok(match Messages::sniff(input)? {
        Ok(messages) => Format::Messages(messages),
        Err(input) => Format::Table(Box::new(Delimited::sniff(input)?)),
    })
}

fn open_folder(path: &Path, options: &FileOptions) -> Result<Opened> {
    let name = path.display().to_string();
    let of_parquet = |table: Parquet, packing: String| {
        Opened::new(Format::Table(Box::new(table)), name.clone(), packing, Vec::new())
    };
    if delta::is_table(path) {
        let (table, version) = delta::open(path)?;
        return Ok(of_parquet(table, format!("Delta Lake at version {version}, ")));
    }
    let parts = folder::parts_of(path)?;
    if Input::open(&parts[0].path)?.head()?.starts_with(PARQUET) {
        return Ok(of_parquet(Parquet::of_parts(parts)?, String::new()));
    }
    let parts = with_text(parts)?;
    let Some(first) = parts.first() else {
        return Err(Error::input("the folder holds no files with data in them").at(name));
    };
    let names: Vec<String> = parts.iter().map(|part| part.name.clone()).collect();
    let format = match of_input(Input::open(&first.path)?)? {
        Format::Table(_) => Format::Table(Box::new(TextParts::open(parts, options)?)),
        Format::Messages(_) => {
            let mut all = Messages::default();
            for part in &parts {
                let Format::Messages(messages) = of_input(Input::open(&part.path)?)? else {
                    return Err(not_one_table(part, first));
                };
                all.append(messages, &part.partition);
            }
            Format::Messages(all)
        }
    };
    let packing = format!(
        "a folder of {} part{}, ",
        names.len(),
        if names.len() == 1 { "" } else { "s" }
    );
    Ok(Opened::new(format, name, packing, names))
}

/// The parts that are not blank once they are unpacked. A part that is not text refuses the folder.
fn with_text(parts: Vec<Part>) -> Result<Vec<Part>> {
    let mut kept = Vec::new();
    for part in parts {
        let head = Input::open(&part.path)?.head()?;
        if let Some(what) = unsupported(&head) {
            return Err(Error::input(format!("this is {what}")).at(part.name));
        }
        if head.starts_with(PARQUET) || head.starts_with(ZIP) {
            let problem = "a folder's parts must be all Parquet, all Avro, all JSON or all delimited text. Name one file";
            return Err(Error::input(problem).at(part.name));
        }
        if !head.trim_ascii().is_empty() {
            kept.push(part);
        }
    }
    Ok(kept)
}

/// Formats that would otherwise be read as lines of nonsense.
fn unsupported(head: &[u8]) -> Option<&'static str> {
    Some(match head {
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an old or encrypted Excel file; save it as plain xlsx or CSV",
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            "bzip2 or xz; unpack it into a pipe, and read -"
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => "packed twice; unpack it once first",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32; save it as UTF-8",
        [b'7', b'z', 0xbc, 0xaf, ..] | [b'R', b'a', b'r', b'!', 0x1a, ..] => "7z or RAR; unpack it first",
        [b'O', b'R', b'C', 0..=31, ..] | [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] => {
            "ORC or Arrow; export it as Parquet, JSON Lines or CSV"
        }
        _ if head.get(257..262) == Some(b"ustar") => "a tar archive; take the file out of it first",
        _ if head.starts_with(b"SQLite format 3") => "an SQLite database; export the table as CSV",
        _ => return None,
    })
}
