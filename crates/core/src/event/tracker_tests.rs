//! Lists of items, fallbacks, settings for one topic, and Snowplow's lines.

use super::tests::{accepted, decode, decode_with, reason, settings};
use super::*;

fn read(toml: &str, payload: &str) -> String {
    let results = decode_with(&settings(toml), payload.as_bytes(), None).into_iter();
    Vec::from_iter(results.map(|result| result.unwrap_or_else(|reason| reason))).join(" ")
}

const LINES: &str = "[events.fields]\nitem = ['/lines/*/sku', 'sku']\nvalue = ['/lines/*/n', 'n']";

#[test]
fn each_element_of_a_list_is_an_event_with_the_fields_around_it() {
    assert_eq!(
        read(
            LINES,
            r#"{"user":1,"id":"o","lines":[{"sku":"a"},{"sku":"b","n":2},{"sku":"a"}]}"#
        ),
        "{user:1,item:a,id:o} {user:1,item:b,value:2.0,id:o#1} {user:1,item:a,id:o#2}"
    );
    assert_eq!(
        read(LINES, r#"{"user":1,"lines":[],"sku":"c","n":3}"#),
        "{user:1,item:c,value:3.0}"
    );
    assert_eq!(read(LINES, r#"{"user":1,"lines":[]}"#), "item is missing");
    assert_eq!(
        read(
            LINES,
            r#"{"op":"delete","user":1,"lines":[{"sku":"a"},{"sku":"b"}]}"#
        ),
        "{op:delete,user:1,item:a} {op:delete,user:1,item:b}"
    );
}

#[test]
fn a_bad_element_loses_no_other_and_takes_no_item_from_outside_the_list() {
    assert_eq!(
        read(
            LINES,
            r#"{"user":1,"sku":"x","lines":[{"fee":1},{"sku":"a"},{"sku":"b","n":"two"}]}"#
        ),
        "{user:1,item:a} 2 of the list's 3 elements cannot be used. The first is element 1: item is missing"
    );
}

#[test]
fn lists_may_be_plain_side_by_side_or_nested() {
    assert_eq!(
        read(
            "[events.fields]\nitem = '/skus/*'\nvalue = '/counts/*'",
            r#"{"user":1,"skus":["a",7],"counts":[2]}"#
        ),
        "{user:1,item:a,value:2.0} {user:1,item:7}"
    );
    assert_eq!(
        read(
            "[events.fields]\nuser = '/batch/*/who'\nitem = ['/batch/*/all/*', '/batch/*/one']",
            r#"{"batch":[{"who":1,"all":["a","b"]},{"who":2,"one":"c"}]}"#
        ),
        "{user:1,item:a} {user:1,item:b} {user:2,item:c}"
    );
    assert_eq!(
        read(
            "[events.fields]\nitem = ['/a/*/id', '/b/*/id']\nvalue = ['/a/*/n', '/b/*/n']",
            r#"{"user":1,"a":[{"id":"x"}],"b":[{"id":"y","n":9}]}"#
        ),
        "{user:1,item:x}"
    );
    assert_eq!(
        read("events.fields.item = '/a/*'", r#"{"user":1,"a":{"*":"x"}}"#),
        "{user:1,item:x}"
    );
}

#[test]
fn a_star_collects_the_values_of_a_field_that_is_a_list() {
    assert_eq!(
        read(
            "events.fields.items = '/shown/*/id'",
            r#"{"op":"impression","user":1,"shown":[{"id":"a"},{},{"id":"b"}]}"#
        ),
        "{op:impression,user:1,items:[a,b],list:personal}"
    );
}

#[test]
fn a_list_past_a_limit_is_refused_whole() {
    let order = |lines: usize, kind: &str| {
        let lines = vec![r#"{"sku":1}"#; lines].join(",");
        read(
            LINES,
            &format!(r#"{{"user":1,"type":"{kind}","lines":[{lines}]}}"#),
        )
    };
    assert_eq!(order(4096, "").matches("item:1").count(), 4096);
    assert_eq!(
        order(4097, ""),
        "a * in a pointer stands for at most 4096 elements"
    );
    assert!(order(4096, &" ".repeat(100_000)).contains("would repeat over 32 MiB"));
}

#[test]
fn the_first_fallback_that_is_filled_in_counts() {
    for given in ["['a', '/b/c']", "'a, /b/c'", "'[\"a\", \"/b/c\"]'"] {
        let toml = format!("events.fields.user = {given}");
        for (fields, user) in [
            (r#""a":1,"b":{"c":2}"#, 1),
            (r#""a":"","b":{"c":2}"#, 2),
            (r#""a":null,"user":3"#, 3),
        ] {
            assert_eq!(
                read(&toml, &format!(r#"{{{fields},"item":9}}"#)),
                format!("{{user:{user},item:9}}")
            );
        }
    }
    assert_eq!(
        read("events.fields.user = 'a,b'", r#"{"a,b":1,"a":2,"item":9}"#),
        "{user:1,item:9}"
    );
    let keyed = settings("events.fields.user = ['who', '@key']");
    for (payload, expected) in [
        (r#"{"who":1,"item":9}"#, "{user:1,item:9}"),
        (r#"{"item":9}"#, "{user:k,item:9}"),
    ] {
        assert_eq!(
            decode_with(&keyed, payload.as_bytes(), Some(b"k")),
            [Ok(expected.into())]
        );
    }
    for wrong in ["[]", "['a', '']", "''", "true"] {
        let error =
            crate::config::EngineSettings::stored(&format!("events.fields.user = {wrong}")).unwrap_err();
        assert!(
            error.to_string().contains("events.fields.user must be some text"),
            "{error}"
        );
    }
}

#[test]
fn the_usual_trackers_need_no_setting() {
    assert_eq!(
        accepted(
            r#"{"type":"track","userId":"u1","event":"Order Completed",
                "properties":{"products":[{"product_id":"a"},{"product_id":"b","quantity":2}]}}"#
        ),
        "{user:u1,item:a,type:order completed} {user:u1,item:b,type:order completed,value:2.0}"
    );
    assert_eq!(
        accepted(
            r#"{"event_date":"20260105","event_timestamp":"1767607200000000","event_name":"purchase",
                "user_pseudo_id":"7.1","items":[{"item_id":"a","quantity":"2"}]}"#
        ),
        "{user:7.1,item:a,type:purchase,value:2.0,time:2026-01-05T10:00:00Z}"
    );
    for (fields, user) in [
        (r#""userId":"","anonymousId":"anon1""#, "anon1"),
        (r#""anonymousId":"anon1","userId":"u1""#, "u1"),
        (r#""userId":"","customer_id":"c1","member_id":"""#, "c1"),
    ] {
        assert_eq!(
            accepted(format!(r#"{{{fields},"item":9}}"#)),
            format!("{{user:{user},item:9}}")
        );
    }
    assert_eq!(
        accepted(r#"{"FeedbackType":"dislike","UserId":"u1","ItemId":"b"}"#),
        "{user:u1,item:b,type:dislike}"
    );
    assert_eq!(
        accepted(r#"{"user":1,"item":2,"items":[{"item_id":3}]}"#),
        "{user:1,item:2}"
    );
}

#[test]
fn a_zone_may_be_named_after_the_offset_or_in_its_place() {
    for text in [
        "Mon Jan 05 2026 02:00:00 GMT-0800 (PST)",
        "Mon Jan 05 2026 11:00:00 GMT+0100 (Mitteleuropäische Normalzeit)",
        "Mon Jan 05 2026 15:30:00 GMT+0530 (India Standard Time)",
        "Mon Jan 05 02:00:00 PST 2026",
        "2026-01-05 18:00:00 +0800 CST",
    ] {
        assert_eq!(
            Time::parse(text, None),
            Ok(Time::from_seconds(1_767_607_200)),
            "{text}"
        );
    }
    for text in ["Mon Jan 05 04:00:00 CST 2026", "Jan 05 2026 02:00:00 (PST)"] {
        assert!(Time::parse(text, None).is_err(), "{text}");
    }
}

#[test]
fn an_event_whose_type_has_no_weight_may_be_skipped() {
    let toml = "events.unweighted = 'skip'\nevents.weights.Wish = 2";
    assert_eq!(read(toml, r#"{"user":1,"type":"page"}"#), "");
    assert_eq!(read(toml, r#"{"user":1,"type":"wish"}"#), "item is missing");
    for kept in [
        r#""type":"WISH""#,
        r#""type":"review","rating":4"#,
        r#""value":2"#,
        r#""op":"retract","type":"x""#,
    ] {
        assert!(
            read(toml, &format!(r#"{{"user":1,"item":2,{kept}}}"#)).contains("item:2"),
            "{kept}"
        );
    }
}

#[test]
fn a_topic_s_own_settings_go_over_the_shared_ones_field_by_field() {
    let given = settings(
        "[events]\ndefault_type = 'view'\nfields.user = 'who'\n\
         [events.topics.'shop.orders']\ndefault_type = 'Purchase'\nfields.item = '/lines/*'",
    );
    let decoder = Decoder::new(&EventSettings::read(&given, false, Default::default()).unwrap());
    for (topic, payload, expected) in [
        ("shop.orders", r#"{"who":1,"lines":[2]}"#, "purchase"),
        ("shop.orders", r#"{"who":1,"lines":[2],"type":"like"}"#, "like"),
        ("shop.orders", "1,2,1", "purchase"),
        ("shop", r#"{"who":1,"sku":2}"#, "view"),
    ] {
        let message = Message { payload: payload.as_bytes(), topic: Some(topic), ..Message::default() };
        let mut events = Vec::new();
        decoder.decode(&message, &mut |event, _| events.push(event.unwrap().to_json()));
        assert_eq!(
            events,
            [format!(r#"{{"user":"1","item":"2","type":"{expected}"}}"#)]
        );
    }
}

fn snowplow_line(fields: &[(usize, &str)]) -> String {
    let mut line = [""; 131];
    line[1] = "web";
    for &(place, text) in fields {
        line[place] = text;
    }
    line.join("\t")
}

#[test]
fn snowplow_s_line_has_the_names_that_its_libraries_give() {
    let entities = r#"{"schema":"x","data":[{"schema":"iglu:com.acme-shop/cartItem/jsonschema/2-0-1","data":{"sku":"a"}}]}"#;
    let line = snowplow_line(&[
        (12, "u \"1\""),
        (52, entities),
        (
            58,
            r#"{"data":{"schema":"iglu:com.acme/add_line/jsonschema/1-0-0","data":{"n":2}}}"#,
        ),
        (122, &entities.replace("\"a\"", "\"b\"")),
        (130, "2026-01-05 10:00:00.000"),
    ]);
    assert_eq!(
        readable_text(format!("{line}\r\n").as_bytes()).unwrap(),
        r#"{"platform":"web","user_id":"u \"1\"","unstruct_event_com_acme_add_line_1":{"n":2},"true_tstamp":"2026-01-05 10:00:00.000","#
            .to_owned()
            + r#""contexts_com_acme_shop_cart_item_2":[{"sku":"a"},{"sku":"b"}]}"#
    );
}

#[test]
fn a_damaged_line_of_snowplow_s_says_what_is_wrong() {
    assert!(reason("a\t".repeat(99)).starts_with("100 tab-separated fields"));
    assert!(
        reason(snowplow_line(&[(52, r#"{"data":[{"#)])).starts_with("the field contexts: the JSON is cut")
    );
    assert!(reason(snowplow_line(&[(58, r#"{"data":{"schema":"x"}}"#)])).contains("no Iglu address"));
    assert_eq!(
        decode(format!("{}{{\"user\":1,\"item\":2}}", "\t".repeat(130))),
        [Ok("{user:1,item:2}".into())]
    );
}
