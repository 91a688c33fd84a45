use fastrand::Rng;
use foldin_core::event::{Cause, Reject};
use serde_json::{Value, json};

use super::*;

fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

fn long(number: i64) -> Vec<u8> {
    varint(((number << 1) ^ (number >> 63)) as u64)
}

fn sized(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&long(bytes.as_ref().len() as i64), bytes.as_ref()].concat()
}

/// A Protobuf field that is a varint.
fn number(field: u64, value: i64) -> Vec<u8> {
    [varint(field << 3), varint(value as u64)].concat()
}

/// A Protobuf field that is delimited.
fn delimited(field: u64, bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let bytes = bytes.as_ref();
    [&varint(field << 3 | 2), &varint(bytes.len() as u64), bytes].concat()
}

fn parse(text: &str, references: &[(&str, &str)]) -> Result<Schema, String> {
    let references = references
        .iter()
        .map(|&(name, text)| (name.into(), text.into()))
        .collect();
    Schema::parse(&Definition { language: Language::of(text), text: text.into(), references })
}

fn read(schema: &Schema, data: &[u8]) -> Result<String, Reject> {
    let mut json = Vec::new();
    schema
        .read_bare(data, &mut json)
        .map(|()| String::from_utf8(json).unwrap())
}

fn avro(schema: &Value, data: &[u8]) -> Result<String, Reject> {
    read(&parse(&schema.to_string(), &[]).unwrap(), data)
}

/// `fields` are those of the message `M`.
fn protobuf(fields: &str, data: &[Vec<u8>]) -> Result<String, Reject> {
    let schema = parse(&format!("syntax = 'proto3'; message M {{ {fields} }}"), &[]).unwrap();
    read(&schema.with_message(None).unwrap(), &data.concat())
}

fn record(name: &str, fields: &[(&str, Value)]) -> Value {
    let fields: Vec<_> = fields
        .iter()
        .map(|(name, kind)| json!({ "name": name, "type": kind }))
        .collect();
    json!({ "type": "record", "name": name, "fields": fields })
}

