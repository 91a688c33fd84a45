//! Each kind of list answers its own question, in a shop whose answers are planted.

use foldin::{Engine, Event, ListQuery, Settings};
use serde_json::json;

const DAY: usize = 86_400;
const START: usize = 19_700 * DAY;
const COLOURS: [&str; 8] = ["red", "blue", "green", "black", "white", "pink", "grey", "gold"];

fn act(user: &str, item: &str, kind: &str, time: usize) -> Event {
    let event = json!({ "user": user, "item": item, "type": kind, "time": START + time });
    Event::from_json(&event.to_string()).unwrap()
}

fn titled(item: &str, title: &str) -> Event {
    Event::item(item).unwrap().with_title(title).unwrap()
}

fn engine_with(settings: &Settings, events: &[Event]) -> Engine {
    let mut engine = Engine::in_memory(&settings.clone().with("model.rank", 16).unwrap()).unwrap();
    engine.apply(events).unwrap();
    engine.retrain().unwrap();
    engine
}

pub fn listed(engine: &Engine, name: &str, query: ListQuery) -> Vec<String> {
    engine
        .list(name, &query)
        .unwrap()
        .items
        .into_iter()
        .map(|listed| listed.item)
        .collect()
}

fn about(item: &str) -> ListQuery {
    ListQuery::default().item(item)
}

/// People look at several colours of one product, and an hour later buy one with its accessory.
fn browsing_shop() -> Vec<Event> {
    let (mut events, mut random) = (Vec::new(), fastrand::Rng::with_seed(1));
    for product in 0..12 {
        events.push(titled(
            &format!("accessory{product}"),
            &format!("extra{product} part{product}"),
        ));
        for colour in COLOURS {
            events.push(titled(
                &format!("{colour}{product}"),
                &format!("{colour} brand{product} model{product}"),
            ));
        }
    }
    for visit in 0..900 {
        let (user, product, time) = (
            format!("u{}", random.usize(..400)),
            random.usize(..12),
            visit * 2 * 3600,
        );
        let mut colour = || format!("{}{product}", COLOURS[random.usize(..COLOURS.len())]);
        events.extend((0..3).map(|step| act(&user, &colour(), "view", time + 30 * step)));
        events.push(act(&user, &colour(), "purchase", time + 3600));
        events.push(act(
            &user,
            &format!("accessory{product}"),
            "purchase",
            time + 3600,
        ));
    }
    events
}

fn is_colour_of(product: usize, item: &str) -> bool {
    COLOURS.iter().any(|colour| item == format!("{colour}{product}"))
}

#[test]
fn together_gives_what_is_bought_with_an_item_and_similar_what_could_stand_in_for_it() {
    let engine = engine_with(&Settings::default(), &browsing_shop());
    for product in 0..12 {
        let item = format!("red{product}");
        let colours = |list: &[String]| list.iter().filter(|item| is_colour_of(product, item)).count();
        let together = listed(&engine, "together", about(&item));
        assert_eq!(together[0], format!("accessory{product}"));
        assert!(together.len() == 10 && colours(&together) <= 3, "{together:?}");
        let similar = listed(&engine, "similar", about(&item).count(5));
        assert_eq!(colours(&similar), 5, "{similar:?}");
    }
    let for_basket = listed(
        &engine,
        "together",
        ListQuery::default().basket(&["red1", "blue2"]).count(2),
    );
    assert!(
        for_basket
            .iter()
            .all(|item| item == "accessory1" || item == "accessory2"),
        "{for_basket:?}"
    );
}

#[test]
fn similar_is_sensible_for_an_item_with_six_buyers_or_none() {
    let mut events = browsing_shop();
    events.extend([
        titled("rare", "silver brand3 model3"),
        titled("new", "beige brand4 model4"),
    ]);
    events.extend((0..6).map(|user| act(&format!("u{user}"), "rare", "purchase", 76 * DAY)));
    let engine = engine_with(&Settings::default(), &events);
    for (item, product) in [("rare", 3), ("new", 4)] {
        let similar = listed(&engine, "similar", about(item).count(5));
        assert!(
            similar.iter().all(|item| is_colour_of(product, item)),
            "{similar:?}"
        );
    }
}

