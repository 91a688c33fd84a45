use std::path::{Path, PathBuf};

use clap::Args;
use foldin_core::error::{Error, Result};
use foldin_core::event::Id;
use foldin_ingest::{FileOptions, ListFile};
use serde::Serialize;

use super::global::Global;
use super::output::{grouped, print, print_json, table};
use crate::diff::{Difference, Lists, MovedItem, MovedUser, Users, compare};

/// A mean that equals its threshold passes, however its sum was rounded.
const ROUNDING: f64 = 1e-10;
const SHOWN_CHARACTERS: usize = 40;

/// Compare each user's last list in two replays or dumps of the topic
///
/// A tombstone removes its user. A user with a list on one side only scores 0. The exit code is 1 if a threshold
/// is missed.
#[derive(Args)]
#[command(after_help = "Example:
  foldin replay clicks.csv --final --out before.jsonl
  foldin replay clicks.csv --final --out after.jsonl --set model.rank=32
  foldin diff before.jsonl after.jsonl --min-overlap 0.5")]
pub(super) struct Diff {
    /// Lists from replay, recommend, kcat or kafka-console-consumer; - is standard input
    a: PathBuf,
    /// The lists to compare them with
    b: PathBuf,
    /// Fail if the mean share of items that a user's two lists have in common is below this
    #[arg(long, value_name = "X", value_parser = share)]
    min_overlap: Option<f64>,
    /// The same for the mean overlap at each depth, which is 1 only if the order is the same too
    #[arg(long, value_name = "X", value_parser = share)]
    min_order: Option<f64>,
    /// Fail if more users than this have a list on one side only
    #[arg(long, value_name = "N")]
    max_missing: Option<usize>,
    /// Leave the users with a list on one side only out of the means
    #[arg(long)]
    common_users: bool,
    /// Compare only the first items of each list
    #[arg(short = 'n', long = "count", value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    count: Option<u32>,
    /// How many of the users and of the items that moved most to show
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
}

#[derive(Serialize)]
struct Report<'a> {
    passed: bool,
    a: Side<'a>,
    b: Side<'a>,
    #[serde(flatten)]
    difference: Difference<'a>,
}

#[derive(Serialize)]
struct Side<'a> {
    file: &'a str,
    /// The users who have a list, and those whose last message is a tombstone.
    users: usize,
    forgotten: usize,
    tombstones_without_key: u64,
    /// In all the lists.
    #[serde(skip)]
    items: usize,
}

impl Diff {
    pub fn run(self, global: &Global) -> Result<()> {
        if self.a == Path::new("-") && self.a == self.b {
            return Err(Error::usage(
                "A and B cannot both be standard input. Save one of them as a file",
            ));
        }
        let options =
            FileOptions { events: global.settings_with_named_state()?.events, ..FileOptions::default() };
        let files = [read(&self.a, &options)?, read(&self.b, &options)?];
        let [a, b] = files.each_ref().map(|file| self.lists_in(file));
        let whom = if self.common_users {
            Users::OnBothSides
        } else {
            Users::OnEitherSide
        };
        let difference = compare(&a, &b, whom, self.top);
        if difference.users == 0 && a.len() + b.len() > 0 {
            return Err(Error::input(
                "no user has a list on both sides. Check that A and B have the same ids",
            ));
        }
        let misses = self.missed_thresholds(&difference);
        let report = Report {
            passed: misses.is_empty(),
            a: Side::of(&files[0], &a),
            b: Side::of(&files[1], &b),
            difference,
        };
        let printed = if global.json {
            print_json(&report)
        } else {
            print(describe(&report, whom))
        };
        // A closed pipe is no failure, so it must not hide one.
        if report.passed {
            printed
        } else {
            Err(Error::input(misses.join("; ")))
        }
    }

    fn lists_in<'a>(&self, file: &'a ListFile) -> Lists<'a> {
        let count = self.count.map_or(usize::MAX, |count| count as usize);
        let first = |items: &'a [Id]| &items[..items.len().min(count)];
        let lists = file.lists.iter();
        lists
            .filter_map(|list| Some((&list.user, first(list.items.as_ref()?))))
            .collect()
    }

    fn missed_thresholds(&self, difference: &Difference<'_>) -> Vec<String> {
        let mut misses = Vec::new();
        let means = [
            ("overlap", difference.overlap, self.min_overlap),
            ("order", difference.order, self.min_order),
        ];
        for (name, mean, least) in means {
            if let Some(least) = least.filter(|least| mean + ROUNDING < *least) {
                misses.push(format!(
                    "the {name} is {}, which is below --min-{name} {least}",
                    decimal(mean)
                ));
            }
        }
        let missing = difference.only_in_a + difference.only_in_b;
        if let Some(most) = self.max_missing.filter(|&most| missing > most) {
            misses.push(format!(
                "{missing} users have a list on one side only, which is above --max-missing {most}"
            ));
        }
        misses
    }
}