/// Each Avro type, with a datum and its JSON.
fn avro_cases() -> Vec<(Value, Vec<u8>, &'static str)> {
    let logical = |kind: &str, name: &str| json!({ "type": kind, "logicalType": name });
    let connect = |kind: &str, name: &str| json!({ "type": kind, "connect.name": name });
    let decimal = |scale: i64| json!({ "type": "bytes", "logicalType": "decimal", "scale": scale });
    let mut variable = record("Decimal", &[("scale", json!("int")), ("value", json!("bytes"))]);
    variable["connect.name"] = "io.debezium.data.VariableScaleDecimal".into();
    let list = record("List", &[("next", json!(["null", "List"]))]);
    let (seconds, time) = (1_767_607_200, r#""2026-01-05T10:00:00Z""#);
    vec![
        (json!("long"), long(i64::MIN), "-9223372036854775808"),
        (json!("boolean"), vec![1], "true"),
        (json!("float"), 0.1_f32.to_le_bytes().into(), "0.1"),
        (json!("double"), f64::NAN.to_le_bytes().into(), r#""NaN""#),
        (json!("string"), sized("é\"\n"), r#""é\"\n""#),
        (json!("bytes"), sized([0x2d]), r#""LQ==""#),
        (json!(["null", "string"]), long(0), "null"),
        (json!(["null", "string", "int"]), [long(2), long(7)].concat(), "7"),
        (
            json!({ "type": "enum", "name": "E", "symbols": ["VIEW", "CART"] }),
            long(1),
            r#""CART""#,
        ),
        // Two blocks, the second with its size.
        (
            json!({ "type": "array", "items": "int" }),
            [1, 5, -2, 2, 6, 7, 0].map(long).concat(),
            "[5,6,7]",
        ),
        (
            json!({ "type": "map", "values": "int" }),
            [long(1), sized("a"), long(3), long(0)].concat(),
            r#"{"a":3}"#,
        ),
        (list, [1, 0].map(long).concat(), r#"{"next":{"next":null}}"#),
        (logical("int", "date"), long(20_458), r#""2026-01-05""#),
        (logical("int", "date"), long(i32::MAX.into()), "null"),
        (logical("long", "timestamp-millis"), long(seconds * 1000), time),
        (
            logical("long", "timestamp-millis"),
            long(-1),
            r#""1969-12-31T23:59:59.999Z""#,
        ),
        (logical("long", "timestamp-millis"), long(i64::MAX), "null"),
        (
            logical("long", "local-timestamp-micros"),
            long(seconds * 1_000_000),
            time,
        ),
        (
            logical("long", "timestamp-nanos"),
            long(seconds * 1_000_000_000),
            time,
        ),
        (logical("int", "time-millis"), long(9), "9"),
        (logical("string", "date"), sized("x"), r#""x""#),
        (
            logical("bytes", "big-decimal"),
            sized([sized([0x2d]), long(1)].concat()),
            "4.5",
        ),
        (
            connect("int", "io.debezium.time.Date"),
            long(20_458),
            r#""2026-01-05""#,
        ),
        (
            connect("long", "io.debezium.time.MicroTimestamp"),
            long(seconds * 1_000_000),
            time,
        ),
        (decimal(1), sized([0x2d]), "4.5"),
        (decimal(2), sized([0x10, 0x68]), "42"),
        (decimal(3), sized([0xfb]), "-0.005"),
        (decimal(-2), sized([7]), "700"),
        (decimal(2), sized([]), "0"),
        (variable, [long(1), sized([0x2d])].concat(), "4.5"),
        (
            json!({ "type": "fixed", "name": "Id", "size": 16, "logicalType": "uuid" }),
            (0..16).collect(),
            r#""00010203-0405-0607-0809-0a0b0c0d0e0f""#,
        ),
    ]
}

/// Some fields of a Protobuf message, with its data and its JSON.
fn protobuf_cases() -> Vec<(&'static str, Vec<Vec<u8>>, &'static str)> {
    let entry = |key: Vec<u8>, value: Vec<u8>| delimited(1, [key, value].concat());
    let parts = |fields: &[Vec<u8>]| vec![delimited(1, fields.concat())];
    vec![
        (
            "int32 a = 1; uint64 b = 2; sint64 c = 3; bool d = 4; bytes e = 5;",
            vec![
                number(1, -2),
                number(2, -1),
                number(3, 3),
                number(4, 1),
                delimited(5, [0x2d]),
            ],
            r#"{"a":-2,"b":18446744073709551615,"c":-2,"d":true,"e":"LQ=="}"#,
        ),
        (
            "float a = 1; sfixed64 b = 2;",
            vec![
                vec![0x0d],
                0.1_f32.to_le_bytes().into(),
                vec![0x11],
                (-5_i64).to_le_bytes().into(),
            ],
            r#"{"a":0.1,"b":-5}"#,
        ),
        (
            "enum E { VIEW = 0; } enum F { F_UNSPECIFIED = 0; } int64 item = 1; bool in_stock = 2; E type = 3; \
             F other = 4; string title = 5; int32 quantity = 6; float rating = 7; optional int32 stock = 8; M inner = 9;",
            vec![],
            r#"{"item":0,"in_stock":false,"type":"VIEW"}"#,
        ),
        (
            "optional int32 quantity = 1;",
            vec![number(1, 0)],
            r#"{"quantity":0}"#,
        ),
        (
            "enum E { A = 0; B = 1; } repeated E e = 1;",
            vec![delimited(1, [1, 9])],
            r#"{"e":["B",9]}"#,
        ),
        // Out of order, packed and not, with an unknown field and a group between.
        (
            "repeated int32 a = 1; int32 b = 2;",
            vec![
                number(2, 1),
                number(1, 5),
                number(9, 1),
                vec![0x1b, 0x08, 0x01, 0x1c],
                delimited(1, [6, 7]),
                number(2, 2),
            ],
            r#"{"a":[5,6,7],"b":2}"#,
        ),
        (
            "message N { string x = 1; string y = 2; } N n = 1;",
            vec![delimited(1, delimited(2, "y")), delimited(1, delimited(1, "x"))],
            r#"{"n":{"x":"x","y":"y"}}"#,
        ),
        (
            "oneof o { int32 a = 1; int32 b = 2; }",
            vec![number(2, 4), number(1, 0)],
            r#"{"a":0}"#,
        ),
        (
            "map<int32, string> m = 1;",
            vec![entry(number(1, 7), delimited(2, "x")), entry(vec![], vec![])],
            r#"{"m":{"7":"x","0":""}}"#,
        ),
        (
            "google.protobuf.Timestamp t = 1;",
            parts(&[number(1, 1_767_607_200), number(2, 5_000_000)]),
            r#"{"t":"2026-01-05T10:00:00.005Z"}"#,
        ),
        (
            "google.protobuf.Duration d = 1;",
            parts(&[number(1, -1), number(2, -500_000_000)]),
            r#"{"d":-1.5}"#,
        ),
        (
            "google.protobuf.Int64Value value = 1;",
            parts(&[]),
            r#"{"value":0}"#,
        ),
        (
            ".google.protobuf.StringValue s = 1;",
            parts(&[delimited(1, "x")]),
            r#"{"s":"x"}"#,
        ),
        (
            "google.protobuf.Struct s = 1;",
            parts(&[
                entry(
                    delimited(1, "a"),
                    delimited(2, delimited(6, delimited(1, number(4, 1)))),
                ),
                entry(delimited(1, "b"), delimited(2, number(1, 0))),
            ]),
            r#"{"s":{"a":[true],"b":null}}"#,
        ),
        (
            "google.type.Date d = 1;",
            parts(&[number(1, 2026), number(2, 1), number(3, 5)]),
            r#"{"d":"2026-01-05"}"#,
        ),
        (
            "google.type.Money m = 1;",
            parts(&[delimited(1, "EUR"), number(2, 9), number(3, 500_000_000)]),
            r#"{"m":9.5}"#,
        ),
        (
            "google.type.Decimal d = 1;",
            parts(&[delimited(1, "4.50")]),
            r#"{"d":4.50}"#,
        ),
        (
            "confluent.type.Decimal d = 1;",
            parts(&[delimited(1, [0x2d]), number(3, 1)]),
            r#"{"d":4.5}"#,
        ),
        (
            "map<int32, int32> m = 2; MEntry alone = 1;",
            parts(&[number(1, 7)]),
            r#"{"alone":{"key":7}}"#,
        ),
        ("google.type.Color c = 1;", parts(&[number(1, 1)]), "{}"),
    ]
}

#[test]
fn each_avro_type_becomes_plain_json() {
    for (schema, data, expected) in avro_cases() {
        assert_eq!(avro(&schema, &data).as_deref(), Ok(expected), "{schema}");
    }
}

#[test]
fn each_protobuf_type_becomes_plain_json() {
    for (fields, data, expected) in protobuf_cases() {
        assert_eq!(protobuf(fields, &data).as_deref(), Ok(expected), "{fields}");
    }
    let old = "syntax = 'proto2'; message M { enum E { A = 1; B = 2; } optional E e = 1 [default = B]; optional int32 n = 2; }";
    let old = parse(old, &[]).unwrap().with_message(None).unwrap();
    assert_eq!(read(&old, &[]).unwrap(), r#"{"e":"B"}"#);
}

#[test]
fn a_name_is_found_in_its_namespace_and_in_references() {
    let who = r#"{"type":"record","name":"Who","namespace":"shop","fields":[{"name":"id","type":"int"}]}"#;
    let click = record("shop.Click", &[("a", json!("Who")), ("b", json!("shop.Who"))]).to_string();
    let schema = parse(&click, &[("", "not a schema"), ("", who)]).unwrap();
    assert_eq!(read(&schema, &[2, 4]).unwrap(), r#"{"a":{"id":1},"b":{"id":2}}"#);
    assert_eq!(
        parse(&click, &[]).err().unwrap(),
        r#"the type "Who" is not defined"#
    );

    let click = "syntax = 'proto3'; package shop.v1; import 'who.proto'; import 'rules.proto'; \
                 message Click { Who who = 1 [(rules.required) = true]; }";
    let who = (
        "who.proto",
        "syntax = 'proto3'; package shop; message Who { int32 id = 1; }",
    );
    let schema = parse(click, &[who, ("other.proto", "not a schema")]).unwrap();
    let schema = schema.with_message(Some("shop.v1.Click")).unwrap();
    assert_eq!(
        read(&schema, &delimited(1, number(1, 7))).unwrap(),
        r#"{"who":{"id":7}}"#
    );
    assert_eq!(
        parse(click, &[]).err().unwrap(),
        r#"the type "Who" is not defined"#
    );
    assert!(
        parse("message A {\n oops }", &[])
            .err()
            .unwrap()
            .starts_with("line 2: ")
    );
}

fn frame<'a>(data: &'a [u8], headers: &[(&str, &'a [u8])]) -> Result<Option<Frame<'a>>, Reject> {
    Frame::find(Part::Value, data, |name| {
        headers
            .iter()
            .find(|header| header.0 == name)
            .map(|header| header.1)
    })
}

const MESSAGES: &str = "syntax = 'proto3'; package shop; message A { int32 a = 1; } \
    message B { map<string, string> m = 2; message C { int32 c = 1; } int32 b = 1; }";

#[test]
fn each_framing_gives_the_id_and_the_message() {
    let schema = parse(MESSAGES, &[]).unwrap();
    let check = |prefix: &[u8], headers: &[(&str, &[u8])], id: SchemaId, field: &str| {
        let (data, mut json) = ([prefix, &number(1, 5)].concat(), Vec::new());
        let frame = frame(&data, headers).unwrap().unwrap();
        schema.read(&frame, &mut json).unwrap();
        assert_eq!(
            (frame.id, String::from_utf8(json).unwrap()),
            (id, format!(r#"{{"{field}":5}}"#))
        );
    };
    check(b"\0\0\0\x01\x07\0", &[], SchemaId::Number(263), "a");
    check(b"\0\0\0\0\x07\x02\x02", &[], SchemaId::Number(7), "b");
    // The map's entry is declared first, and is not counted.
    check(b"\0\0\0\0\x07\x04\x02\0", &[], SchemaId::Number(7), "c");
    check(b"\0\0\0\0\x07\x03\x0a\x01B", &[], SchemaId::Number(7), "b");
    check(
        b"\0\0\0\0\0\0\0\0\x07\x03\x0a\x01C",
        &[],
        SchemaId::Global(7),
        "c",
    );
    let guid = [&[1][..], &[9; 16], &[2, 2]].concat();
    check(b"", &[("__value_schema_id", &guid)], SchemaId::Guid([9; 16]), "b");
    let seven = &7_u64.to_be_bytes();
    check(
        b"",
        &[
            ("apicurio.value.globalId", seven),
            ("apicurio.protobuf.type", b"B"),
        ],
        SchemaId::Global(7),
        "b",
    );
    check(
        b"",
        &[("apicurio.value.contentId", seven)],
        SchemaId::Number(7),
        "a",
    );

    assert_eq!(frame(b"{}", &[("__key_schema_id", &guid)]), Ok(None));
    assert_eq!(frame(&42_i64.to_be_bytes(), &[]), Ok(None));
    assert!(
        frame(&[&[3, 5][..], &[9; 20]].concat(), &[])
            .unwrap_err()
            .reason
            .contains("AWS Glue")
    );
    assert!(
        frame(b"", &[("__value_schema_id", b"\x01short")])
            .unwrap_err()
            .reason
            .contains("holds no schema id")
    );
}

#[test]
fn damage_is_named_with_its_field() {
    let row = record("Row", &[("item", json!(["null", "string"]))]);
    let change = record("Change", &[("after", row)]);
    for (data, reason) in [
        (&[2, 8, b'a'][..], r#""after": "item": the data is cut short"#),
        (&[6], r#""after": "item": the union has no branch 3"#),
        (&[2, 2, 0xff], r#""after": "item": a string is not UTF-8"#),
        (&[0, 0, 0], "2 bytes are left after its last field"),
    ] {
        assert_eq!(avro(&change, data).unwrap_err().reason, reason);
    }
    let reject = protobuf("string user = 1;", &[number(1, 5)]).unwrap_err();
    assert_eq!(reject.reason, r#""user": the data is of another type"#);
}

#[test]
fn a_small_message_that_claims_much_is_past_a_limit() {
    let array = |items: Value| json!({ "type": "array", "items": items });
    let endless = long(i64::MAX);
    let long_name = record("R", &[(&"n".repeat(100_000), json!("null"))]);
    let decimal = |scale: i64| json!({ "type": "bytes", "logicalType": "decimal", "scale": scale });
    let deep = (0..200).fold(Vec::new(), |inner, _| delimited(1, inner));
    for (result, phrase) in [
        (avro(&array(json!("null")), &endless), "1000000 values"),
        (avro(&array(long_name), &endless), "16 MiB"),
        (avro(&record("R", &[("r", json!("R"))]), &[]), "100 deep"),
        (avro(&json!("string"), &sized(vec![0; 3 << 20])), "16 MiB"),
        (avro(&decimal(1 << 40), &sized([1])), "hundreds of digits"),
        (avro(&decimal(0), &sized(vec![1; 100_000])), "hundreds of digits"),
        (protobuf("M m = 1;", &[deep]), "100 deep"),
        (
            protobuf("repeated bool b = 1;", &[delimited(1, vec![1; 2 << 20])]),
            "1000000 values",
        ),
        (
            protobuf("repeated M m = 1;", &[delimited(1, []).repeat(2 << 20)]),
            "1000000 values",
        ),
    ] {
        let reject = result.unwrap_err();
        assert!(
            reject.cause == Cause::Limit && reject.reason.contains(phrase),
            "{phrase}: {reject}"
        );
    }
}

#[test]
fn a_schema_that_is_endlessly_deep_is_refused() {
    let link = |number: usize| record(&format!("R{number}"), &[("r", json!(format!("R{}", number + 1)))]);
    let chain = Value::from_iter((0..5000).map(link)).to_string();
    assert!(
        parse(&chain, &[])
            .err()
            .unwrap()
            .contains("nested more than 200 deep")
    );
    assert!(parse(&"message M {".repeat(100_000), &[]).is_err());
    assert!(parse(&format!("option (a) = {};", "{a:".repeat(100_000)), &[]).is_err());
}

fn container(schema: &Value, codec: &str, records: i64, block: &[u8]) -> Vec<u8> {
    let packed = match codec {
        "deflate" => {
            let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), Default::default());
            std::io::Write::write_all(&mut encoder, block).unwrap();
            encoder.finish().unwrap()
        }
        "snappy" => {
            let data = snap::raw::Encoder::new().compress_vec(block).unwrap();
            [data, crc32fast::hash(block).to_be_bytes().into()].concat()
        }
        "zstandard" => zstd::encode_all(block, 1).unwrap(),
        _ => block.to_vec(),
    };
    let metadata = ["avro.schema", &schema.to_string(), "avro.codec", codec]
        .map(sized)
        .concat();
    let header = [b"Obj\x01".to_vec(), long(2), metadata, long(0), vec![7; 16]].concat();
    [header, long(records), sized(packed), vec![7; 16]].concat()
}

fn records_of(file: &[u8]) -> Result<Vec<String>, String> {
    let (mut container, mut records) = (
        Container::open(file).map_err(|error| error.to_string())?,
        Vec::new(),
    );
    while let Some(json) = container.next_record().map_err(|error| error.to_string())? {
        records.push(String::from_utf8(json.to_vec()).unwrap());
    }
    Ok(records)
}

const CODECS: [&str; 4] = ["null", "deflate", "snappy", "zstandard"];

#[test]
fn a_container_gives_all_its_records_or_an_error() {
    let schema = json!("int");
    for codec in CODECS {
        let file = container(&schema, codec, 2, &[2, 4]);
        assert_eq!(records_of(&file).unwrap(), ["1", "2"]);
        // A file may end after its header, and nowhere else.
        let readable = (0..file.len()).filter_map(|length| records_of(&file[..length]).ok());
        assert_eq!(readable.collect::<Vec<_>>(), [[""; 0]]);
    }
    for (file, phrase) in [
        (container(&schema, "xz", 1, &[2]), r#"codec "xz" is not read"#),
        (container(&schema, "null", 1, &[2, 4]), "more than its records"),
        (
            container(&json!("null"), "null", i64::MAX, &[]),
            "more records than bytes",
        ),
        (
            container(&schema, "zstandard", 1, &vec![0; 33 << 20]),
            "larger than 32 MiB",
        ),
    ] {
        assert!(records_of(&file).unwrap_err().contains(phrase), "{phrase}");
    }
}

/// Fragments that are put into schemas and data to damage them, besides random bytes.
const PIECES: [&[u8]; 12] = [
    b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01",
    b"\xfe\xff\xff\xff\x0f",
    b"\0",
    b"\"",
    b"[",
    b"{",
    b"-1",
    b"99999999999",
    b"repeated ",
    b"optional ",
    b"group ",
    b".",
];

fn damaged(sample: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = sample.to_vec();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(..=bytes.len());
        let end = bytes.len().min(start + random.usize(..3));
        let replacement = match random.u8(..4) {
            0 => PIECES[random.usize(..PIECES.len())].to_vec(),
            1 => bytes[random.usize(..=start)..start].to_vec(),
            _ => (start..end).map(|_| random.u8(..)).collect(),
        };
        bytes.splice(start..end, replacement);
    }
    bytes
}

/// Whatever is accepted must be JSON. Returns how many inputs were tried, and how many were accepted.
fn damage(random: &mut Rng, should_continue: impl Fn(usize) -> bool) -> (usize, usize) {
    use base64::Engine;
    let mut samples = Vec::new();
    for (schema, data, _) in avro_cases() {
        samples.push((
            Language::Avro,
            schema.to_string().into_bytes(),
            [&b"\0\0\0\0\x01"[..], &data].concat(),
        ));
    }
    for (fields, data, _) in protobuf_cases() {
        let text = format!("syntax = 'proto3'; message M {{ {fields} }}");
        let data = [&b"\0\0\0\0\x01\0"[..], &data.concat()].concat();
        let descriptor = prost::Message::encode_to_vec(&protox_parse::parse("", &text).unwrap());
        samples.push((Language::Protobuf, descriptor, data.clone()));
        samples.push((Language::Protobuf, text.into_bytes(), data));
    }
    let files =
        CODECS.map(|codec| container(&record("R", &[("a", json!("string"))]), codec, 2, b"\x02a\x04bc"));
    let (mut tried, mut accepted, mut json) = (0, 0, Vec::new());
    while should_continue(tried) {
        let (language, sample, data) = &samples[random.usize(..samples.len())];
        let schema = if random.bool() {
            damaged(sample, random)
        } else {
            sample.clone()
        };
        let text = match sample[0] {
            b'\n' => base64::prelude::BASE64_STANDARD.encode(schema),
            _ => String::from_utf8_lossy(&schema).into_owned(),
        };
        let definition = Definition { language: *language, text, references: Vec::new() };
        let schema = Schema::parse(&definition);
        for data in (0..20).map(|_| damaged(data, random)) {
            if let (Ok(schema), Ok(Some(frame))) = (&schema, frame(&data, &[]))
                && schema.read(&frame, &mut json).is_ok()
            {
                let parsed = serde_json::from_slice::<serde::de::IgnoredAny>(&json);
                assert!(
                    parsed.is_ok(),
                    "{}\n{}\n{}",
                    definition.text,
                    data.escape_ascii(),
                    json.escape_ascii()
                );
                accepted += 1;
            }
        }
        drop(records_of(&damaged(&files[random.usize(..files.len())], random)));
        tried += 21;
    }
    (tried, accepted)
}

#[test]
fn damaged_schemas_and_data_give_json_or_a_reason() {
    let (_, accepted) = damage(&mut Rng::with_seed(1), |tried| tried < 30_000);
    assert!(accepted > 500, "{accepted}");
}

#[test]
#[ignore = "takes five minutes: make fuzz"]
#[expect(
    clippy::disallowed_methods,
    clippy::disallowed_types,
    reason = "each run tries new inputs for a set time"
)]
fn fuzz() {
    let (start, seed) = (std::time::Instant::now(), fastrand::u64(..));
    println!("seed {seed}");
    let (tried, accepted) = damage(&mut Rng::with_seed(seed), |_| start.elapsed().as_secs() < 300);
    println!("{tried} messages and files of Avro and Protobuf, of which {accepted} were readable");
}
