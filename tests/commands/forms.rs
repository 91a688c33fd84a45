//! One small log, saved in every form that people have, gives one digest.

use std::io::Write;
use std::sync::Arc;

use parquet::data_type::{ByteArray, ByteArrayType, DoubleType, Int64Type};
use parquet::file::writer::SerializedFileWriter;
use rust_xlsxwriter::{ExcelDateTime, Format, Workbook};
use serde_json::{Value, json};

use crate::support::{Desk, Outcome, assert_says};

/// User, item, rating, and the day of January 2025. The third row is older than the first, so it loses.
const LOG: [(i64, &str, f64, u8); 6] = [
    (17850, "café", 4.5, 13),
    (17850, "007", 1.0, 2),
    (17850, "café", 2.0, 3),
    (42, "007", 3.5, 4),
    (42, "7", 5.0, 5),
    (9, "7", 2.5, 6),
];
const HEADER: &str = "user,item,rating,time";
const ROW: &str = "{user},{item},{rating},{seconds}";

fn seconds(day: u8) -> i64 {
    1_735_689_600 + 86_400 * i64::from(day - 1)
}

fn table(header: &str, row: &str) -> String {
    let line = |&(user, item, rating, day): &(i64, &str, f64, u8)| {
        let cells = [
            ("{user}", user.to_string()),
            ("{item}", item.to_owned()),
            ("{rating}", rating.to_string()),
            ("{comma}", rating.to_string().replace('.', ",")),
            ("{seconds}", seconds(day).to_string()),
            ("{day}", format!("{day:02}")),
        ];
        cells
            .iter()
            .fold(format!("{row}\n"), |line, (name, cell)| line.replace(name, cell))
    };
    [header]
        .iter()
        .filter(|it| !it.is_empty())
        .map(|it| format!("{it}\n"))
        .chain(LOG.iter().map(line))
        .collect()
}

fn plain() -> String {
    table(HEADER, ROW)
}

fn reference(desk: &Desk) -> Value {
    desk.write("plain.csv", plain());
    let report = desk.json("inspect plain.csv");
    assert_eq!(
        [
            &report["events"],
            &report["users"],
            &report["items"],
            &report["pairs"]
        ],
        [6, 3, 3, 5]
    );
    report["digest"].clone()
}

#[track_caller]
fn assert_all_read_alike(forms: &[Vec<u8>], flags: &str) {
    let desk = Desk::new();
    let expected = reference(&desk);
    for form in forms {
        desk.write("log", form);
        let report = desk.json(&format!("inspect log {flags}"));
        assert_eq!(
            (&report["digest"], &report["rejected"]),
            (&expected, &json!(0)),
            "{}\n{report}",
            form.escape_ascii()
        );
    }
}

#[test]
fn any_delimiter_with_or_without_a_header() {
    let delimiters = [",", "\t", ";", "|", "::", " ", "    "];
    let forms = delimiters
        .iter()
        .flat_map(|it| [HEADER, ""].map(|header| table(header, ROW).replace(',', it).into()));
    assert_all_read_alike(&forms.collect::<Vec<_>>(), "");
}

#[test]
fn the_usual_names_in_any_spelling_and_order() {
    let forms = [
        table("userId,movieId,rating,timestamp", ROW),
        table("CustomerID,StockCode,Stars,InvoiceDate", ROW),
        table("user_id:token,item_id:token,rating:float,timestamp:float", ROW),
        table(
            "unixReviewTime,overall,asin,notes,reviewerID",
            "{seconds},{rating},{item},fine,{user}",
        ),
        table("visitorid,business_id,stars,date", ROW),
        table("", "{user},{item},{seconds},{rating}"),
    ];
    assert_all_read_alike(&forms.map(String::into_bytes), "");
    let flags = "--user-col who --item-col 2 --rating-col 'how much' --time-col when";
    assert_all_read_alike(&[table("who,what,how much,when", ROW).into()], flags);
}

