//! What the first cells of one column show that it holds.

use foldhash::{HashMap, HashSet};
use foldin_core::event::{Cell, DateOrder, Locale, Role, Time};

use super::missing::is_null_word;
use super::table::SampleRow;

/// A number this large could be a Unix time, in 1973 or later.
const SMALLEST_TIME: f64 = 1e8;
/// Unix times from 1995 to 2030, but for the ids that count up from a thousand million.
const RECENT_SECONDS: [std::ops::Range<u32>; 2] = [800_000_000..1_000_000_000, 1_010_000_000..1_900_000_000];
/// No scale of ratings in common use goes higher.
const HIGHEST_RATING: f64 = 100.0;
/// Where the median is this large, the numbers are ids or prices, and no counts.
const SMALLEST_ID: f64 = 1e5;
/// Event types that logs are known to use, besides those that have a weight.
const USUAL_TYPES: &str = "view click cart like purchase dislike rating pv fav buy read star favorite favourite \
    addtocart addtobasket addtowishlist removefromcart checkout transaction order play skip share bookmark follow \
    comment download impression pageview productview viewitem wishlist listen watch viewed clicked liked bought \
    purchased played watched";

pub(super) struct Contents<'a> {
    pub column: usize,
    rows: &'a [SampleRow],
    /// The cells that are neither empty nor a word for null.
    pub values: Vec<&'a str>,
    /// Those of them that are numbers, in rising order.
    numbers: Vec<f64>,
}

impl<'a> Contents<'a> {
    pub fn of(rows: &'a [SampleRow], column: usize) -> Self {
        let cells = rows.iter().map(|row| row.cell(column));
        let values: Vec<&str> = cells
            .filter(|cell| !cell.is_empty() && !is_null_word(cell))
            .collect();
        let mut numbers: Vec<f64> = values.iter().filter_map(|value| number(value)).collect();
        numbers.sort_by(f64::total_cmp);
        Self { column, rows, values, numbers }
    }

    pub fn is_blank(&self) -> bool {
        self.rows.iter().all(|row| row.cell(self.column).is_empty())
    }

    pub fn are_mostly(&self, test: impl Fn(&str) -> bool) -> bool {
        2 * self.values.iter().filter(|value| test(value)).count() > self.values.len()
    }

    pub fn distinct(&self) -> usize {
        HashSet::from_iter(&self.values).len()
    }

    pub fn are_mostly_distinct(&self) -> bool {
        4 * self.distinct() > 3 * self.values.len()
    }

    pub fn are_numbers(&self) -> bool {
        2 * self.numbers.len() > self.values.len()
    }

    pub fn are_all_numbers(&self) -> bool {
        self.numbers.len() == self.values.len()
    }

    /// The share of the numbers that pass a test.
    pub fn share(&self, test: impl Fn(f64) -> bool) -> f64 {
        self.numbers.iter().filter(|&&number| test(number)).count() as f64 / self.numbers.len().max(1) as f64
    }

    pub fn have_fractions(&self) -> bool {
        self.are_numbers() && self.share(|number| number.fract() != 0.0) > 0.1
    }

    /// Whole or half numbers from 0 to 10.
    pub fn are_stars(&self) -> bool {
        let is_stars = |number: f64| (0.0..=10.0).contains(&number) && (2.0 * number).fract() == 0.0;
        self.are_numbers() && self.share(is_stars) == 1.0
    }

    /// One stray cell in a hundred does not count against it.
    pub fn could_be_ratings(&self) -> bool {
        self.are_numbers() && self.share(|number| number.abs() <= HIGHEST_RATING) >= 0.99
    }

    pub fn are_too_large_for_amounts(&self) -> bool {
        self.are_numbers() && self.share(|number| number.abs() >= SMALLEST_ID) >= 0.5
    }

    /// Whether the numbers are large and close together, as years and codes are and counts are not.
    pub fn are_bunched(&self) -> bool {
        matches!(self.numbers[..], [least, .., most] if least >= 1000.0 && most < 1.15 * least)
    }

    /// Whether the numbers go up by one from each row to the next.
    pub fn count_the_rows(&self) -> bool {
        let step = |pair: &[&str]| Some(number(pair[1])? - number(pair[0])?);
        self.values.windows(2).all(|pair| step(pair) == Some(1.0))
    }

    /// Whether the cells mostly differ from those above them, as those of a sorted column do not.
    pub fn are_shuffled(&self) -> bool {
        2 * self.values.windows(2).filter(|pair| pair[0] != pair[1]).count() > self.values.len()
    }

    /// Such as `4.99` and `12.95`.
    pub fn are_prices(&self) -> bool {
        self.are_mostly(|text| text.ends_with(".99") || text.ends_with(".95")) && self.distinct() > 1
    }

    /// Text with digits and no spaces, such as `P17`.
    pub fn are_codes(&self) -> bool {
        !self.are_numbers() && self.are_mostly(is_a_code)
    }

    /// Such as `ORD-1001`.
    pub fn are_order_numbers(&self) -> bool {
        let words = ["ord", "order", "inv", "invoice", "txn", "evt", "event"];
        self.are_mostly(|text| is_a_code(text) && words.contains(&&*prefix_of(text).to_lowercase()))
    }

