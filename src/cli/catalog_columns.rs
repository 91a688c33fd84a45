//! `--catalog-col`, for every command that takes a catalogue or a file of titles.

use clap::Args;
use foldin_core::error::{Error, Result};
use foldin_core::event::Role;
use foldin_ingest::FileOptions;

use super::global::key_and_value;

#[derive(Args)]
pub(super) struct CatalogColumns {
    /// The column of that file for the item, title, description, categories, vector or attributes; may be repeated
    #[arg(long = "catalog-col", value_name = "ROLE=COLUMN", value_parser = role_and_column)]
    columns: Vec<(Role, String)>,
}

impl CatalogColumns {
    pub fn added_to(&self, mut options: FileOptions) -> FileOptions {
        for (role, column) in &self.columns {
            options.columns[*role as usize] = Some(column.clone());
        }
        options
    }
}

fn role_and_column(text: &str) -> Result<(Role, String)> {
    let (name, column) = key_and_value(text)?;
    let role = Role::ALL
        .into_iter()
        .find(|&role| role.name() == name && (role == Role::Item || role.describes_an_item()))
        .ok_or_else(|| {
            Error::usage("the role is item, title, description, categories, vector or attributes")
        })?;
    Ok((role, column))
}
