//! How one table's rows become events.

use foldin_core::error::{Error, Result};
use foldin_core::event::{
    Cause, Cell, DateOrder, Event, EventSettings, Fields, Locale, OpFields, Origin, Reject, Role, Time,
    UnknownFields,
};

use super::attributes::{AttributeColumn, AttributeColumns};
use super::columns::{Columns, Roles};
use super::header::{self, Heading};
use super::options::{FileOptions, Purpose, is_kept};
use super::places::{self, Place};
use super::table::{self, Row, Table};

/// A spreadsheet stores a date as a count of days from 1900. This is its number for 1 January 1970. Only the
/// numbers for 1982 to 2050 are taken for dates.
const DAY_OF_1970: f64 = 25_569.0;
const USUAL_DAYS: std::ops::Range<f64> = 30_000.0..55_000.0;

pub(super) struct Layout {
    /// The rows up to this number are the title and the header.
    pub last_heading_row: u64,
    pub description: String,
    names: Vec<String>,
    width: usize,
    /// A row needs this many cells.
    needed: usize,
    roles: Vec<(Role, usize)>,
    /// For the roles that are more than one whole column.
    places: Vec<Place>,
    events: EventSettings,
    /// The rating or value that every row must have. It is set when no other column could say what a row
    /// means.
    required_amount: Option<Role>,
    wide: Option<Wide>,
    keep: Vec<(usize, String)>,
    decimal_comma: bool,
    has_day_numbers: bool,
    items_only: bool,
    attributes: AttributeColumns,
    unknown_fields: UnknownFields,
}

struct Wide {
    item_columns: Vec<usize>,
    /// Whether 0 means "not rated", as it does in a matrix with no empty cells.
    skips_zeros: bool,
}

impl Layout {
    /// `None` for a table with nothing in it.
    pub fn infer(table: &dyn Table, options: &FileOptions) -> Result<Option<Self>> {
        let rows = table::sample(table)?;
        let heading = match table.header() {
            Some(names) => Heading { names: names.to_vec(), last_row: 0, body: &rows },
            None if rows.is_empty() => return Ok(None),
            None => header::find(&rows, options),
        };
        let columns = Columns::new(&heading, options);
        let by_role: Roles = columns.roles()?;
        let has = |role: Role| by_role[role as usize].is_some();
        let roles: Vec<(Role, usize)> = Role::ALL
            .into_iter()
            .filter_map(|role| Some((role, by_role[role as usize]?)))
            .collect();
        let places = columns.pointed_places(&by_role)?;
        let keep = options
            .keep
            .iter()
            .map(|(column, value)| Ok((columns.require(column, "--where")?, value.clone())));
        let keep: Vec<(usize, String)> = keep.collect::<Result<_>>()?;
        let wide = options
            .wide
            .then(|| Wide::new(&heading, &columns, &by_role, &keep))
            .transpose()?;

        let amounts = [Role::Rating, Role::Value]
            .into_iter()
            .filter_map(|role| by_role[role as usize]);
        let amounts = amounts.chain(wide.iter().flat_map(|wide| wide.item_columns.iter().copied()));
        let decimal_comma = has_decimal_comma(
            amounts.flat_map(|column| columns.values(column)),
            table.describe().contains("semicolons"),
        );
        let has_day_numbers =
            by_role[Role::Time as usize].is_some_and(|column| are_day_numbers(columns.values(column)));
        let dates = if has_day_numbers {
            ", times as a spreadsheet's day numbers"
        } else {
            ""
        };
        let last_used = roles
            .iter()
            .map(|&(_, column)| column)
            .chain(keep.iter().map(|&(column, _)| column))
            .max()
            .unwrap_or(0);
        let is_loose = !table.counts_cells() || has(Role::Op) || options.purpose.is_about_items();
        let says_more = has(Role::Type) || has(Role::Op) || (has(Role::Rating) && has(Role::Value));
        let attributes = attribute_columns(table, &heading, &columns, &by_role, options)?;
        Ok(Some(Self {
            last_heading_row: heading.last_row,
            description: describe(
                &columns,
                &roles,
                wide.as_ref(),
                &attributes,
                heading.names.is_empty(),
                decimal_comma,
            ) + dates,
            width: if table.counts_cells() {
                columns.width
            } else {
                usize::MAX
            },
            needed: if is_loose { 0 } else { last_used + 1 },
            required_amount: [Role::Rating, Role::Value]
                .into_iter()
                .find(|&role| has(role) && !says_more && places.iter().all(|place| place.role != role)),
            items_only: options.purpose.is_about_items(),
            unknown_fields: UnknownFields::default(),
            names: heading.names.clone(),
            roles,
            places,
            events: EventSettings { items_only: options.purpose.is_about_items(), ..options.events.clone() },
            attributes,
            wide,
            keep,
            decimal_comma,
            has_day_numbers,
        }))
    }

