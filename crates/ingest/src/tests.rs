use std::io::Write;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use foldin_core::event::{Decoder, Event, EventSettings, Message, Role, Time};

use super::*;

/// Fragments that are put into valid input to damage it, besides random bytes.
const PIECES: &str = "\"~,~;~::~\t~\r~\n~\0~\u{feff}~é~'~\\~\\ud800~{~}~[~]~:~-~+~.~e~T~ PM~null~1e999~99999999999999999999999999999999999999999~\
    2025-02-30~24:61~+99:99~user~item~op~delete~rating~time~sep=~\"op\":\"u\",~\"payload\":~\"after\":~Jan~0000";

const MESSAGES: [&str; 12] = [
    r#"{"user":"u1","item":9,"type":"cart","value":2.5,"time":"Dec 1, 2010 8:26:00.5 PM +01:00","id":"e"}"#,
    r#"[{"userId":1.0,"sku":"a\u00e9","stars":"4,5","ts":1291191960000.25},{"op":"forget","user":1}]"#,
    r#"{"op":"item","item":"i","title":"Tea","categories":["a",2],"time":"13/01/2025 10:00"}"#,
    r#"{"schema":{},"payload":{"op":"u","before":{"user":1,"item":2,"qty":1},"after":{"user":1,"item":2,"qty":3},"source":{},"ts_ms":5}}"#,
    "\0\0\0\0\x01{\"user\":1,\"item\":2,\"time\":\"2010-12-01T08:26:00Z\"}",
    "u1,\"a,b\",2.5,20101201082600",
    "u1,i9,,",
    r#"{"userId":"","anonymousId":"a","messageId":"m","properties":{"products":[{"sku":1},{"product_id":"b","quantity":2}]}}"#,
    r#"{"schema":{"fields":[{"field":"after","fields":[{"field":"user","name":"org.apache.kafka.connect.data.Decimal","parameters":{"scale":"2"}},{"field":"rating","name":"io.debezium.data.VariableScaleDecimal"},{"field":"date","name":"io.debezium.time.Date"}]}]},"payload":{"op":"c","after":{"user":"/wY=","item":2,"rating":{"scale":1,"value":"LQ=="},"date":20458}}}"#,
    r#"{"op":"d","before":{"id":7,"name":"Tea","price":2},"source":{"table":"products","ts_us":1767607200000000},"ts_ns":5}"#,
    r#"{"id":1,"user_id":1,"item_id":10,"quantity":2,"__deleted":"true","__op":"d","__source_ts_ms":1767607200000}"#,
    r#"{"op":"row","change":{"table":"t","row":7,"kind":"update","sent":5,"before":{"user":1,"item":2},"after":{"op":"unhide","item":3}}}"#,
];

