//! Files of messages: JSON with one a line or one array of them, Snowplow's lines, or Avro's records.

use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;

use foldin_core::error::{Context, Result};
use foldin_core::event::{Cause, MAX_MESSAGE_BYTES, Nesting, Reject, is_snowplow};
use indicatif::ProgressBar;
use serde_json::Value;

use super::avro;
use super::dump;
use super::folder::Partition;
use super::input::Input;
use super::lines::{Extent, Lines, Peeked};
use super::positions;

/// A dump may begin with tombstones and notices, but has a list within so many lines.
const LINES_TO_FIND_A_LIST: usize = 10_000;

/// Takes each message, with the line that it starts on.
pub(super) type VisitMessage<'v> = dyn FnMut(u64, Result<&[u8], Reject>) -> ControlFlow<()> + 'v;

/// One file, or the parts of a folder.
#[derive(Default)]
pub(super) struct Messages(Vec<MessageFile>);

struct MessageFile {
    input: Input,
    syntax: Syntax,
    /// The columns in a part's path as JSON members, each with a comma after it.
    members_from_path: String,
}

#[derive(Clone, Copy, PartialEq)]
enum Syntax {
    JsonLines,
    /// JSON whose messages are told apart by their brackets, rather than by line breaks.
    Bracketed,
    Snowplow,
    Avro,
    /// The lines of a [`dump`], in which a blank one means something too.
    Dump,
}

impl Messages {
    fn of_file(input: Input, syntax: Syntax) -> Self {
        Self(vec![MessageFile {
            input,
            syntax,
            members_from_path: String::new(),
        }])
    }

    pub fn of_avro(input: Input) -> Self {
        Self::of_file(input, Syntax::Avro)
    }

    pub fn is_avro(&self) -> bool {
        self.0.first().is_some_and(|file| file.syntax == Syntax::Avro)
    }

    pub fn is_dump(&self) -> bool {
        self.0.first().is_some_and(|file| file.syntax == Syntax::Dump)
    }

    /// Gives the input back unless it has a list on each line.
    pub fn sniff_dump(input: Input) -> Result<Result<Self, Input>> {
        let mut lines = Lines::new(input.text(&ProgressBar::hidden())?);
        for _ in 0..LINES_TO_FIND_A_LIST {
            let Peeked::Line(extent) = lines.peek(Extent::default()).or_input(&input.name)? else {
                break;
            };
            let line = String::from_utf8_lossy(lines.bytes(extent));
            if dump::is_record(&line) {
                return Ok(Ok(Self::of_file(input, Syntax::Dump)));
            }
            // These begin an array or an indented object, whose later lines may look like records.
            if line.trim_start().starts_with(['[', '{']) && dump::read_line(&line, None).is_err() {
                break;
            }
            lines.take(extent);
        }
        Ok(Err(input))
    }

    /// Gives the input back if it is not JSON.
    pub fn sniff(input: Input) -> Result<Result<Self, Input>> {
        let mut head = Vec::new();
        let mut text = std::io::Read::take(input.text(&ProgressBar::hidden())?, 64 << 10);
        std::io::Read::read_to_end(&mut text, &mut head).or_input(&input.name)?;
        let lines = || {
            head.split(|&byte| byte == b'\n' || byte == b'\r')
                .map(<[u8]>::trim_ascii)
                .filter(|line| !line.is_empty())
        };
        // A CSV line can start with a brace too, if its ids are GUIDs.
        let opens = |line: &[u8], bracket: u8, then: &[u8]| {
            line.strip_prefix(&[bracket])
                .is_some_and(|rest| rest.trim_ascii().first().is_none_or(|next| then.contains(next)))
        };
        let is_object = |line: &&[u8]| opens(line, b'{', b"\"}");
        let first = lines().next().unwrap_or_default();
        let is_bracketed = first == b"{"
            || (opens(first, b'[', b"{[]")
                && !lines()
                    .nth(1)
                    .is_some_and(|line| line.starts_with(b"{") && first.ends_with(b"]")));
        let is_json =
            is_bracketed || is_object(&first) || 3 * lines().filter(is_object).count() > lines().count();
        let syntax = if is_bracketed {
            Syntax::Bracketed
        } else if is_json {
            Syntax::JsonLines
        } else if head
            .split(|&byte| byte == b'\n' || byte == b'\r')
            .take(5)
            .any(is_snowplow)
        {
            Syntax::Snowplow
        } else {
            return Ok(Err(input));
        };
        Ok(Ok(Self::of_file(input, syntax)))
    }

    /// Adds a part of a folder, whose objects all get the columns in its path.
    pub fn append(&mut self, part: Self, partition: &Partition) {
        let member = |(name, value): &(String, String)| {
            format!("{}:{},", Value::from(name.as_str()), Value::from(value.as_str()))
        };
        for file in part.0 {
            self.0
                .push(MessageFile { members_from_path: partition.iter().map(member).collect(), ..file });
        }
    }

