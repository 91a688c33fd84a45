use clap::Args;

use super::global::Global;
use super::lists::{ListFlags, Printable};
use crate::engine::{SimilarItems, SimilarUsers, UserQuery};
use crate::error::Result;
use crate::rank::Top;

/// Print the items or users whose factors are nearest to one's, by cosine
#[derive(Args)]
#[command(after_help = "Example:\n  foldin similar --item 50 --titles movies.csv --state movies")]
#[command(group = clap::ArgGroup::new("what").required(true).args(["item", "user"]))]
pub(super) struct Similar {
    /// Items like this one; may be repeated
    #[arg(long, allow_negative_numbers = true)]
    item: Vec<String>,
    /// Users like this one; may be repeated
    #[arg(long, allow_negative_numbers = true)]
    user: Vec<String>,
    #[command(flatten)]
    lists: ListFlags,
}

impl Similar {
    pub fn run(self, global: &Global) -> Result<()> {
        let engine = global.open_to_read()?;
        let state = engine.state().read();
        let (model, count) = (state.require_model()?, self.lists.count(&state));
        if self.user.is_empty() {
            let items = self.item.iter().map(|item| state.require_item(item)).collect::<Result<Vec<_>>>()?;
            return self
                .lists
                .print(global, &engine, &items, |&item| state.similar_items(model, item, count));
        }
        let users =
            self.user.iter().map(|user| Ok((user, state.require_user(user)?))).collect::<Result<Vec<_>>>()?;
        self.lists.print(global, &engine, &users, |(name, (user, vector))| {
            let mut top = Top::new(count);
            state.offer_users(model, &UserQuery::Like(*user, vector.clone()), 0..usize::MAX, &mut top);
            SimilarUsers { user: name.to_string(), users: state.named_users(&top.into_sorted()) }
        })
    }
}

impl Printable for SimilarItems {
    const COLUMNS: [&'static str; 2] = ["item", "similar"];
    const TITLED: Option<usize> = Some(1);

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        self.items.iter().map(|entry| ([self.item.as_str(), &entry.item], entry.score))
    }
}

impl Printable for SimilarUsers {
    const COLUMNS: [&'static str; 2] = ["user", "similar"];
    const TITLED: Option<usize> = None;

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        self.users.iter().map(|entry| ([self.user.as_str(), &entry.user], entry.score))
    }
}
