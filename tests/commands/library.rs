//! What events mean and what lists hold, through the library, as a user's own test would see them.

use foldin::{Engine, ErrorKind, Event, List, Settings, Source, Update};

use crate::support::{Desk, csv_rows, planted};

/// Events in JSON, with single quotes for ease.
fn events(lines: &[&str]) -> Vec<Event> {
    lines
        .iter()
        .map(|line| Event::from_json(&format!("{{{}}}", line.replace('\'', "\""))).unwrap())
        .collect()
}

fn engine_after(lines: &[&str]) -> Engine {
    let mut engine = Engine::in_memory(&Settings::default()).unwrap();
    engine.apply(&events(lines)).unwrap();
    engine
}

#[track_caller]
fn assert_strength(lines: &[&str], strength: f64) {
    let lines: Vec<String> = lines
        .iter()
        .map(|line| format!("'user':1, 'item':2, {line}"))
        .collect();
    let actual = engine_after(&lines.iter().map(String::as_str).collect::<Vec<_>>());
    assert_eq!(
        actual.digest(),
        engine_after(&[&format!("'user':1, 'item':2, 'value':{strength}")]).digest()
    );
}

pub fn planted_clicks(rows: usize) -> Vec<Event> {
    csv_rows(&planted::clicks(rows))
        .iter()
        .map(|row| Event::click(&row[0], &row[1]).unwrap())
        .collect()
}

fn shop(settings: &Settings) -> Engine {
    let mut engine = Engine::in_memory(settings).unwrap();
    engine.apply(&planted_clicks(2000)).unwrap();
    engine
}

pub fn ids(list: &List) -> Vec<&str> {
    list.items.iter().map(|entry| entry.item.as_str()).collect()
}

/// The update that answers one user's events, which is the last.
fn list_after(engine: &mut Engine, events: &[Event]) -> List {
    match engine.apply(events).unwrap().pop() {
        Some(Update::List(list)) => list,
        other => panic!("{other:?}"),
    }
}

#[test]
fn counted_events_add_up_by_their_weights() {
    assert_strength(&["'type':'click'"; 3], 3.0);
    assert_strength(
        &["'type':'view'", "'type':'Cart'", "'type':'purchase', 'value':2"],
        14.0,
    );
    assert_strength(
        &["'type':'like'", "'type':'dislike'", "'type':'unheard of'"],
        -1.0,
    );
    assert_strength(&["'type':'cart'", "'rating':4"], 7.0);
}

#[test]
fn a_rerating_replaces_the_old_rating_unless_it_is_older() {
    assert_strength(&["'rating':5", "'rating':1"], 1.0);
    assert_strength(
        &["'rating':1, 'time':1700000002", "'rating':5, 'time':1700000001"],
        1.0,
    );
    assert_strength(
        &[
            "'rating':5, 'time':'9999-01-01'",
            "'type':'rating', 'value':1, 'time':1700000001",
        ],
        1.0,
    );
}

#[test]
fn an_id_among_the_last_hundred_is_a_duplicate() {
    let others: Vec<String> = (0..100).map(|id| format!("'id':{id}")).collect();
    for (between, strength) in [(99, 100.0), (100, 102.0)] {
        let between = others[..between].iter().map(String::as_str);
        assert_strength(
            &["'id':'a'"]
                .into_iter()
                .chain(between)
                .chain(["'id':'a'"])
                .collect::<Vec<_>>(),
            strength,
        );
    }
}

#[test]
fn versions_count_deletes_and_start_again_after_forget() {
    let mut engine = engine_after(&["'user':1, 'item':2, 'id':'a'", "'user':1, 'item':2, 'id':'a'"]);
    assert_eq!(
        list_after(&mut engine, &events(&["'op':'delete', 'user':1, 'item':2"])).version,
        2
    );
    assert_eq!(
        engine.apply(&events(&["'op':'forget', 'user':1"])).unwrap(),
        [Update::Forgotten("1".into())]
    );
    assert_eq!(
        list_after(&mut engine, &events(&["'user':1, 'item':2, 'id':'a'"])).version,
        1
    );
}

#[test]
fn large_numbers_are_ids_like_any_other() {
    let log = [
        "'user':9007199254740992, 'item':3",
        "'user':9007199254740993, 'item':2000000000",
    ];
    let engine = engine_after(&log);
    assert_eq!(ids(&engine.recommend("9007199254740992")), ["2000000000"]);
    assert_eq!(ids(&engine.recommend("9007199254740993")), ["3"]);
}