#[test]
fn what_editors_and_spreadsheets_do_to_text() {
    let utf16 = |to_bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{}", plain())
            .encode_utf16()
            .flat_map(to_bytes)
            .collect()
    };
    let encodings = [
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(&plain()).0.into(),
    ];
    assert_all_read_alike(&encodings, "");
    let forms = [
        format!("\u{feff}{}", plain()),
        plain().replace('\n', "\r\n"),
        plain().replace('\n', "\r"),
        plain().trim_end().to_owned(),
        plain().replace('\n', "\n\n,,,\n"),
        format!("Ratings, exported on Monday\n\n{}", plain()),
        format!("sep=;\n{}", plain().replace(',', ";")),
        table(&format!(",{HEADER}"), &format!("{{day}},{ROW}")),
        plain().replace(',', " ,  "),
        table("user;item;rating;time", "{user};{item};{comma};{seconds}"),
        table(HEADER, r#""{user}","{item}","{comma}","{seconds}""#),
        table(HEADER, "{user}.0,{item},{rating},{seconds}.0"),
    ];
    assert_all_read_alike(&forms.map(String::into_bytes), "");
}

#[test]
fn dates_in_the_usual_spellings() {
    let dates = [
        "{seconds}000",
        "2025-01-{day}",
        "2025-01-{day}T01:00:00+01:00",
        "{day}/01/2025 00:00",
        "1/{day}/25",
        "{day} Jan 2025",
    ];
    assert_all_read_alike(
        &dates.map(|date| table(HEADER, &ROW.replace("{seconds}", date)).into()),
        "",
    );
}

#[test]
fn dates_that_the_column_does_not_settle_need_a_flag_and_local_times_are_utc() {
    let desk = Desk::new();
    desk.write(
        "log.csv",
        "user,item,time\nann,tea,03/04/2025 10:00\nbob,cup,05/04/2025 11:00\n",
    );
    desk.fails("train log.csv", 1, &["log.csv, line 2", "--date-order"]);
    Outcome::of(
        desk.command("train log.csv --date-order dmy")
            .env("TZ", "Asia/Tokyo"),
    );
    assert_eq!(desk.rows("export history -")[0][4], "2025-04-03T10:00:00Z");
}

#[test]
fn dates_that_lost_their_format_in_a_spreadsheet_are_still_dates() {
    let desk = Desk::new();
    desk.write(
        "log.csv",
        "user,item,date\nann,tea,45670.4166666667\nbob,cup,45671\n",
    );
    assert_says(
        &desk.run("train log.csv").stderr,
        &["a spreadsheet's day numbers"],
    );
    assert_eq!(desk.rows("export history -")[0][4], "2025-01-13T10:00:00Z");
}

