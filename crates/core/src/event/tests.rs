use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::config::EngineSettings;
use crate::settings::Settings;

pub(super) fn settings(text: &str) -> Settings {
    EngineSettings::stored(text).unwrap()
}

pub(super) fn decode_with(
    settings: &Settings,
    payload: &[u8],
    key: Option<&[u8]>,
) -> Vec<Result<String, String>> {
    let mut results = Vec::new();
    let decoder = Decoder::new(&EngineSettings::read(settings).unwrap().events);
    decoder.decode(
        &Message { payload, key, ..Message::default() },
        &mut |result, _| {
            results.push(
                result
                    .map(|event| event.to_json().replace('"', ""))
                    .map_err(|reject| reject.reason),
            );
        },
    );
    results
}

pub(super) fn decode(payload: impl AsRef<[u8]>) -> Vec<Result<String, String>> {
    decode_with(&settings(""), payload.as_ref(), None)
}

pub(super) fn accepted(payload: impl AsRef<[u8]>) -> String {
    decode(payload)
        .into_iter()
        .map(Result::unwrap)
        .collect::<Vec<_>>()
        .join(" ")
}

pub(super) fn reason(payload: impl AsRef<[u8]>) -> String {
    decode(payload).remove(0).unwrap_err()
}

#[test]
fn a_number_is_one_id_however_it_is_written() {
    for user in ["42", "\"42\"", "42.0", "4.2e1"] {
        assert_eq!(
            accepted(format!(r#"{{"user": {user}, "item": "007"}}"#)),
            "{user:42,item:007}"
        );
    }
}

#[test]
fn a_64_bit_id_keeps_every_digit() {
    assert_eq!(
        accepted(r#"{"user": 9007199254740993, "item": 18446744073709551615}"#),
        "{user:9007199254740993,item:18446744073709551615}"
    );
    assert!(reason(r#"{"user": 9.007199254740993e18, "item": 1}"#).contains("lost digits"));
}

#[test]
fn a_value_that_is_not_a_finite_number_is_rejected() {
    for (value, expected) in [
        ("\"NaN\"", "not a number"),
        ("\"inf\"", "beyond"),
        ("1e39", "beyond"),
        ("NaN", "not valid JSON"),
        ("true", "not a number"),
    ] {
        for field in ["value", "rating"] {
            let reason = reason(format!(r#"{{"user": 1, "item": 2, "{field}": {value}}}"#));
            assert!(reason.contains(expected), "{reason}");
        }
    }
}

#[test]
fn a_broken_message_says_what_is_wrong() {
    let cases: [(&[u8], &str); 11] = [
        (br#"{"user": "u", "item""#, "cut short"),
        (b"{\"user\": \"\xff\"}", "not UTF-8"),
        (br#"{"user": "u"}"#, "item is missing"),
        (br#"{"user": "", "item": 1}"#, "user is missing"),
        (br#"{"user": {}, "item": 1}"#, "user is an object"),
        (br#"{"user": 1, "user": 2, "item": 1}"#, "given twice"),
        (
            br#"{"userId": 1, "CustomerID": 2, "item": 1}"#,
            "choose with events.fields.user",
        ),
        (br#"{"op": "erase", "user": 1}"#, "op \"erase\""),
        (br#"{"user": 1, "item": 1, "time": "soon"}"#, "time \"soon\""),
        (b"\x00\x00\x00\x00\x07\x04u1\x04i9", "Avro or Protobuf"),
        (b"hello, world", "neither JSON nor"),
    ];
    for (payload, expected) in cases {
        assert!(reason(payload).contains(expected), "{}", reason(payload));
    }
    assert!(reason(b"\x0a\x02u1\x12\x02i9").contains("Avro or Protobuf"));
}

#[test]
fn limits_are_refused_by_name() {
    assert!(
        reason(format!(r#"{{"user": "{}", "item": 1}}"#, "u".repeat(1025))).contains("the limit is 1024")
    );
    assert!(reason("[".repeat(100_000)).contains("nested more than 64"));
    assert!(reason(vec![b' '; MAX_MESSAGE_BYTES + 1]).contains("larger than 16 MiB"));
}

#[test]
fn both_spellings_of_a_rating_are_one_event() {
    assert_eq!(
        accepted(r#"{"user":1,"item":2,"type":"Rating","value":4.5}"#),
        "{user:1,item:2,rating:4.5}"
    );
    assert_eq!(
        accepted(r#"{"userId":1,"movie_id":2,"stars":"4.5"}"#),
        "{user:1,item:2,rating:4.5}"
    );
}

#[test]
fn times_are_read_in_the_usual_spellings() {
    let spellings = "1291191960|1291191960000|1291191960000000|1291191960000000000|1291191960.0|1.29119196e9|\
        2010-12-01T08:26:00Z|2010-12-01T09:26:00+01:00|2010-12-01 08:26:00|2010-12-01 08:26:00 UTC|2010/12/01 8:26|\
        20101201082600|1 Dec 2010 08:26|December 1st, 2010 8:26 AM|01-Dec-10 08:26:00|\
        Wed, 01 Dec 2010 03:26:00 -0500|01/Dec/2010:08:26:00 +0000|Wed Dec 01 08:26:00 +0000 2010";
    for text in spellings.split('|') {
        assert_eq!(
            Time::parse(text, None),
            Ok(Time::from_seconds(1_291_191_960)),
            "{text}"
        );
    }
    assert_eq!(
        Time::parse("12/1/2010 8:26", Some(DateOrder::MonthFirst)),
        Ok(Time::from_seconds(1_291_191_960))
    );
    assert_eq!(
        Time::parse("1.12.2010 08:26", Some(DateOrder::DayFirst)),
        Ok(Time::from_seconds(1_291_191_960))
    );
    assert_eq!(Time::parse("12/1/2010", None), Err(Time::AMBIGUOUS));
    assert_eq!(Time::parse("20101201", None), Time::parse("2010-12-01", None));
    assert!(Time::parse("2010-02-30", None).is_err());
}

#[test]
fn an_implausible_time_is_taken_as_no_time() {
    for time in [
        "\"9999-12-31T23:59:59Z\"",
        "253402300799",
        "253402300799000",
        "-1",
        "0",
        "\"0001-01-01T00:00:00Z\"",
        "1e300",
    ] {
        assert_eq!(
            accepted(format!(r#"{{"user":1,"item":2,"time":{time}}}"#)),
            "{user:1,item:2}"
        );
    }
}

#[test]
fn envelopes_are_opened() {
    assert_eq!(
        accepted(b"\x00\x00\x00\x00\x2a{\"user\":1,\"item\":2}"),
        "{user:1,item:2}"
    );
    assert_eq!(
        accepted(r#"{"schema":{"type":"struct"},"payload":{"user":1,"item":2}}"#),
        "{user:1,item:2}"
    );
    assert_eq!(accepted(r#"{"schema":null,"payload":null}"#), "");
}

#[test]
fn one_bad_element_of_an_array_loses_no_other() {
    let results = decode(r#"[{"user":1,"item":2}, {"user":1}, {"user":1,"item":3}]"#);
    assert_eq!(results[1], Err("element 2 of the array: item is missing".into()));
    assert_eq!(
        [&results[0], &results[2]],
        [&Ok("{user:1,item:2}".into()), &Ok("{user:1,item:3}".into())]
    );
}

#[test]
fn an_oryx_line_adds_or_deletes() {
    assert_eq!(
        accepted("u1,\"a,b\",2.5,1291191960000"),
        "{user:u1,item:a,b,value:2.5,time:2010-12-01T08:26:00Z}"
    );
    assert_eq!(accepted("u1,i9,,"), "{op:delete,user:u1,item:i9}");
    assert_eq!(accepted("u1, \"a,b\" ,"), "{op:delete,user:u1,item:a,b}");
    assert_eq!(accepted(r#"u1,"12"" vinyl",1"#), r"{user:u1,item:12\ vinyl}");
    for line in ["u1,\"i9,1", "u1,i9,1,2,3", "u1,i9,1,2,3,4,5,6"] {
        assert!(reason(line).contains("neither JSON nor"), "{line}");
    }
}

#[test]
fn the_callers_rejects_count_towards_an_arrays_limit() {
    let payload = format!("[{}]", [r#"{"user":1,"item":2}"#; 300].join(","));
    let caller = Caller { vet: &|_| Err(Cause::Key.because("not its key")), ..Caller::default() };
    let (message, mut reasons) = (
        Message { payload: payload.as_bytes(), ..Message::default() },
        Vec::new(),
    );
    Decoder::default().decode_for(&message, caller, &mut |result, _| {
        reasons.push(result.unwrap_err().reason)
    });
    assert_eq!(reasons.len(), 101);
    assert!(reasons[100].starts_with("200 more elements") && reasons[100].ends_with("not its key"));
}

#[test]
fn the_record_key_stands_in_for_a_missing_user() {
    for key in ["u1", "\"u1\"", r#"{"payload":{"user_id":"u1"}}"#] {
        assert_eq!(
            decode_with(&settings(""), br#"{"item":2}"#, Some(key.as_bytes())),
            [Ok("{user:u1,item:2}".into())]
        );
    }
    let settings = settings("").with("events.fields.user", "@key").unwrap();
    assert_eq!(
        decode_with(&settings, br#"{"user":"x","item":2}"#, Some(b"u1")),
        [Ok("{user:u1,item:2}".into())]
    );
}

#[test]
fn pointers_reach_nested_fields() {
    let settings =
        EngineSettings::stored("[events.fields]\nuser = '/who/a~1b'\nitem = '/lines/1/sku'").unwrap();
    let payload = br#"{"userId":"no","who":{"a/b":9007199254740993},"lines":[{"sku":"x"},{"sku":"y"}]}"#;
    assert_eq!(
        decode_with(&settings, payload, None),
        [Ok("{user:9007199254740993,item:y}".into())]
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::with_cases(2000) })]

    #[test]
    fn an_event_survives_being_sent(user in "\\PC{1,20}", item in "\\PC{1,20}", value in -1e12..1e12_f32, nanos in 1..4e18 as i64, op in 0..4) {
        let action = match op {
            0 => Action::Delete,
            1 => Action::Rate(value),
            _ => Action::Count { kind: if op == 2 { "cart" } else { "" }.into(), value },
        };
        let change = Op::Pair { user: user.into(), item: item.into(), action };
        let event = Event { op: change, time: Time::from_nanos(nanos.into()), received: None, id: None };
        prop_assert_eq!(Event::from_json(&event.to_json()).unwrap(), event);
    }

    #[test]
    fn a_damaged_message_gives_events_that_can_be_sent_again_or_a_reason(edits in prop::collection::vec((0..118_usize, any::<u8>()), 1..4)) {
        let mut payload = br#"{"user":"u1","item":9,"type":"cart","value":2.5,"time":"Dec 1, 2010 8:26:00.5 PM +01:00","id":"e","categories":["a","b"]}"#.to_vec();
        for (at, byte) in edits {
            payload[at] = byte;
        }
        let mut results = Vec::new();
        Decoder::default().decode(&Message { payload: &payload, ..Message::default() }, &mut |result, _| results.push(result));
        prop_assert_eq!(results.len(), 1);
        match results.remove(0) {
            Ok(event) => prop_assert_eq!(Event::from_json(&event.to_json()).unwrap(), event),
            Err(reject) => prop_assert!(!reject.reason.is_empty()),
        }
    }
}

#[test]
fn an_item_event_carries_a_description_attributes_of_five_types_and_a_vector() {
    let json = r#"{"op": "item", "item": "i9", "title": "Teapot", "description": "Holds a litre", "vector": [0.1, -7],
        "attributes": {"price": 9.5, "stock": 3, "brand": "acme", "zip": "01234", "sale": false, "gone": null,
        "since": "1950-01-31", "until": "2026-01-05T10:00:00+01:00", "regions": ["FR", "DE", "FR", 7],
        "code": 12345678901234567890}}"#;
    assert_eq!(
        accepted(json),
        "{op:item,item:i9,title:Teapot,description:Holds a litre,attributes:{brand:acme,code:12345678901234567890,\
         gone:null,price:9.5,regions:[7,DE,FR],sale:false,since:1950-01-31T00:00:00Z,stock:3,\
         until:2026-01-05T09:00:00Z,zip:01234},vector:[0.1,-7.0]}"
    );
    let event = Event::from_json(json).unwrap();
    assert_eq!(Event::from_json(&event.to_json()).unwrap(), event);
}

#[test]
fn a_null_removes_an_items_field_under_its_own_name_or_its_pointer() {
    assert_eq!(
        accepted(r#"{"op":"item","item":1,"title":null,"description":null,"categories":null,"vector":null}"#),
        "{op:item,item:1,title:,description:,categories:[],vector:[]}"
    );
    assert_eq!(
        accepted(r#"{"op":"item","item":1,"title":null,"name":"Teapot","tags":null,"attributes":null}"#),
        "{op:item,item:1,title:Teapot}"
    );
    let pointing = settings("events.fields.description = '/product/body'");
    let decoded = decode_with(
        &pointing,
        br#"{"op":"item","item":1,"product":{"body":null}}"#,
        None,
    );
    assert_eq!(decoded, [Ok("{op:item,item:1,description:}".into())]);
}

#[test]
fn a_description_attributes_or_a_vector_of_any_shape_rejects_no_event() {
    let long_list = format!("[{}1]", "1,".repeat(5000));
    let long_text = format!(r#"{{"note": "{}"}}"#, "x".repeat(5000));
    for fields in [
        r#""attributes": 7, "vector": true"#,
        r#""attributes": [{"name": "size"}], "vector": {"dense": [1]}"#,
        r#""attributes": {"size": {"eu": 38}, "": 1, "deep": [[1]], "far": 1e999}, "vector": [1, null]"#,
        r#""attributes": "red", "vector": [1, "NaN"], "vector": [1e39]"#,
        r#""description": {"en": "A teapot"}, "vector": "image.svg""#,
        &format!(r#""attributes": {{"all": {long_list}}}, "vector": {long_list}"#),
        &format!(r#""attributes": {long_text}"#),
    ] {
        assert_eq!(
            accepted(format!(
                r#"{{"op": "item", "item": 1, "title": "Teapot", {fields}}}"#
            )),
            "{op:item,item:1,title:Teapot}"
        );
        assert_eq!(
            accepted(format!(r#"{{"user": 2, "item": 1, {fields}}}"#)),
            "{user:2,item:1}"
        );
    }
}

#[test]
fn a_long_description_is_cut_between_characters() {
    let decoded = accepted(format!(
        r#"{{"op":"item","item":1,"description":"{}"}}"#,
        "茶".repeat(6000)
    ));
    assert_eq!(decoded.matches('茶').count(), 16_384 / 3);
}

#[test]
fn the_constructors_make_the_same_item_event_as_json_and_refuse_what_it_would_leave_out() {
    let made = || {
        Event::item("i9")?
            .with_title("Teapot")?
            .with_description("")?
            .with_categories(&["kitchen"])?
            .with_attribute("regions", ["DE", "FR"])?
            .with_attribute("price", None::<f64>)?
            .with_vector(&[0.1, 0.7])
    };
    let json = r#"{"op": "item", "item": "i9", "title": "Teapot", "description": null, "categories": ["kitchen"],
        "attributes": {"regions": ["DE", "FR"], "price": null}, "vector": [0.1, 0.7]}"#;
    assert_eq!(made().unwrap(), Event::from_json(json).unwrap());
    for (refused, phrase) in [
        (made().unwrap().with_vector(&[f32::NAN]), "not a finite number"),
        (
            made().unwrap().with_attribute("sizes", [[1]]),
            "\"sizes\" holds a list",
        ),
        (
            Event::click("u", "i").unwrap().with_title("Teapot"),
            "Event::item",
        ),
    ] {
        let error = refused.unwrap_err().to_string();
        assert!(error.contains(phrase), "{error}");
    }
}