#[test]
fn bad_events_and_settings_are_errors_of_their_kinds() {
    assert_eq!(
        Event::rating("ann", "tea", f64::NAN).unwrap_err().kind(),
        ErrorKind::Input
    );
    assert_eq!(
        Event::click("", "tea").unwrap_err().to_string(),
        "user is missing"
    );
    assert_eq!(
        Settings::default().with("model.rank", 513).unwrap_err().kind(),
        ErrorKind::Usage
    );
}

#[test]
fn planted_taste_groups_are_recovered_by_every_kind_of_model() {
    let rating = |row: &Vec<String>| Event::rating(&row[0], &row[1], row[2].parse().unwrap()).unwrap();
    let (clicks, ratings) = (
        planted_clicks(2500),
        csv_rows(&planted::ratings()).iter().map(rating).collect(),
    );
    for (log, recipe) in [
        (&clicks, "ranking.blend=auto"),
        (&clicks, "ranking.blend=off model.rank=6"),
        (
            &clicks,
            "ranking.blend=off model.rank=6 model.nonnegative=true model.confidence=binary",
        ),
        (
            &clicks,
            "ranking.blend=off model.rank=6 model.popularity_power=0.5 model.activity_power=0.5",
        ),
        (
            &ratings,
            "ranking.blend=off model.rank=6 events.neutral_rating=3 model.confidence=linear",
        ),
        (&ratings, "model.feedback=explicit"),
        (
            &ratings,
            "model.feedback=explicit model.biases=false model.rank=64",
        ),
        (&ratings, "preset=spark model.nonnegative=true"),
    ] {
        let pairs = recipe.split(' ').map(|pair| pair.split_once('=').unwrap());
        let mut engine = Engine::in_memory(&pairs.fold(Settings::default(), |all, (key, value)| {
            all.with(key, value).unwrap()
        }))
        .unwrap();
        engine.apply(log).unwrap();
        let is_right = |user: &String| {
            ids(&engine.recommend(user))[..2]
                .iter()
                .all(|item| planted::group_of(item) == planted::group_of(user))
        };
        let right = (0..planted::USERS)
            .map(|user| user.to_string())
            .filter(is_right)
            .count();
        assert!(right > planted::USERS * 95 / 100, "{recipe}: {right}");
    }
}

#[test]
fn any_rank_and_no_regularisation_give_finite_scores() {
    for (preset, rank) in [("default", 1), ("default", 512), ("spark", 1), ("spark", 512)] {
        let pairs = [
            ("model.rank", rank),
            ("model.reg", 0),
            ("model.reg_flat", 0),
            ("model.iterations", 2),
        ];
        let settings = pairs.iter().fold(Settings::default(), |all, (key, value)| {
            all.with(key, value).unwrap()
        });
        let mut engine = Engine::in_memory(&settings.with("preset", preset).unwrap()).unwrap();
        engine
            .apply(&events(&[
                "'user':1, 'item':1, 'rating':1e12",
                "'user':2, 'item':2, 'rating':4",
            ]))
            .unwrap();
        let list = engine.recommend("1");
        assert!(
            list.model == 1 && list.items.len() == 1 && list.items[0].score.is_finite(),
            "{list:?}"
        );
    }
}

#[test]
fn fifty_events_already_give_personal_lists() {
    let mut engine = Engine::in_memory(&Settings::default().with("ranking.blend", "off").unwrap()).unwrap();
    let click = |row: usize| {
        Event::click(
            &format!("{}", row % 10),
            &format!("{}", (row * 7 / 3 % 8) * 2 + row % 2),
        )
        .unwrap()
    };
    engine.apply(&(0..50).map(click).collect::<Vec<_>>()).unwrap();
    for user in 0..10 {
        let list = engine.recommend(&user.to_string());
        assert_eq!(
            (list.source, ids(&list)[0].parse::<usize>().unwrap() % 2),
            (Source::Personal, user % 2)
        );
    }
}

#[test]
fn an_item_that_is_taken_leaves_the_list_unless_repeats_are_allowed() {
    for repeat in [false, true] {
        let mut engine = shop(
            &Settings::default()
                .with("ranking.repeat", repeat)
                .unwrap()
                .with("ranking.count", 25)
                .unwrap(),
        );
        let first = ids(&engine.recommend("7"))[0].to_owned();
        let next = list_after(&mut engine, &[Event::click("7", &first).unwrap()]);
        assert_eq!(
            (ids(&next).contains(&first.as_str()), next.items.len()),
            (repeat, 25)
        );
    }
}

