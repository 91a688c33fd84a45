//! Tables inside something else: folders of parts, Delta Lake, zip files and workbooks.

use std::io::{Cursor, Write};
use std::sync::Arc;

use parquet::data_type::{ByteArray, ByteArrayType, FixedLenByteArray, FixedLenByteArrayType};
use parquet::file::writer::SerializedFileWriter;
use rust_xlsxwriter::Workbook;
use serde_json::{Value, json};

use crate::support::{Desk, assert_says};

fn desk_with(files: &[(&str, &[u8])]) -> Desk {
    let desk = Desk::new();
    for (name, content) in files {
        std::fs::create_dir_all(desk.path(name).parent().unwrap()).unwrap();
        desk.write(name, content);
    }
    desk
}

fn gzip(text: &str) -> Vec<u8> {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(text.as_bytes()).unwrap();
    gzip.finish().unwrap()
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in files {
        zip.start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Each sheet is its name and its rows, as CSV.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    let mut workbook = Workbook::new();
    for (name, rows) in sheets {
        let sheet = workbook.add_worksheet().set_name(*name).unwrap();
        for (row, cells) in (0..).zip(rows.lines()) {
            sheet.write_row(row, 0, cells.split(',')).unwrap();
        }
    }
    workbook.save_to_buffer().unwrap()
}

/// A Parquet file whose columns hold bytes, and have no nulls.
fn parquet(schema: &str, columns: &[&[&[u8]]]) -> Vec<u8> {
    let schema = parquet::schema::parser::parse_message_type(&format!("message log {{ {schema} }}"));
    let mut writer =
        SerializedFileWriter::new(Vec::new(), Arc::new(schema.unwrap()), Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    for cells in columns {
        let mut column = group.next_column().unwrap().unwrap();
        let cells: Vec<ByteArray> = cells.iter().map(|cell| cell.to_vec().into()).collect();
        if let parquet::column::writer::ColumnWriter::ByteArrayColumnWriter(_) = column.untyped() {
            column
                .typed::<ByteArrayType>()
                .write_batch(&cells, None, None)
                .unwrap();
        } else {
            let cells: Vec<FixedLenByteArray> = cells.into_iter().map(Into::into).collect();
            column
                .typed::<FixedLenByteArrayType>()
                .write_batch(&cells, None, None)
                .unwrap();
        }
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.into_inner().unwrap()
}

/// One row for each of these users, all with the item `tea`.
fn part_with(users: &[&str]) -> Vec<u8> {
    let users: Vec<&[u8]> = users.iter().map(|user| user.as_bytes()).collect();
    let schema = "required binary user (STRING); required binary item (STRING);";
    parquet(schema, &[&users, &vec![&b"tea"[..]; users.len()]])
}

#[test]
fn a_folder_of_text_parts_is_one_table() {
    let folders: [&[(&str, &[u8])]; 5] = [
        &[
            ("log/_SUCCESS", b""),
            ("log/.part-00000.csv.crc", b"crc\0"),
            ("log/part-00000-9f3a-c000.csv", b"user,item,rating\n"),
            ("log/part-00001-9f3a-c000.csv", b"user,item,rating\nann,tea,4"),
            ("log/part-00002-9f3a-c000.csv", b""),
            ("log/part-00003-9f3a-c000.csv", b"rating,user,item\n2,bob,cup\n"),
        ],
        &[
            ("log/part-0.csv.gz", &gzip("ann;tea;4\n")),
            ("log/part-1.csv.gz", &gzip("")),
            ("log/part-2.csv.gz", &gzip("bob;cup;2\n")),
        ],
        &[
            ("log/README.md", b"Exported monthly."),
            ("log/april.csv", b"Ratings\nuser,item,rating\nann,tea,4\n"),
            ("log/may.csv", b"Ratings\nuser,item,rating\nbob,cup,2\n"),
        ],
        &[
            ("log/rating=4/part-0.csv", b"user,item\nann,tea\n"),
            ("log/rating=2/part-0.csv", b"user,item\nbob,cup\n"),
        ],
        &[
            ("log/rating=4/part-0.json", br#"{"user":"ann","item":"tea"}"#),
            ("log/rating=2/part-0.json", br#"{"user":"bob","item":"cup"}"#),
        ],
    ];
    for files in folders {
        assert_eq!(desk_with(files).strengths_in("log"), "ann tea 4, bob cup 2");
    }
}

#[test]
fn a_bad_row_in_a_folder_is_named_by_its_part_and_its_line_there() {
    let desk = desk_with(&[
        ("log/part-0.csv", b"user,item\nann,tea\nbob,tea\n"),
        ("log/part-1.csv", b"user,item\ncy,\n"),
    ]);
    let log = desk.run("inspect log --rejects bad.csv").stderr;
    assert_says(&log, &["log/part-1.csv, line 2: item is missing"]);
    assert_says(&desk.read("bad.csv"), &["log/part-1.csv:2,"]);
}

#[test]
fn a_folder_of_different_tables_is_refused() {
    for (ratings, other) in [
        ("user,item\n1,2\n", "item,title\n2,Tea\n"),
        ("1,2\n1,3\n", "2,Tea\n3,Cup\n"),
        ("{\"user\":1,\"item\":2}", "2,Tea\n"),
    ] {
        let desk = desk_with(&[
            ("log/log.txt", ratings.as_bytes()),
            ("log/titles.txt", other.as_bytes()),
        ]);
        desk.fails("inspect log", 1, &["log/titles.txt", "same table as log/log.txt"]);
    }
}

fn commit(desk: &Desk, version: u32, actions: &[Value]) {
    std::fs::create_dir_all(desk.path("log/_delta_log")).unwrap();
    let lines: String = actions.iter().map(|action| format!("{action}\n")).collect();
    desk.write(&format!("log/_delta_log/{version:020}.json"), lines);
}

/// Bob was deleted, which wrote the first file again without him.
fn delta_table() -> Desk {
    let desk = desk_with(&[
        ("log/first.parquet", &part_with(&["ann", "bob"])),
        ("log/second one.parquet", &part_with(&["ann"])),
        ("log/uncommitted.parquet", &part_with(&["eve"])),
        ("log/x1/third.parquet", &part_with(&["cy"])),
    ]);
    commit(
        &desk,
        0,
        &[
            json!({"protocol": {"minReaderVersion": 1}}),
            json!({"add": {"path": "first.parquet"}}),
        ],
    );
    commit(
        &desk,
        1,
        &[
            json!({"add": {"path": "second%20one.parquet"}}),
            json!({"remove": {"path": "first.parquet"}}),
        ],
    );
    desk
}

#[test]
fn the_log_of_a_delta_table_decides_its_files_and_its_columns() {
    let desk = delta_table();
    assert_eq!(desk.strengths_in("log"), "ann tea 1");

    let schema = json!({"fields": [{"name": "user"}, {"name": "item"}, {"name": "type"}]}).to_string();
    let add = json!({"add": {"path": "x1/third.parquet", "partitionValues": {"type": "purchase"}}});
    commit(&desk, 2, &[json!({"metaData": {"schemaString": schema}}), add]);
    assert_eq!(desk.strengths_in("log"), "ann tea 1, cy tea 5");
}

#[test]
fn a_checkpoint_stands_for_the_commits_that_a_delta_table_has_dropped() {
    let desk = delta_table();
    std::fs::remove_file(desk.path(&format!("log/_delta_log/{:020}.json", 0))).unwrap();
    desk.fails("inspect log", 1, &["lacks version 0"]);
    let adds = parquet(
        "required group add { required binary path (STRING); }",
        &[&[b"first.parquet", b"x1/third.parquet"]],
    );
    desk.write(&format!("log/_delta_log/{:020}.checkpoint.parquet", 0), adds);
    assert_eq!(desk.strengths_in("log"), "ann tea 1, cy tea 1");
}

#[test]
fn a_table_whose_log_cannot_be_followed_is_refused() {
    for (action, cause) in [
        (
            json!({"add": {"path": "first.parquet", "deletionVector": {"cardinality": 1}}}),
            "deletion vectors",
        ),
        (
            json!({"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}),
            "column mapping",
        ),
        (
            json!({"protocol": {"minReaderVersion": 3, "readerFeatures": ["v2Checkpoint"]}}),
            "v2Checkpoint",
        ),
        (json!({"add": {"path": "../other.parquet"}}), "outside its folder"),
    ] {
        let desk = delta_table();
        commit(&desk, 2, &[action]);
        desk.fails("inspect log", 1, &["log: this Delta Lake table", cause]);
    }
    for (mark, kind) in [
        ("lake/log/_delta_log/0.json", "Delta Lake"),
        ("lake/log/.hoodie/hoodie.properties", "Hudi"),
        ("lake/log/metadata/v1.metadata.json", "Iceberg"),
    ] {
        let desk = desk_with(&[
            (mark, b"{}"),
            ("lake/log/data/day=1/0.parquet", &part_with(&["ann"])),
        ]);
        for folder in ["lake", "lake/log/data/day=1"] {
            desk.fails(&format!("inspect {folder}"), 1, &[kind, "only its log says"]);
        }
    }
}

#[test]
fn uuids_in_parquet_are_ids_as_they_are_usually_written() {
    let schema = "required fixed_len_byte_array(16) user (UUID); required fixed_len_byte_array(16) item;";
    let item = 0x00fe_dcba_9876_4321_8000_0000_0000_00ff_u128.to_be_bytes();
    let desk = desk_with(&[("log", &parquet(schema, &[&[b"0123456789abcdef"], &[&item]]))]);
    assert_eq!(
        desk.strengths_in("log"),
        "30313233-3435-3637-3839-616263646566 00fedcba-9876-4321-8000-0000000000ff 1"
    );
}

#[test]
fn a_zip_file_is_read_as_the_one_file_in_it_or_as_the_one_that_is_named() {
    let table = "user,item\nann,tea\n";
    for inner in [
        table.into(),
        gzip(table),
        part_with(&["ann"]),
        workbook(&[("Log", table)]),
    ] {
        let packed = zip(&[
            ("shop/README.txt", b"Hello"),
            ("__MACOSX/shop/._log", b"\0"),
            ("shop/log", &inner),
        ]);
        assert_eq!(
            desk_with(&[("shop.zip", &packed)]).strengths_in("shop.zip"),
            "ann tea 1"
        );
    }
    let packed = zip(&[
        ("shop/items.csv", b"item,title\ntea,Tea\n"),
        ("shop/log.csv", table.as_bytes()),
    ]);
    let desk = desk_with(&[
        ("shop.zip", &packed),
        ("twice.zip", &zip(&[("shop.zip", &packed)])),
    ]);
    desk.fails(
        "inspect shop.zip",
        1,
        &["\"shop/items.csv\", \"shop/log.csv\"", "shop.zip/shop/log.csv"],
    );
    desk.fails(
        "inspect shop.zip/logs.csv",
        1,
        &["\"logs.csv\" is not one of its files"],
    );
    desk.fails("inspect twice.zip", 1, &["packed twice"]);
    desk.fails(
        "replay shop.zip/log.csv --out shop.zip",
        2,
        &["both read and written"],
    );
    assert_eq!(
        desk.strengths_in("shop.zip/log.csv --items shop.zip/shop/items.csv"),
        "ann tea 1"
    );
}

#[test]
fn the_sheet_with_the_table_is_found_behind_a_cover() {
    let cover = ("Cover", "Sales report\nMade by,Finance\nPeriod,2025\nRows,1");
    let (items, orders) = (
        ("Items", "sku,name\ntea,Green tea"),
        ("Orders", "customer,sku,qty\nann,tea,2"),
    );
    let desk = desk_with(&[("shop.xlsx", &workbook(&[cover, ("Blank", ""), items, orders]))]);
    assert_eq!(desk.strengths_in("shop.xlsx"), "ann tea 2");
    desk.run("train shop.xlsx");
    assert_eq!(
        desk.rows("recommend --user bob --format csv --titles shop.xlsx")[0][4],
        "Green tea"
    );

    desk.write(
        "plain.xlsx",
        workbook(&[("Cover", "Sales report\nFor 2025"), ("Data", "1,7,4\n2,7,5")]),
    );
    assert_eq!(desk.strengths_in("plain.xlsx"), "1 7 4, 2 7 5");
}

#[test]
fn sheets_that_could_each_be_the_table_are_listed() {
    let years = [("2024", "user,item\nann,tea"), ("2025", "user,item\nbob,cup")];
    let desk = desk_with(&[
        ("years.xlsx", &workbook(&years)),
        (
            "covered.xlsx",
            &workbook(&[("Cover", "Sales"), years[0], years[1]]),
        ),
        (
            "bare.xlsx",
            &workbook(&[
                ("Cover", "Made by,Finance\nFor,Sales"),
                ("Data", "ann,tea\nbob,cup"),
            ]),
        ),
    ]);
    assert_says(
        &desk.run("inspect years.xlsx").stderr,
        &["only the sheet \"2024\"", "years.xlsx/2025"],
    );
    desk.fails("inspect covered.xlsx", 1, &["\"Cover\", \"2024\", \"2025\""]);
    desk.fails("inspect bare.xlsx", 1, &["\"Cover\", \"Data\"", "bare.xlsx/Data"]);
    assert_eq!(desk.strengths_in("covered.xlsx/2025"), "bob cup 1");
}
