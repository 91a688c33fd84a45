mod budget;
mod changes;
mod expiry;
mod filters;
mod lists;
mod memory;
mod merges;
mod refreshes;
mod vectors;

use std::sync::Arc;

use foldin_als::{Matrix, reference};
use memory::{Memory, settings};

use super::{Clock, Writer};
use crate::error::Error;
use crate::event::Event;
use crate::model::Lag;
use crate::outbox::Queue;
use crate::output::{List, Source};
use crate::query::{require_item, require_user};
use crate::ranking::Request;

fn engine(text: &str) -> Writer {
    Writer::in_memory(&settings(&format!("retrain.enabled = false\n{text}"))).unwrap()
}

fn list_for(engine: &Writer, user: &str) -> List {
    engine.read().recommend(user, &Request::top(10))
}

fn ratings(seed: u64, count: usize, users: usize, items: usize) -> Vec<Event> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut rating = || {
        Event::rating(
            &format!("u{}", random.usize(..users)),
            &format!("i{}", random.usize(..items)),
            random.i8(-1..6).into(),
        )
    };
    (0..count).map(|_| rating().unwrap()).collect()
}

/// How far the user's vector is from the plain `f64` solve over their history.
fn error_of(engine: &Writer, user: &str) -> f64 {
    let state = engine.read();
    let (model, (user, vector)) = (
        state.require_model().unwrap(),
        require_user(&state, user).unwrap(),
    );
    let user = state.look_up(&user);
    let (objective, pairs) = (model.objective(), &user.history().pairs);
    let known = pairs.iter().filter(|pair| model.knows(pair.item));
    let value = |pair| state.weighing(model.header()).value(pair, pairs.len());
    let rows: Vec<_> = known
        .filter_map(|pair| Some((model.items().row(pair.item.at()), value(pair)?)))
        .collect();
    let gram = model.items().to_f64().transpose() * model.items().to_f64();
    let gram = Matrix::from_fn(gram.nrows(), gram.ncols(), |row, column| {
        gram[(row, column)] as f32
    });
    let (left, right) = reference::system(objective, &gram, &rows);
    let exact = reference::solve_system(objective, left, &right);
    exact
        .iter()
        .zip(vector.iter())
        .map(|(exact, &ours)| (exact - f64::from(ours)).abs())
        .fold(0.0, f64::max)
}

const CONFIGS: [&str; 6] = [
    "",
    "model.rank = 7\nmodel.confidence = 'linear'\nmodel.reg = 0.1",
    "model.popularity_power = 0.5\nmodel.activity_power = 0.5",
    "model.feedback = 'explicit'",
    "preset = 'spark'",
    "preset = 'spark'\nmodel.nonnegative = true",
];

#[test]
fn a_folded_in_user_equals_the_reference_solve_over_the_same_history() {
    for (seed, config) in (0..).zip(CONFIGS) {
        let mut engine = engine(config);
        engine.apply(&ratings(seed, 2000, 60, 80)).unwrap();
        engine.retrain().unwrap();
        for event in ratings(seed + 100, 150, 70, 90) {
            engine.apply(std::slice::from_ref(&event)).unwrap();
            assert!(
                error_of(&engine, event.user().unwrap()) < 1e-3,
                "{config}: {event:?}"
            );
        }
    }
}