#[test]
fn a_user_who_has_seen_nearly_everything_gets_what_is_left() {
    let mut engine = shop(&Settings::default());
    let all: Vec<Event> = (0..planted::ITEMS)
        .map(|item| Event::click("keen", &item.to_string()).unwrap())
        .collect();
    engine.apply(&all[3..]).unwrap();
    let list = engine.recommend("keen");
    assert_eq!(
        std::collections::BTreeSet::from_iter(ids(&list)),
        ["0", "1", "2"].into()
    );
    assert_eq!(list.items.len(), 3);
    assert_eq!(list_after(&mut engine, &all[..3]).items, []);
}

#[test]
fn a_user_with_nothing_positive_gets_trending_without_their_dislikes() {
    let mut engine = shop(&Settings::default());
    let trending = engine.recommend("a stranger");
    let [first, second] = [0, 1].map(|place| format!("'user':'glum', 'item':'{}'", ids(&trending)[place]));
    let list = list_after(
        &mut engine,
        &events(&[
            &format!("{first}, 'type':'dislike'"),
            &format!("{second}, 'value':0"),
        ]),
    );
    assert_eq!((list.source, list.items.len()), (Source::Trending, 10));
    assert!(ids(&list).iter().all(|item| !ids(&trending)[..2].contains(item)));
}

#[test]
fn a_new_user_on_a_new_item_is_stored_and_gets_trending() {
    let mut engine = shop(&Settings::default().with("ranking.count", 200).unwrap());
    let list = list_after(&mut engine, &[Event::click("newcomer", "novelty").unwrap()]);
    assert_eq!(
        (list.source, list.version, list.items.len()),
        (Source::Trending, 1, planted::ITEMS)
    );
    assert!(ids(&engine.recommend("7")).contains(&"novelty"));
}

#[test]
fn a_clean_stop_changes_no_list_and_a_crash_loses_no_event() {
    let (desk, settings, log) = (Desk::new(), Settings::default(), planted_clicks(3000));
    let mut engine = Engine::open(desk.path("state"), &settings).unwrap();
    engine.apply(&log[..2000]).unwrap();
    log[2000..2100]
        .chunks(1)
        .for_each(|event| drop(engine.apply(event).unwrap()));
    let before = engine.recommend("7");
    engine.close().unwrap();

    let mut engine = Engine::open(desk.path("state"), &settings).unwrap();
    assert_eq!(ids(&engine.recommend("7")), ids(&before));
    engine.apply(&log[2100..]).unwrap();
    let (digest, version) = (engine.digest(), engine.recommend("7").version);
    drop(engine);

    let mut engine = Engine::open(desk.path("state"), &settings).unwrap();
    assert_eq!(engine.digest(), digest);
    let list = list_after(&mut engine, &[Event::click("7", "0").unwrap()]);
    assert_eq!((list.version, planted::group_of(ids(&list)[0])), (version + 1, 1));
}

#[test]
fn old_history_fades_or_is_left_out_when_asked() {
    let is_swayed_by_the_past = |key: &str, value: &str| {
        let settings = Settings::default()
            .with("ranking.blend", "off")
            .unwrap()
            .with("model.rank", 6)
            .unwrap();
        let mut engine = shop(&settings.with(key, value).unwrap());
        let long_ago = (0..4).map(|item| format!("'user':'ann', 'item':{}, 'time':'2020-01-01'", item * 6));
        let lately = (0..3).map(|item| format!("'user':'ann', 'item':{}, 'time':'2025-01-01'", item * 6 + 1));
        let lines: Vec<String> = long_ago.map(|line| line + ", 'value':50").chain(lately).collect();
        engine
            .apply(&events(&lines.iter().map(String::as_str).collect::<Vec<_>>()))
            .unwrap();
        engine.retrain().unwrap();
        planted::group_of(ids(&engine.recommend("ann"))[0]) == 0
    };
    assert!(is_swayed_by_the_past("model.max_age", "off"));
    assert!(!is_swayed_by_the_past("model.max_age", "365d"));
    assert!(!is_swayed_by_the_past("model.half_life", "30d"));
}
