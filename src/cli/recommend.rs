use std::sync::Arc;

use clap::Args;
use foldin_core::engine::{State, User, Writer};
use foldin_core::error::{Error, Result};
use foldin_core::index::ItemIndex;
use foldin_core::lists::Kind;
use foldin_core::output::{List, NamedList};
use foldin_core::query;
use foldin_core::query::{AllUsers, ChosenList, ItemAudience, ListQuery};
use foldin_core::ranking::Request;
use serde::Serialize;

use super::global::{Global, id};
use super::lists::{ListFlags, Printable};
use crate::service::now;

/// Print the best items for users or a basket, a named list, or the likeliest users for items
#[derive(Args)]
#[command(after_help = "Example:\n  foldin recommend --user 42 --titles movies.csv --state movies")]
#[command(group = clap::ArgGroup::new("whom").required(true).multiple(true).args(["list", "user", "all_users", "item", "all_items", "basket"]))]
#[command(group = clap::ArgGroup::new("named").multiple(true).args(["list", "filter", "offset", "details"]).conflicts_with_all(["include_seen", "category", "allow"]))]
pub(super) struct Recommend {
    /// A list from the settings, or a kind: personal, similar, together, again, popular or trending
    #[arg(long, value_name = "NAME")]
    list: Option<String>,
    /// Items for this user; may be repeated
    #[arg(long, allow_hyphen_values = true, value_parser = id)]
    user: Vec<String>,
    /// Items for every user
    #[arg(long, conflicts_with = "user")]
    all_users: bool,
    /// Users for this item, or with --list the item that is being viewed; may be repeated
    #[arg(long, allow_hyphen_values = true, value_parser = id)]
    item: Vec<String>,
    /// Users for every item, or with --list a list for each
    #[arg(long, conflicts_with = "item")]
    all_items: bool,
    /// Items for a visitor or a user who has just taken these
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_parser = id)]
    basket: Vec<String>,
    /// List only the items that pass this SQL WHERE expression
    #[arg(long, value_name = "EXPR")]
    filter: Option<String>,
    /// Skip this many items, for a later page
    #[arg(long, value_name = "N")]
    offset: Option<usize>,
    /// In JSON, also give each item's title, categories and attributes
    #[arg(long)]
    details: bool,
    /// Also list what a user has already had
    #[arg(long)]
    include_seen: bool,
    /// List only the items of this category
    #[arg(long, conflicts_with_all = ["item", "all_items"])]
    category: Option<String>,
    /// List only these items
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_parser = id, conflicts_with_all = ["item", "all_items"])]
    allow: Option<Vec<String>>,
    /// Leave these items out. Repeat the flag for each id that has a comma in it
    #[arg(long, value_name = "A,B", allow_hyphen_values = true, value_parser = id)]
    exclude: Vec<String>,
    #[command(flatten)]
    lists: ListFlags,
}

