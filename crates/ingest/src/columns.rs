//! Which column has which role: by flag, by name, or by what it holds.

use foldin_core::error::{Error, Result};
use foldin_core::event::{Cell, DateOrder, Locale, Pointer, Role, Time, excerpt, fallbacks, plain_name};

use super::header::Heading;
use super::options::{FileOptions, Purpose};
use super::places::Place;
use super::table::usual_width;

/// In a column with no name, a number this large is taken for a Unix time (1973 or later), and a smaller one
/// for a rating or a count.
const SMALLEST_TIME: f64 = 1e8;
const USUAL_TYPES: [&str; 7] = ["view", "click", "cart", "like", "purchase", "dislike", "rating"];

pub(super) type Roles = [Option<usize>; Role::ALL.len()];

pub(super) struct Columns<'a> {
    heading: &'a Heading<'a>,
    options: &'a FileOptions,
    pub width: usize,
}

impl<'a> Columns<'a> {
    pub fn new(heading: &'a Heading<'a>, options: &'a FileOptions) -> Self {
        let width = if heading.names.is_empty() {
            usual_width(heading.body).0
        } else {
            heading.names.len()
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
            if named.len() > 1 && !role.needs_an_op() {
                return Err(self.ambiguity(role, &named));
            }
            roles[role as usize] = named.first().copied();
        }
        if self.options.wide {
            roles[Role::User as usize].get_or_insert(0);
        }
        if self.options.purpose.is_about_items() {
            roles[Role::Item as usize] = roles[Role::Item as usize].or(roles[Role::Id as usize].take());
        } else if roles[Role::Op as usize].is_none() {
            for role in Role::ALL.into_iter().filter(|role| role.needs_an_op()) {
                roles[role as usize] = None;
            }
        }
        Ok(())
    }

    fn assign_by_contents(&self, open: &[Role], roles: &mut Roles) -> Result<()> {
        let by_position: &[Role] = if self.options.purpose.is_about_items() {
            &[Role::Item, Role::Title, Role::Categories]
        } else {
            &[Role::User, Role::Item]
        };
        let used = |column: &usize| self.values(*column).next().is_some();
        for &role in by_position.iter().filter(|role| open.contains(role)) {
            roles[role as usize] = self.free(roles).into_iter().find(used);
        }
        let is_number = |text: &str| Cell::Loose(text).to_number(Locale::default());
        let is_time = |text: &str| match is_number(text) {
            Some(number) => {
                number >= SMALLEST_TIME
                    || (text.len() == 8
                        && Time::parse(text, None).is_ok_and(|time| time > Time::from_seconds(1 << 29)))
            }
            None => [DateOrder::DayFirst, DateOrder::MonthFirst]
                .into_iter()
                .any(|order| matches!(Time::parse(text, Some(order)), Ok(Some(_)))),
        };
        let is_type = |text: &str| USUAL_TYPES.contains(&text.to_lowercase().as_str());
        let is_amount = |text: &str| is_number(text).is_some();
        let tests = [
            (Role::Time, &is_time as &dyn Fn(&str) -> bool),
            (Role::Type, &is_type),
            (Role::Rating, &is_amount),
        ];
        for (role, test) in tests.into_iter().filter(|(role, _)| open.contains(role)) {
            let mut fitting = self.free(roles);
            fitting.retain(|&column| {
                2 * self.values(column).filter(|value| test(value)).count() > self.values(column).count()
            });
            let lacks_time = open.contains(&Role::Time) && roles[Role::Time as usize].is_none();
            match fitting[..] {
                [] => {}
                // Beside an event type, a number is the event's value, such as a quantity, and not a rating.
                [column] if role == Role::Rating && roles[Role::Type as usize].is_some() => {
                    roles[Role::Value as usize] = Some(column)
                }
                [column] => roles[role as usize] = Some(column),
                [2, 3] if role == Role::Rating && lacks_time => {
                    (roles[role as usize], roles[Role::Time as usize]) = (Some(2), Some(3))
                }
                _ => return Err(self.ambiguity(role, &fitting)),
            }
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
            Purpose::Items if self.width > 1 => &[Role::Item],
            Purpose::Items | Purpose::Titles => &[Role::Item, Role::Title],
            _ if self.options.wide || is_only_of_ops => &[Role::User],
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
                    ", or pass --no-header if the first row is an event"
                };
                Err(Error::input(format!(
                    "no column is the {role} ({}); name it with --{role}-col{other}",
                    self.listing()
                )))
            }
            None => Ok(()),
        }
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
