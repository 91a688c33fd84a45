//! What files write where they have no id or no rating.

use foldin_core::event::{Cell, Locale, Role};

use super::options::FileOptions;

/// Numbers that surveys and data sets write for "no answer".
const USUAL_MARKS: [f64; 7] = [99.0, 999.0, 9999.0, -9.0, -99.0, -999.0, -1.0];

/// How R, pandas, databases, spreadsheets and trackers print a null. Case counts, since Nan is a name.
#[inline]
pub(super) fn is_null_word(text: &str) -> bool {
    matches!(
        text,
        "NA" | "N/A"
            | "n/a"
            | "#N/A"
            | "<NA>"
            | "NaN"
            | "nan"
            | "NULL"
            | "Null"
            | "null"
            | "(null)"
            | "<null>"
            | "[NULL]"
            | "\\N"
            | "None"
            | "none"
            | "(none)"
            | "nil"
            | "undefined"
            | "(not set)"
            | "(blank)"
    )
}

/// The ids that stand for no one and nothing.
pub(super) struct MissingIds {
    users: Vec<String>,
    has_null_words: bool,
}

impl MissingIds {
    pub fn new(options: &FileOptions) -> Self {
        Self { users: options.missing_users.clone(), has_null_words: !options.literal_ids }
    }

    #[inline]
    pub fn has(&self, role: Role, id: &str) -> bool {
        (self.has_null_words && is_null_word(id))
            || (role == Role::User && self.users.iter().any(|user| user == id))
    }
}

/// The marks that `--not-rated` gives.
pub(super) struct NotRated(Vec<(String, Option<f64>)>);

impl NotRated {
    pub fn new(options: &FileOptions) -> Self {
        let with_number = |mark: &String| (mark.clone(), Cell::Loose(mark).to_number(Locale::default()));
        Self(options.not_rated.iter().map(with_number).collect())
    }

    /// The mark `99` stands for `99.00` too.
    #[inline]
    pub fn marks(&self, cell: &Cell<'_>, locale: Locale) -> bool {
        (self.0.iter()).any(|(mark, number)| {
            cell.to_text() == *mark || (number.is_some() && cell.to_number(locale) == *number)
        })
    }
}

/// A usual mark for "not rated" that is among these ratings, and off their scale.
pub(super) fn likely_mark<'a>(cells: impl Iterator<Item = &'a str>) -> Option<f64> {
    let numbers: Vec<f64> = cells
        .filter_map(|cell| Cell::Loose(cell).to_number(Locale::default()))
        .collect();
    USUAL_MARKS.into_iter().find(|&mark| {
        let mut others = numbers.iter().filter(|&&number| number != mark).peekable();
        let is_off_the_scale = if mark == -1.0 {
            // Beside 0 and 1 alone, it is a dislike.
            others.clone().all(|&other| other > 0.0) && others.any(|&other| other > 2.0)
        } else {
            others.peek().is_some()
                && others.all(|other| {
                    if mark == -9.0 {
                        *other >= 0.0
                    } else {
                        other.abs() <= 20.0
                    }
                })
        };
        is_off_the_scale && numbers.contains(&mark)
    })
}