impl Recommend {
    pub fn run(mut self, global: &Global) -> Result<()> {
        let named = self.named_list()?.map(str::to_owned);
        let engine = if self.lists_users() {
            global.open_to_rank_users()?
        } else {
            global.open_to_read()?
        };
        let state = engine.read();
        self.split_item_ids(&state)?;
        for user in self.user.iter().filter(|user| !state.look_up(user).is_known()) {
            tracing::warn!("the user {user:?} is not known, and gets what is trending");
        }
        if let Some(name) = named {
            return self.print_named(global, &engine, &name);
        }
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
        if self.lists_users() {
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
        let users = (self.user_count(&state), self.users(&state));
        self.lists
            .try_print(global, &engine, users, |user| Ok(user.recommend(&request)))
    }

    /// Whether it is asked for the likeliest users, and not for items.
    pub fn lists_users(&self) -> bool {
        self.list.is_none() && (self.all_items || !self.item.is_empty())
    }

    /// Only the state can tell a list of ids from one id that has a comma in it.
    fn split_item_ids(&mut self, state: &State) -> Result<()> {
        let split = |values: &[String]| Vec::from_iter(query::item_ids(state, values).map(str::to_owned));
        if !self.basket.is_empty() && split(&self.basket).is_empty() {
            return Err(Error::input("the basket names no item"));
        }
        self.basket = split(&self.basket);
        self.exclude = split(&self.exclude);
        self.allow = self.allow.as_deref().map(split);
        let allowed = self.allow.as_deref().unwrap_or_default();
        for (flag, items) in [("--exclude", &self.exclude[..]), ("--allow", allowed)] {
            for item in items
                .iter()
                .filter(|item| state.history().items().find(item).is_none())
            {
                tracing::warn!("{flag}: the item {item:?} is not known");
            }
        }
        Ok(())
    }

    /// The named list that the flags call for, if they call for one.
    fn named_list(&self) -> Result<Option<&str>> {
        let (has_users, has_basket) = (self.all_users || !self.user.is_empty(), !self.basket.is_empty());
        let has_options = self.filter.is_some() || self.offset.is_some() || self.details;
        let has_items = self.all_items || !self.item.is_empty();
        if self.list.is_some() {
            return Ok(self.list.as_deref());
        }
        if has_items && (has_users || has_basket || has_options || !self.exclude.is_empty()) {
            return Err(Error::usage(
                "without --list, --item and --all-items give the likeliest users, and cannot be used with --user, \
                 --all-users, --basket, --filter, --offset, --details or --exclude",
            ));
        }
        let is_mixed = has_users && has_basket;
        if is_mixed && (self.include_seen || self.category.is_some() || self.allow.is_some()) {
            return Err(Error::usage(
                "--include-seen, --category and --allow cannot be used with both a user and a basket. Use --filter",
            ));
        }
        Ok((has_options || is_mixed).then_some(Kind::Personal.name()))
    }

    /// Prints the list for each user with each item.
    fn print_named(&self, global: &Global, engine: &Writer, name: &str) -> Result<()> {
        let state = engine.read();
        ChosenList::new(&state, name, None).map_err(Error::usage)?;
        let ids = state.history().items();
        let mut items: Vec<&str> = self.item.iter().map(String::as_str).collect();
        for item in self
            .basket
            .iter()
            .chain(&self.item)
            .filter(|item| ids.find(item).is_none())
        {
            tracing::warn!("the item {item:?} is not known");
        }
        if self.all_items {
            items.extend(
                ids.all()
                    .filter(|&item| !state.catalog().is_hidden(item))
                    .map(|item| ids.name(item)),
            );
        }
        let has_users = self.all_users || !self.user.is_empty();
        let users = self.users(&state).map(Arc::new);
        // With no user or no item asked for, there is one list with none.
        let users = users.map(Some).chain((!has_users).then_some(None));
        let no_item = (items.is_empty() && !self.all_items).then_some(None);
        let items: Vec<Option<&str>> = items.into_iter().map(Some).chain(no_item).collect();
        let mut subjects = users
            .flat_map(|user| items.iter().map(move |&item| (user.clone(), item)))
            .peekable();
        let common = ListQuery {
            basket: self.basket.clone(),
            exclude: self.exclude.clone(),
            count: self.lists.given_count(),
            offset: self.offset.unwrap_or(0),
            filter: self.filter.clone(),
            details: self.details,
            // The latest event's time comes first, so that the same state gives the same lists.
            wall_clock: now().filter(|_| state.signals().now(None).is_none()),
            ..ListQuery::default()
        };
        let make = |(user, item): &(Option<Arc<User<'_>>>, Option<&str>)| {
            let query = ListQuery { item: item.map(str::to_owned), ..common.clone() };
            ChosenList::new(&state, name, user.as_deref())?.answer(user.as_deref(), &query)
        };
        // A wrong query is refused before --out is touched.
        subjects.peek().map(make).transpose()?;
        let subjects = (self.user_count(&state).max(1) * items.len(), subjects);
        if has_users {
            self.lists.try_print(global, engine, subjects, make)
        } else {
            self.lists
                .try_print(global, engine, subjects, |subject| make(subject).map(ForNoUser))
        }
    }

    /// The users who were asked for.
    fn users<'a>(&'a self, state: &'a State) -> impl Iterator<Item = User<'a>> {
        let everyone = self.all_users.then(|| state.present_users());
        let named = self.user.iter().map(|id| state.look_up(id));
        named.chain(everyone.into_iter().flatten())
    }

    /// About how many users were asked for.
    fn user_count(&self, state: &State) -> usize {
        if self.all_users {
            state.history().user_count()
        } else {
            self.user.len()
        }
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

impl Printable for NamedList {
    const COLUMNS: [&'static str; 2] = ["user", "item"];
    const TITLED: Option<usize> = Some(1);

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        let subject = self.user.as_deref().or(self.item.as_deref()).unwrap_or_default();
        self.items
            .iter()
            .map(move |entry| ([subject, &entry.item], entry.score))
    }
}

/// A named list whose rows start with the viewed item, if there is one.
#[derive(Serialize)]
struct ForNoUser(NamedList);

impl Printable for ForNoUser {
    const COLUMNS: [&'static str; 2] = ["viewed", "item"];
    const TITLED: Option<usize> = Some(1);

    fn rows(&self) -> impl Iterator<Item = ([&str; 2], f32)> {
        self.0.rows()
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