    /// Times of day, months, dates that cannot be read, or true and false. They are no ids, and of no other use.
    pub fn are_clocks_or_flags(&self) -> bool {
        self.are_mostly(|text| {
            let shape = text.replace(|c: char| c.is_ascii_digit(), "9");
            let has_a_year = text.starts_with("19") || text.starts_with("20");
            let is_a_month = shape == "9999-99" && ("01"..="12").contains(&&text[5..]);
            ["9:99", "99:99", "9:99:99", "99:99:99"]
                .contains(&shape.split([' ', '.']).next().unwrap_or_default())
                || (has_a_year && (is_a_month || shape.split([' ', 'T']).next() == Some("9999-99-99")))
                || ["true", "false"]
                    .iter()
                    .any(|flag| text.eq_ignore_ascii_case(flag))
        })
    }

    /// Dates that are spelled out, which can be nothing else.
    pub fn are_dates(&self) -> bool {
        let is_read = |text: &str, order| matches!(Time::parse(text, Some(order)), Ok(Some(_)));
        self.are_mostly(|text| {
            number(text).is_none()
                && (is_read(text, DateOrder::DayFirst) || is_read(text, DateOrder::MonthFirst))
        })
    }

    /// Numbers that could be Unix times, or dates such as `20250131`.
    pub fn could_be_times(&self) -> bool {
        self.are_mostly(|text| {
            number(text).is_some_and(|number| number >= SMALLEST_TIME || (text.len() == 8 && is_recent(text)))
        })
    }

    /// Numbers that are all times of the last decades, which ids seldom are.
    pub fn are_recent_times(&self) -> bool {
        // Ids of 64 bits are often in the range of nanoseconds.
        self.are_numbers() && self.values.iter().all(|text| text.len() < 18 && is_recent(text))
    }

    pub fn are_types(&self, weighted: &std::collections::BTreeSet<String>) -> bool {
        let is_known = |text: &str| {
            let word = text.to_lowercase();
            let plain = word.replace(['_', '-', ' '], "");
            !self.are_numbers() && (weighted.contains(&word) || USUAL_TYPES.split(' ').any(|it| it == plain))
        };
        // The second column is where items are, and one of those may be called "watch".
        let has_one =
            self.column != 1 && self.are_few_words() && self.values.iter().any(|text| is_known(text));
        has_one || self.are_mostly(is_known)
    }

    pub fn are_few_words(&self) -> bool {
        self.distinct() <= 10 && self.are_mostly(|text| !text.contains(|c: char| c.is_ascii_digit()))
    }

    /// Whose ids these say that they are, as `user_17`, an e-mail address and an ISBN do.
    pub fn owner(&self) -> Option<Role> {
        let is_marked = |text: &str, role| {
            is_a_code(text) && Role::usually_named(&format!("{}id", prefix_of(text))) == Some(role)
        };
        let is_address = |text: &str| {
            let parts = text.split_once('@').filter(|_| !text.contains(' '));
            parts.is_some_and(|(name, host)| !name.is_empty() && host.contains('.'))
        };
        // One number in eleven has an ISBN's check digit by chance.
        let could_be_chance = self.distinct() < 4
            && self.values.iter().all(|text| text.len() == 10)
            && !self.values.iter().any(|text| text.starts_with(['0', 'B']));
        if self.are_mostly(|text| is_address(text) || is_marked(text, Role::User)) {
            Some(Role::User)
        } else {
            let is_item =
                |text: &str| is_marked(text, Role::Item) || (is_product_code(text) && !could_be_chance);
            self.are_mostly(is_item).then_some(Role::Item)
        }
    }

    /// Among the rows that repeat an earlier row's cell of the `key` column: how many there are, and how many of
    /// them differ from that row in this column.
    pub fn repeats_and_changes(&self, key: usize) -> (usize, usize) {
        let (mut first_cells, mut repeats, mut changes) = (HashMap::default(), 0, 0);
        for row in self.rows {
            if let Some(earlier) = first_cells.insert(row.cell(key), row.cell(self.column)) {
                repeats += 1;
                changes += usize::from(earlier != row.cell(self.column));
            }
        }
        (repeats, changes)
    }
}

pub(super) fn number(text: &str) -> Option<f64> {
    Cell::Loose(text)
        .to_number(Locale::default())
        .filter(|number| number.is_finite())
}

fn is_a_code(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_digit()) && !text.contains(' ')
}

/// The letters that a text starts with.
fn prefix_of(text: &str) -> &str {
    &text[..text.bytes().take_while(u8::is_ascii_alphabetic).count()]
}

fn is_recent(text: &str) -> bool {
    let time = Time::parse(text, None).ok().flatten();
    time.is_some_and(|time| RECENT_SECONDS.iter().any(|range| range.contains(&time.seconds())))
}

/// An ISBN, or one of Amazon's ASINs.
fn is_product_code(text: &str) -> bool {
    let digit = |c: char| if c == 'X' { Some(10) } else { c.to_digit(10) };
    let sum = |weight: fn(u32) -> u32| -> Option<u32> {
        text.chars()
            .zip(0..)
            .map(|(c, at)| Some(digit(c)? * weight(at)))
            .sum()
    };
    match text.len() {
        10 if text.starts_with("B0") => text.bytes().all(|byte| byte.is_ascii_alphanumeric()),
        10 => sum(|at| at + 1).is_some_and(|sum| sum % 11 == 0),
        13 if text.starts_with("97") => sum(|at| 1 + at % 2 * 2).is_some_and(|sum| sum % 10 == 0),
        _ => false,
    }
}
