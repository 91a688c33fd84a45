//! How one table's rows become events.

use foldin_core::error::Result;
use foldin_core::event::{
    Cause, Cell, DateOrder, Event, EventSettings, Fields, Locale, OpFields, Origin, Reject, Role,
    UnknownFields, id_from_cell,
};

use super::attributes::AttributeColumns;
use super::baskets;
use super::columns::Columns;
use super::header::{Heading, is_header_again, is_unnamed};
use super::missing::{MissingIds, NotRated};
use super::notation::{are_day_numbers, day_number, has_decimal_comma, time_of_day_number};
use super::options::{FileOptions, Purpose, Roles, is_kept};
use super::places::{self, Place};
use super::report;
use super::shape::{Shape, joined_title};
use super::table::{self, Table};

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
    shape: Shape,
    /// The columns in which a missing id or a word for null has to be an empty cell, before the row is read.
    nullable: Vec<(Role, usize)>,
    missing: MissingIds,
    not_rated: NotRated,
    keep: Vec<(usize, String)>,
    decimal_comma: bool,
    has_day_numbers: bool,
    items_only: bool,
    attributes: AttributeColumns,
    unknown_fields: UnknownFields,
}

impl Layout {
    /// `None` for a table with nothing in it.
    pub fn infer(table: &dyn Table, options: &FileOptions) -> Result<Option<Self>> {
        let rows = table::sample(table)?;
        if rows.is_empty() && table.header().is_none() {
            return Ok(None);
        }
        let heading = Heading::of(table, &rows, options);
        let columns = Columns::new(&heading, options);
        let mut by_role: Roles = columns.roles()?;
        let keep = options
            .keep
            .iter()
            .map(|(column, value)| Ok((columns.require(column, "--where")?, value.clone())));
        let keep: Vec<(usize, String)> = keep.collect::<Result<_>>()?;
        let kept: Vec<usize> = keep.iter().map(|&(column, _)| column).collect();
        let shape = Shape::new(table, &heading, columns.width, options, &mut by_role, &kept)?;
        let has = |role: Role| by_role[role as usize].is_some();
        let roles: Vec<(Role, usize)> = Role::ALL
            .into_iter()
            .filter_map(|role| Some((role, by_role[role as usize]?)))
            .collect();
        let places = match shape {
            Shape::Long if !options.purpose.is_about_items() => columns.pointed_places(&by_role)?,
            _ => Vec::new(),
        };
        if options.purpose == Purpose::Events {
            report::warn_of_doubts(&columns, &by_role, &places, options);
        }

        let wide_items = match &shape {
            Shape::Wide(wide) => &wide.items[..],
            _ => &[],
        };
        let amounts = [Role::Rating, Role::Value]
            .into_iter()
            .filter_map(|role| by_role[role as usize]);
        let amounts = amounts.chain(wide_items.iter().map(|&(column, _)| column));
        let decimal_comma = has_decimal_comma(amounts.flat_map(|column| columns.values(column)), table);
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
            .chain(kept)
            .max()
            .unwrap_or(0);
        let is_loose = !table.counts_cells() || has(Role::Op) || options.purpose.is_about_items();
        let says_more = has(Role::Type) || has(Role::Op) || (has(Role::Rating) && has(Role::Value));
        let attributes = AttributeColumns::find(table, &heading, &columns, &by_role, options)?;
        Ok(Some(Self {
            last_heading_row: heading.last_row,
            description: report::describe(
                &columns,
                &roles,
                &places,
                &shape,
                &attributes,
                heading.names.is_empty(),
                decimal_comma,
            ) + dates,
            width: match shape {
                Shape::Wide(_) if heading.names.is_empty() => columns.width,
                Shape::Long | Shape::Wide(_) if table.counts_cells() => columns.width,
                _ => usize::MAX,
            },
            needed: if is_loose { 0 } else { last_used + 1 },
            required_amount: [Role::Rating, Role::Value]
                .into_iter()
                .find(|&role| has(role) && !says_more && places.iter().all(|place| place.role != role)),
            items_only: options.purpose.is_about_items(),
            unknown_fields: UnknownFields::default(),
            names: heading.names.clone(),
            nullable: nullable_columns(&roles, &places, options),
            missing: MissingIds::new(options),
            not_rated: NotRated::new(options),
            roles,
            places,
            events: EventSettings { items_only: options.purpose.is_about_items(), ..options.events.clone() },
            attributes,
            shape,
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
        (matches!(self.shape, Shape::Long) && !has_ops && self.attributes.len() == 0).then_some(wanted)
    }

    /// Passes on the row's event, or one for each of its items. Returns false if it is left out: by `--where`, for
    /// its type, or as not rated.
    #[inline]
    pub fn read(
        &self,
        number: u64,
        cells: &[Cell<'_>],
        date_order: Option<DateOrder>,
        origin: Origin<'_>,
        sink: &mut impl FnMut(Result<Event, Reject>),
    ) -> bool {
        let without_nulls = self.without_nulls(cells);
        let (as_written, cells) = (cells, without_nulls.as_deref().unwrap_or(cells));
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
        if !is_kept(&self.keep, |&column, value| {
            as_written
                .get(column)
                .unwrap_or(&Cell::Empty)
                .is_written_as(value)
        }) {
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
            fields[Role::Time] = Cell::Time(time_of_day_number(days));
        }
        if !fields[Role::Rating].is_empty() && self.not_rated.marks(&fields[Role::Rating], locale) {
            return false;
        }
        if !self.places.is_empty() {
            return self.read_places(cells, fields, locale, sink);
        }
        self.events.fill_in_type(&mut fields);
        if self.events.skips(&fields) {
            return false;
        }
        match &self.shape {
            Shape::Long => {}
            Shape::EndingInTitle(column) => {
                fields[Role::Title] = joined_title(cells.get(*column..).unwrap_or_default())
            }
            Shape::Wide(wide) if wide.is_the_total(&fields[Role::User]) => return false,
            Shape::Wide(wide) => {
                self.name_the_row(&mut fields, number);
                for (column, item) in wide
                    .items
                    .iter()
                    .filter(|(column, _)| wide.is_rated(&cell(*column), locale))
                {
                    (fields[Role::Item], fields[Role::Rating]) = (Cell::Loose(item), cell(*column));
                    sink(fields.to_event(locale));
                }
                return true;
            }
            Shape::Baskets(basket) => {
                self.name_the_row(&mut fields, number);
                basket.for_each_item(cells, &mut |item| {
                    if item.as_str().map_or(!item.is_empty(), baskets::is_filled) {
                        fields[Role::Item] = item;
                        sink(fields.to_event(locale));
                    }
                });
                return true;
            }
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
        true
    }

    /// Whether a row has the header's names in another order, as it does where unlike files were joined.
    #[inline]
    pub fn is_another_header(&self, cells: &[Cell<'_>]) -> bool {
        let is_in_the_row = |name: &String| cells.iter().any(|cell| cell.as_str() == Some(name));
        matches!(self.shape, Shape::Long)
            && cells.len() == self.names.len()
            && self.names.iter().all(is_in_the_row)
            && !is_header_again(&self.names, cells)
    }

    /// A copy of the row with its nulls emptied, if it has any.
    #[inline]
    fn without_nulls<'a>(&self, cells: &'a [Cell<'_>]) -> Option<Vec<Cell<'a>>> {
        let is_null = |&&(role, column): &&(Role, usize)| match cells.get(column) {
            Some(cell) if role == Role::User => {
                id_from_cell(cell, role).is_ok_and(|id| self.missing.has(role, &id))
            }
            cell => cell
                .and_then(Cell::as_str)
                .is_some_and(|text| self.missing.has(role, text)),
        };
        let mut copy = None;
        for &(_, column) in self.nullable.iter().filter(is_null) {
            copy.get_or_insert_with(|| Vec::from_iter(cells.iter().map(Cell::borrowed)))[column] =
                Cell::Empty;
        }
        copy
    }

    /// Where no column is the user, each row is one.
    fn name_the_row(&self, fields: &mut Fields<'_>, number: u64) {
        if self.roles.iter().all(|&(role, _)| role != Role::User) {
            fields[Role::User] = Cell::Text(format!("row-{number}").into());
        }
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

/// A null must give way to a fallback, must not make duplicates of events that lack an id, and is no amount where
/// an event's type says what it is. Any other missing id is found in the finished event.
fn nullable_columns(roles: &[(Role, usize)], places: &[Place], options: &FileOptions) -> Vec<(Role, usize)> {
    let has_types = roles.iter().any(|&(role, _)| role == Role::Type);
    let is_nullable = |&(role, _): &(Role, usize)| match role {
        Role::Id | Role::Type => true,
        Role::Value | Role::Rating => has_types,
        _ => false,
    };
    let fallbacks = places.iter().map(|place| (place.role, place.column));
    let all = roles.iter().copied().filter(is_nullable).chain(fallbacks);
    all.filter(|_| options.purpose == Purpose::Events).collect()
}