    pub fn describe(&self) -> String {
        match self.0.first().map(|file| file.syntax) {
            Some(Syntax::JsonLines | Syntax::Dump) | None => "JSON Lines",
            Some(Syntax::Bracketed) => "JSON",
            Some(Syntax::Snowplow) => "Snowplow's enriched events",
            Some(Syntax::Avro) => "Avro",
        }
        .into()
    }

    pub fn scan(&self, progress: &ProgressBar, visit: &mut VisitMessage<'_>) -> Result<()> {
        let mut flow = ControlFlow::Continue(());
        for (index, file) in self.0.iter().enumerate() {
            let mut visit_part = |line: u64, message: Result<&[u8], Reject>| {
                let completed = message.as_ref().ok().and_then(|json| file.completed(json));
                flow = visit(
                    positions::position(index, line),
                    completed.as_deref().map_or(message, Ok),
                );
                flow
            };
            progress.set_position(0);
            match file.syntax {
                Syntax::JsonLines | Syntax::Snowplow | Syntax::Dump => {
                    file.scan_lines(progress, &mut visit_part)?
                }
                Syntax::Bracketed => file.scan_brackets(progress, &mut visit_part)?,
                Syntax::Avro => avro::scan(&file.input, progress, &mut |number, json| {
                    visit_part(number, Ok(json)).is_continue()
                })?,
            }
            if flow.is_break() {
                break;
            }
        }
        Ok(())
    }
}

impl MessageFile {
    /// The object with the columns of the path in it, if there are any.
    fn completed(&self, json: &[u8]) -> Option<Vec<u8>> {
        if self.members_from_path.is_empty() {
            return None;
        }
        let members = json.trim_ascii_start().strip_prefix(b"{")?;
        Some([b"{", self.members_from_path.as_bytes(), members].concat())
    }

    fn scan_lines(&self, progress: &ProgressBar, visit: &mut VisitMessage<'_>) -> Result<()> {
        let (name, mut lines) = (&self.input.name, Lines::new(self.input.text(progress)?));
        loop {
            let number = lines.number + 1;
            let flow = match lines.peek(Extent::default()).or_input(name)? {
                Peeked::End => ControlFlow::Break(()),
                Peeked::TooLong => visit(number, Err(lines.skip_long_line().or_input(name)?)),
                Peeked::Line(extent) if lines.bytes(extent).trim_ascii().is_empty() => {
                    lines.take_blank(extent).or_input(name)?;
                    match self.syntax {
                        Syntax::Dump => visit(number, Ok(b"")),
                        _ => ControlFlow::Continue(()),
                    }
                }
                Peeked::Line(extent) => {
                    let flow = visit(number, Ok(lines.bytes(extent)));
                    lines.take(extent);
                    flow
                }
            };
            if flow.is_break() {
                return Ok(());
            }
        }
    }

    /// Cuts out each element of the outer arrays, or each outer object, without holding the file.
    fn scan_brackets(&self, progress: &ProgressBar, visit: &mut VisitMessage<'_>) -> Result<()> {
        let mut reader = BufReader::new(self.input.text(progress)?);
        let (mut nesting, mut depth, mut in_array) = (Nesting::default(), 0, false);
        let (mut element, mut line, mut first_line) = (Vec::new(), 1, 1);
        loop {
            let chunk = reader.fill_buf().or_input(&self.input.name)?;
            if chunk.is_empty() {
                let is_whole = depth == 0 && element.is_empty();
                return if is_whole {
                    Ok(())
                } else {
                    Err(self
                        .input
                        .error(format!("the JSON is cut short, from line {first_line}")))
                };
            }
            for &byte in chunk {
                line += u64::from(byte == b'\n');
                let before = std::mem::replace(&mut depth, nesting.step(byte));
                let parts_elements = byte == b',' && depth == usize::from(in_array) && !nesting.in_string();
                let opens_array = before == 0 && depth == 1 && byte == b'[';
                let closes = before == 1 && depth == 0;
                let is_content = !(parts_elements
                    || opens_array
                    || (closes && in_array)
                    || (element.is_empty() && byte.is_ascii_whitespace()));
                if is_content {
                    first_line = if element.is_empty() { line } else { first_line };
                    element.push(byte);
                }
                if element.len() > MAX_MESSAGE_BYTES {
                    let reject = Cause::Limit.because(format!(
                        "an element is larger than {} MiB",
                        MAX_MESSAGE_BYTES >> 20
                    ));
                    return Err(self.input.error(format!("line {first_line}: {reject}")));
                }
                if (parts_elements || closes) && !element.is_empty() {
                    if visit(first_line, Ok(&element)).is_break() {
                        return Ok(());
                    }
                    element.clear();
                }
                in_array = (in_array || opens_array) && !closes;
            }
            let length = chunk.len();
            reader.consume(length);
        }
    }
}
