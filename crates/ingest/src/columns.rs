//! Which column has which role: by flag, by name, or by what it holds.

use foldin_core::error::{Error, Result};
use foldin_core::event::{Pointer, Role, excerpt, fallbacks, plain_name};

use super::contents::Contents;
use super::guess::Guess;
use super::header::Heading;
use super::options::{FileOptions, Purpose, Roles};
use super::places::Place;
use super::table::usual_width;
use super::{baskets, compound_names};

pub(super) struct Columns<'a> {
    heading: &'a Heading<'a>,
    options: &'a FileOptions,
    pub width: usize,
}

impl<'a> Columns<'a> {
    pub fn new(heading: &'a Heading<'a>, options: &'a FileOptions) -> Self {
        let width = match heading.names.len() {
            0 if options.has_many_items_in_a_row() => {
                heading.body.iter().map(|row| row.cells.len()).max().unwrap_or(0)
            }
            0 => usual_width(heading.body).0,
            named => named,
        };
        Self { heading, options, width }
    }

    pub fn roles(&self) -> Result<Roles> {
        let (mut roles, mut decided): (Roles, [bool; Role::ALL.len()]) = Default::default();
        for role in Role::ALL {
            let at = role as usize;
            decided[at] = self.options.columns[at].as_deref() == Some("none");
            roles[at] = self.places(role)?.first().map(|place| place.column);
            decided[at] |= roles[at].is_some() || !self.is_wanted(role);
        }
        // Once the user has named a rating or a value column, the other is not guessed, because it could
        // override the named one.
        if roles[Role::Rating as usize]
            .or(roles[Role::Value as usize])
            .is_some()
        {
            (decided[Role::Rating as usize], decided[Role::Value as usize]) = (true, true);
        }
        let open: Vec<Role> = Role::ALL
            .into_iter()
            .filter(|&role| !decided[role as usize])
            .collect();
        if self.heading.names.is_empty() {
            self.assign_by_contents(&open, &mut roles)?
        } else {
            self.assign_by_name(&open, &mut roles)?
        }
        self.check(&roles)?;
        if self.options.purpose == Purpose::Events && !self.options.has_many_items_in_a_row() {
            self.check_contents(&open, &roles)?;
        }
        Ok(roles)
    }

    /// Where a flag or the settings say that a role is, in the order of the fallbacks. All of a flag's must be there.
    fn places(&self, role: Role) -> Result<Vec<Place>> {
        let locate = |text: &String| {
            let pointer = Pointer::new(text);
            if let Some(column) = self.find(text).or_else(|| self.find(text.strip_prefix('/')?)) {
                return Some(Place::whole(role, column));
            }
            let column = self
                .find(pointer.head())
                .filter(|_| !self.options.purpose.is_about_items())?;
            Some(Place { role, column, pointer })
        };
        let Some(flag) = self.options.columns[role as usize].as_deref() else {
            return Ok(self.options.events.fields[role as usize]
                .iter()
                .filter_map(locate)
                .collect());
        };
        let require = |text: &String| locate(text).ok_or_else(|| self.no_column(text, &self.flag_for(role)));
        match &fallbacks(flag)[..] {
            _ if flag == "none" => Ok(Vec::new()),
            [whole, parts @ ..] if parts.is_empty() || self.find(whole).is_some() => {
                Ok(vec![require(whole)?])
            }
            all => all.iter().skip(1).map(require).collect(),
        }
    }

    /// The places of the roles that are not simply one column, because they are nested or have fallbacks.
    pub fn pointed_places(&self, roles: &Roles) -> Result<Vec<Place>> {
        let mut all = Vec::new();
        for role in Role::ALL {
            let mut places = self.places(role)?;
            if let Some(column) = roles[role as usize].filter(|_| places.is_empty()) {
                let mut stand_ins = self.free(roles);
                stand_ins.retain(|&other| {
                    self.heading
                        .names
                        .get(other)
                        .is_some_and(|name| role.may_be_named(name))
                });
                let columns = [column].into_iter().chain(stand_ins);
                places = columns.map(|column| Place::whole(role, column)).collect();
            }
            if places.len() > 1 || places.iter().any(|place| place.pointer.is_nested()) {
                all.append(&mut places);
            }
        }
        Ok(all)
    }

    fn flag_for(&self, role: Role) -> String {
        if self.options.purpose.is_about_items() {
            format!("--catalog-col {role}")
        } else {
            format!("--{role}-col")
        }
    }

