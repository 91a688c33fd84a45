//! The layouts of well-known data sets and shops' exports. Each is read rightly, or refused with the flags to pass.
//!
//! In these tables ` / ` stands for a line break.

use crate::support::{Desk, assert_says};

fn desk_with(table: &str) -> Desk {
    let desk = Desk::new();
    desk.write("log", table.replace(" / ", "\n"));
    desk
}

/// Each case is a table, the flags, and every pair with its strength.
#[track_caller]
fn assert_read(cases: &[(&str, &str, &str)]) {
    for (table, flags, pairs) in cases {
        assert_eq!(
            desk_with(table).strengths_in(&format!("log {flags}")),
            *pairs,
            "{table}"
        );
    }
}

/// Each case is a table, and a flag that the refusal names.
#[track_caller]
fn assert_doubted(flags: &str, cases: &[(&str, &str)]) {
    for (table, remedy) in cases {
        let outcome = desk_with(table).try_run(&format!("inspect log {flags}"));
        assert_eq!(outcome.code, Some(1), "{table}\n{}", outcome.stderr);
        assert_says(&outcome.stderr, &["log: ", remedy, "The first rows are:"]);
    }
}

fn rows(count: usize, row: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(row)).join(" / ")
}

#[test]
fn a_time_a_type_or_a_fraction_is_never_an_id() {
    assert_read(&[
        (
            "7,2015-03-01T09:12:44.120Z,300100200,0 / 7,2015-03-01T09:13:00.000Z,300100200,S",
            "",
            "7 300100200 2",
        ),
        ("7,1425201164,300100200,0", "", "7 300100200 1"),
        ("1425201164000,52,cart,9001,", "", "52 9001 3"),
        ("2026-01-05,ann,tea,4", "", "ann tea 4"),
        ("3\t2011-02-03T04:05:06Z\t59.9127\t10.7461\t8812", "", "3 8812 1"),
        (
            "like,ann,i1,2026-01-05T10:00:00Z / star,bob,i1,2026-01-05T11:00:00Z",
            "",
            "ann i1 3, bob i1 1",
        ),
        ("2026-01-05,10:30:00,true,ann,tea", "", "ann tea 1"),
        ("ann,2026-01,tea", "", "ann tea 1"),
        (
            "7,2015-03-01T09:12:44Z,31,S / 7,2015-03-02T09:12:44Z,32,2053000000 / 7,2015-03-03T09:12:44Z,33,2",
            "",
            "7 31 1, 7 32 1, 7 33 1",
        ),
        ("ann,purchase,tea,2", "", "ann tea 10"),
        ("wish,ann,tea", "--set events.weights.wish=2", "ann tea 2"),
        ("ann,4.5,tea / bob,3,cup", "", "ann tea 4.5, bob cup 3"),
        (
            "81234567,Some Game,purchase,1.0,0 / 81234567,Some Game,play,12.5,0",
            "",
            "81234567 Some Game 17.5",
        ),
    ]);
    let understood = desk_with("7,2015-03-01T09:12:44Z,300100200,0")
        .run("inspect log")
        .stderr;
    assert_says(
        &understood,
        &["item = column 3, time = column 2, not used: column 4"],
    );
}

#[test]
fn ids_that_say_whose_they_are_may_come_in_any_order() {
    assert_read(&[
        (
            "0306406152,A2XQ7K3LM9ZP4T,5.0,1400000000",
            "",
            "A2XQ7K3LM9ZP4T 0306406152 5",
        ),
        ("item_3,user_8,2", "", "user_8 item_3 2"),
        ("tea,ann@example.com", "", "ann@example.com tea 1"),
        ("1001,u1,i5", "", "u1 i5 1"),
    ]);
}

