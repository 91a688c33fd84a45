//! A catalogue's other columns, which hold its items' attributes.
//!
//! Delimited text has no types, so a whole column decides what its cells are. `38` is a number in a column of
//! prices, and text in a column that also has `XL`.

use std::borrow::Cow;
use std::ops::ControlFlow;

use foldin_core::error::Result;
use foldin_core::event::{Attribute, Cell, DateOrder, Locale, Member, Role, Time, excerpt};
use indicatif::ProgressBar;

use super::columns::Columns;
use super::header::{Heading, is_header_again, is_unnamed};
use super::notation::has_decimal_comma;
use super::options::{FileOptions, Purpose, Roles};
use super::positions::line_of;
use super::table::{Row, Table};

/// How many of the columns are named in the line that says how a file was understood.
const DESCRIBED_COLUMNS: usize = 12;
const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];

#[derive(Default)]
pub(super) struct AttributeColumns(Vec<AttributeColumn>);

struct AttributeColumn {
    column: usize,
    name: String,
    locale: Locale,
    kind: Kind,
}

/// What a column's cells have shown so far.
#[derive(Default)]
struct Findings {
    /// How many cells are of each kind.
    counts: [u64; Kind::ALL.len()],
    /// The row and the text of the first cell that is nothing but text.
    first_text: Option<(u64, String)>,
    /// Whether a date needs the day first, whether one needs the month first, and whether one could have either.
    has_day_first: bool,
    has_month_first: bool,
    has_either: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Numbers,
    Booleans,
    Times,
    Sets,
    Text,
}

impl Kind {
    const ALL: [Self; 5] = [Self::Numbers, Self::Booleans, Self::Times, Self::Sets, Self::Text];
}

impl AttributeColumns {
    /// A catalogue's named columns that have no role.
    pub fn find(
        table: &dyn Table,
        heading: &Heading<'_>,
        columns: &Columns<'_>,
        roles: &Roles,
        options: &FileOptions,
    ) -> Result<Self> {
        if options.purpose != Purpose::Items {
            return Ok(Self::default());
        }

        let attribute = |column: usize| {
            let name = heading
                .names
                .get(column)
                .filter(|name| !is_unnamed(name) && *name != Role::Op.name())?;
            let decimal_comma = has_decimal_comma(columns.values(column), table);
            Some(AttributeColumn::new(column, name, decimal_comma))
        };
        let is_item = |row: &Row<'_>| {
            let is_whole = |cells: &&[Cell<'_>]| cells.iter().skip(columns.width).all(Cell::is_empty);
            row.number > heading.last_row
                && (row.cells.as_ref())
                    .is_ok_and(|cells| is_whole(cells) && !is_header_again(&heading.names, cells))
        };
        let found = columns.free(roles).into_iter().filter_map(attribute);
        Self::survey(found.collect(), table, is_item)
    }

    /// Reads the table through, to find what each column holds. `is_item` tells the rows that count.
    fn survey(
        mut columns: Vec<AttributeColumn>,
        table: &dyn Table,
        is_item: impl Fn(&Row<'_>) -> bool,
    ) -> Result<Self> {
        if columns.is_empty() {
            return Ok(Self::default());
        }
        let mut all: Vec<Findings> = columns.iter().map(|_| Findings::default()).collect();
        table.scan(None, &ProgressBar::hidden(), &mut |row| {
            if let (true, Ok(cells)) = (is_item(&row), &row.cells) {
                for (column, findings) in columns.iter().zip(&mut all) {
                    column.note(line_of(row.number), cells, findings);
                }
            }
            ControlFlow::Continue(())
        })?;
        for (column, findings) in columns.iter_mut().zip(&all) {
            column.conclude(findings);
        }
        Ok(Self(columns))
    }

    pub fn has(&self, column: usize) -> bool {
        self.0
            .binary_search_by_key(&column, |attribute| attribute.column)
            .is_ok()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn read<'a>(&'a self, cells: &'a [Cell<'_>]) -> Vec<Member<'a>> {
        let member = |column: &'a AttributeColumn| {
            let value = cells.get(column.column).map(|cell| column.typed(cell));
            (Cow::from(&column.name), value.unwrap_or_default())
        };
        self.0.iter().map(member).collect()
    }

    pub fn describe(&self) -> Option<String> {
        let mut parts: Vec<String> = self
            .0
            .iter()
            .take(DESCRIBED_COLUMNS)
            .map(AttributeColumn::describe)
            .collect();
        if self.len() > DESCRIBED_COLUMNS {
            parts.push(format!("{} more", self.len() - DESCRIBED_COLUMNS));
        }
        (!parts.is_empty()).then(|| format!("attributes = {}", parts.join(", ")))
    }
}