#[test]
fn a_bot_s_orders_leave_together_when_it_is_blocked_or_forgotten() {
    for op in ["block", "forget"] {
        let mut engine = engine_with(
            &Settings::default().with("retrain.enabled", false).unwrap(),
            &browsing_shop(),
        );
        let bots = || (0..40).map(|bot| format!("bot{bot}"));
        let order = |bot: String| ["red1", "spam"].map(|item| act(&bot, item, "purchase", 76 * DAY));
        engine.apply(&bots().flat_map(order).collect::<Vec<_>>()).unwrap();
        assert_eq!(listed(&engine, "together", about("red1"))[0], "spam");
        let removal = |bot| Event::from_json(&json!({ "op": op, "user": bot }).to_string()).unwrap();
        engine.apply(&bots().map(removal).collect::<Vec<_>>()).unwrap();
        for name in ["together", "popular"] {
            assert!(
                !listed(&engine, name, about("red1")).contains(&"spam".to_owned()),
                "{op}, {name}"
            );
        }
    }
}

#[test]
fn again_gives_the_user_s_own_purchases_by_what_is_due() {
    let mut events = browsing_shop();
    // Three things are bought every twenty days, and were last bought 19, 9 and 0 days ago.
    for (item, last) in [("due", 56), ("halfway", 66), ("just-bought", 75)] {
        events.extend((0..3).map(|earlier| act("ann", item, "purchase", (last - 20 * earlier) * DAY)));
    }
    events.extend((0..9).map(|day| act("ann", "only-viewed", "view", day * DAY)));
    events.sort_by_key(|event| event.time);
    let engine = engine_with(&Settings::default(), &events);
    assert_eq!(
        listed(&engine, "again", ListQuery::default().user("ann")),
        ["due", "halfway", "just-bought"]
    );
    assert!(listed(&engine, "again", ListQuery::default().user("a visitor")).is_empty());
}

#[test]
fn popular_counts_each_buyer_of_the_window_once_and_trending_follows_the_last_hour() {
    let buyers = |item: &'static str, users: usize, day: usize| {
        (0..users).map(move |user| act(&format!("u{user}"), item, "purchase", day * DAY + user))
    };
    // The staple's buyers had all bought it before the week began, and the fan buys one thing over and over.
    let events: Vec<Event> = (buyers("old-hit", 900, 10).chain(buyers("staple", 500, 11)))
        .chain(buyers("staple", 500, 27))
        .chain(buyers("newcomer", 400, 28))
        .chain((0..1000).map(|step| act("fan", "favourite", "purchase", 29 * DAY + step)))
        .chain(buyers("craze", 300, 30))
        .collect();
    let settings = Settings::default()
        .with("lists.month.kind", "popular")
        .unwrap()
        .with("lists.month.window", "30d");
    let engine = engine_with(
        &settings.unwrap().with("ranking.blend", "pinned").unwrap(),
        &events,
    );
    let counts = |name| -> Vec<(String, f32)> {
        let list = engine.list(name, &ListQuery::default().count(3)).unwrap();
        list.items
            .into_iter()
            .map(|listed| (listed.item, listed.score))
            .collect()
    };
    assert_eq!(
        counts("popular"),
        [
            ("staple".into(), 500.0),
            ("newcomer".into(), 400.0),
            ("craze".into(), 300.0)
        ]
    );
    assert_eq!(counts("month")[0], ("old-hit".into(), 900.0));
    assert_eq!(counts("trending")[0].0, "craze");
    // It needs no user, and is the same for one but for what they have had.
    assert_eq!(
        listed(&engine, "trending", ListQuery::default().user("u450"))[..2],
        ["craze", "newcomer"]
    );
}

#[test]
fn a_longer_list_of_any_kind_starts_with_the_shorter_one() {
    let engine = engine_with(&Settings::default(), &browsing_shop());
    for name in ["similar", "together", "again", "popular", "trending"] {
        let top = |count| listed(&engine, name, about("red1").user("u7").count(count));
        let longest = top(90);
        assert!(longest.len() == 90 || name == "again", "{name}");
        for count in [1, 10, 25, 30] {
            assert_eq!(top(count), longest[..count.min(longest.len())], "{name}");
        }
    }
}