#[test]
fn the_plain_order_holds_where_nothing_speaks_against_it() {
    assert_read(&[
        ("1,2,5,0 / 1,3,4,1", "", "1 2 5, 1 3 4"),
        ("1,2,0 / 1,3,0 / 2,3,7", "", "1 2 0, 1 3 0, 2 3 7"),
        ("1000000001,1000000002,4", "", "1000000001 1000000002 4"),
        (
            "ann,1558604898,4 / bob,0306406152,2",
            "",
            "ann 1558604898 4, bob 0306406152 2",
        ),
        (
            "ann,watch / bob,tea / cy,cup",
            "",
            "ann watch 1, bob tea 1, cy cup 1",
        ),
        ("ann,tea,gift / bob,cup,", "", "ann tea 1, bob cup 1"),
        (
            "ann,\"Beta, The\" / bob,\"Gamma, The\" / bob,Delta",
            "",
            "ann Beta, The 1, bob Delta 1, bob Gamma, The 1",
        ),
        (
            "9f3a,77b1,Some Band,2137 / 9f3a,77b2,Others,45",
            "",
            "9f3a 77b1 2137, 9f3a 77b2 45",
        ),
    ]);
}

#[test]
fn a_category_or_a_price_is_never_a_rating() {
    assert_read(&[(
        "4,3100200,4100300,buy,1511000000 / 4,3100201,982926,cart,1511000900",
        "",
        "4 3100200 1, 4 3100201 3",
    )]);
    let by_item = rows(30, |n| format!("{},{},{}", n / 2, 50 + n % 3, 20 + 30 * (n % 3)));
    assert_doubted(
        "",
        &[
            ("4,3100200,4100300,1511000000", "--rating-col none"),
            ("4,3100200,4756,pv,1511000000", "--value-col 3"),
            ("ann,tea,2003 / bob,cup,1999", "--rating-col 3"),
            ("ann,tea,4.99 / bob,cup,12.95", "--rating-col none"),
            (&by_item, "--rating-col none"),
            ("7,2015-03-01T09:12:44Z,300100200,3", "--rating-col 4"),
            ("7,2015-03-01T09:12:44Z,300100200,1046,1", "column 4 and column 5"),
            ("1,20,17,4 / 1,21,12,5", "column 3 and column 4"),
            ("user,item,score / 1,2,4100300", "--rating-col none"),
        ],
    );
}

#[test]
fn columns_that_could_each_be_an_id_are_asked_about() {
    let indexed = rows(12, |n| format!("{n},{},{}", 500 + n / 3, 900 + 7 * n));
    let typed = rows(12, |n| format!("{},kunde{n},ware{n}", ["kauf", "klick"][n % 2]));
    assert_doubted(
        "",
        &[
            ("ann,2026-01-05 / bob,2026-01-06", "--item-col"),
            ("ann,1700000000 / bob,1700000050", "--item-col"),
            ("ann,4,tea / bob,5,cup", "--item-col"),
            ("user,item,time / ann,2026-01-05,1", "--item-col"),
            (&indexed, "--user-col"),
            (&typed, "--user-col"),
            (
                &rows(12, |n| format!("ORD-{},C{},P{n}", n / 2, n / 4)),
                "--user-col",
            ),
            (
                &rows(24, |n| format!("{},{},{}", 1 + n % 5, 70 + n / 2, 300 + 40 * n)),
                "--user-col",
            ),
            (
                &rows(24, |n| format!("{},{},2005-09-06", 7 * n, 1 + n % 5)),
                "--item-col",
            ),
            ("5,-3.5,99,7.25 / 4,2.5,1.75,99", "--wide"),
            ("ann,5,3,1 / bob,4,2,1 / cy,1,1,5", "--wide"),
        ],
    );
}

#[test]
fn blocks_under_headings_are_read_once_a_flag_says_what_the_headings_are() {
    let films = "1: / 101,3,2005-09-06 / 102,5,2005-09-07 / 2: / 101,4,2005-09-05";
    let users = "8|2 / 50\t90 / 51\t30 / 9|1 / 50\t70";
    let remedy = "--item-col heading";
    assert_doubted(
        "",
        &[
            (films, remedy),
            ("12: / 101,3,2005-09-06", remedy),
            (users, remedy),
        ],
    );
    assert_read(&[
        (films, remedy, "101 1 3, 101 2 4, 102 1 5"),
        (users, "--user-col heading", "8 50 90, 8 51 30, 9 50 70"),
        ("Ratings in 2025: / 1,2,3 / 1,3,4", "", "1 2 3, 1 3 4"),
    ]);
}