    fn is_wanted(&self, role: Role) -> bool {
        match self.options.purpose {
            _ if self.options.baskets => matches!(role, Role::User | Role::Type | Role::Time),
            Purpose::Events => !self.options.wide || role == Role::User,
            Purpose::Pairs => matches!(role, Role::User | Role::Item),
            Purpose::Items => matches!(role, Role::Item | Role::Id) || role.describes_an_item(),
            Purpose::Titles => matches!(
                role,
                Role::Item | Role::Id | Role::Title | Role::Description | Role::Categories
            ),
        }
    }

    pub fn free(&self, roles: &Roles) -> Vec<usize> {
        (0..self.width)
            .filter(|&column| !roles.contains(&Some(column)))
            .collect()
    }

    fn assign_by_name(&self, open: &[Role], roles: &mut Roles) -> Result<()> {
        for &role in open {
            let mut named = self.free(roles);
            named.retain(|&column| Role::usually_named(&self.heading.names[column]) == Some(role));
            if named.is_empty() {
                let stands_in = |column: &usize| role.may_be_named(&self.heading.names[*column]);
                named.extend(self.free(roles).into_iter().find(stands_in));
            }
            // Among a catalogue's many columns, foldin's own name decides.
            let has_own_name = |column: &usize| plain_name(&self.heading.names[*column]) == role.name();
            let is_for_items = role.describes_an_item() || self.options.purpose.is_about_items();
            if is_for_items && named.iter().any(has_own_name) {
                named.retain(has_own_name);
            }
            // Beside a quantity, a shop's `weight` is the parcel's and its `value` the price.
            let is_vague =
                |&column: &usize| ["weight", "value"].contains(&&*plain_name(&self.heading.names[column]));
            if named.iter().any(is_vague) {
                let is_a_quantity = |&column: &usize| {
                    let name = plain_name(&self.heading.names[column]);
                    compound_names::role_of(&name) == Some(role)
                        && (name.contains("qty") || name.contains("quantity"))
                };
                named.extend(self.free(roles).into_iter().filter(is_a_quantity));
            }
            if named.len() > 1 && !role.needs_an_op() {
                return Err(self.ambiguity(role, &named));
            }
            roles[role as usize] = named.first().copied();
        }
        if self.options.purpose.is_about_items() {
            roles[Role::Item as usize] = roles[Role::Item as usize].or(roles[Role::Id as usize].take());
        } else if roles[Role::Op as usize].is_none() {
            for role in Role::ALL.into_iter().filter(|role| role.needs_an_op()) {
                roles[role as usize] = None;
            }
        }
        self.assign_by_compound_name(open, roles)
    }

