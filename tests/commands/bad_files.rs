//! Bad rows, bad files and the limits.

use std::io::Write;
use std::process::Command;

use crate::support::{Desk, FOLDIN, Outcome, assert_says, csv_rows, planted};

const TWO_BAD_ROWS: &str = "user,item,rating\n1,a,4\n2,a,n/a\n2,b,3\n,b,1\n3,c,5\n";

#[test]
fn a_bad_row_is_skipped_counted_shown_and_kept() {
    let desk = Desk::new();
    desk.write("r.csv", TWO_BAD_ROWS);
    let outcome = desk.run("inspect r.csv --rejects bad.csv --json");
    assert_says(
        &outcome.stderr,
        &[
            "r.csv, line 3: rating \"n/a\" is not a number",
            "line 5: user is missing",
        ],
    );
    assert_eq!(
        [
            &outcome.json_lines()[0]["events"],
            &outcome.json_lines()[0]["rejected"]
        ],
        [3, 2]
    );
    let kept = csv_rows(&desk.read("bad.csv"));
    assert_eq!([&kept[0][0], &kept[0][2], &kept[1][2]], ["3", "2,a,n/a", ",b,1"]);
}

/// A CSV file and a JSON Lines file with one event of each type. The first type is on line 2 of both.
fn write_typed_events(desk: &Desk, types: impl Iterator<Item = String> + Clone) {
    let rows = types.clone().map(|kind| format!("ann,teapot,{kind}\n"));
    desk.write("t.csv", format!("user,item,type\n{}", String::from_iter(rows)));
    let messages =
        types.map(|kind| format!("\n{{\"user\":\"ann\",\"item\":\"teapot\",\"type\":\"{kind}\"}}"));
    desk.write("t.jsonl", String::from_iter(messages));
}

#[test]
fn a_row_whose_type_is_past_the_limit_is_a_bad_row_unless_the_type_has_a_weight() {
    let desk = Desk::new();
    let late = ["extra", "purchase", "wish", "t0"].map(String::from);
    write_typed_events(&desk, (0..1000).map(|kind| format!("t{kind}")).chain(late));
    for file in ["t.csv", "t.jsonl"] {
        let replay = format!("replay {file} --set events.weights.wish=2 --json");
        let reason = format!("{file}, line 1002: the type \"extra\" is past the limit of 1000 event types");
        desk.fails(&format!("{replay} --strict"), 1, &[&reason]);

        let outcome = desk.run(&format!("{replay} --rejects bad.csv"));
        assert_says(&outcome.stderr, &[&reason]);
        assert_eq!(
            [
                &outcome.json_lines()[0]["events"],
                &outcome.json_lines()[0]["rejected"]
            ],
            [1003, 1]
        );
        let kept = csv_rows(&desk.read("bad.csv"));
        assert_eq!((kept.len(), kept[0][0].as_str()), (1, "1002"));
        assert_says(&kept[0][2], &["teapot", "extra"]);
    }
}

#[test]
fn a_file_whose_type_column_holds_ids_is_refused() {
    let desk = Desk::new();
    write_typed_events(&desk, (0..2500).map(|order| format!("order-{order}")));
    desk.fails(
        "train t.csv",
        1,
        &[
            "1500 of its 2500 rows cannot be used",
            "Check which field is read as the type",
        ],
    );
    assert!(!desk.path("foldin-state").exists());
}

#[test]
fn the_types_that_a_state_holds_count_towards_the_limit() {
    let desk = Desk::new();
    write_typed_events(&desk, (0..1000).map(|kind| format!("t{kind}")));
    desk.run("replay t.csv --state foldin-state --json");
    write_typed_events(&desk, ["t0", "extra"].map(String::from).into_iter());
    let report = desk.json("replay t.csv --state foldin-state");
    assert_eq!([&report["events"], &report["rejected"]], [1, 1]);
}

#[test]
fn a_strict_read_or_a_mostly_bad_file_leaves_the_state_untouched() {
    let desk = Desk::new();
    desk.write("good.csv", planted::clicks(100));
    desk.write("r.csv", TWO_BAD_ROWS);
    desk.write("worse.csv", "user,item,rating\n1,a,4\n2,a,good\n2,b,bad\n");
    desk.run("train good.csv");
    let before = desk.json("inspect");
    for command in ["train", "replay --state foldin-state"] {
        desk.fails(&format!("{command} r.csv --strict"), 1, &["r.csv, line 3"]);
        desk.fails(
            &format!("{command} worse.csv"),
            1,
            &["2 of its 3 rows cannot be used"],
        );
    }
    assert_eq!(desk.json("inspect"), before);
    desk.fails("train worse.csv --state new", 1, &["none was"]);
    assert!(!desk.path("new").exists());
}

