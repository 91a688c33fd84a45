//! Giving roles to the columns of a table that has no header, by what their cells hold.
//!
//! A time, a type or a fraction is never an id, and a number in the millions is never a rating. Of the columns that
//! are left, the user comes before the item. Where that leaves real doubt, the result is the question to ask.

use foldin_core::event::Role;

use super::baskets;
use super::contents::Contents;
use super::options::{FileOptions, Roles};
use super::table::SampleRow;

/// What is not clear, and the flags that settle it.
pub(super) type Doubt = String;

const NAME_THE_IDS: &str = "Name the columns with --user-col and --item-col";
const OTHER_SHAPES: &str =
    "Pass --wide --no-header if each column is an item, or --baskets if each cell is one";
/// Fewer rows than this show a pattern too easily by chance.
const ENOUGH_ROWS: usize = 10;

pub(super) struct Guess<'a> {
    rows: &'a [SampleRow],
    options: &'a FileOptions,
    /// The roles that no flag or setting has decided.
    open: &'a [Role],
    roles: &'a mut Roles,
    /// The columns that have cells, and no role yet.
    free: Vec<Contents<'a>>,
}

impl<'a> Guess<'a> {
    pub fn new(
        rows: &'a [SampleRow],
        free: &[usize],
        options: &'a FileOptions,
        open: &'a [Role],
        roles: &'a mut Roles,
    ) -> Self {
        let contents = free.iter().map(|&column| Contents::of(rows, column));
        Self { rows, options, open, roles, free: contents.filter(|it| !it.is_blank()).collect() }
    }

    pub fn of_events(mut self) -> Result<(), Doubt> {
        let ids: Vec<Role> = [Role::User, Role::Item]
            .into_iter()
            .filter(|role| self.open.contains(role))
            .collect();
        let mut times = self.take(Contents::are_dates);
        if self.options.has_many_items_in_a_row() {
            return self.assign(Role::Time, &times);
        }
        let clocks = self.take(Contents::are_clocks_or_flags);
        let mut types = Vec::new();
        if self.free.iter().filter(|it| !it.are_recent_times()).count() > ids.len() {
            let weighted = &self.options.events.weighted_types;
            types = self.take(|it| it.are_types(weighted));
        }
        let is_bare = types.is_empty() && self.roles.iter().flatten().count() + ids.len() == 2;
        if is_bare && ids.contains(&Role::Item) && baskets::are_in(self.rows, &[&times[..], &clocks].concat())
        {
            return Err(baskets::DOUBT.into());
        }
        if times.is_empty() && self.roles[Role::Time as usize].is_none() {
            times = self.take_a_time_among_the_ids(ids.len())?;
        }
        self.assign_ids(&ids)?;
        if times.is_empty() && self.open.contains(&Role::Time) {
            times = self.take(Contents::are_recent_times);
        }
        if times.is_empty() && self.open.contains(&Role::Time) {
            times = self.take(Contents::could_be_times);
        }
        self.assign(Role::Time, &times)?;
        self.assign(Role::Type, &types)?;
        if self.open.contains(&Role::Rating) {
            self.assign_an_amount(!ids.is_empty())?;
        }
        Ok(())
    }