/// An enriched event of Snowplow's, with two products.
fn snowplow_line() -> String {
    let product = r#"{"schema":"iglu:a.b/cartItem/jsonschema/1-0-0","data":{"id":"é","n":2}}"#;
    let (entities, event) = (
        format!(r#"{{"data":[{product},{product}]}}"#),
        format!(r#"{{"data":{product}}}"#),
    );
    let mut fields = [""; 131];
    for (place, text) in [
        (3, "2026-01-05 10:00:00.000"),
        (6, "e"),
        (12, "u"),
        (52, &entities),
        (58, &event),
    ] {
        fields[place] = text;
    }
    fields.join("\t")
}

fn decoder_of_snowplow() -> Decoder {
    let mut settings = EventSettings::default();
    for (role, name) in [(Role::Item, "id"), (Role::Value, "n")] {
        settings.fields[role as usize] = vec![format!("/contexts_a_b_cart_item_1/*/{name}")];
    }
    Decoder::new(&settings)
}

const TABLES: [&str; 9] = [
    "Title\n\nuser,item,rating,time\r\n1,\"a\nb\",4.5,13/01/2025\r\n2.0,c,3,01/02/2025 1:00 AM\r\n",
    "sep=;\nuser;item;event;quantity\nann;café;cart;1.000,5\nbob;'=1;view;2\n",
    "1::2::5::978300760\n1::3::4::978300761\n",
    "like,ann,i1,2026-01-05T10:00:00Z,2\nview,NA,0306406152,2026-01-06,1\n",
    "1:\n101,3,2005-09-06\n2:\n101,4,2005-09-05\n",
    "1,tea,milk,\"a \\\"b\\\"\",,\n---,---\n2,milk\n",
    "2,-3.5,99,7\n1,99,99,0\n",
    " 1   \"a b\"  5\n2 c 4\n",
    "op\tuser\titem\ttitle\tcategories\nitem\t\t1\tTea\ta|b\nforget\tann\t\t\t\n",
];

fn damaged(sample: &[u8], random: &mut Rng) -> Vec<u8> {
    let (mut bytes, pieces) = (sample.to_vec(), PIECES.split('~').collect::<Vec<_>>());
    for _ in 0..random.usize(1..5) {
        let start = random.usize(..=bytes.len());
        let end = bytes.len().min(start + random.usize(..4));
        let replacement = match random.u8(..8) {
            0..3 => pieces[random.usize(..pieces.len())].into(),
            3 => Vec::new(),
            4 => bytes[random.usize(..=start)..start].to_vec(),
            5 => (start..end).map(|_| random.u8(b'0'..=b'9')).collect(),
            _ => (start..end).map(|_| random.u8(..)).collect(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

fn sample_files(folder: &Path) -> Vec<Vec<u8>> {
    let (parquet, row) = (
        folder.join("sample.parquet"),
        [
            Datum::Text("u"),
            Datum::Whole(1),
            Datum::Time(Time::from_seconds(1 << 30)),
        ],
    );
    let mut writer =
        TableWriter::create(&parquet, &[("user", row[0]), ("item", row[1]), ("time", row[2])]).unwrap();
    (0..3).for_each(|_| writer.row(&row).unwrap());
    writer.finish().unwrap();

    let mut workbook = rust_xlsxwriter::Workbook::new();
    workbook
        .add_worksheet()
        .write_row(0, 0, ["user", "item"])
        .unwrap()
        .write_row(1, 0, [1, 2])
        .unwrap();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(TABLES[0].as_bytes()).unwrap();
    let others = [
        std::fs::read(parquet).unwrap(),
        workbook.save_to_buffer().unwrap(),
        gzip.finish().unwrap(),
        zstd::encode_all(TABLES[1].as_bytes(), 1).unwrap(),
        TABLES[0].encode_utf16().flat_map(u16::to_le_bytes).collect(),
        MESSAGES[..4].join("\n").into(),
        MESSAGES[1].into(),
        snowplow_line().into(),
    ];
    TABLES.map(Vec::from).into_iter().chain(others).collect()
}

/// Whatever is accepted must mean the same once `send` has put it on the topic.
fn assert_can_be_sent(event: &Event, input: &[u8]) {
    assert_eq!(
        Event::from_json(&event.to_json()).ok().as_ref(),
        Some(event),
        "{}",
        input.escape_ascii()
    );
}

/// Returns how many inputs were tried.
fn damage_files(random: &mut Rng, should_continue: impl Fn(usize) -> bool) -> usize {
    let folder = tempfile::tempdir().unwrap();
    let (samples, path) = (sample_files(folder.path()), folder.path().join("log"));
    let attempt = |round: usize| {
        let bytes = damaged(&samples[round % samples.len()], random);
        std::fs::write(&path, &bytes).unwrap();
        let options = FileOptions {
            wide: random.u8(..8) == 0,
            baskets: random.u8(..8) == 0,
            no_header: random.u8(..8) == 0,
            ..FileOptions::default()
        };
        match std::panic::catch_unwind(|| read_all(&path, &options)) {
            Ok(Ok(events)) => events.iter().for_each(|event| assert_can_be_sent(event, &bytes)),
            Ok(Err(error)) => assert!(error.to_string().starts_with(path.to_str().unwrap()), "{error}"),
            Err(_) => panic!("{}", bytes.escape_ascii()),
        }
    };
    (0..)
        .take_while(|&round| should_continue(round))
        .map(attempt)
        .count()
}

fn damage_messages(random: &mut Rng, should_continue: impl Fn(usize) -> bool) -> usize {
    let mut samples = Vec::from(MESSAGES.map(|message| (message.to_owned(), Decoder::default())));
    samples.push((snowplow_line(), decoder_of_snowplow()));
    let attempt = |round: usize| {
        let (sample, decoder) = &samples[round % samples.len()];
        let payload = &damaged(sample.as_bytes(), random);
        decoder.decode(
            &Message { payload, key: Some(&payload[payload.len() / 2..]), ..Message::default() },
            &mut |result, _| match result {
                Ok(event) => assert_can_be_sent(&event, payload),
                Err(reject) => assert!(!reject.reason.is_empty()),
            },
        );
    };
    (0..)
        .take_while(|&round| should_continue(round))
        .map(attempt)
        .count()
}

#[test]
fn damaged_input_gives_sound_events_or_an_error_that_names_the_place() {
    damage_files(&mut Rng::with_seed(1), |round| round < 1500);
    damage_messages(&mut Rng::with_seed(1), |round| round < 50_000);
}

#[test]
#[ignore = "takes ten minutes: make fuzz"]
#[expect(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    reason = "each run tries new inputs for a set time"
)]
fn fuzz() {
    let (start, seed) = (std::time::Instant::now(), fastrand::u64(..));
    let should_continue = |_| start.elapsed() < Duration::from_secs(600);
    println!("seed {seed}");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            println!(
                "{} files",
                damage_files(&mut Rng::with_seed(seed), should_continue)
            )
        });
        println!(
            "{} messages",
            damage_messages(&mut Rng::with_seed(seed), should_continue)
        );
    });
}