#[test]
fn a_file_that_could_be_misread_is_refused_with_the_cause() {
    let desk = Desk::new();
    let cases: [(&[u8], &[&str]); 8] = [
        (b"user,item\nZo\xc3\xab\xff,1\n", &["line 2", "damaged UTF-8"]),
        (
            b"userId,CustomerID,item\n1,2,3\n",
            &["\"userId\" and \"CustomerID\"", "--user-col"],
        ),
        (
            b"who,what\n1,2\n3,4\n",
            &["no column is the user", "\"who\", \"what\""],
        ),
        (b"user,item\n9.78044E+12,1\n", &["has lost digits"]),
        (b"[{\"user\": 1, \"item\": 2},", &["cut short"]),
        (
            b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\x2b\x2d",
            &["damaged or cut short"],
        ),
        (b"PAR1 and nothing more", &["log: "]),
        (b"Obj\x01\x04", &["Avro"]),
    ];
    for (content, phrases) in cases {
        desk.write("log", content);
        desk.fails("inspect log", 1, phrases);
    }
    desk.fails("inspect missing.csv", 1, &["missing.csv", "No such file"]);
}

#[test]
fn past_a_limit_the_refusal_is_clear_under_a_memory_cap() {
    let desk = Desk::new();
    let packed = |head: &str, piece: &str, mebibytes: usize| {
        let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
        encoder.write_all(head.as_bytes()).unwrap();
        let mebibyte = piece.repeat((1 << 20) / piece.len());
        (0..mebibytes).for_each(|_| encoder.write_all(mebibyte.as_bytes()).unwrap());
        encoder.finish().unwrap()
    };
    let cases = [
        (
            format!("user,item\n{},1\n", "u".repeat(1025)).into_bytes(),
            "the limit is 1024",
        ),
        (packed("user,item\n", "x", 100), "longer than 16 MiB"),
        (packed("[{\"user\": \"", "x", 100), "larger than 16 MiB"),
        (
            format!("{{\"user\": {}", "[".repeat(1 << 20)).into_bytes(),
            "nested more than 64",
        ),
        (packed("user,item\n1", ",", 15), "over 100000 columns"),
        (
            packed("user,item\n", "x", 1000),
            "unpacks to over 200 times its size",
        ),
    ];
    for (content, phrase) in cases {
        desk.write("log", content);
        let capped = format!("ulimit -d 200000; exec '{FOLDIN}' inspect log");
        let outcome = Outcome::of(
            Command::new("bash")
                .args(["-c", &capped])
                .current_dir(desk.path("")),
        );
        assert_eq!(outcome.code, Some(1), "{phrase}: {}", outcome.stderr);
        assert_says(&outcome.stderr, &[phrase]);
    }
}

#[test]
fn memory_grows_with_the_pairs_and_not_the_rows() {
    let desk = Desk::new();
    let rows =
        "some-user-with-a-long-name,an-item\nanother,and-another-item-with-a-long-name\n".repeat(1_500_000);
    desk.write("log.csv", format!("user,item\n{rows}"));
    let capped = format!("ulimit -d 60000; cat log.csv | '{FOLDIN}' inspect - --json");
    let outcome = Outcome::of(
        Command::new("bash")
            .args(["-c", &capped])
            .current_dir(desk.path("")),
    );
    assert_eq!(outcome.json_lines()[0]["events"], 3_000_000, "{}", outcome.stderr);
}

#[test]
fn text_that_a_spreadsheet_would_run_stays_text() {
    let desk = Desk::new();
    desk.write("log.csv", "user,item\n@ann,=1+1\n@ann,-5\nbob,-5\n");
    desk.write("titles.csv", "item,title\n=1+1,+SUM(A1)\n");
    desk.run("train log.csv");
    let row = &desk.rows("recommend --user bob --format csv --titles titles.csv")[0];
    assert_eq!([&row[1], &row[4]], ["'=1+1", "'+SUM(A1)"]);
    desk.run("export history out.csv");
    assert_says(&desk.read("out.csv"), &["'@ann,-5,"]);
    assert_eq!(
        desk.json("inspect out.csv")["digest"],
        desk.json("inspect")["digest"]
    );
}

#[test]
fn a_progress_bar_shows_on_a_terminal_and_not_in_a_pipe() {
    let desk = Desk::new();
    desk.write("log.csv", planted::clicks(3000));
    assert_eq!(desk.run("train log.csv").stderr.lines().count(), 1);
    let mut on_a_terminal = Command::new("script");
    on_a_terminal
        .args(["-qec", &format!("'{FOLDIN}' train"), "/dev/null"])
        .env("TERM", "xterm");
    assert_says(
        &Outcome::of(on_a_terminal.current_dir(desk.path(""))).stdout,
        &["training", "%"],
    );
}