#[test]
fn a_basket_in_each_row_is_never_cut_to_its_first_item() {
    let (numbered, unnumbered) = (
        "1 tea 1, 1 whole milk 1, 2 jam 1, 2 rye 1, 2 tea 1",
        "row-1 jam 1, row-2 jam 1, row-2 tea 1",
    );
    let cases = [
        ("1,tea,whole milk,,, / 2,rye,tea,jam,,", numbered),
        ("1,tea,whole milk / 2,rye,tea,jam", numbered),
        ("1,2026-01-05,tea,whole milk / 2,2026-01-06,rye,tea,jam", numbered),
        (
            "user,item,item_2,item_3,city / 1,tea,whole milk,NA,Oslo / 2,rye,tea,jam,Lima",
            numbered,
        ),
        ("user,item / 1,tea|whole milk / 2,rye|tea|jam", numbered),
        (
            "user,item / 1,\"['tea', 'whole milk']\" / 2,\"['rye', 'tea', 'jam']\"",
            numbered,
        ),
        ("1,ham,rye / 2,jam,", "1 ham 1, 1 rye 1, 2 jam 1"),
        ("1,ham,rye,jam,,,", "1 ham 1, 1 jam 1, 1 rye 1"),
        (
            "0 40 41 / 1 41 / 2 42 40 43 44",
            "0 40 1, 0 41 1, 1 41 1, 2 40 1, 2 42 1, 2 43 1, 2 44 1",
        ),
        (
            "jam,tea / tea,jam,rye / rye,jam",
            "row-1 jam 1, row-1 tea 1, row-2 jam 1, row-2 rye 1, row-2 tea 1, row-3 jam 1, row-3 rye 1",
        ),
    ];
    for (table, pairs) in cases {
        assert_doubted("", &[(table, "--baskets")]);
        assert_read(&[(table, "--baskets", pairs)]);
    }
    assert_read(&[
        ("jam / tea,jam", "--baskets", unnumbered),
        (
            "7 / 8 7",
            "--baskets --user-col none",
            "row-1 7 1, row-2 7 1, row-2 8 1",
        ),
        (
            "Item(s),Item 1,Item 2 / 2,tea,jam / 1,jam,",
            "--baskets",
            "row-2 jam 1, row-2 tea 1, row-3 jam 1",
        ),
    ]);
}

#[test]
fn a_wide_table_may_lack_a_header_and_have_a_mark_for_not_rated() {
    let jokes = "5,-3.5,99,7.25 / 6,0.00,99.00,99";
    assert_doubted(
        "--wide",
        &[(jokes, "--no-header"), ("ann,4,5,4 / bob,1,2,3", "--no-header")],
    );
    assert_doubted("--wide", &[("user,a,b / ann,4,-1 / bob,-1,3", "--not-rated -1")]);
    assert_doubted(
        "--wide --no-header",
        &[(jokes, "--not-rated 99"), ("4,5 / 4,1", "--user-col none")],
    );
    let flags = "--wide --no-header --not-rated 99";
    assert_read(&[
        (jokes, flags, "5 1 -3.5, 5 3 7.25, 6 1 0"),
        // The first column counts the row's ratings.
        (
            "2,1.5,99,3 / 2,99,4,5",
            flags,
            "row-1 1 1.5, row-1 3 3, row-2 2 4, row-2 3 5",
        ),
        (
            "4,5 / 4,",
            "--wide --no-header --user-col none",
            "row-1 1 4, row-1 2 5, row-2 1 4",
        ),
        (
            "user,a,b / ann,99,3",
            "--wide --not-rated ''",
            "ann a 99, ann b 3",
        ),
        (
            "Who,Drinks, / user,tea,jam / ann,4, / TOTAL,4,0",
            "--wide",
            "ann tea 4",
        ),
        ("name,1,2,Total / ann,4,,4 / Total,4,0,4", "--wide", "ann 1 4"),
        (
            "user,item,rating / ann,tea,-1 / ann,cup,8",
            "--not-rated -1",
            "ann cup 8",
        ),
    ]);
    let log = desk_with("user,item,rating / ann,tea,-1 / ann,cup,8")
        .run("inspect log")
        .stderr;
    assert_says(&log, &["--not-rated -1"]);
}