#[test]
fn any_ids_that_are_written_as_csv_read_back_the_same() {
    let (file, random) = (tempfile::NamedTempFile::new().unwrap(), &mut Rng::with_seed(2));
    let characters: Vec<char> = "aZ09 ,;|\t\n\"'=+-@:é日{".chars().collect();
    for _ in 0..300 {
        let mut id = || {
            (0..random.usize(..6))
                .map(|_| characters[random.usize(..characters.len())])
                .collect::<String>()
                .trim_start()
                .to_owned()
                + "x"
        };
        let rows: Vec<[String; 2]> = (0..8).map(|_| [id(), id()]).collect();
        let mut csv = CsvWriter::new(
            std::fs::File::create(&file).unwrap(),
            String::new(),
            &["user", "item"],
        )
        .unwrap();
        rows.iter()
            .for_each(|[user, item]| csv.text(user).unwrap().text(item).unwrap().end_row().unwrap());
        csv.finish().unwrap();
        let expected: Vec<Event> = rows
            .iter()
            .map(|[user, item]| {
                Event::from_json(&serde_json::json!({ "user": user, "item": item }).to_string()).unwrap()
            })
            .collect();
        assert_eq!(read_all(file.path(), &FileOptions::default()).unwrap(), expected);
    }
}

fn read_bytes(bytes: &[u8], options: &FileOptions) -> Vec<Event> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    read_all(file.path(), options).unwrap()
}

#[test]
fn a_subset_is_chosen_by_a_boolean_or_a_date_in_any_format() {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet.write_row(0, 0, ["user", "item", "bot", "joined"]).unwrap();
    let as_date = rust_xlsxwriter::Format::new().set_num_format("d/m/yy");
    for (row, user, is_bot, day) in [(1, "ann", false, 30), (2, "crawler", true, 31)] {
        let date = rust_xlsxwriter::ExcelDateTime::from_ymd(2025, 1, day).unwrap();
        sheet.write_row(row, 0, [user, "tea"]).unwrap();
        sheet.write(row, 2, is_bot).unwrap();
        sheet.write_with_format(row, 3, &date, &as_date).unwrap();
    }
    let csv = "user,item,bot,joined\nann,tea,false,2025-01-30\ncrawler,tea,true,2025-01-31";
    let json = r#"{"user":"ann","item":"tea","bot":false,"joined":"2025-01-30"}
        {"user":"crawler","item":"tea","bot":true,"joined":"2025-01-31"}"#;
    for file in [csv.into(), json.into(), workbook.save_to_buffer().unwrap()] {
        for (column, value, user) in [
            ("bot", "false", "ann"),
            ("bot", "true", "crawler"),
            ("joined", "2025-01-30", "ann"),
        ] {
            let options = FileOptions { keep: vec![(column.into(), value.into())], ..FileOptions::default() };
            let events = read_bytes(&file, &options);
            assert_eq!(
                Vec::from_iter(events.iter().map(Event::key)),
                [user],
                "{column}={value}"
            );
        }
    }
}

#[test]
fn the_name_of_a_sheet_does_not_change_how_its_numbers_are_read() {
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet().set_name("from semicolons").unwrap();
    sheet.write_row(0, 0, ["user", "item", "plays"]).unwrap();
    sheet.write_row(1, 0, ["ann", "song", "1,500"]).unwrap();
    assert_eq!(
        read_bytes(&workbook.save_to_buffer().unwrap(), &FileOptions::default()),
        [Event::from_json(r#"{"user":"ann","item":"song","value":1500}"#).unwrap()]
    );
}
