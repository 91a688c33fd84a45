//! Which items pass a filter, and how a wrong one is refused.

use super::engine;
use crate::engine::Writer;
use crate::error::{ErrorKind, Result};
use crate::event::{Event, Time};
use crate::query::{self, ListQuery};

fn describe(engine: &mut Writer, item: &str, fields: &str) {
    let event = Event::from_json(&format!(r#"{{"op": "item", "item": "{item}", {fields}}}"#));
    engine.apply(&[event.unwrap()]).unwrap();
}

/// The stream's time is noon on 10 March 2026.
fn shop(settings: &str) -> Writer {
    let mut engine = engine(settings);
    describe(
        &mut engine,
        "a",
        r#""title": "Ann's pot", "categories": ["kitchen", "tea"], "attributes": {"price": 10, "brand": "acme",
            "regions": ["DE", "FR"], "in_stock": true, "added": "2026-03-09T18:00:00Z", "size": "38", "order": 1}"#,
    );
    describe(
        &mut engine,
        "b",
        r#""categories": ["kitchen"], "attributes": {"price": 20.5, "brand": "bolt", "regions": "FR",
            "in_stock": false, "added": "1999-12-31", "size": "XL", "order": 0, "on sale": true}"#,
    );
    describe(
        &mut engine,
        "c",
        r#""attributes": {"price": -3, "brand": "acme", "regions": [], "added": "2026-03-11"}"#,
    );
    let click = Event::from_json(r#"{"user": "u", "item": "d", "time": "2026-03-10T12:00:00Z"}"#);
    engine.apply(&[click.unwrap()]).unwrap();
    engine
}

fn passing(engine: &Writer, list: &str, query: ListQuery) -> Result<String> {
    let list = query::list(&engine.read(), list, &query.count(usize::MAX))?;
    let mut items: Vec<String> = list.items.into_iter().map(|listed| listed.item).collect();
    items.sort();
    Ok(items.concat())
}

fn filtered(engine: &Writer, filter: &str) -> Result<String> {
    passing(
        engine,
        "personal",
        ListQuery::default().user("visitor").filter(filter),
    )
}

fn assert_passing(cases: &[(&str, &str)]) {
    let engine = shop("");
    for &(filter, expected) in cases {
        assert_eq!(
            filtered(&engine, filter).map_err(|error| error.to_string()),
            Ok(expected.into()),
            "{filter}"
        );
    }
}

fn assert_refused(cases: &[(&str, &str)]) {
    let engine = shop("");
    for &(filter, phrase) in cases {
        let error = filtered(&engine, filter).expect_err(filter);
        assert_eq!(error.kind(), ErrorKind::Usage);
        assert!(error.to_string().contains(phrase), "{filter}: {error}");
    }
}

#[test]
fn a_filter_compares_numbers_text_and_booleans() {
    assert_passing(&[
        ("price < 20.5", "ac"),
        ("price <= 20.5 and price >= 10", "ab"),
        ("price > -4 AND price != 10", "bc"),
        ("price BETWEEN -3 AND 10", "ac"),
        ("price NOT BETWEEN 0 AND 15", "bc"),
        ("price * 2 + 1 = 42 OR price / 2 - 5 == 0", "ab"),
        ("brand = 'acme'", "ac"),
        ("brand > 'b'", "b"),
        ("title = 'Ann''s pot'", "a"),
        ("item NOT IN ('a', 'd')", "bc"),
        ("size = 38", "a"),
        ("size <> 38", "b"),
        ("in_stock", "a"),
        ("in_stock = FALSE", "b"),
        ("order", "a"),
        (r#""on sale""#, "b"),
        ("in_stock OR price < 0 AND brand = 'bolt'", "a"),
        (" ", "abcd"),
    ]);
}

#[test]
fn in_looks_in_a_list_of_values_in_a_set_and_in_the_categories() {
    assert_passing(&[
        ("brand IN ('bolt', 'cog')", "b"),
        ("brand IN ()", ""),
        ("'DE' IN regions", "a"),
        ("'FR' IN regions AND price > 10", "b"),
        ("'DE' NOT IN regions", "bc"),
        ("NOT 'DE' IN regions", "bc"),
        ("regions IN ('DE', 'UK')", "a"),
        ("'kitchen' IN categories", "ab"),
        ("category = 'tea'", "a"),
        ("'tea' NOT IN categories", "bcd"),
        ("categories IS NULL", "cd"),
    ]);
}

#[test]
fn a_missing_attribute_is_unknown_as_in_sql() {
    assert_passing(&[
        ("NOT in_stock", "b"),
        ("in_stock OR NOT in_stock", "ab"),
        ("in_stock OR price < 0", "ac"),
        ("NOT (in_stock AND price > 0)", "bc"),
        ("in_stock IS NULL", "cd"),
        ("regions IS NOT NULL", "abc"),
        ("in_stock IS NOT FALSE", "acd"),
        ("in_stock IS NOT TRUE", "bcd"),
        ("brand <> 'acme'", "b"),
        ("brand NOT IN ('acme', NULL)", ""),
        ("brand IN ('acme', NULL)", "ac"),
        ("price = NULL", ""),
        ("1 / (price - 10) IS NULL", "ad"),
    ]);
}

#[test]
fn a_filter_compares_times_with_dates_and_with_the_current_time() {
    assert_passing(&[
        ("added < '2000-01-01'", "b"),
        ("added = DATE '2026-03-11'", "c"),
        ("added >= TIMESTAMP '2026-03-09 18:00:00'", "ac"),
        ("added <= now()", "ab"),
        (
            "added BETWEEN NOW() - INTERVAL '1 day' AND CURRENT_TIMESTAMP",
            "a",
        ),
        ("added > now() - INTERVAL '17' HOUR", "c"),
        ("added > now() - INTERVAL 19 HOURS", "ac"),
        ("added = CURRENT_DATE + INTERVAL '1' DAY", "c"),
        ("now() - added > INTERVAL '26 years 2 months'", "b"),
    ]);
}

#[test]
fn the_current_time_is_the_wall_clock_s_unless_the_events_are_an_old_log() {
    let engine = shop("");
    let at = |time: &str| {
        let query = ListQuery::default().user("visitor").filter("added <= now()");
        passing(
            &engine,
            "personal",
            ListQuery { wall_clock: Time::parse(time, None).unwrap(), ..query },
        )
        .unwrap()
    };
    assert_eq!([at("2026-03-11T00:00:01Z"), at("2030-01-01")], ["abc", "ab"]);
}

#[test]
fn a_filter_may_name_the_attributes_of_the_viewed_item() {
    let engine = shop("");
    for (item, filter, expected) in [
        ("a", "brand = viewed.brand", "c"),
        ("b", "brand = viewed.brand", ""),
        ("a", "price > viewed.price * 2", "b"),
        ("b", "category = viewed.category AND in_stock", "a"),
        ("d", "price < viewed.price", ""),
    ] {
        let query = ListQuery::default().user("visitor").item(item).filter(filter);
        assert_eq!(
            passing(&engine, "personal", query).unwrap(),
            expected,
            "{item}: {filter}"
        );
    }
    assert_refused(&[("brand = viewed.brand", "needs an item")]);
}

#[test]
fn a_wrong_filter_is_refused_with_the_cause() {
    assert_refused(&[
        (
            "prise < 5",
            r#"filter: no item has the attribute "prise"; did you mean "price"?"#,
        ),
        ("Brand = 'acme'", r#"did you mean "brand"?"#),
        ("price < viewed.pirce", r#"did you mean "price"?"#),
        ("brand = acme", "'single quotes'"),
        (
            "price < 'cheap'",
            r#"price (a number) cannot be compared with the text "cheap""#,
        ),
        ("added > now() - 7", "a time cannot be combined with a number"),
        ("brand", "brand (text) is not true or false"),
        ("price <", "Expected: an expression"),
        ("brand = 'acme", "Unterminated string"),
        ("in_stock price", "Column: 10 follows a whole condition"),
        (
            "title LIKE '%tea%'",
            "Column: 7 is not supported: text is compared whole",
        ),
        ("(brand NOT ILIKE 'a%')", "text is compared whole"),
        ("title SIMILAR TO 'a'", "text is compared whole"),
        ("like AND in_stock", r#"no item has the attribute "like""#),
        ("in_stock; DROP TABLE items", "has no meaning here"),
        ("lower(brand) = 'acme'", "the only function is now()"),
        ("brand IN (SELECT brand FROM items)", "Expected"),
        ("item.price > 1", "viewed.price"),
        ("added > now() - INTERVAL 'a while'", "INTERVAL '30 days'"),
        ("price < 1e999", "not a finite number"),
    ]);
}

#[test]
fn the_settings_may_name_an_attribute_that_is_yet_to_come_but_not_misspell_one() {
    let settings =
        "lists.home.filter = 'recalled IS NULL'\nlists.typo.filter = 'in_stok'\nlists.caps.max_per.brnad = 1";
    let ask = |engine: &Writer, list| passing(engine, list, ListQuery::default().user("visitor"));
    assert_eq!(ask(&engine(settings), "typo").unwrap(), "");
    let engine = shop(settings);
    assert_eq!(ask(&engine, "home").unwrap(), "abcd");
    assert_eq!(
        ask(&engine, "typo").unwrap_err().to_string(),
        r#"lists.typo.filter: no item has the attribute "in_stok"; did you mean "in_stock"?"#
    );
    assert!(
        ask(&engine, "caps")
            .unwrap_err()
            .to_string()
            .ends_with(r#"did you mean "brand"?"#)
    );
}

#[test]
fn length_and_depth_have_limits() {
    let nested = |depth: usize| format!("{}in_stock{}", "(".repeat(depth), ")".repeat(depth));
    let (alternatives, values) = (vec!["price = 10"; 128].join(" OR "), vec!["10"; 1000].join(", "));
    assert_passing(&[
        (&nested(32), "a"),
        (&alternatives, "a"),
        (&format!("price IN ({values})"), "a"),
    ]);
    assert_refused(&[
        (&nested(33), "nested at most 32 deep"),
        (&nested(2000), "nested at most 32 deep"),
        (
            &format!("{}in_stock", "NOT ".repeat(200)),
            "nested at most 32 deep",
        ),
        (
            &format!("price{} > 0", "+1".repeat(254)),
            "nested at most 32 deep",
        ),
        (
            &format!("price{} > 0", "+1".repeat(2000)),
            "at most 256 operators",
        ),
        (&format!("brand = '{}'", "x".repeat(5000)), "at most 4096 bytes"),
    ]);
}

#[test]
fn no_jumble_of_words_panics_or_overflows_the_stack() {
    let words: Vec<&str> =
        "( ( ) ) , . - + * / = < <> AND OR NOT IN IS NULL TRUE BETWEEN INTERVAL DATE DAY TO now() \
        price brand regions added viewed '1' '' 'é' '9999years' 0 1e308 SELECT CASE \" ' [ -- /* \u{0}"
            .split(' ')
            .collect();
    let (engine, mut random, mut accepted) = (shop(""), fastrand::Rng::with_seed(1), 0);
    for round in 0..6000 {
        let phrase: Vec<&str> = (0..random.usize(1..6))
            .map(|_| words[random.usize(..words.len())])
            .collect();
        let repeats = if round % 4 == 0 { random.usize(20..250) } else { 1 };
        let filter = format!("{} price > 0", format!("{} ", phrase.join(" ")).repeat(repeats));
        accepted += usize::from(filtered(&engine, &filter).is_ok());
    }
    assert!(accepted > 50, "{accepted}");
}

#[test]
fn a_repeated_filter_keeps_up_with_item_events() {
    let mut engine = shop("");
    let unpriced = |engine: &Writer| filtered(engine, "price IS NULL OR price > 15").unwrap();
    assert_eq!(unpriced(&engine), "bd");
    describe(&mut engine, "a", r#""attributes": {"price": null}"#);
    describe(&mut engine, "b", r#""attributes": {"price": 1}"#);
    engine.apply(&[Event::click("u", "e").unwrap()]).unwrap();
    assert_eq!(unpriced(&engine), "ade");

    // So many changes follow this one that the catalogue no longer remembers it.
    describe(&mut engine, "b", r#""attributes": {"price": 99}"#);
    let reprice = |price: i32| Event::item("c").unwrap().with_attribute("price", -price).unwrap();
    engine
        .apply(&(0..17_000).map(reprice).collect::<Vec<_>>())
        .unwrap();
    assert_eq!(unpriced(&engine), "abde");
}

#[test]
fn one_item_qualifies_if_it_passes_the_list_s_filter_and_is_not_hidden() {
    let mut engine = shop("lists.home.filter = \"brand = 'acme'\"");
    engine
        .apply(&[Event::from_json(r#"{"op": "hide", "item": "c"}"#).unwrap()])
        .unwrap();
    let state = engine.read();
    let home = state.settings().lists.require("home").unwrap();
    let qualifies = |item| {
        query::qualifies(
            &state,
            home,
            state.history().items().find(item).unwrap(),
            None,
            None,
        )
    };
    assert_eq!(["a", "b", "c", "d"].map(qualifies), [true, false, false, false]);
}
