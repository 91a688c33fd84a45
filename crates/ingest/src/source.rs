//! Telling a file's format from its first bytes, and reading its events in one pass.

use std::ops::ControlFlow;
use std::path::Path;

use foldin_core::error::{Error, Result};
use foldin_core::event::{
    Caller, Cell, DateOrder, Decoder, Event, EventSettings, MAX_SEPARATE_REJECTS, Message, Reject, Role,
    TypeLimit, UnknownFields, fallbacks, readable_text,
};
use indicatif::ProgressBar;

use super::delimited::Delimited;
use super::input::Input;
use super::layout::Layout;
use super::messages::Messages;
use super::options::{FileOptions, Purpose, is_kept};
use super::parquet::Parquet;
use super::sheet::Sheet;
use super::table::Table;

/// A field that a flag names must be in one of this many messages.
const SAMPLE_MESSAGES: usize = 1000;

pub(super) enum Source {
    Table(Box<dyn Table>, Box<Layout>),
    Messages(Messages, UnknownFields),
    Empty,
}

/// The result of reading one row or message.
pub(super) enum Found<'a> {
    Event(Event),
    Reject {
        number: u64,
        reject: Reject,
        content: &'a [u8],
    },
    LeftOut,
}

/// What a file holds, whatever it is read as.
pub(super) enum Format {
    Table(Box<dyn Table>),
    Messages(Messages),
}

impl Format {
    /// Also returns the file's name, and its packing as the start of a description.
    pub fn open(path: &Path) -> Result<(Self, String, String)> {
        if path.is_dir() {
            let table = Box::new(Parquet::open_folder(path)?);
            return Ok((Self::Table(table), path.display().to_string(), String::new()));
        }
        let input = Input::open(path)?;
        let (name, packing) = (
            input.name.clone(),
            input
                .packing
                .map_or(String::new(), |packing| format!("{packing}, ")),
        );
        let table: Box<dyn Table> = match &input.head()?[..] {
            [b'P', b'A', b'R', b'1', ..] => Box::new(Parquet::open_file(input.unpacked()?)?),
            [b'P', b'K', 3, 4, ..] => Box::new(Sheet::open(input.unpacked()?)?),
            head => match (unsupported(head), Messages::sniff(input)?) {
                (Some(what), _) => return Err(Error::input(format!("this is {what}")).at(name)),
                (None, Err(input)) => Box::new(Delimited::sniff(input)?),
                (None, Ok(messages)) => return Ok((Self::Messages(messages), name, packing)),
            },
        };
        Ok((Self::Table(table), name, packing))
    }
}

impl Source {
    /// Also returns the file's name, and a line that says how it was understood.
    pub fn open(path: &Path, options: &FileOptions) -> Result<(Self, String, String)> {
        let (format, name, packing) = Format::open(path)?;
        let messages = match format {
            Format::Table(table) => return Self::of_table(table, name, &packing, options),
            Format::Messages(messages) => messages,
        };
        check_flags(&messages, options).map_err(|error| error.at(&name))?;
        let understood = format!(
            "{packing}{}; fields by name, as on the topic",
            messages.describe()
        );
        Ok((
            Self::Messages(messages, UnknownFields::default()),
            name,
            understood,
        ))
    }

    fn of_table(
        table: Box<dyn Table>,
        name: String,
        packing: &str,
        options: &FileOptions,
    ) -> Result<(Self, String, String)> {
        let layout = Layout::infer(&*table, options).map_err(|error| {
            if error.to_string().starts_with(&name) {
                error
            } else {
                error.at(&name)
            }
        })?;
        let Some(layout) = layout else {
            return Ok((Self::Empty, name, "an empty file".into()));
        };
        let understood = format!("{packing}{}, {}", table.describe(), layout.description);
        Ok((Self::Table(table, Box::new(layout)), name, understood))
    }