#[test]
fn words_for_null_are_missing_ids() {
    let visits = "sessionId;userId;itemId / s1;NA;81 / s2;\\N;82 / s3;7;81";
    desk_with(visits).fails(
        "inspect log",
        1,
        &["line 2: user is missing", "--user-col USER,OTHER"],
    );
    assert_read(&[
        (visits, "--user-col userId,sessionId", "7 81 1, s1 81 1, s2 82 1"),
        (
            visits,
            "--set events.fields.user='[\"userId\", \"sessionId\"]'",
            "7 81 1, s1 81 1, s2 82 1",
        ),
        ("NaN,tea / 1,cup / 2,jam", "", "1 cup 1, 2 jam 1"),
        (visits, "--missing-user ''", "7 81 1"),
        (visits, "--literal-ids", "7 81 1, NA 81 1, \\N 82 1"),
        (
            "user,item / Nan,tea / ann,null / bob,cup",
            "",
            "Nan tea 1, bob cup 1",
        ),
        (
            r#"{"user":"undefined","item":1} / {"user":2,"item":1}"#,
            "",
            "2 1 1",
        ),
        (
            "id,user,item,type,qty / NULL,ann,tea,view,NULL / NULL,ann,tea,view,NULL",
            "",
            "ann tea 2",
        ),
    ]);
}

#[test]
fn an_id_that_stands_for_all_guests_is_named_and_can_be_left_out() {
    let orders = "order_id,customer_id,product_id / a,0,0 / b,0,6 / c,4,0";
    let log = desk_with(orders).run("inspect log").stderr;
    assert_says(
        &log,
        &["the user \"0\" has 66% of the events", "--missing-user \"0\""],
    );
    assert_read(&[
        (orders, "--missing-user 0", "4 0 1"),
        (
            orders,
            "--missing-user 0 --user-col customer_id,order_id",
            "4 0 1, a 0 1, b 6 1",
        ),
    ]);
    // The walk-in customer comes late in a long file, after many others.
    let long = rows(60_000, |n| format!("{},7", if n < 40_000 { n } else { 99_999 }));
    assert_says(
        &desk_with(&format!("user,item / {long}"))
            .run("inspect log")
            .stderr,
        &["\"99999\" has 33%"],
    );
    let even = desk_with(&rows(300, |n| format!("{},{}", n % 7, n % 11 + 20)))
        .run("inspect log")
        .stderr;
    assert_eq!(even.lines().count(), 1, "{even}");
}

#[test]
fn an_id_that_has_another_spelling_gets_a_warning() {
    for (table, warning) in [
        (
            r#"{"user":"42.0","item":1}"#,
            "the user \"42.0\" is text, so it is not the same as 42",
        ),
        (
            "user,item / ann,caf\u{e9} / bob,cafe\u{301}",
            "the item \"cafe\\u{301}\" is not in Unicode's plainest",
        ),
        (
            "user,item / \u{ff14}\u{ff12},tea",
            "the user \"\\u{ff14}\\u{ff12}\"",
        ),
    ] {
        assert_says(&desk_with(table).run("inspect log").stderr, &[warning]);
    }
    assert_eq!(
        desk_with("user,item / 42.0,caf\u{e9}")
            .run("inspect log")
            .stderr
            .lines()
            .count(),
        1
    );
}

#[test]
fn a_longer_name_counts_if_it_is_about_the_event_and_other_columns_are_named() {
    assert_read(&[
        ("user_id,item_id,interaction_weight / u1,a,40", "", "u1 a 40"),
        (
            r#"{"user_id":"u1","item_id":"a","interaction_weight":40}"#,
            "",
            "u1 a 40",
        ),
        ("user,item,Purchase Count / u1,a,3", "", "u1 a 3"),
        ("user,item,feedback_score / u1,a,4 / u1,a,2", "", "u1 a 2"),
        ("user,item,activity_type / u1,a,purchase", "", "u1 a 5"),
        (
            "Email,Lineitem quantity,Lineitem sku / u1,2,a",
            "--user-col Email",
            "u1 a 2",
        ),
        ("user,item,quantity,click_count / u1,a,2,9", "", "u1 a 2"),
    ]);
    desk_with("user,sku,qty_ordered,weight / u1,a,2,0.5").fails("inspect log", 1, &["--value-col"]);
    let table = "user,item,shipping_weight,avg_rating,signup_date / u1,a,250,4.5,2020-01-01";
    assert_read(&[(table, "", "u1 a 1")]);
    let log = desk_with(table).run("inspect log").stderr;
    assert_says(
        &log,
        &["not used: \"shipping_weight\", \"avg_rating\", \"signup_date\""],
    );
}