    /// A catalogue's id comes first. Its title is the first text that differs from row to row, and its
    /// categories are the text after that.
    pub fn of_items(mut self) -> Result<(), Doubt> {
        if self.open.contains(&Role::Item) && !self.free.is_empty() {
            let first = self.free.remove(0);
            let is_prose = |it: &Contents<'_>| it.are_mostly(|text| text.contains(' ')) && !it.are_dates();
            let could_be_the_id = |it: &Contents<'_>| {
                it.are_mostly_distinct()
                    && !is_prose(it)
                    && it.are_mostly(|text| text.contains(|c: char| c.is_ascii_digit()))
            };
            if is_prose(&first) && self.free.first().is_some_and(could_be_the_id) {
                return Err(
                    "the first column reads as titles, and not as ids. Name the columns with \
                            --catalog-col item=COLUMN --catalog-col title=COLUMN"
                        .into(),
                );
            }
            self.roles[Role::Item as usize] = Some(first.column);
        }
        self.take(|it| it.are_dates() || it.are_mostly(|text| text.contains("://")));
        let is_text = |it: &Contents<'_>| !it.are_numbers() && !it.values.is_empty();
        let is_wordy = |it: &Contents<'_>| {
            is_text(it)
                && it.are_mostly(|text| text.contains(' ') || !text.contains(|c: char| c.is_ascii_digit()))
        };
        if self.open.contains(&Role::Title) {
            let first = |test: &dyn Fn(&Contents<'_>) -> bool| self.free.iter().position(test);
            let title = first(&|it| {
                is_wordy(it) && it.are_mostly_distinct() && !it.are_mostly(|it| it.contains('|'))
            })
            .filter(|&at| {
                at == 0 || !is_text(&self.free[0]) || self.free[at].are_mostly(|it| it.contains(' '))
            })
            .or_else(|| first(&is_text))
            // A title may be a number, as "1984" is.
            .or((self.free.len() == 1).then_some(0));
            self.roles[Role::Title as usize] = title.map(|at| self.free.remove(at).column);
        }
        if let Some(title) =
            self.roles[Role::Title as usize].filter(|_| self.open.contains(&Role::Categories))
        {
            // Straight after an id and a title, the categories may be numbers too.
            let fits = |it: &&Contents<'_>| {
                it.column > title
                    && (is_text(it) || (it.column == 2 && !it.have_fractions() && !it.are_bunched()))
            };
            let is_more_of_the_title =
                |it: &&Contents<'_>| title > 1 && self.rows.iter().any(|row| row.cells.len() <= it.column);
            let categories = self.free.iter().find(fits).filter(|it| !is_more_of_the_title(it));
            self.roles[Role::Categories as usize] = categories.map(|it| it.column);
        }
        Ok(())
    }

    /// Removes the free columns that pass a test, and returns their places.
    fn take(&mut self, test: impl Fn(&Contents<'a>) -> bool) -> Vec<usize> {
        self.free
            .extract_if(.., |it| test(it))
            .map(|it| it.column)
            .collect()
    }

    fn assign(&mut self, role: Role, columns: &[usize]) -> Result<(), Doubt> {
        match columns {
            _ if !self.open.contains(&role) => {}
            [] | [_] => self.roles[role as usize] = columns.first().copied(),
            _ => {
                return Err(format!(
                    "{} could each be the {role}; choose one with --{role}-col",
                    listed(columns)
                ));
            }
        }
        Ok(())
    }

    /// A Unix time that stands where an id usually does.
    fn take_a_time_among_the_ids(&mut self, ids: usize) -> Result<Vec<usize>, Doubt> {
        let is_time = |it: &Contents<'_>| it.are_recent_times() && it.owner().is_none();
        let (times, others): (Vec<_>, Vec<_>) = self.free.iter().partition(|it| is_time(it));
        let [time] = times[..] else { return Ok(Vec::new()) };
        if !self.free.iter().take(ids).any(is_time) {
            return Ok(Vec::new());
        }
        let ends_in_stars = others.last().is_some_and(|it| it.are_stars());
        if others.len() >= ids + usize::from(ends_in_stars) {
            Ok(self.take(is_time))
        } else if time.are_mostly_distinct() {
            Err(format!(
                "{} could hold times or ids. {NAME_THE_IDS}",
                listed(&[time.column])
            ))
        } else {
            Ok(Vec::new())
        }
    }

    fn assign_ids(&mut self, ids: &[Role]) -> Result<(), Doubt> {
        let skips_fractions = self.free.iter().take(ids.len()).any(Contents::have_fractions);
        let could_be_ids =
            |it: &Contents<'_>| !(it.have_fractions() || (skips_fractions && it.could_be_ratings()));
        let mut candidates: Vec<&Contents<'_>> = (self.free.iter().enumerate())
            .filter_map(|(at, it)| (could_be_ids(it) || (at == 0 && !it.have_fractions())).then_some(it))
            .collect();
        if candidates.len() < ids.len() {
            return Err(format!(
                "too few of its columns could hold ids. {NAME_THE_IDS}. {OTHER_SHAPES}"
            ));
        }
        let usual: Vec<usize> = candidates.iter().take(ids.len()).map(|it| it.column).collect();
        let mut take_owned = |role| {
            let at = candidates.iter().position(|it| it.owner() == Some(role))?;
            Some(candidates.remove(at))
        };
        let owned: Vec<Option<&Contents<'_>>> = ids.iter().map(|&role| take_owned(role)).collect();
        let is_sure = owned.iter().all(Option::is_some);
        let mut rest = candidates.into_iter();
        let chosen: Vec<&Contents<'_>> = owned
            .into_iter()
            .filter_map(|it| it.or_else(|| rest.next()))
            .collect();
        let columns: Vec<usize> = chosen.iter().map(|it| it.column).collect();
        let rest: Vec<&Contents<'_>> = rest
            .filter(|it| !it.are_recent_times() && !it.values.is_empty())
            .collect();
        // One item's ratings, with nothing to name the item, have users who each appear once.
        let lacks_the_item = rest.is_empty()
            && matches!(chosen[..], [user, item] if self.has_five_stars(item) && user.are_mostly_distinct());
        if lacks_the_item || (!is_sure && self.has_a_rival(&chosen, &rest, columns == usual)) {
            return Err(format!(
                "it is not clear which columns hold the ids. {NAME_THE_IDS}. {OTHER_SHAPES}"
            ));
        }
        for (&role, &column) in ids.iter().zip(&columns) {
            self.roles[role as usize] = Some(column);
        }
        self.take(|it| columns.contains(&it.column));
        Ok(())
    }

    /// Whether a column that is left over is as likely to hold ids as one that was chosen.
    fn has_a_rival(&self, chosen: &[&Contents<'_>], rest: &[&Contents<'_>], are_in_place: bool) -> bool {
        let (first, last) = (chosen[0], chosen[chosen.len() - 1]);
        let has_enough_rows = self.rows.len() >= ENOUGH_ROWS;
        let is_a_matrix = rest.len() > 1
            && rest.iter().chain([&last]).all(|it| it.are_stars())
            && (self.rows.len() >= 2 * ENOUGH_ROWS || (self.rows.len() > 2 && first.are_mostly_distinct()));
        let Some(rival) = rest.iter().find(|it| !it.could_be_ratings()) else {
            return is_a_matrix;
        };
        let is_next = has_enough_rows && rival.column == rest[0].column;
        let starts_with_an_index = is_next && (first.count_the_rows() || first.are_order_numbers());
        let starts_with_a_rating = is_next && self.has_five_stars(first) && first.are_shuffled();
        let has_a_type = is_next
            && !rival.are_numbers()
            && (chosen.iter()).any(|it| it.are_few_words() && 2 * it.distinct() <= rival.distinct());
        // A rating usually follows its item.
        let has_a_third_id =
            is_next && rival.are_codes() && rest.get(1).is_some_and(|it| it.could_be_ratings());
        let ends_with_a_rating = chosen.len() == 2
            && last.are_stars()
            && rival.distinct() + usize::from(!rival.are_numbers()) > last.distinct()
            && (has_enough_rows || !rival.are_numbers() || rival.are_too_large_for_amounts());
        !are_in_place
            || starts_with_an_index
            || starts_with_a_rating
            || has_a_type
            || has_a_third_id
            || ends_with_a_rating
    }

    /// Whether many rows have nothing but the numbers from 1 to 5.
    fn has_five_stars(&self, contents: &Contents<'_>) -> bool {
        let is_on_the_scale = contents.are_numbers() && contents.share(|it| (1.0..=5.0).contains(&it)) == 1.0;
        self.rows.len() >= 2 * ENOUGH_ROWS && is_on_the_scale && contents.distinct() > 2
    }

    /// Finds the rating or the count, among the numbers that are left.
    fn assign_an_amount(&mut self, were_ids_guessed: bool) -> Result<(), Doubt> {
        let [Some(user), Some(item)] = [Role::User, Role::Item].map(|role| self.roles[role as usize]) else {
            return Ok(());
        };
        let (time, kind) = (self.roles[Role::Time as usize], self.roles[Role::Type as usize]);
        let (first_id, last_id) = (user.min(item), user.max(item));
        let mut amounts: Vec<&Contents<'_>> = (self.free.iter())
            .filter(|it| it.are_numbers() && (it.column > item || it.are_stars() || !were_ids_guessed))
            .collect();
        if amounts.len() > 1 || kind.is_some() {
            amounts.retain(|it| it.share(|number| number == 0.0) < 1.0 && !it.are_too_large_for_amounts());
        }
        let amount = match amounts[..] {
            [] => return Ok(()),
            [amount] => amount,
            [rating, place]
                if [rating.column, place.column] == [2, 3] && self.are_positions(rating, place, user) =>
            {
                self.roles[Role::Time as usize] = Some(place.column);
                rating
            }
            _ => {
                let columns: Vec<usize> = amounts.iter().map(|it| it.column).collect();
                return Err(format!(
                    "{} could each be the rating; choose one with --rating-col or --value-col, or pass \
                     --rating-col none. {OTHER_SHAPES}",
                    listed(&columns)
                ));
            }
        };
        let (repeats, changes) = amount.repeats_and_changes(item);
        let zeros = amount.share(|number| number == 0.0);
        // A time between the ids is the shape of a click log, whose last column is often a category.
        let ends_a_click = kind.is_none()
            && amount.column > last_id
            && time.is_some_and(|at| (first_id..last_id).contains(&at));
        if ends_a_click && (zeros > 0.3 || !amount.are_all_numbers()) {
            return Ok(());
        }
        // An item's category or price is the same in each of its rows.
        let describes_the_item = repeats >= ENOUGH_ROWS / 2 && changes == 0;
        let is_clear = if ends_a_click && were_ids_guessed {
            amount.are_stars() && (amount.have_fractions() || (changes > 0 && zeros == 0.0))
        } else {
            amount.are_stars()
                || !(amount.are_too_large_for_amounts()
                    || amount.are_bunched()
                    || amount.are_prices()
                    || describes_the_item
                    || kind.is_some_and(|kind| amount.column < kind))
        };
        if !is_clear {
            let number = amount.column + 1;
            return Err(format!(
                "column {number} could be a rating, a count or neither. Pass --rating-col {number}, \
                 --value-col {number} or --rating-col none"
            ));
        }
        // Beside an event type, a number is the event's value, such as a quantity.
        let is_a_count =
            kind.is_some() || !(amount.could_be_ratings() || self.options.events.strength_is_rating);
        let (role, column) = (if is_a_count { Role::Value } else { Role::Rating }, amount.column);
        self.assign(role, &[column])
    }

    /// Whether two small numbers are a rating and a place in the user's sequence, and not a category and a rating.
    fn are_positions(&self, rating: &Contents<'_>, place: &Contents<'_>, user: usize) -> bool {
        let (repeats, changes) = place.repeats_and_changes(user);
        let could_be_the_rating =
            place.are_stars() && place.distinct() > 1 && (changes < repeats || !rating.are_stars());
        let lacks_time = self.open.contains(&Role::Time) && self.roles[Role::Time as usize].is_none();
        lacks_time && rating.could_be_ratings() && !place.have_fractions() && !could_be_the_rating
    }
}

fn listed(columns: &[usize]) -> String {
    let labels: Vec<String> = columns
        .iter()
        .take(5)
        .map(|column| format!("column {}", column + 1))
        .collect();
    labels.join(" and ")
        + if columns.len() > labels.len() {
            " and more"
        } else {
            ""
        }
}
