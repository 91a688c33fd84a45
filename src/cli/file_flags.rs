//! The flags of every command that reads a file.

use std::path::{Path, PathBuf};

use clap::Args;
use foldhash::HashMap;
use foldin_core::engine::State;
use foldin_core::error::Result;
use foldin_core::event::{DateOrder, Event, EventSettings, Id, Op, Role};
use foldin_ingest::{FileOptions, Purpose};

use super::catalog_columns::CatalogColumns;
use super::global::key_and_value;
use super::output::check_distinct;

#[derive(Args)]
#[command(
    next_help_heading = "Reading a file (a COLUMN is a name, a number from 1, a JSON pointer, or none)"
)]
pub(super) struct FileFlags {
    /// The column of user ids
    #[arg(long, value_name = "COLUMN")]
    user_col: Option<String>,
    /// The column of item ids
    #[arg(long, value_name = "COLUMN")]
    item_col: Option<String>,
    /// The column of ratings, which replace earlier ones
    #[arg(long, value_name = "COLUMN")]
    rating_col: Option<String>,
    /// The column of counts, which add up
    #[arg(long, value_name = "COLUMN")]
    value_col: Option<String>,
    /// The column of event types
    #[arg(long, value_name = "COLUMN")]
    type_col: Option<String>,
    /// The column of times
    #[arg(long, value_name = "COLUMN")]
    time_col: Option<String>,
    /// The column of event ids, by which repeats are skipped
    #[arg(long, value_name = "COLUMN")]
    id_col: Option<String>,
    /// How to read 03/04/2025, where the column does not settle it
    #[arg(long, value_name = "ORDER", value_parser = ["dmy", "mdy"])]
    date_order: Option<String>,
    /// Take the first row as an event, whatever it looks like
    #[arg(long)]
    no_header: bool,
    /// Read one row a user and one column an item
    #[arg(long)]
    wide: bool,
    /// Read a user and then several items in each row
    #[arg(long, conflicts_with = "wide")]
    baskets: bool,
    /// What the table has in place of a rating, such as 99; may be repeated
    #[arg(long, value_name = "MARK", allow_negative_numbers = true)]
    not_rated: Vec<String>,
    /// An id that stands for no user, such as 0. Rows with no user are then left out; may be repeated
    #[arg(long, value_name = "ID", allow_negative_numbers = true)]
    missing_user: Vec<String>,
    /// Take NA, null and the like as ids, and not as missing ones
    #[arg(long)]
    literal_ids: bool,
    /// Keep only the rows that have this value; may be repeated
    #[arg(long = "where", value_name = "COLUMN=VALUE", value_parser = key_and_value)]
    keep: Vec<(String, String)>,
    /// Write every bad row to this CSV file, with its line and the reason
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Stop at the first bad row
    #[arg(long)]
    strict: bool,
}

impl FileFlags {
    /// Refuses a `--rejects` that is one of the command's other files. The log's own reader checks the log.
    pub fn check_rejects(&self, inputs: &[Option<&Path>]) -> Result<()> {
        check_distinct(self.rejects.as_deref(), inputs)
    }

    pub fn options(&self, events: &EventSettings) -> FileOptions {
        let column = |role| match role {
            Role::User => &self.user_col,
            Role::Item => &self.item_col,
            Role::Rating => &self.rating_col,
            Role::Value => &self.value_col,
            Role::Type => &self.type_col,
            Role::Time => &self.time_col,
            Role::Id => &self.id_col,
            Role::Op
            | Role::Into
            | Role::Title
            | Role::Categories
            | Role::Description
            | Role::Attributes
            | Role::Vector
            | Role::Items
            | Role::List => &None,
        };
        let date_order = self
            .date_order
            .as_deref()
            .and_then(DateOrder::named)
            .or(events.date_order);
        FileOptions {
            purpose: Purpose::Events,
            events: EventSettings { date_order, ..events.clone() },
            columns: Role::ALL.map(|role| column(role).clone()),
            no_header: self.no_header,
            wide: self.wide,
            baskets: self.baskets,
            not_rated: self.not_rated.clone(),
            missing_users: self.missing_user.clone(),
            literal_ids: self.literal_ids,
            keep: self.keep.clone(),
            strict: self.strict,
            rejects: self.rejects.clone(),
        }
    }
}

#[derive(Args)]
pub(super) struct TitlesFlag {
    /// A table of item ids and titles, to show beside the ids
    #[arg(long, value_name = "FILE")]
    titles: Option<PathBuf>,
    #[command(flatten)]
    columns: CatalogColumns,
}

/// Titles from a file, and failing that from the catalogue.
pub(super) struct Titles(Option<HashMap<Id, String>>);

impl TitlesFlag {
    pub fn read(&self) -> Result<Titles> {
        let title = |event: Event| match event.op {
            Op::Describe { item, description } => Some((item, description.title.or(description.text)?)),
            _ => None,
        };
        let titles = self
            .events()?
            .map(|items| items.into_iter().filter_map(title).collect());
        Ok(Titles(titles))
    }

    pub fn path(&self) -> Option<&Path> {
        self.titles.as_deref()
    }

    /// The file, as `item` events.
    pub fn events(&self) -> Result<Option<Vec<Event>>> {
        let options = self
            .columns
            .added_to(FileOptions { purpose: Purpose::Titles, ..FileOptions::default() });
        let read = |path| foldin_ingest::read_all(path, &options);
        self.path().map(read).transpose()
    }
}

impl Titles {
    pub fn were_asked_for(&self) -> bool {
        self.0.is_some()
    }

    pub fn of<'a>(&'a self, state: &'a State, item: &str) -> &'a str {
        let from_file = self
            .0
            .as_ref()
            .and_then(|titles| titles.get(item))
            .map(String::as_str);
        from_file
            .or_else(|| state.catalog().title(state.history().items().find(item)?))
            .unwrap_or_default()
    }
}