#[test]
fn a_user_with_a_very_long_history_is_still_solved_exactly() {
    for (seed, config) in (0..).zip(CONFIGS) {
        let mut engine = engine(config);
        engine
            .apply(&[ratings(seed, 20_000, 200, 5000), ratings(seed + 1, 9000, 1, 5000)].concat())
            .unwrap();
        engine.retrain().unwrap();
        let delete = |item: u32| {
            Event::from_json(&format!(r#"{{"op":"delete","user":"u0","item":"i{item}"}}"#)).unwrap()
        };
        for round in 0..12 {
            engine
                .apply(&ratings(
                    seed + 10 + round,
                    20,
                    1 + round as usize % 2 * 200,
                    5200,
                ))
                .unwrap();
            engine.apply(&[delete(round as u32)]).unwrap();
            assert!(error_of(&engine, "u0") < 1e-3, "{config}: round {round}");
        }
    }
}

#[test]
fn sums_kept_through_a_burst_of_events_change_no_digit() {
    for (seed, config) in (0..).zip(CONFIGS) {
        let mut engine = engine(config);
        engine.apply(&ratings(seed, 3000, 20, 400)).unwrap();
        engine.retrain().unwrap();
        // Mostly one user, with others who move the rows of that user's items.
        let (own, others) = (ratings(seed + 10, 60, 1, 420), ratings(seed + 20, 60, 20, 420));
        for (round, (own, other)) in own.into_iter().zip(others).enumerate() {
            engine.apply(&[own, other][..1 + round % 3 / 2]).unwrap();
            let vector = || require_user(&engine.read(), "u0").unwrap().1;
            let with_kept_sums = vector();
            engine.state.write().model.as_mut().unwrap().clear_sums();
            assert_eq!(with_kept_sums, vector(), "{config}: round {round}");
            assert!(error_of(&engine, "u0") < 1e-3, "{config}: round {round}");
        }
    }
}

#[test]
fn a_cached_vector_lacks_less_than_a_sixteenth_of_a_history_and_only_where_that_is_allowed() {
    let mut engine = engine("fold_in.items = false");
    engine.apply(&ratings(1, 4000, 60, 200)).unwrap();
    engine.retrain().unwrap();
    let clicks: Vec<_> = (0..170)
        .map(|item| Event::click("ann", &format!("i{item}")).unwrap())
        .collect();
    for (more, lag, is_current) in [
        (10, Lag::Slight, false),
        (10, Lag::None, true),
        (11, Lag::Slight, true),
    ] {
        let forget = Event::from_json(r#"{"op": "forget", "user": "ann"}"#).unwrap();
        engine.apply(&[&[forget], &clicks[..151]].concat()).unwrap();
        // Recording makes no list, so the cached vector stays as it was.
        engine.record(&clicks[151..151 + more], Queue::Live);
        let state = engine.read();
        let (user, current) = (
            state.look_up("ann").index().unwrap(),
            require_user(&state, "ann").unwrap().1,
        );
        let found = state
            .require_fold_in()
            .unwrap()
            .with_cached_vector(user, lag, |cached| cached == current.blocks());
        assert_eq!(found, is_current, "after {more} events");
    }
}

#[test]
fn a_list_that_is_made_on_two_threads_is_the_same() {
    let made = |is_worker: bool| {
        let mut engine = engine("engine.batch = 1\nengine.threads = 2");
        engine.record(&ratings(1, 2000, 60, 80), Queue::Backlog);
        engine.retrain().unwrap();
        let workers = engine.workers().clone();
        let mut apply = || engine.apply(&ratings(2, 300, 70, 90)).unwrap();
        if is_worker { workers.run(apply) } else { apply() }
    };
    assert_eq!(made(true), made(false));
}

#[test]
fn after_a_delete_the_vector_is_as_if_the_pair_had_never_been() {
    let mut engine = engine("fold_in.items = false");
    engine.apply(&ratings(1, 2000, 60, 80)).unwrap();
    engine.retrain().unwrap();
    let delete = Event::from_json(r#"{"op": "delete", "user": "ann", "item": "i2"}"#).unwrap();
    let clicks =
        [("ann", "i1"), ("ann", "i2"), ("bob", "i1")].map(|(user, item)| Event::click(user, item).unwrap());
    engine.apply(&[&clicks[..], &[delete]].concat()).unwrap();
    let state = engine.read();
    assert_eq!(
        require_user(&state, "ann").unwrap().1,
        require_user(&state, "bob").unwrap().1
    );
    assert!(
        state
            .recommend("ann", &Request::top(80))
            .items
            .iter()
            .any(|entry| entry.item == "i2")
    );
}

#[test]
fn users_and_items_that_arrive_during_a_retrain_are_folded_in_after_the_swap() {
    let mut engine = engine("");
    engine.apply(&ratings(2, 2000, 60, 80)).unwrap();
    let retrain = engine.begin_retrain(Clock::Events);
    let meanwhile = [("newcomer", "i1"), ("u1", "novelty"), ("u2", "novelty")];
    engine
        .apply(&meanwhile.map(|(user, item)| Event::click(user, item).unwrap()))
        .unwrap();
    engine
        .end_retrain(retrain.run(|gathered| gathered.train(&|| true, || None)))
        .unwrap();

    assert_eq!(list_for(&engine, "newcomer").source, Source::Personal);
    assert!(error_of(&engine, "newcomer") < 1e-4 && error_of(&engine, "u1") < 1e-4);
    let state = engine.read();
    let row = state
        .require_model()
        .unwrap()
        .items()
        .row(require_item(&state, "novelty").unwrap().at());
    assert!(row.iter().any(|&value| value != 0.0));
}

#[test]
fn a_model_that_began_on_a_tiny_log_comes_to_use_all_of_its_dimensions() {
    let mut engine = Writer::in_memory(&settings("engine.batch = 200")).unwrap();
    engine
        .apply(&[ratings(3, 200, 6, 400), ratings(4, 30_000, 500, 400)].concat())
        .unwrap();
    let spectrum = engine
        .read()
        .require_model()
        .unwrap()
        .items()
        .to_f64()
        .singular_values();
    assert!(spectrum.min() > 0.01 * spectrum.max(), "{spectrum}");
}

#[test]
fn a_model_that_is_refused_leaves_the_serving_one() {
    let mut engine = engine("");
    engine.apply(&ratings(5, 500, 30, 30)).unwrap();
    engine.retrain().unwrap();
    let before = list_for(&engine, "u1");
    assert!(engine.end_retrain(Err(Error::input("refused"))).is_err());
    assert_eq!(list_for(&engine, "u1"), before);
}

#[test]
fn a_hide_that_is_stored_before_its_lists_are_found_still_replaces_them_after_a_crash() {
    let storage = Arc::new(Memory::default());
    let open = || storage.open("retrain.enabled = false");
    let mut engine = open();
    engine.record(&ratings(1, 300, 50, 80), Queue::Live);
    engine
        .take_lists(Queue::Live, usize::MAX)
        .into_iter()
        .for_each(|(receipt, _)| engine.ack(receipt));
    let item = list_for(&engine, "u1").items.remove(0).item;
    engine.record(
        &[Event::from_json(&format!(r#"{{"op":"hide","item":"{item}"}}"#)).unwrap()],
        Queue::Live,
    );
    assert!(!engine.is_waiting(Queue::Live));
    engine.commit().unwrap();
    drop(engine);
    assert!(
        open()
            .take_lists(Queue::Backlog, usize::MAX)
            .iter()
            .any(|(_, update)| update.user() == "u1")
    );
}

#[test]
fn a_burst_from_one_wrong_clock_does_not_move_the_stream_s_time() {
    let mut engine = engine("");
    let at =
        |user: usize, time: u32| Event::from_json(&format!(r#"{{"user":{user},"item":1,"time":{time}}}"#));
    let right = (0..20).map(|user| at(user, 1_700_000_000).unwrap());
    let wrong = (0..20).map(|second| at(99, 2_114_400_000 + second).unwrap());
    engine.apply(&right.chain(wrong).collect::<Vec<_>>()).unwrap();
    assert_eq!(
        engine.read().signals.stream_time().unwrap().seconds(),
        1_700_000_000
    );
}

#[test]
fn a_model_that_came_with_no_scale_of_ratings_is_still_safe_from_an_absurd_one() {
    let mut engine = engine("preset = 'spark'\nmodel.rank = 2");
    let ids = |prefix: &str| {
        (0..20)
            .map(|number| format!("{prefix}{number}").into())
            .collect::<Vec<_>>()
    };
    let rows = Matrix::from_fn(20, 2, |row, column| 1.0 + ((row + column) % 2) as f32 / 2.0);
    engine
        .import((&ids("u"), &rows), (&ids("i"), &rows), None, None)
        .unwrap();
    engine.apply(&ratings(1, 100, 20, 20)).unwrap();
    engine
        .apply(&[("u1", 3.0), ("u2", 1.7e9)].map(|(user, it)| Event::rating(user, "novelty", it).unwrap()))
        .unwrap();
    assert!(list_for(&engine, "u7").items[0].score < 100.0);
}

#[test]
fn one_user_counts_once_for_an_item_however_often_they_come_back() {
    let mut engine = engine("ranking.repeat = true");
    let click = |user: &str, item: &str| {
        Event::from_json(&format!(
            r#"{{"user": "{user}", "item": "{item}", "time": 1700000000}}"#
        ))
        .unwrap()
    };
    engine.record(
        &[
            click("ann", "kettle"),
            click("ann", "teapot"),
            click("ann", "teapot"),
        ],
        Queue::Live,
    );
    let [kettle, teapot] = [0, 1].map(Into::into);
    for round in 0..5 {
        // Someone else has it in between, and it has left the user's recent items by the time that they return.
        let other = format!("u{round}");
        let filler = (0..130).map(|item| click("ann", &format!("i{item}")));
        let again = [
            click(&other, "teapot"),
            click("ann", "kettle"),
            click("ann", "teapot"),
        ];
        engine.record(&filler.chain(again).collect::<Vec<_>>(), Queue::Live);
    }
    let state = engine.read();
    let (signals, activity) = (state.signals(), state.signals().activity().of(teapot));
    assert_eq!((activity.counts[3], activity.repeaters), (6.0, 1.0));
    assert_eq!(signals.trending().log_count(teapot, 4).exp2().round(), 6.0);
    assert_eq!(signals.transitions().of(kettle).weight(teapot), 1.0);
}