    /// For the roles that no column has a usual name for. The cells must bear such a name out.
    fn assign_by_compound_name(&self, open: &[Role], roles: &mut Roles) -> Result<()> {
        for &role in open {
            let has = |role: Role| roles[role as usize].is_some();
            let is_amount = matches!(role, Role::Rating | Role::Value);
            if has(role) || (is_amount && (has(Role::Rating) || has(Role::Value))) {
                continue;
            }
            let fits = |contents: Contents<'_>| match role {
                Role::Time => contents.are_dates() || contents.could_be_times(),
                Role::Type => contents.are_few_words(),
                _ => !is_amount || contents.are_numbers(),
            };
            let mut named = self.free(roles);
            named.retain(|&column| {
                compound_names::role_of(&self.heading.names[column]) == Some(role)
                    && fits(self.contents(column))
            });
            if named.len() > 1 && (is_amount || role == Role::Item) {
                return Err(self.ambiguity(role, &named));
            }
            roles[role as usize] = named.first().copied();
        }
        Ok(())
    }

    fn assign_by_contents(&self, open: &[Role], roles: &mut Roles) -> Result<()> {
        let guess = Guess::new(self.heading.body, &self.free(roles), self.options, open, roles);
        let outcome = if self.options.purpose.is_about_items() {
            guess.of_items()
        } else {
            guess.of_events()
        };
        outcome.map_err(|doubt| self.heading.doubt(doubt))
    }

    /// Refuses a column whose cells speak against the role that it got without a flag.
    fn check_contents(&self, open: &[Role], roles: &Roles) -> Result<()> {
        for &role in open {
            let Some(column) = roles[role as usize] else {
                continue;
            };
            let (contents, label) = (self.contents(column), self.label(column));
            let holds_lists = || {
                baskets::separator_of(&contents.values, false).is_some()
                    || baskets::are_named_in(&self.heading.names, column)
            };
            let doubt = match role {
                Role::User | Role::Item if contents.are_dates() => {
                    format!("{label} holds dates, and no ids. Name the {role} with --{role}-col")
                }
                Role::Item if holds_lists() => baskets::DOUBT.to_owned(),
                Role::Rating if contents.are_too_large_for_amounts() => {
                    format!(
                        "the numbers of {label} are too large for ratings. Pass --rating-col none, or name a column"
                    )
                }
                _ => continue,
            };
            return Err(self.heading.doubt(doubt));
        }
        Ok(())
    }

    fn check(&self, roles: &Roles) -> Result<()> {
        // Blocks, merges and impressions need no item, but a column that is left over may be one under an odd name.
        let is_only_of_ops = roles[Role::Op as usize].is_some()
            && (roles[Role::Items as usize]
                .or(roles[Role::Into as usize])
                .is_some()
                || self.free(roles).is_empty());
        let required: &[Role] = match self.options.purpose {
            Purpose::Items if self.heading.names.len() > 1 => &[Role::Item],
            Purpose::Items | Purpose::Titles => &[Role::Item, Role::Title],
            _ if self.options.has_many_items_in_a_row() => &[],
            _ if is_only_of_ops => &[Role::User],
            _ => &[Role::User, Role::Item],
        };
        let has_other_text = roles[Role::Categories as usize]
            .or(roles[Role::Description as usize])
            .is_some();
        match required
            .iter()
            .find(|&&role| roles[role as usize].is_none() && !(role == Role::Title && has_other_text))
        {
            Some(role) if self.options.purpose.is_about_items() => Err(Error::input(format!(
                "no column is the {role} ({}); name it with --catalog-col {role}=COLUMN",
                self.listing()
            ))),
            Some(role) => {
                let other = if self.heading.names.is_empty() {
                    ""
                } else {
                    ", or pass --no-header if the first row is an event, or --baskets or --wide if a row has several items"
                };
                Err(Error::input(format!(
                    "no column is the {role} ({}); name it with --{role}-col{other}",
                    self.listing()
                )))
            }
            None => Ok(()),
        }
    }

    pub fn contents(&self, column: usize) -> Contents<'a> {
        Contents::of(self.heading.body, column)
    }

    /// The sampled cells of a column that are not empty.
    pub fn values(&self, column: usize) -> impl Iterator<Item = &str> {
        self.heading
            .body
            .iter()
            .filter_map(move |row| row.cells.get(column))
            .map(String::as_str)
            .filter(|cell| !cell.is_empty())
    }

    fn find(&self, wanted: &str) -> Option<usize> {
        let names = &self.heading.names;
        let by_number = || {
            wanted
                .parse::<usize>()
                .ok()?
                .checked_sub(1)
                .filter(|&column| column < self.width)
        };
        let loosely = || {
            names
                .iter()
                .position(|name| !plain_name(name).is_empty() && plain_name(name) == plain_name(wanted))
        };
        names
            .iter()
            .position(|name| name == wanted)
            .or_else(by_number)
            .or_else(loosely)
    }

    pub fn require(&self, wanted: &str, flag: &str) -> Result<usize> {
        self.find(wanted).ok_or_else(|| self.no_column(wanted, flag))
    }

    fn no_column(&self, wanted: &str, flag: &str) -> Error {
        Error::usage(format!(
            "{flag}: there is no column {wanted:?} ({})",
            self.listing()
        ))
    }

    pub fn label(&self, column: usize) -> String {
        self.heading
            .names
            .get(column)
            .map_or_else(|| format!("column {}", column + 1), |name| excerpt(name, 40))
    }

    pub fn listing(&self) -> String {
        if self.heading.names.is_empty() {
            return format!(
                "the file has no header, and {} column{}",
                self.width,
                if self.width == 1 { "" } else { "s" }
            );
        }
        let shown: Vec<String> = (0..self.width.min(20)).map(|column| self.label(column)).collect();
        format!(
            "the columns are {}{}",
            shown.join(", "),
            if self.width > 20 { " and more" } else { "" }
        )
    }

    fn ambiguity(&self, role: Role, columns: &[usize]) -> Error {
        let labels: Vec<String> = columns
            .iter()
            .take(20)
            .map(|&column| self.label(column))
            .collect();
        let how = if self.options.purpose.is_about_items() {
            format!("--catalog-col {role}=COLUMN")
        } else if matches!(role, Role::Op | Role::Into) {
            format!("--set events.fields.{role}=NAME")
        } else {
            format!("--{role}-col")
        };
        Error::input(format!(
            "{} could each be the {role}; choose one with {how}",
            labels.join(" and ")
        ))
    }
}
