//! Each type of both languages, with data and the JSON that it becomes.

use super::*;

/// Each Avro type, with a datum and its JSON.
pub(super) fn avro_cases() -> Vec<(Value, Vec<u8>, &'static str)> {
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
pub(super) fn protobuf_cases() -> Vec<(&'static str, Vec<Vec<u8>>, &'static str)> {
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
