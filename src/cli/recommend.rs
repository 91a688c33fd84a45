use clap::Args;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::index::ItemIndex;
use foldin_core::output::List;
use foldin_core::query;
use foldin_core::query::{AllUsers, ItemAudience};
use foldin_core::ranking::Request;

use super::global::Global;
use super::lists::{ListFlags, Printable};

/// Print the best items for users or a basket, or the likeliest users for items
#[derive(Args)]
#[command(after_help = "Example:\n  foldin recommend --user 42 --titles movies.csv --state movies")]
#[command(group = clap::ArgGroup::new("whom").required(true).args(["user", "all_users", "item", "all_items", "basket"]))]
pub(super) struct Recommend {
    /// Items for this user; may be repeated
    #[arg(long, allow_negative_numbers = true)]
    user: Vec<String>,
    /// Items for every user
    #[arg(long)]
    all_users: bool,
    /// Users for this item; may be repeated
    #[arg(long, allow_negative_numbers = true)]
    item: Vec<String>,
    /// Users for every item
    #[arg(long)]
    all_items: bool,
    /// Items for a visitor who has just taken these
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    basket: Vec<String>,
    /// Also list what a user has already had
    #[arg(long)]
    include_seen: bool,
    /// List only the items of this category
    #[arg(long, conflicts_with_all = ["item", "all_items"])]
    category: Option<String>,
    /// List only these items
    #[arg(long, value_name = "A,B", value_delimiter = ',', conflicts_with_all = ["item", "all_items"])]
    allow: Option<Vec<String>>,
    /// Leave these items out
    #[arg(long, value_name = "A,B", value_delimiter = ',', conflicts_with_all = ["item", "all_items"])]
    exclude: Vec<String>,
    #[command(flatten)]
    lists: ListFlags,
}

impl Recommend {
    pub fn run(self, global: &Global) -> Result<()> {
        let engine = global.open_to_read()?;
        let state = engine.read();
        if let Some(category) = self
            .category
            .as_ref()
            .filter(|name| !state.catalog().has_category(name))
        {
            tracing::warn!(
                "no item is in the category {category:?}. Categories come from item events, not from --titles"
            );
        }
        let narrowed = state.narrowed(self.category.as_deref(), self.allow.as_deref(), &self.exclude);
        let request =
            Request { count: self.lists.count(&state), include_seen: self.include_seen, ..narrowed };
        if self.all_items || !self.item.is_empty() {
            return self.users_for_items(global, &engine, &request);
        }
        if !self.basket.is_empty() {
            let unknown: Vec<&String> = self
                .basket
                .iter()
                .filter(|item| state.history().items().find(item).is_none())
                .collect();
            if unknown.len() == self.basket.len() {
                return Err(Error::input(format!(
                    "no item of the basket is known: {unknown:?}"
                )));
            }
            unknown
                .iter()
                .for_each(|item| tracing::warn!("the item {item:?} is not known"));
            return self.lists.print(global, &engine, &[()], |()| {
                query::recommend_for_basket(&state, &self.basket, &request)
            });
        }
        let mut users: Vec<&str> = self.user.iter().map(String::as_str).collect();
        for user in users
            .iter()
            .filter(|user| state.history().users().find(user).is_none())
        {
            tracing::warn!("the user {user:?} is not known, and gets what is trending");
        }
        if self.all_users {
            users.extend(
                state
                    .history()
                    .present_users()
                    .map(|user| state.history().users().name(user)),
            );
        }
        self.lists
            .print(global, &engine, &users, |user| state.recommend(user, &request))
    }

    fn users_for_items(&self, global: &Global, engine: &Writer, request: &Request) -> Result<()> {
        let state = engine.read();
        let model = state.require_model()?;
        let mut items: Vec<ItemIndex> = self
            .item
            .iter()
            .map(|item| query::require_item(&state, item))
            .collect::<Result<_>>()?;
        if self.all_items {
            items.extend(
                state
                    .history()
                    .items()
                    .all()
                    .filter(|&item| model.knows(item) && !state.catalog().is_hidden(item)),
            );
        }
        let users = AllUsers::solve(&state, engine.workers())?;
        let index = users.index(model);
        self.lists.print(global, engine, &items, |&item| {
            query::audience(
                &state,
                item,
                &query::users_for_item(&state, model, &users, &index, item, request),
            )
        })
    }
}

impl Printable for List {
    const COLUMNS: [&'static str; 2] = ["user", "item"];
    const TITLED: Option<usize> = Some(1);

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        self.items
            .iter()
            .map(|entry| ([self.user.as_str(), &entry.item], entry.score))
    }
}

impl Printable for ItemAudience {
    const COLUMNS: [&'static str; 2] = ["user", "item"];
    const TITLED: Option<usize> = Some(1);

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        self.users
            .iter()
            .map(|entry| ([entry.user.as_str(), &self.item], entry.score))
    }
}