    /// The columns that are read; `None` for all.
    pub fn wanted(&self) -> Option<Vec<usize>> {
        let mut wanted: Vec<usize> = self
            .roles
            .iter()
            .map(|&(_, column)| column)
            .chain(self.places.iter().map(|place| place.column))
            .chain(self.keep.iter().map(|&(column, _)| column))
            .collect();
        wanted.sort_unstable();
        wanted.dedup();
        // With an `op` column every cell is needed, to warn of those that the op ignores.
        let has_ops = self.roles.iter().any(|&(role, _)| role == Role::Op);
        (self.wide.is_none() && !has_ops && self.attributes.len() == 0).then_some(wanted)
    }

    /// Passes on the row's event, or one for each cell of a wide row. Returns false if it is left out, by
    /// `--where` or for its type.
    #[inline]
    pub fn read(
        &self,
        cells: &[Cell<'_>],
        date_order: Option<DateOrder>,
        origin: Origin<'_>,
        sink: &mut impl FnMut(Result<Event, Reject>),
    ) -> bool {
        let cell = |column: usize| cells.get(column).cloned().unwrap_or_default();
        if is_header_again(&self.names, cells) {
            return true;
        }
        // A stray delimiter shifts every cell after it, so such a row cannot be trusted.
        if cells.len() < self.needed || cells.iter().skip(self.width).any(|extra| !extra.is_empty()) {
            sink(Err(
                Cause::Format.because(table::wrong_width(cells.len(), self.width))
            ));
            return true;
        }
        if !is_kept(&self.keep, |&column, value| cell(column).to_text() == value) {
            return false;
        }
        let locale = Locale { date_order, decimal_comma: self.decimal_comma };
        let mut fields = Fields::default();
        for &(role, column) in &self.roles {
            fields[role] = cell(column);
        }
        if self.has_day_numbers
            && let Some(days) = day_number(&fields[Role::Time].to_text())
        {
            fields[Role::Time] = Cell::Time(Time::from_millis(
                ((days - DAY_OF_1970) * 86_400.0).round() as i64 * 1000,
            ));
        }
        if !self.places.is_empty() && !self.items_only && self.wide.is_none() {
            return self.read_places(cells, fields, locale, sink);
        }
        self.events.fill_in_type(&mut fields);
        if self.events.skips(&fields) {
            return false;
        }
        if self.items_only {
            // A catalogue's row says all there is to say, so a gap in it removes the field in every format.
            for &(role, _) in &self.roles {
                if role.describes_an_item() && fields[role].is_empty() {
                    fields[role] = Cell::text("");
                }
            }
            fields.describe_an_item(self.attributes.read(cells));
        }
        let Some(wide) = &self.wide else {
            let missing = self.required_amount.filter(|&role| fields[role].is_empty());
            let mut flaws = Vec::new();
            let result = fields.to_event_noting(locale, &mut flaws).and_then(|event| {
                missing.map_or(Ok(event), |role| {
                    Err(Cause::Field.because(format!("{role} is missing")))
                })
            });
            if let Some(op) = result
                .as_ref()
                .ok()
                .and_then(OpFields::of)
                .filter(|_| !self.items_only)
            {
                self.note_unread_cells(op, cells, origin);
            }
            self.unknown_fields.note_flaws(&flaws, origin);
            sink(result);
            return true;
        };
        for &column in &wide.item_columns {
            let value = cell(column);
            let is_skipped_zero = wide.skips_zeros && value.to_number(locale) == Some(0.0);
            if !is_gap(&value.to_text()) && !is_skipped_zero {
                (fields[Role::Item], fields[Role::Rating]) = (Cell::Loose(&self.names[column]), value);
                sink(fields.to_event(locale));
            }
        }
        true
    }

    /// Passes on an event for each element of the row's list of items, or else one. Returns whether there was any.
    fn read_places(
        &self,
        cells: &[Cell<'_>],
        mut shared: Fields<'_>,
        locale: Locale,
        sink: &mut impl FnMut(Result<Event, Reject>),
    ) -> bool {
        for place in &self.places {
            shared[place.role] = Cell::Empty;
        }
        let mut to_event = |mut fields: Fields<'_>| {
            self.events.fill_in_type(&mut fields);
            match self.required_amount {
                _ if self.events.skips(&fields) => Ok(None),
                Some(role) if fields[role].is_empty() => {
                    Err(Cause::Field.because(format!("{role} is missing")))
                }
                _ => fields.to_event(locale).map(Some),
            }
        };
        let mut is_used = false;
        let mut sink = |result| {
            is_used = true;
            sink(result);
        };
        match places::pick(&self.places, cells) {
            Ok(picks) => picks.events(&shared, &mut to_event, &mut sink),
            Err(reject) => sink(Err(reject)),
        }
        is_used
    }

    fn note_unread_cells(&self, op: OpFields, cells: &[Cell<'_>], origin: Origin<'_>) {
        for (column, (name, cell)) in self.names.iter().zip(cells).enumerate() {
            let is_read = self
                .roles
                .iter()
                .any(|&(role, at)| at == column && op.reads(role))
                || self.keep.iter().any(|&(at, _)| at == column);
            if !is_read && !cell.is_empty() && !is_unnamed(name) {
                self.unknown_fields.note(op, name, origin);
            }
        }
    }
}

/// Files that were joined end to end repeat their header.
#[inline]
fn is_header_again(names: &[String], cells: &[Cell<'_>]) -> bool {
    cells.len() == names.len()
        && cells
            .iter()
            .zip(names)
            .all(|(cell, name)| cell.as_str() == Some(name))
}

/// A catalogue's named columns that have no role.
fn attribute_columns(
    table: &dyn Table,
    heading: &Heading<'_>,
    columns: &Columns<'_>,
    roles: &Roles,
    options: &FileOptions,
) -> Result<AttributeColumns> {
    if options.purpose != Purpose::Items {
        return Ok(AttributeColumns::default());
    }
    let has_semicolons = table.describe().contains("semicolons");
    let attribute = |column: usize| {
        let name = heading
            .names
            .get(column)
            .filter(|name| !is_unnamed(name) && *name != Role::Op.name())?;
        let decimal_comma = has_decimal_comma(columns.values(column), has_semicolons);
        Some(AttributeColumn::new(column, name, decimal_comma))
    };
    let is_item = |row: &Row<'_>| {
        let is_whole = |cells: &&[Cell<'_>]| cells.iter().skip(columns.width).all(Cell::is_empty);
        row.number > heading.last_row
            && (row.cells.as_ref())
                .is_ok_and(|cells| is_whole(cells) && !is_header_again(&heading.names, cells))
    };
    let found = columns.free(roles).into_iter().filter_map(attribute);
    AttributeColumns::survey(found.collect(), table, is_item)
}

impl Wide {
    fn new(
        heading: &Heading<'_>,
        columns: &Columns<'_>,
        roles: &Roles,
        keep: &[(usize, String)],
    ) -> Result<Self> {
        if heading.names.is_empty() {
            return Err(Error::usage("--wide needs a header, which names the items"));
        }
        let is_item = |&column: &usize| {
            !is_unnamed(&heading.names[column])
                && !roles.contains(&Some(column))
                && keep.iter().all(|kept| kept.0 != column)
        };
        let item_columns: Vec<usize> = (0..columns.width).filter(is_item).collect();
        let has_gaps = heading.body.iter().any(|row| {
            item_columns
                .iter()
                .any(|&column| row.cells.get(column).is_none_or(|cell| is_gap(cell)))
        });
        Ok(Self { item_columns, skips_zeros: !has_gaps })
    }
}

/// Whether a column has no real name, like the index column that pandas writes.
pub(super) fn is_unnamed(name: &str) -> bool {
    name.is_empty() || name.starts_with("Unnamed: ")
}

fn day_number(text: &str) -> Option<f64> {
    text.replace(',', ".")
        .parse()
        .ok()
        .filter(|days: &f64| days.abs() < 1e6)
}

/// Whether the times are a spreadsheet's day numbers. Read as Unix times, they would all be on the first day
/// of 1970.
fn are_day_numbers<'a>(times: impl Iterator<Item = &'a str>) -> bool {
    let mut times = times.peekable();
    times.peek().is_some()
        && times.all(|time| day_number(time).is_some_and(|days| USUAL_DAYS.contains(&days)))
}

fn is_gap(cell: &str) -> bool {
    matches!(cell, "" | "NA" | "NaN" | "nan" | "null" | "NULL" | "-" | "?")
}

/// `4,5` shows a decimal comma. `1,000` alone does not, unless semicolons suggest it.
pub(super) fn has_decimal_comma<'a>(amounts: impl Iterator<Item = &'a str>, has_semicolons: bool) -> bool {
    let mut fractions = amounts
        .filter_map(|amount| amount.rsplit_once(','))
        .filter(|(_, after)| after.bytes().all(|byte| byte.is_ascii_digit()));
    fractions.any(|(before, after)| {
        !after.is_empty() && (after.len() != 3 || has_semicolons || before.contains('.') || before == "0")
    })
}

fn describe(
    columns: &Columns<'_>,
    roles: &[(Role, usize)],
    wide: Option<&Wide>,
    attributes: &AttributeColumns,
    no_header: bool,
    decimal_comma: bool,
) -> String {
    let meaning = |role: Role| match role {
        Role::Rating => "rating (replaces)".to_owned(),
        Role::Value => "count (adds)".to_owned(),
        Role::Id => "event id (repeats are skipped)".to_owned(),
        other => other.to_string(),
    };
    let mut parts: Vec<String> = roles
        .iter()
        .map(|&(role, column)| format!("{} = {}", meaning(role), columns.label(column)))
        .collect();
    parts.extend(attributes.describe());
    let unused = columns.width.saturating_sub(roles.len() + attributes.len());
    match wide {
        Some(Wide { item_columns, skips_zeros }) => {
            parts.push(format!(
                "{} columns of ratings{}",
                item_columns.len(),
                if *skips_zeros { ", where 0 is none" } else { "" }
            ));
        }
        None if unused > 0 => parts.push(format!("{unused} more not used")),
        None => {}
    }
    parts.extend(decimal_comma.then(|| "decimal commas".to_owned()));
    format!(
        "{}; {}",
        if no_header { "no header" } else { "a header" },
        parts.join(", ")
    )
}
