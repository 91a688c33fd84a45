//! Schemas and data that are damaged at random.

use fastrand::Rng;

use super::*;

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