#[test]
fn what_tools_write_around_the_rows_is_no_event() {
    for table in [
        "user,item / -------,------- / ann,tea",
        "user;item / ====;==== / ann;tea / ====;====",
        " user | item / ------+------ /  ann  | tea / (1 row)",
        "+------+------+ / | user | item | / +------+------+ / | ann  | tea  | / +------+------+",
        "| user | item | / |:---|---:| / | ann | tea |",
        "user item / ---- ---- / ann  tea /  / (1 rows affected)",
        "user\titem / Nullable(String)\tUInt32 / ann\ttea",
        "0,1 / ann,tea",
        "user,item / -,- / ann,tea / ...,... / User,Item",
    ] {
        assert_read(&[(table, "--strict", "ann tea 1")]);
    }
    assert_read(&[(
        "%%MatrixMarket matrix coordinate real general / % / 90 80 1 / 3 4 5",
        "--strict",
        "3 4 5",
    )]);
}

#[test]
fn comments_and_totals_are_bad_rows_and_a_second_unlike_header_is_an_error() {
    assert_read(&[(
        "user,item / ann,tea / # made on Monday, by hand / bob,cup / Total,Total",
        "",
        "ann tea 1, bob cup 1",
    )]);
    desk_with("user,item / ann,tea / item,user / cup,bob").fails(
        "inspect log",
        1,
        &["log, line 3: a second header"],
    );
}

/// The title and the categories that a catalogue gives the item `1`.
fn described(catalogue: &str, flags: &str) -> String {
    let desk = desk_with(catalogue);
    desk.write("clicks", "user,item\nann,1\n");
    desk.run(&format!("train clicks --items log --strict {flags}"));
    let mut server =
        crate::support::process::Running::start(&mut desk.command("serve --set http.listen=127.0.0.1:0"));
    let item = &server.http().json("/items?item=1")["items"][0];
    format!(
        "{} {}",
        item["title"].as_str().unwrap_or_default(),
        item["categories"]
    )
}

#[test]
fn a_catalogues_title_is_its_text_whole() {
    for (catalogue, expected) in [
        ("1,2003,Lizard World / 2,NULL,1984", "Lizard World []"),
        (
            "2,1999,Rain / 1,2003,Tea, Toast and 10,000 Eggs",
            "Tea, Toast and 10,000 Eggs []",
        ),
        (
            "1|Rain (1995)|01-Jan-1995||http://example.com/1|0|1",
            "Rain (1995) []",
        ),
        ("1,TP-001,9.5,Red teapot,kitchen", "Red teapot [\"kitchen\"]"),
        ("1,Teapot,kitchen", "Teapot [\"kitchen\"]"),
        ("1,1984", "1984 []"),
        (
            r#""ISBN";"Book-Title";"Year" / "1";"The \"Best\"; Stories";"1999""#,
            r#"The "Best"; Stories []"#,
        ),
        (
            r#"item,title,note / 1,"A 12\" pan, \"black\"",x"#,
            r#"A 12" pan, "black" []"#,
        ),
        (r#"item,title,note / 1,"C:\data\","a ""b""""#, r"C:\data\ []"),
        (r#"item,note,title / 1,"a \"b\" / c, \"d\"",Rain"#, "Rain []"),
    ] {
        assert_eq!(described(catalogue, ""), expected, "{catalogue}");
    }
    desk_with("Red teapot,17 / Blue mug,18").fails("train --items log", 1, &["--catalog-col item=COLUMN"]);
}

#[test]
fn the_rows_of_a_products_variants_leave_its_title_alone() {
    let products = "Handle,Title,Tags,Variant SKU / 1,Teapot,kitchen,TP-S / 1,,,TP-L / 2,Mug,,M";
    assert_eq!(
        described(products, "--catalog-col item=Handle"),
        "Teapot [\"kitchen\"]"
    );
}
