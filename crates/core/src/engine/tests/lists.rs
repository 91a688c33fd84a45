//! Named lists and their rules.

use std::collections::BTreeSet;

use super::memory::settings;
use super::{engine, list_for};
use crate::config::EngineSettings;
use crate::engine::Writer;
use crate::error::ErrorKind;
use crate::event::Event;
use crate::query::{self, ListQuery};

const TAKEN: usize = 400;
const ITEMS: usize = 420;

fn event(user: &str, item: usize, event_type: &str) -> Event {
    let json = format!(r#"{{"user": "{user}", "item": "{item}", "type": "{event_type}"}}"#);
    Event::from_json(&json).unwrap()
}

/// Each user takes items of one hundred, and ann's are the first. An item's brand is its ten, and its parity is
/// `odd`. Nobody has taken the items from [`TAKEN`] on. Ann has viewed 0 to 19, bought 20 and disliked 21.
fn shop(settings: &str) -> Writer {
    let mut engine = engine(&format!("model.rank = 8\n{settings}"));
    let describe = |item: usize| {
        let event = Event::item(&item.to_string())?.with_attribute("number", item)?;
        event
            .with_attribute("brand", item / 10)?
            .with_attribute("odd", item % 2 == 1)
    };
    let mut events: Vec<Event> = (0..ITEMS).map(|item| describe(item).unwrap()).collect();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..6000 {
        let user = random.usize(..200);
        events.push(event(
            &format!("u{user}"),
            user % 4 * 100 + random.usize(..100),
            "view",
        ));
    }
    events.extend((0..20).map(|item| event("ann", item, "view")));
    events.extend([event("ann", 20, "purchase"), event("ann", 21, "dislike")]);
    engine.apply(&events).unwrap();
    engine.retrain().unwrap();
    engine
}

fn ann() -> ListQuery {
    ListQuery::default().user("ann")
}

fn items(engine: &Writer, list: &str, query: ListQuery) -> Vec<usize> {
    let list = query::list(&engine.read(), list, &query).unwrap();
    assert!(list.items.is_sorted_by(|a, b| a.score >= b.score), "{list:?}");
    list.items
        .iter()
        .map(|listed| listed.item.parse().unwrap())
        .collect()
}

fn hide(engine: &mut Writer, item: usize) {
    let event = Event::from_json(&format!(r#"{{"op": "hide", "item": "{item}"}}"#));
    engine.apply(&[event.unwrap()]).unwrap();
}

#[test]
fn the_list_named_personal_is_the_user_s_usual_list() {
    let engine = shop("");
    let usual: Vec<usize> = list_for(&engine, "ann")
        .items
        .iter()
        .map(|entry| entry.item.parse().unwrap())
        .collect();
    assert_eq!(items(&engine, "personal", ann()), usual);
}

#[test]
fn a_query_that_lacks_what_its_list_needs_is_refused() {
    let engine = shop("lists.also.kind = 'together'");
    let nobody = ListQuery::default;
    for (list, query, kind, phrase) in [
        (
            "personal",
            nobody(),
            ErrorKind::Usage,
            "needs a user, a basket or both",
        ),
        ("again", nobody().basket(&["1"]), ErrorKind::Usage, "needs a user"),
        (
            "also",
            ann(),
            ErrorKind::Usage,
            "is of the kind together, so it needs an item or a basket",
        ),
        (
            "similar",
            nobody().item("x"),
            ErrorKind::Input,
            r#"the item "x" is not known"#,
        ),
        (
            "also",
            nobody().basket(&["x"]),
            ErrorKind::Input,
            "no item of the basket is known",
        ),
        ("populr", nobody(), ErrorKind::Input, "did you mean popular?"),
    ] {
        let error = query::list(&engine.read(), list, &query).unwrap_err();
        assert!(
            error.kind() == kind && error.to_string().contains(phrase),
            "{error}"
        );
    }
}

#[test]
fn wrong_settings_of_a_list_are_refused_with_their_place() {
    for (text, phrase) in [
        (
            "lists.a.kind = 'best'",
            "lists.a.kind must be one of personal, similar",
        ),
        ("lists.a.filtre = 'x'", "did you mean lists.a.filter?"),
        ("lists.a.filter = 'price <'", "lists.a.filter: Expected"),
        (
            "lists.a.boost = [{ when = 'x', by = 0 }]",
            "lists.a.boost[0].by must be a number from 0.001",
        ),
        (
            "lists.a.pin = [{ item = 'x' }]",
            "lists.a.pin[0].place is missing",
        ),
        (
            "lists.a.pin = [{ item = 1, place = 2 }, { item = 2, place = 2 }]",
            "two pins have the place 2",
        ),
        (
            "lists.a.pin = [{ item = 1, place = 1 }, { item = 1, place = 2 }]",
            "pinned twice",
        ),
        ("lists.a.window = '1d'", "lists.a: window needs kind"),
        ("lists.a.new_when = 'x'", "needs a new_share"),
        ("lists.a.topic = 'a b'", "lists.a.topic must be a topic name"),
        ("lists.'a/b'.count = 1", "a list's name has"),
    ] {
        let error = settings("")
            .with_toml(text)
            .and_then(|settings| EngineSettings::read(&settings))
            .unwrap_err();
        assert!(error.to_string().contains(phrase), "{error}");
    }
}

#[test]
fn a_personal_list_follows_the_user_and_the_basket_together() {
    let engine = shop("");
    let basket: Vec<String> = (100..120).map(|item| item.to_string()).collect();
    let with_basket =
        |query: ListQuery| items(&engine, "personal", ListQuery { basket: basket.clone(), ..query });
    assert!(
        with_basket(ListQuery::default())
            .iter()
            .all(|item| (120..200).contains(item))
    );
    let both = with_basket(ann().count(120));
    assert!(
        both.iter()
            .all(|item| !(0..22).contains(item) && !(100..120).contains(item))
    );
    for hundred in [0, 1] {
        assert!(
            both.iter().filter(|&item| item / 100 == hundred).count() >= 20,
            "{both:?}"
        );
    }
}

#[test]
fn a_filtered_list_is_full_however_few_items_qualify() {
    for blend in ["auto", "off"] {
        let engine = shop(&format!("ranking.blend = '{blend}'\nlists.home.filter = 'odd'"));
        for (least, expected) in [(0, 10), (390, 10), (408, 6)] {
            let list = items(&engine, "home", ann().filter(&format!("number >= {least}")));
            assert_eq!(list.len(), expected);
            assert!(
                list.iter().all(|&item| item >= least && item % 2 == 1),
                "{list:?}"
            );
        }
    }
}

#[test]
fn seen_names_the_event_types_that_keep_an_item_out_and_a_dislike_always_does() {
    let engine = shop("lists.unbought.seen = ['Purchase']\nlists.all.seen = []");
    let missing = |list| {
        let listed = items(&engine, list, ann().count(ITEMS));
        Vec::from_iter((0..ITEMS).filter(|item| !listed.contains(item)))
    };
    assert_eq!(missing("personal"), Vec::from_iter(0..22));
    assert_eq!(missing("unbought"), [20, 21]);
    assert_eq!(missing("all"), [21]);
}

#[test]
fn viewed_items_that_are_let_back_in_neither_vanish_nor_take_over() {
    let list = items(&shop("lists.home.seen = ['purchase']"), "home", ann());
    assert!(
        (1..=5).contains(&list.iter().filter(|&&item| item < 20).count()),
        "{list:?}"
    );
}

#[test]
fn a_cap_holds_over_the_whole_list_which_is_as_long_as_the_cap_allows() {
    let engine = shop("lists.home.max_per = { brand = 2 }");
    let list = items(&engine, "home", ann().count(ITEMS));
    assert_eq!(list[0], items(&engine, "personal", ann())[0]);
    // Ann has had every item of the first two brands.
    for brand in 2..ITEMS / 10 {
        assert_eq!(
            list.iter().filter(|&item| item / 10 == brand).count(),
            2,
            "{brand}"
        );
    }
}

#[test]
fn a_boost_raises_its_items_and_a_factor_below_one_lowers_them() {
    for blend in ["auto", "off"] {
        let engine = shop(&format!(
            "ranking.blend = '{blend}'
             lists.up.boost = [{{ when = 'odd', by = 1.5 }}]
             lists.down.boost = [{{ when = 'NOT odd', by = 0.5 }}]"
        ));
        let places_of_odd = |list| {
            let listed = items(&engine, list, ann().count(60)).into_iter().enumerate();
            Vec::from_iter(
                listed
                    .filter(|(_, item)| item % 2 == 1)
                    .map(|(place, _)| place)
                    .take(15),
            )
        };
        let before = places_of_odd("personal");
        for after in ["up", "down"].map(places_of_odd) {
            assert!(after != before && after.iter().zip(&before).all(|(after, before)| after <= before));
        }
    }
}

#[test]
fn a_strong_boost_brings_in_an_item_from_far_down() {
    let engine = shop(
        "lists.home.boost = [{ when = 'number = 410', by = 1000 }, { when = 'number > 409', by = 1000 }]",
    );
    assert!(!items(&engine, "personal", ann().count(100)).contains(&410));
    assert_eq!(items(&engine, "home", ann())[0], 410);
}

#[test]
fn a_pin_overrides_seen_but_not_a_hide_or_the_filter() {
    let pins = "[{ item = 20, place = 3 }, { item = 300, place = 1 }, { item = 'x', place = 2 }]";
    let mut engine = shop(&format!("lists.home.pin = {pins}"));
    let usual = items(&engine, "personal", ann());
    assert_eq!(
        items(&engine, "home", ann().count(4)),
        [300, usual[0], 20, usual[1]]
    );
    assert_eq!(items(&engine, "home", ann().filter("number = 20")), [20]);
    hide(&mut engine, 20);
    assert!(!items(&engine, "home", ann().count(ITEMS)).contains(&20));
}

#[test]
fn new_items_get_their_share_of_every_stretch_from_the_top() {
    let engine = shop("lists.home.new_share = 0.2\nlists.own = { new_share = 0.5, new_when = 'brand = 30' }");
    let places = |list, is_new: fn(usize) -> bool| {
        let listed = items(&engine, list, ann()).into_iter().zip(1..);
        Vec::from_iter(listed.filter(|&(item, _)| is_new(item)).map(|(_, place)| place))
    };
    assert_eq!(places("home", |item| item >= TAKEN), [5, 10]);
    assert_eq!(places("own", |item| item / 10 == 30), [2, 4, 6, 8, 10]);
}

#[test]
fn pages_join_up_to_the_longer_list_and_never_repeat_an_item() {
    let engine = shop(
        "[lists.home]
         filter = 'number <> 50'
         seen = ['purchase']
         max_per = { brand = 7 }
         boost = [{ when = 'odd', by = 2 }]
         pin = [{ item = 399, place = 40 }]
         new_share = 0.1",
    );
    for list in ["personal", "home"] {
        let whole = items(&engine, list, ann().count(ITEMS));
        let page = |offset| items(&engine, list, ann().count(23).offset(offset));
        assert_eq!(Vec::from_iter((0..ITEMS).step_by(23).flat_map(page)), whole);
        assert!(whole.len() > 250 && BTreeSet::from_iter(&whole).len() == whole.len());
    }
}

#[test]
fn rerank_agrees_with_the_user_s_list_and_puts_unknown_and_hidden_items_last() {
    for blend in ["auto", "off"] {
        let mut engine = shop(&format!("ranking.blend = '{blend}'"));
        hide(&mut engine, 30);
        let usual = list_for(&engine, "ann").items;
        let (best, fifth) = (usual[0].item.as_str(), usual[4].item.as_str());
        let given = ["y", "350", fifth, "30", best, "x", best].map(str::to_owned);
        let ordered = query::rerank(&engine.read(), "ann", &given).items;
        assert_eq!(
            Vec::from_iter(ordered.iter().map(|entry| &entry.item)),
            [best, fifth, "350", "y", "30", "x"]
        );
        assert_eq!(ordered[0].score, usual[0].score);
    }
}