impl AttributeColumn {
    fn new(column: usize, name: &str, decimal_comma: bool) -> Self {
        Self {
            column,
            name: name.to_owned(),
            locale: Locale { date_order: None, decimal_comma },
            kind: Kind::Text,
        }
    }

    fn note(&self, row: u64, cells: &[Cell<'_>], findings: &mut Findings) {
        let Some(cell) = cells.get(self.column) else {
            return;
        };
        let Some(kind) = self.kind_of(cell) else { return };
        findings.counts[kind as usize] += 1;
        match (kind, cell) {
            (Kind::Text, _) if findings.first_text.is_none() => {
                findings.first_text = Some((row, excerpt(&cell.to_text(), 40)));
            }
            (Kind::Times, Cell::Loose(text)) => match ORDERS.map(|order| spelled_time(text, Some(order))) {
                [Some(_), None] => findings.has_day_first = true,
                [None, Some(_)] => findings.has_month_first = true,
                [one, other] => findings.has_either |= one != other,
            },
            _ => {}
        }
    }

    /// It warns where a column looks as if it was meant to be something other than text.
    fn conclude(&mut self, findings: &Findings) {
        let count = |kind: Kind| findings.counts[kind as usize];
        let total: u64 = findings.counts.iter().sum();
        let warn = |cause: &str| {
            tracing::warn!(
                "the column {} is read as text, because {cause}",
                excerpt(&self.name, 40)
            )
        };
        self.kind = match Kind::ALL
            .into_iter()
            .find(|&kind| total > 0 && count(kind) == total)
        {
            _ if count(Kind::Sets) > 0 => Kind::Sets,
            Some(kind) => kind,
            None => {
                if let Some((row, text)) = findings
                    .first_text
                    .as_ref()
                    .filter(|_| 2 * count(Kind::Text) <= total)
                {
                    warn(&format!(
                        "row {row} has {text}. If that is a mistake, mend the cell or empty it"
                    ));
                }
                Kind::Text
            }
        };
        self.locale.date_order = match (findings.has_day_first, findings.has_month_first) {
            _ if self.kind != Kind::Times => None,
            (true, false) => Some(DateOrder::DayFirst),
            (false, true) => Some(DateOrder::MonthFirst),
            (false, false) if !findings.has_either => None,
            _ => {
                warn("its dates do not show whether the day or the month is first. Write them as 2025-01-31");
                self.kind = Kind::Text;
                None
            }
        };
    }

    /// `None` for a cell that says nothing of its column.
    fn kind_of(&self, cell: &Cell<'_>) -> Option<Kind> {
        Some(match *cell {
            Cell::Empty | Cell::Object(_) | Cell::Other(_) => return None,
            Cell::Loose(text) if is_missing(text) => return None,
            Cell::Loose(text) if boolean(text).is_some() => Kind::Booleans,
            Cell::Loose(text) if self.number(text).is_some() => Kind::Numbers,
            Cell::Loose(text) if text.contains('|') || in_brackets(text).is_some() => Kind::Sets,
            Cell::Loose(text)
                if ORDERS
                    .iter()
                    .any(|&order| spelled_time(text, Some(order)).is_some()) =>
            {
                Kind::Times
            }
            Cell::Loose(_) | Cell::Text(_) => match Attribute::from_text(&cell.to_text()) {
                Attribute::Time(_) => Kind::Times,
                _ => Kind::Text,
            },
            Cell::Number(_) | Cell::Whole(_) | Cell::Float(_) => Kind::Numbers,
            Cell::Boolean(_) => Kind::Booleans,
            Cell::Time(_) => Kind::Times,
            Cell::List(_) => Kind::Sets,
        })
    }

    fn typed<'a>(&self, cell: &'a Cell<'_>) -> Cell<'a> {
        match (self.kind, cell) {
            (_, Cell::Loose("")) => Cell::Empty,
            // A spreadsheet makes a number of each cell that looks like one.
            (Kind::Text, Cell::Whole(_) | Cell::Float(_)) => Cell::Text(cell.to_text()),
            (Kind::Sets, Cell::Whole(_) | Cell::Float(_)) => Cell::List(vec![cell.borrowed()]),
            (Kind::Text, _) => cell.borrowed(),
            (Kind::Sets, Cell::Loose(text)) => Cell::List(members(text)),
            (_, Cell::Loose(text)) if is_missing(text) => Cell::Empty,
            (Kind::Numbers, Cell::Loose(text)) => self.number(text).map_or(Cell::Empty, Cell::Float),
            (Kind::Booleans, Cell::Loose(text)) => boolean(text).map_or(Cell::Empty, Cell::Boolean),
            (Kind::Times, Cell::Loose(text)) => match spelled_time(text, self.locale.date_order) {
                None => cell.borrowed(),
                time => Cell::Time(time),
            },
            _ => cell.borrowed(),
        }
    }

    /// A code such as `01234` is no number, since it would not come back as it was written.
    fn number(&self, text: &str) -> Option<f64> {
        let is_code =
            matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]) || Attribute::is_too_long_for_a_number(text);
        let number = Cell::Loose(text).to_number(self.locale);
        number.filter(|number| number.is_finite() && !is_code)
    }

    fn describe(&self) -> String {
        let kind = match self.kind {
            Kind::Numbers => "numbers",
            Kind::Booleans => "booleans",
            Kind::Times => "times",
            Kind::Sets => "sets",
            Kind::Text => "text",
        };
        format!("{} ({kind})", excerpt(&self.name, 40))
    }
}

