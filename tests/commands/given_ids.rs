//! Ids, times and a catalogue's columns, as they are given on the command line.

use crate::support::{Desk, assert_says, items_of};

fn shop() -> Desk {
    let desk = Desk::new();
    let items = [
        "\"Beta, the Game\"",
        "Beta",
        "-2996180203100007228",
        "-7",
        "-xY_z",
    ];
    let rows = items.map(|item| format!("ann,{item}\n--0Hb,{item}\n"));
    desk.write("log.csv", format!("user,item\n{}", rows.concat()));
    desk.run("train log.csv");
    desk
}

fn recommended(desk: &Desk, flags: &str) -> String {
    let lists = desk.json(&format!("recommend {flags}"));
    let mut items = items_of(&lists["lists"][0]);
    items.sort_unstable();
    items.join(" / ")
}

#[test]
fn an_id_may_have_a_comma_in_it_or_start_with_a_hyphen() {
    let desk = shop();
    for (flags, items) in [
        (
            "--user new --exclude 'Beta, the Game' --exclude -7,-xY_z",
            "-2996180203100007228 / Beta",
        ),
        (
            "--list popular --exclude 'Beta, the Game' --exclude -7,-xY_z",
            "-2996180203100007228 / Beta",
        ),
        (
            "--user new --allow 'Beta, the Game' --allow -7",
            "-7 / Beta, the Game",
        ),
        (
            "--basket -2996180203100007228,-7 --basket 'Beta, the Game'",
            "-xY_z / Beta",
        ),
        ("--user --0Hb", ""),
    ] {
        assert_eq!(recommended(&desk, flags), items, "{flags}");
    }
    desk.run("similar --item -xY_z");
    desk.fails("recommend --user ann --exclude --json", 2, &["an id is missing"]);
}

#[test]
fn an_unknown_id_to_exclude_or_allow_gets_a_warning() {
    let log = shop()
        .run("recommend --user new --exclude Beta,Gamma --allow Delta,Beta")
        .stderr;
    assert_says(
        &log,
        &[
            "--exclude: the item \"Gamma\" is not",
            "--allow: the item \"Delta\" is not",
        ],
    );
    assert!(!log.contains("Beta"), "{log}");
}

#[test]
fn a_bare_year_for_a_time_gets_a_warning() {
    let desk = shop();
    assert_says(
        &desk.run("replay log.csv --until 2000").stderr,
        &["--until is read as 2000 seconds"],
    );
    assert!(
        !desk
            .run("replay log.csv --until 2000-01-01")
            .stderr
            .contains("--until")
    );
}

#[test]
fn every_command_that_takes_a_catalogue_can_be_told_its_columns() {
    for (command, help) in crate::support::helps() {
        let takes_one = help.contains("--items <") || help.contains("--titles <");
        assert_eq!(help.contains("--catalog-col"), takes_one, "{command}");
    }
    let desk = shop();
    desk.write(
        "books.csv",
        "book_id,goodreads_book_id,isbn,title,original\nBeta,2,3,Second,Zweite\n",
    );
    let title = |flags: &str| {
        desk.rows(&format!("recommend --user new --allow Beta --format csv {flags}"))[0][4].clone()
    };
    desk.fails(
        "train --items books.csv",
        1,
        &["\"book_id\" and \"isbn\"", "--catalog-col item=COLUMN"],
    );
    desk.fails(
        "train --items books.csv --catalog-col item=book",
        2,
        &["no column \"book\""],
    );
    desk.fails(
        "train --items books.csv --catalog-col user=1",
        2,
        &["the role is item"],
    );
    assert_eq!(
        title("--titles books.csv --catalog-col item=1 --catalog-col title=original"),
        "Zweite"
    );
    desk.run("train --items books.csv --catalog-col item=book_id");
    desk.write("none.csv", "item,title\n");
    assert_eq!(title("--titles none.csv"), "Second");
}

#[test]
fn a_header_with_no_rows_gets_a_message_that_names_the_file() {
    let desk = Desk::new();
    desk.write("orders.csv", "user,item\n");
    desk.fails("train orders.csv", 1, &["orders.csv has no event"]);
    assert_says(
        &desk.run("inspect orders.csv").stderr,
        &["orders.csv: it has no rows"],
    );
}