    /// The word for a position in this file: "line" or "row".
    pub fn unit(&self) -> &'static str {
        if matches!(self, Self::Table(table, _) if !table.counts_cells()) {
            "row"
        } else {
            "line"
        }
    }

    pub fn scan(
        &self,
        name: &str,
        options: &FileOptions,
        date_order: Option<DateOrder>,
        progress: &ProgressBar,
        visit: &mut impl FnMut(Found<'_>) -> ControlFlow<()>,
    ) -> Result<()> {
        let mut flow = ControlFlow::Continue(());
        let mut pass_on = |found: Found<'_>| {
            if flow.is_continue() {
                flow = visit(found);
            }
            flow
        };
        // The engine has the same limit, but cannot say which row broke it.
        let mut types = TypeLimit::new(&options.events.weighted_types);
        let mut limit_types = |result: &mut Result<Event, Reject>| {
            if options.purpose == Purpose::Events
                && let Ok(event) = result
                && let Err(reject) = types.admit(event)
            {
                *result = Err(reject);
            }
        };
        let place = |number: u64| format!("{name}, {} {number}", self.unit());
        match self {
            Self::Empty => Ok(()),
            Self::Table(table, layout) => table.scan(layout.wanted().as_deref(), progress, &mut |row| {
                let mut flow = ControlFlow::Continue(());
                let cells = row.cells.as_deref().unwrap_or_default();
                let mut rejects = 0;
                let mut sink = |mut result| {
                    limit_types(&mut result);
                    flow = match result {
                        Ok(event) => pass_on(Found::Event(event)),
                        // Every cell of a wide row can be a reject. Past a limit, the rejects no longer carry
                        // a copy of the row.
                        Err(reject) if rejects == MAX_SEPARATE_REJECTS => {
                            pass_on(Found::Reject { number: row.number, reject, content: &[] })
                        }
                        Err(reject) => {
                            rejects += 1;
                            let joined = || {
                                cells
                                    .iter()
                                    .map(Cell::to_text)
                                    .collect::<Vec<_>>()
                                    .join(",")
                                    .into_bytes()
                            };
                            pass_on(Found::Reject {
                                number: row.number,
                                reject,
                                content: &row.text.map_or_else(joined, <[u8]>::to_vec),
                            })
                        }
                    }
                };
                match &row.cells {
                    _ if row.number <= layout.last_heading_row => {}
                    Err(reject) => sink(Err(reject.clone())),
                    Ok(_) if layout.read(cells, date_order, &|| place(row.number), &mut sink) => {}
                    Ok(_) => return pass_on(Found::LeftOut),
                }
                flow
            }),
            Self::Messages(messages, unknown_fields) => {
                let fields = Role::ALL.map(|role| options.places_of(role));
                let items_only = options.purpose.is_about_items();
                let decoder =
                    Decoder::new(&EventSettings { fields, date_order, items_only, ..options.events.clone() })
                        .sharing_warnings(unknown_fields);
                messages.scan(progress, &mut |number, message| {
                    let mut flow = ControlFlow::Continue(());
                    let content = *message.as_ref().unwrap_or(&&[][..]);
                    let mut is_used = false;
                    match message.and_then(readable_text) {
                        Err(reject) => return pass_on(Found::Reject { number, reject, content }),
                        Ok(json)
                            if !is_kept(&options.keep, |field, value| {
                                Decoder::field_texts(&json, field)
                                    .iter()
                                    .any(|text| text == value)
                            }) => {}
                        Ok(json) => decoder.decode_json(
                            &json,
                            &Message { payload: content, ..Message::default() },
                            Caller { origin: &|| place(number), ..Caller::default() },
                            &mut |mut result, content| {
                                is_used = true;
                                limit_types(&mut result);
                                flow = pass_on(result.map_or_else(
                                    |reject| Found::Reject { number, reject, content },
                                    Found::Event,
                                ));
                            },
                        ),
                    }
                    if is_used { flow } else { pass_on(Found::LeftOut) }
                })
            }
        }
    }
}

/// Formats that would otherwise be read as lines of nonsense.
fn unsupported(head: &[u8]) -> Option<&'static str> {
    Some(match head {
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "an old or encrypted Excel file; save it as plain xlsx or CSV",
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            "bzip2 or xz; unpack it into a pipe, and read -"
        }
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => "packed twice; unpack it once first",
        [b'O', b'b', b'j', 1, ..] => "Avro; export it as Parquet, JSON Lines or CSV",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32; save it as UTF-8",
        _ if head.get(257..262) == Some(b"ustar") => "a tar archive; take the file out of it first",
        _ if head.starts_with(b"SQLite format 3") => "an SQLite database; export the table as CSV",
        _ => return None,
    })
}

/// Checks that each column flag names a field that the messages have. A misspelled one would otherwise pass
/// unnoticed.
fn check_flags(messages: &Messages, options: &FileOptions) -> Result<()> {
    if options.wide {
        return Err(Error::usage("--wide reads a table, and this is JSON"));
    }
    let mut unseen: Vec<&String> = options
        .columns
        .iter()
        .flatten()
        .filter(|name| *name != "none")
        .collect();
    let mut looked_at = 0;
    messages.scan(&ProgressBar::hidden(), &mut |_, message| {
        let json = message.and_then(readable_text).unwrap_or_default();
        let is_in = |name: &str| {
            ["", "/payload", "/after", "/payload/after", "/0"]
                .iter()
                .any(|envelope| {
                    let pointer = if envelope.is_empty() {
                        name.to_owned()
                    } else {
                        format!("{envelope}/{}", name.trim_start_matches('/'))
                    };
                    !Decoder::field_texts(&json, &pointer).is_empty()
                })
        };
        unseen.retain(|name| !fallbacks(name).iter().any(|place| is_in(place)));
        looked_at += 1;
        if unseen.is_empty() || looked_at == SAMPLE_MESSAGES {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    unseen.first().map_or(Ok(()), |name| {
        Err(Error::usage(format!(
            "none of the first {looked_at} events has the field {name:?}"
        )))
    })
}