fn read(path: &Path, options: &FileOptions) -> Result<ListFile> {
    let file = ListFile::read(path, options)?;
    if file.is_by_row() {
        let problem =
            "these lists are for an evaluation's test rows, and diff compares one list for each user";
        return Err(Error::input(problem).at(&file.name));
    }
    Ok(file)
}

fn share(text: &str) -> Result<f64> {
    let share = text.parse().ok().filter(|share| (0.0..=1.0).contains(share));
    share.ok_or_else(|| Error::usage("give a number from 0 to 1, such as 0.9"))
}

impl<'a> Side<'a> {
    fn of(file: &'a ListFile, lists: &Lists<'_>) -> Self {
        Self {
            file: &file.name,
            users: lists.len(),
            forgotten: file.lists.len() - lists.len(),
            tombstones_without_key: file.tombstones_without_key,
            items: lists.values().map(|items| items.len()).sum(),
        }
    }

    fn describe(&self) -> String {
        let [users, forgotten] = [self.users, self.forgotten].map(grouped);
        let length = self.items as f64 / self.users.max(1) as f64;
        format!(
            "{}: {users} users with a list of {length:.1} items on average, and {forgotten} forgotten",
            self.file
        )
    }
}

fn describe(Report { a, b, difference, .. }: &Report<'_>, whom: Users) -> String {
    let [users, only_in_a, only_in_b, identical] = [
        difference.users,
        difference.only_in_a,
        difference.only_in_b,
        difference.identical,
    ]
    .map(grouped);
    let treatment = match whom {
        _ if difference.only_in_a + difference.only_in_b == 0 => "",
        Users::OnEitherSide => ". Each scores 0; --common-users leaves them out",
        Users::OnBothSides => ". They are left out of the means",
    };
    let summary = [
        ("A", a.describe()),
        ("B", b.describe()),
        (
            "one side",
            format!("{only_in_a} users only in A, and {only_in_b} only in B{treatment}"),
        ),
        ("identical", format!("{identical} of {users} users")),
        ("overlap", decimal(difference.overlap)),
        ("order", decimal(difference.order)),
    ];
    let mut parts = vec![table(&summary.map(|(label, value)| [label.to_owned(), value]))];
    if !difference.moved_users.is_empty() {
        let header = ["user", "overlap", "order", "only in A", "only in B"];
        parts.push(section(
            "The users who moved most",
            header,
            difference.moved_users.iter().map(user_row),
        ));
    }
    if !difference.moved_items.is_empty() {
        let header = ["item", "lists in A", "lists in B", "entered", "left", "shifted"];
        parts.push(section(
            "The items that moved most",
            header,
            difference.moved_items.iter().map(item_row),
        ));
    }
    parts.join("\n\n")
}

fn section<const N: usize>(
    title: &str,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let rows: Vec<[String; N]> = std::iter::once(header.map(str::to_owned)).chain(rows).collect();
    format!("{title}:\n{}", table(&rows))
}

fn user_row(user: &MovedUser<'_>) -> [String; 5] {
    let only_in = |list: Option<&[Id]>, other: Option<&[Id]>| {
        let Some(list) = list else {
            return "(no list)".to_owned();
        };
        let own = list
            .iter()
            .filter(|item| !other.unwrap_or_default().contains(item));
        let own: Vec<&str> = own.map(Id::as_str).take(SHOWN_CHARACTERS).collect();
        shortened(&own.join(" "))
    };
    [
        user.user.to_string(),
        decimal(user.overlap),
        decimal(user.order),
        only_in(user.a, user.b),
        only_in(user.b, user.a),
    ]
}

fn shortened(text: &str) -> String {
    match text.char_indices().nth(SHOWN_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

fn item_row(item: &MovedItem<'_>) -> [String; 6] {
    let [in_a, in_b, entered, left, shifted] =
        [item.in_a, item.in_b, item.entered, item.left, item.shifted].map(grouped);
    [item.item.to_owned(), in_a, in_b, entered, left, shifted]
}

/// Rounded down, so that a mean which misses its threshold never looks like one that reaches it.
fn decimal(share: f64) -> String {
    format!("{:.4}", ((share + ROUNDING) * 1e4).floor() / 1e4)
}
