use clap::Args;
use foldin_core::error::Result;
use foldin_core::query;
use foldin_core::query::{SimilarItems, SimilarUsers, UserQuery};
use foldin_core::select::Top;

use super::global::{Global, id};
use super::lists::{ListFlags, Printable};

/// Print the items or users whose factors are nearest to one's, by cosine
///
/// An item that has no events yet is compared by its text.
#[derive(Args)]
#[command(after_help = "Example:\n  foldin similar --item 50 --titles movies.csv --state movies")]
#[command(group = clap::ArgGroup::new("what").required(true).args(["item", "user"]))]
pub(super) struct Similar {
    /// Items like this one; may be repeated
    #[arg(long, allow_hyphen_values = true, value_parser = id)]
    item: Vec<String>,
    /// Users like this one; may be repeated
    #[arg(long, allow_hyphen_values = true, value_parser = id)]
    user: Vec<String>,
    #[command(flatten)]
    lists: ListFlags,
}

impl Similar {
    pub fn run(self, global: &Global) -> Result<()> {
        let engine = if self.user.is_empty() {
            global.open_to_read()?
        } else {
            global.open_to_rank_users()?
        };
        let state = engine.read();
        let count = self.lists.count(&state);
        if self.user.is_empty() {
            let items = self
                .item
                .iter()
                .map(|item| query::require_comparable_item(&state, item))
                .collect::<Result<Vec<_>>>()?;
            return self.lists.print(global, &engine, &items, |&item| {
                query::similar_items(&state, item, count)
            });
        }
        let fold_in = state.require_fold_in()?;
        let users = self
            .user
            .iter()
            .map(|user| Ok((user, query::require_user(&state, user)?)))
            .collect::<Result<Vec<_>>>()?;
        self.lists
            .print(global, &engine, &users, |(name, (user, vector))| {
                let mut top = Top::new(count);
                query::offer_users(
                    &state,
                    fold_in,
                    &UserQuery::Like(user.clone(), vector.clone()),
                    0..usize::MAX,
                    &mut top,
                );
                query::similar_users(&state, name, &top.into_sorted())
            })
    }
}

impl Printable for SimilarItems {
    const COLUMNS: [&'static str; 2] = ["item", "similar"];
    const TITLED: Option<usize> = Some(1);

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        self.items
            .iter()
            .map(|entry| ([self.item.as_str(), &entry.item], entry.score))
    }
}

impl Printable for SimilarUsers {
    const COLUMNS: [&'static str; 2] = ["user", "similar"];
    const TITLED: Option<usize> = None;

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        self.users
            .iter()
            .map(|entry| ([self.user.as_str(), &entry.user], entry.score))
    }
}