#[test]
fn json_with_its_envelopes() {
    let object = r#"{"userId": {user}, "item": "{item}", "rating": {rating}, "time": {seconds}}"#;
    let forms = [
        table("", object),
        format!(
            "[\n{}]",
            table("", &format!("{object},")).trim_end_matches([',', '\n'])
        ),
        table("", &format!(r#"{{"schema": {{}}, "payload": {object}}}"#)),
        table(
            "",
            &format!(r#"{{"op": "c", "before": null, "after": {object}}}"#),
        ),
    ];
    assert_all_read_alike(&forms.map(String::into_bytes), "");
    let pointers = [
        "user=/e/userId",
        "item=/e/item",
        "rating=/e/rating",
        "time=/e/time",
    ];
    let flags = pointers
        .map(|pointer| format!("--set events.fields.{pointer}"))
        .join(" ");
    assert_all_read_alike(&[table("", &format!(r#"{{"e": {object}}}"#)).into()], &flags);
}

#[test]
fn packed_files_and_standard_input() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(plain().as_bytes()).unwrap();
    let forms = [
        gzip.finish().unwrap(),
        zstd::encode_all(plain().as_bytes(), 1).unwrap(),
        parquet_of(&LOG),
    ];
    assert_all_read_alike(&forms, "");
    let desk = Desk::new();
    for form in forms {
        let (reader, mut writer) = std::io::pipe().unwrap();
        writer.write_all(&form).map(|()| drop(writer)).unwrap();
        assert_eq!(
            Outcome::of(desk.command("inspect - --json").stdin(reader)).json_lines()[0]["digest"],
            reference(&desk)
        );
    }
}

fn parquet_of(rows: &[(i64, &str, f64, u8)]) -> Vec<u8> {
    let schema = "message log { required int64 user; required binary item (STRING); required double rating;
        required int64 time (TIMESTAMP(MILLIS,true)); }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    macro_rules! column {
        ($type:ty, $cell:expr) => {
            let mut column = group.next_column().unwrap().unwrap();
            column
                .typed::<$type>()
                .write_batch(&rows.iter().map($cell).collect::<Vec<_>>(), None, None)
                .unwrap();
            column.close().unwrap();
        };
    }
    column!(Int64Type, |row| row.0);
    column!(ByteArrayType, |row| ByteArray::from(row.1));
    column!(DoubleType, |row| row.2);
    column!(Int64Type, |row| 1000 * seconds(row.3));
    group.close().unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn a_folder_of_parquet_parts_with_a_column_in_its_paths() {
    let desk = Desk::new();
    for (city, rows) in [("Oslo", &LOG[..2]), ("Lima", &LOG[2..])] {
        std::fs::create_dir_all(desk.path(&format!("log/city={city}"))).unwrap();
        desk.write(&format!("log/city={city}/part-0.parquet"), parquet_of(rows));
    }
    desk.write("log/_SUCCESS", "");
    assert_eq!(desk.json("inspect log")["digest"], reference(&desk));
    assert_eq!(desk.json("inspect log --where city=Oslo")["events"], 2);
}

#[test]
fn a_workbook_with_a_title_and_real_dates() {
    let mut workbook = Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet
        .write(0, 0, "Ratings in January")
        .unwrap()
        .write_row(2, 0, HEADER.split(','))
        .unwrap();
    for (row, (user, item, rating, day)) in (3..).zip(LOG) {
        sheet
            .write(row, 0, user as f64)
            .unwrap()
            .write(row, 1, item)
            .unwrap()
            .write(row, 2, rating)
            .unwrap();
        let date = ExcelDateTime::from_ymd(2025, 1, day).unwrap();
        sheet
            .write_with_format(row, 3, &date, &Format::new().set_num_format("d/m/yy"))
            .unwrap();
    }
    assert_all_read_alike(&[workbook.save_to_buffer().unwrap()], "");
}

#[test]
fn a_wide_table_and_a_subset() {
    let wide = [
        "user,café,007,7\n17850,4.5,1,\n42,,3.5,5\n9,,,2.5\n",
        "name,café,007,7\n17850,4.5,1,0\n42,0,3.5,5\n9,0,0,2.5\n",
    ];
    assert_all_read_alike(&wide.map(Vec::from), "--wide");
    let cities = table(&format!("{HEADER},city"), &format!("{ROW},Oslo")) + "1,2,3,4,Lima\n";
    assert_all_read_alike(&[cities.into()], "--where city=Oslo");
}

#[test]
fn an_exported_history_reads_back_the_same() {
    let desk = Desk::new();
    let expected = reference(&desk);
    desk.run("train plain.csv");
    for name in ["history.csv", "history.parquet"] {
        desk.run(&format!("export history {name}"));
        assert_eq!(desk.json(&format!("inspect {name}"))["digest"], expected);
    }
}

#[test]
fn a_rating_column_replaces_and_a_count_column_adds() {
    for (header, flags, strength, understood) in [
        ("user,item,stars\n", "", "1", "rating (replaces) = \"stars\""),
        ("user,item,num_plays\n", "", "6", "count (adds) = \"num_plays\""),
        ("", "", "1", "rating (replaces) = column 3"),
        ("", "--value-col 3", "6", "count (adds) = column 3"),
    ] {
        let desk = Desk::new();
        desk.write("log.csv", format!("{header}1,2,5\n1,2,1\n"));
        assert_says(&desk.run(&format!("train log.csv {flags}")).stderr, &[understood]);
        assert_eq!(
            desk.rows("export history -")[0][5].trim_end_matches(".0"),
            strength
        );
    }
}
