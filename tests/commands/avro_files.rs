//! Avro container files, wherever a file is read.

use std::io::Write;
use std::process::Command;

use crate::support::purchases::{self, MAPPING};
use crate::support::{Desk, FOLDIN, Outcome, assert_says};

#[test]
fn a_container_with_any_usual_codec_holds_the_same_events_as_json() {
    let (desk, log) = (Desk::new(), purchases::made_up(1000));
    purchases::produce(&desk, "files . null deflate snappy zstandard xz", &log);
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let plain = std::fs::read(desk.path("null.avro")).unwrap();
    packed.write_all(&plain).unwrap();
    desk.write("gzip.avro", packed.finish().unwrap());

    let expected = purchases::history_from_json(&log);
    for codec in ["null", "deflate", "snappy", "zstandard", "gzip"] {
        let trained = desk.run(&format!(
            "train {codec}.avro --state {codec} --item-col /product/sku"
        ));
        assert_says(&trained.stderr, &["Avro"]);
        assert_eq!(purchases::history(&desk, codec), expected, "{codec}");
    }
    std::fs::create_dir(desk.path("parts")).unwrap();
    for codec in ["deflate", "snappy"] {
        std::fs::copy(
            desk.path(&format!("{codec}.avro")),
            desk.path(&format!("parts/{codec}.avro")),
        )
        .unwrap();
    }
    assert_eq!(desk.json(&format!("inspect parts {MAPPING}"))["events"], 2000);
    let mut piped = desk.command(&format!("inspect - --json {MAPPING}"));
    let piped = Outcome::of(piped.stdin(std::fs::File::open(desk.path("snappy.avro")).unwrap()));
    assert_eq!(piped.stdout.parse::<serde_json::Value>().unwrap()["events"], 1000);

    desk.fails("inspect xz.avro", 1, &["xz.avro", "deflate, snappy or zstandard"]);
    desk.fails("inspect null.avro --strict", 1, &["record 1", "item"]);
    desk.write("cut.avro", &plain[..plain.len() - 20]);
    desk.fails(
        &format!("train cut.avro {MAPPING}"),
        1,
        &["cut.avro: record 9", "cut short"],
    );
}

fn long(number: usize) -> Vec<u8> {
    let (mut bytes, mut rest) = (Vec::new(), number << 1);
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    [bytes, vec![rest as u8]].concat()
}

fn container(schema: &str, codec: &str, records: usize, block: &[u8]) -> Vec<u8> {
    let sized = |bytes: &[u8]| [&long(bytes.len()), bytes].concat();
    let metadata = ["avro.schema", schema, "avro.codec", codec].map(|text| sized(text.as_bytes()));
    let header = [&b"Obj\x01\x04"[..], &metadata.concat(), &[0], &[7; 16]].concat();
    [header, long(records), sized(block), vec![7; 16]].concat()
}

#[test]
fn a_container_feeds_the_catalogue() {
    let desk = Desk::new();
    let schema = r#"{"type": "record", "name": "Product", "fields": [
        {"name": "sku", "type": "string"}, {"name": "title", "type": "string"},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 4, "scale": 1}}]}"#;
    desk.write(
        "items.avro",
        container(schema, "null", 2, b"\x02b\x06Pot\x02\x5f\x02c\x06Cup\x02\x2d"),
    );
    desk.write("log.csv", "user,item\nann,a\nbob,a\nbob,b\nbob,c\n");
    desk.run("train log.csv --items items.avro");
    let cheap = desk.json("recommend --user ann --filter 'price = 4.5'");
    assert_eq!(crate::support::items_of(&cheap["lists"][0]), ["c"]);
}

#[test]
fn a_small_container_that_claims_much_is_refused_in_little_memory() {
    let desk = Desk::new();
    let nulls = r#"{"type": "array", "items": "null"}"#;
    let recursive = r#"{"type": "record", "name": "R", "fields": [{"name": "r", "type": "R"}]}"#;
    let zeros = zstd::encode_all(std::io::Read::take(std::io::repeat(0), 1 << 30), 1).unwrap();
    for (file, phrase) in [
        (
            container(nulls, "null", 1, &long(1 << 60)),
            "more than 1000000 values",
        ),
        (container(recursive, "null", 1, &[0]), "nested more than 100 deep"),
        (container("\"string\"", "null", 1, &long(1 << 40)), "cut short"),
        (
            container("\"null\"", "null", 1 << 60, &[]),
            "more records than bytes",
        ),
        (container("\"int\"", "zstandard", 1, &zeros), "larger than 32 MiB"),
        (
            container("\"int\"", "snappy", 1, b"\xff\xff\xff\xff\x0f\0\0\0\0\0"),
            "larger than 32 MiB",
        ),
    ] {
        desk.write("log.avro", file);
        let capped = format!("ulimit -d 300000 -t 20; exec '{FOLDIN}' inspect log.avro");
        let outcome = Outcome::of(
            Command::new("bash")
                .args(["-c", &capped])
                .current_dir(desk.path("")),
        );
        assert_eq!(outcome.code, Some(1), "{phrase}: {}", outcome.stderr);
        assert_says(&outcome.stderr, &["log.avro: record 1", phrase]);
    }
}
