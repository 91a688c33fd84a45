//! Reading a file's events in one pass, from a table or from messages.

use std::ops::ControlFlow;
use std::path::Path;

use foldin_core::error::{Error, Result};
use foldin_core::event::{
    Caller, Cell, DateOrder, Decoder, Event, EventSettings, MAX_SEPARATE_REJECTS, Message, Reject, Role,
    UnknownFields, fallbacks, readable_text,
};
use indicatif::ProgressBar;

use super::blocks;
use super::format::{self, Format, Opened};
use super::layout::Layout;
use super::messages::Messages;
use super::options::{FileOptions, is_kept};
use super::positions::Positions;
use super::screen::Screen;
use super::table::{Table, go_on_if};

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

impl Source {
    /// Also returns the names of the file's positions, and a line that says how it was understood.
    pub fn open(path: &Path, options: &FileOptions) -> Result<(Self, Positions, String)> {
        let Opened { format, positions, packing } = format::open(path, options)?;
        let opened = match format {
            Format::Table(table) => Self::of_table(table, options),
            Format::Messages(messages) => Self::of_messages(messages, options),
        };
        match opened {
            Ok((source, understood)) => Ok((source, positions, packing + &understood)),
            Err(error) if positions.are_in(&error) => Err(error),
            Err(error) => Err(error.at(&positions.name)),
        }
    }

    fn of_messages(messages: Messages, options: &FileOptions) -> Result<(Self, String)> {
        check_flags(&messages, options)?;
        let understood = format!("{}; fields by name, as on the topic", messages.describe());
        Ok((Self::Messages(messages, UnknownFields::default()), understood))
    }

    fn of_table(table: Box<dyn Table>, options: &FileOptions) -> Result<(Self, String)> {
        let mut options = options.clone();
        let table = blocks::flatten(table, &mut options)?;
        let Some(layout) = Layout::infer(&*table, &options)? else {
            return Ok((Self::Empty, "an empty file".into()));
        };
        let understood = format!("{}, {}", table.describe(), layout.description);
        Ok((Self::Table(table, Box::new(layout)), understood))
    }

    pub fn scan(
        &self,
        positions: &Positions,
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
        let mut screen = Screen::new(options);
        let place = |number: u64| positions.describe(number);
        match self {
            Self::Empty => Ok(()),
            Self::Table(table, layout) => {
                let mut outcome = Ok(());
                table.scan(layout.wanted().as_deref(), progress, &mut |row| {
                let mut flow = ControlFlow::Continue(());
                let cells = row.cells.as_deref().unwrap_or_default();
                let mut rejects = 0;
                let mut sink = |result| {
                    flow = match screen.pass(result) {
                        None => pass_on(Found::LeftOut),
                        Some(Ok(event)) if screen.goes_on_with_an_item(&event) => pass_on(Found::LeftOut),
                        Some(Ok(event)) => pass_on(Found::Event(event)),
                        // Every cell of a wide row can be a reject. Past a limit, the rejects no longer carry
                        // a copy of the row.
                        Some(Err(reject)) if rejects == MAX_SEPARATE_REJECTS => {
                            pass_on(Found::Reject { number: row.number, reject, content: &[] })
                        }
                        Some(Err(reject)) => {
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
                    Ok(_) if layout.is_another_header(cells) => {
                        let problem = "a second header has the columns in another order. Put the tables in a folder, \
                                       each in a file of its own";
                        outcome = Err(Error::input(problem).at(place(row.number)));
                        return ControlFlow::Break(());
                    }
                    Ok(_) if layout.read(row.number, cells, date_order, &|| place(row.number), &mut sink) => {
                    }
                    Ok(_) => return pass_on(Found::LeftOut),
                }
                flow
            })?;
                outcome
            }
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
                                Decoder::has_field(&json, field, |cell| cell.is_written_as(value))
                            }) => {}
                        Ok(json) => decoder.decode_json(
                            &json,
                            &Message { payload: content, ..Message::default() },
                            Caller { origin: &|| place(number), ..Caller::default() },
                            &mut |result, content| {
                                is_used = true;
                                flow = pass_on(match screen.pass(result) {
                                    None => Found::LeftOut,
                                    Some(Ok(event)) => Found::Event(event),
                                    Some(Err(reject)) => Found::Reject { number, reject, content },
                                });
                            },
                        ),
                    }
                    if is_used { flow } else { pass_on(Found::LeftOut) }
                })
            }
        }
    }
}

/// Checks that each column flag names a field that the messages have. A misspelled one would otherwise pass
/// unnoticed.
fn check_flags(messages: &Messages, options: &FileOptions) -> Result<()> {
    if options.has_many_items_in_a_row() || !options.not_rated.is_empty() {
        return Err(Error::usage(
            "--wide, --baskets and --not-rated read a table, and this is JSON",
        ));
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
                    Decoder::has_field(&json, &pointer, |_| true)
                })
        };
        unseen.retain(|name| !fallbacks(name).iter().any(|place| is_in(place)));
        looked_at += 1;
        go_on_if(!unseen.is_empty() && looked_at < SAMPLE_MESSAGES)
    })?;
    unseen.first().map_or(Ok(()), |name| {
        Err(Error::usage(format!(
            "none of the first {looked_at} events has the field {name:?}"
        )))
    })
}
