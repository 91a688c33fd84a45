mod cases;
mod damage;

use cases::{avro_cases, protobuf_cases};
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
