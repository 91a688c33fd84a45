//! Lines and rows that are small to send, and could be dear to read.

use std::io::Write;
use std::process::Command;

use crate::support::{Desk, FOLDIN, Outcome, assert_says, csv_rows};

const CLICK: &str = r#"{"user":1,"item":2}"#;

#[test]
fn a_line_of_many_small_parts_is_rejected_in_little_memory() {
    let desk = Desk::new();
    let fill = |part: &str| part.repeat(15_000_000 / part.len());
    let item = |categories: String| format!(r#"{{"op":"item","item":1,"categories":{categories}}}"#);
    let cases = [
        (item(format!("[{}1]", fill("1,"))), "at most 256 categories"),
        (item(format!("[[{}1]]", fill("1,"))), "categories is a list"),
        (item(format!("\"{}\"", fill("a|"))), "at most 256 categories"),
        (
            format!(r#"{{"user":1,"item":2,"time":"{}"}}"#, fill("1 ")),
            "time is longer than 256 bytes",
        ),
        (
            format!("{{{}\"user\":1,\"item\":2}}", fill("\"\":1,")),
            "over 100000 fields",
        ),
        (format!("[{}1]", fill("1,")), "an event is a JSON object"),
    ];
    for (line, phrase) in cases {
        desk.write("log", format!("{CLICK}\n{line}\n"));
        let capped = format!("ulimit -d 150000; exec '{FOLDIN}' inspect log --strict");
        let outcome = Outcome::of(
            Command::new("bash")
                .args(["-c", &capped])
                .current_dir(desk.path("")),
        );
        assert_eq!(outcome.code, Some(1), "{phrase}: {}", outcome.stderr);
        assert_says(&outcome.stderr, &["line 2", phrase]);
    }
}

#[test]
fn the_events_past_an_arrays_limit_are_kept_as_one_reject() {
    let desk = Desk::new();
    desk.write("log", format!("{CLICK}\n[{}]\n", vec![CLICK; 100_002].join(",")));
    assert_eq!(desk.json("inspect log --rejects bad.csv")["events"], 100_001);
    let [reject] = &csv_rows(&desk.read("bad.csv"))[..] else {
        panic!("not one reject")
    };
    assert_says(
        &reject[1],
        &["2 more elements", "element 100001", "at most 100000 events"],
    );
    assert_eq!(reject[2], format!("[{CLICK},{CLICK}]"));
}

#[test]
fn a_file_of_blank_lines_is_refused_early_and_a_spreadsheets_blank_rows_are_not() {
    let desk = Desk::new();
    for (head, blank) in [("", "\n"), ("user,item\n1,2\n", ",\r\n"), (CLICK, " \n")] {
        let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        packed
            .write_all((head.to_owned() + &blank.repeat(3_000_000)).as_bytes())
            .unwrap();
        desk.write("log.gz", packed.finish().unwrap());
        desk.fails("inspect log.gz", 1, &["log.gz: 20000", "lines are blank"]);
    }
    desk.write(
        "sheet.csv",
        "user,item\n1,2\n".to_owned() + &",\n".repeat(1 << 20),
    );
    assert_eq!(desk.json("inspect sheet.csv")["events"], 1);
}

#[test]
fn a_quote_left_open_on_every_line_ends_the_reading() {
    let desk = Desk::new();
    let open = format!("a\"b,\"{}\n", "c".repeat(1000));
    desk.write(
        "log.csv",
        format!("user,item\n{}{}", "1,2\n".repeat(300), open.repeat(500)),
    );
    desk.fails("inspect log.csv", 1, &["too many lines leave a quote open"]);
}

#[test]
fn a_wide_row_of_bad_cells_is_not_kept_once_for_each() {
    let desk = Desk::new();
    let items: String = (0..2000).map(|item| format!(",i{item}")).collect();
    let (good, bad) = (",4".repeat(2000), ",bad".repeat(2000));
    desk.write("log.csv", format!("user{items}\nann{good}\nbob{bad}\n"));
    assert_eq!(
        desk.json("inspect log.csv --wide --rejects bad.csv")["rejected"],
        2000
    );
    let kept = csv_rows(&desk.read("bad.csv"));
    assert_eq!(
        (
            kept.len(),
            kept.iter().filter(|reject| !reject[2].is_empty()).count()
        ),
        (2000, 100)
    );
}
