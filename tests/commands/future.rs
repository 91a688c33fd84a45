//! The future cannot change a past list.

use serde_json::json;

use crate::support::Desk;

/// The events that every version of the log shares.
const PAST: usize = 1500;
const FUTURE: usize = 400;
/// The stream evaluation's test begins at this event.
const FIRST_TESTED: usize = 1200;

/// A shop's events in time order, with visits, repeats, event types, and items that come, change and go.
fn events(seed: u64, rows: std::ops::Range<usize>, start: u64, seconds_per_event: u64) -> Vec<String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut time, mut user) = (start, 0);
    let event = |row: usize| {
        time += random.u64(..=2 * seconds_per_event);
        if random.u8(..3) == 0 {
            user = random.usize(..40 + row / 50);
        }
        let item = format!("i{}", user % 4 + 4 * random.usize(..8 + row / 100));
        let words = ["red", "blue", "teapot", "lamp", "mug"];
        let title = [(); 2].map(|()| words[random.usize(..words.len())]).join(" ");
        match row % 500 {
            50 => json!({"op": "hide", "item": format!("i{}", row / 500), "time": time}),
            150 => json!({"op": "unhide", "item": format!("i{}", row / 500), "time": time}),
            260 => json!({"op": "forget", "user": format!("u{user}"), "time": time}),
            _ if random.u8(..15) == 0 => {
                json!({"op": "item", "item": item, "title": title, "categories": [title], "time": time})
            }
            _ => {
                let kind = ["view", "view", "purchase"][random.usize(..3)];
                json!({"user": format!("u{user}"), "item": item, "type": kind, "time": time})
            }
        }
    };
    rows.map(event).map(|event| format!("{event}\n")).collect()
}

/// Runs a command that writes `out.jsonl` on the past alone, and with each of two futures.
fn assert_the_past_stays(command: impl Fn(usize) -> String) {
    let desk = Desk::new();
    let past = events(1, 0..PAST, 1_700_000_000, 120);
    let futures = [
        Vec::new(),
        events(2, PAST..PAST + FUTURE, 1_700_400_000, 120),
        events(3, 4 * PAST..4 * PAST + FUTURE, 1_800_000_000, 90_000),
    ];
    let [cut_off, one, other] = futures.map(|future| {
        desk.write("log.jsonl", past.concat() + &future.concat());
        desk.run(&command(PAST + future.len()));
        desk.read("out.jsonl")
    });
    assert!(cut_off.lines().count() > 250 && one != other);
    for longer in [one, other] {
        let changed = cut_off
            .lines()
            .zip(longer.lines())
            .find(|(before, after)| before != after);
        assert_eq!(changed, None, "{}", command(PAST));
        assert!(longer.starts_with(&cut_off) && longer.len() > cut_off.len());
    }
}

#[test]
fn later_rows_do_not_change_the_earlier_lists_of_a_stream_evaluation() {
    for flags in [
        "",
        "--refreshes 5",
        "--set ranking.repeat=true --retrain --set retrain.growth=0.05",
    ] {
        assert_the_past_stays(|events| {
            let last = events - FIRST_TESTED;
            format!("evaluate log.jsonl --split stream --last {last} --dump out.jsonl {flags}")
        });
    }
}

#[test]
fn later_rows_do_not_change_the_earlier_lists_of_a_replay() {
    // The past ends where a batch does. A batch's lists are made after all of its events.
    for flags in [
        "--set engine.batch=1",
        "--set engine.batch=10 --set refresh.per_event=3",
        "--set engine.batch=50 --set ranking.repeat=true",
    ] {
        assert_the_past_stays(|_| format!("replay log.jsonl --out out.jsonl {flags}"));
    }
}