/// These mean "no value" among numbers, booleans or times. Among text, `NA` may be Namibia.
fn is_missing(text: &str) -> bool {
    let is_spreadsheet_error = matches!(text.as_bytes(), [b'#', .., b'!' | b'?']);
    let mut words = "NA N/A #N/A NaN NaT null None \\N - ?".split(' ');
    text.is_empty() || is_spreadsheet_error || words.any(|word| text.eq_ignore_ascii_case(word))
}

/// A date in any spelling that an event's time may have, if it has all four digits of its year. Without them,
/// `1.2.13` may well be a version.
fn spelled_time(text: &str, order: Option<DateOrder>) -> Option<Time> {
    let mut numbers = text
        .split(|c: char| !c.is_ascii_digit())
        .filter(|digits| !digits.is_empty());
    let is_date = numbers.clone().count() > 1 && numbers.any(|digits| digits.len() == 4);
    // A time is also read from a Unix time with a fraction, which is no date.
    (is_date && text.parse::<f64>().is_err()).then(|| Time::parse(text, order).ok()?)?
}

fn boolean(text: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find_map(|(word, value)| text.eq_ignore_ascii_case(word).then_some(value))
}

fn in_brackets(text: &str) -> Option<&str> {
    text.strip_prefix('[')?.strip_suffix(']')
}

/// The members of `DE|FR`, or of a list as JSON or Python writes it.
fn members(text: &str) -> Vec<Cell<'_>> {
    let Some(list) = in_brackets(text) else {
        return text.split('|').map(|member| Cell::text(member.trim())).collect();
    };
    match serde_json::from_str::<Vec<String>>(text) {
        Ok(members) => members
            .into_iter()
            .map(|member| Cell::Text(member.into()))
            .collect(),
        Err(_) => list
            .split(',')
            .map(|member| Cell::text(member.trim().trim_matches(['\'', '"'])))
            .collect(),
    }
}
