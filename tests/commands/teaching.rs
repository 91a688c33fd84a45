//! A file teaches the scorer as a live stream does.

use crate::support::{Desk, csv_rows, items_of, number, planted, public_data, read_text};

const ROWS: usize = 12_000;

pub fn as_csv(rows: &[Vec<String>]) -> String {
    let lines = rows.iter().map(|row| row.join(",") + "\n");
    format!("user,item,time\n{}", lines.collect::<String>())
}

/// The share of all the listed stories that nobody has read for as long as a story lives.
fn dead_share(desk: &Desk, state: &str) -> f64 {
    let lists = desk
        .run(&format!("recommend --all-users --format jsonl --state {state}"))
        .json_lines();
    let stories: Vec<usize> = lists
        .iter()
        .flat_map(items_of)
        .map(|item| item.parse().unwrap())
        .collect();
    let is_dead = |&&story: &&usize| story + planted::LIVE_STORIES < ROWS / planted::ROWS_PER_STORY;
    stories.iter().filter(is_dead).count() as f64 / stories.len() as f64
}

#[test]
fn after_train_on_news_no_dead_story_is_recommended_however_the_file_is_sorted() {
    let (desk, mut rows) = (Desk::new(), csv_rows(&planted::news(ROWS)));
    desk.write("by-time.csv", as_csv(&rows));
    rows.sort();
    desk.write("by-user.csv", as_csv(&rows));
    for name in ["by-time", "by-user"] {
        desk.run(&format!("train {name}.csv --state {name}"));
        assert!(
            dead_share(&desk, name) < 0.01,
            "{name}: {}",
            dead_share(&desk, name)
        );
    }
}

#[test]
fn teaching_leaves_the_history_and_the_factors_as_they_would_be_without_it() {
    let desk = Desk::new();
    desk.write("news.csv", planted::news(3000));
    let trained = |mode: &str| {
        let report = desk.json(&format!(
            "train news.csv --state {mode} --set ranking.blend={mode}"
        ));
        let state = desk.json(&format!("inspect --state {mode}"));
        (
            [&report["model"], &report["loss"], &state["digest"]].map(Clone::clone),
            number(&state["lessons"]),
        )
    };
    let (taught, pinned) = (trained("auto"), trained("pinned"));
    assert_eq!(taught.0, pinned.0);
    assert!(taught.1 > 500.0 && pinned.1 == 0.0, "{taught:?}, {pinned:?}");
}

#[test]
fn a_later_file_teaches_too() {
    let (desk, rows) = (Desk::new(), csv_rows(&planted::news(4000)));
    let lessons_after = |rows: &[Vec<String>]| {
        desk.write("part.csv", as_csv(rows));
        desk.run("train part.csv");
        number(&desk.json("inspect")["lessons"])
    };
    let first = lessons_after(&rows[..3000]);
    assert!(lessons_after(&rows[3000..]) > first + 150.0);
}

/// The hit rates over the log's last rows, after `train` on the others and after following them one by one.
fn trained_and_followed(log: &str, next: usize) -> [f64; 2] {
    let (desk, rows) = (Desk::new(), csv_rows(log));
    let (past, next) = rows.split_at(rows.len() - next);
    desk.write("past.csv", as_csv(past));
    desk.write("next.csv", as_csv(next));
    desk.run("train past.csv --state trained");
    desk.run("replay past.csv --state followed --set engine.batch=1 --json");
    ["trained", "followed"].map(|state| {
        number(&desk.json(&format!("evaluate next.csv --split stream --state {state}"))["hit_rate"])
    })
}

#[test]
fn train_comes_within_a_twentieth_of_following_the_log_live() {
    let [trained, followed] = trained_and_followed(&planted::news(ROWS), 2000);
    assert!(
        trained > 0.95 * followed && followed > 0.6,
        "{trained} and {followed}"
    );
}

#[test]
#[ignore = "needs the public data"]
fn train_comes_within_a_twentieth_of_following_the_log_live_on_public_data() {
    let [trained, followed] = trained_and_followed(&read_text(&public_data("stream/deskdrop.csv.gz")), 5000);
    assert!(trained > 0.95 * followed, "{trained} and {followed}");
}

#[test]
fn dates_alone_positions_or_no_times_do_no_harm() {
    let (desk, rows) = (Desk::new(), csv_rows(&planted::clicks(3000)));
    let hit_rate = |time: &mut dyn FnMut(usize, &str) -> String| {
        let timed =
            |(at, row): (usize, &Vec<String>)| vec![row[0].clone(), row[1].clone(), time(at, &row[0])];
        desk.write(
            "log.csv",
            as_csv(&rows.iter().enumerate().map(timed).collect::<Vec<_>>()),
        );
        number(&desk.json("evaluate log.csv --split last")["hit_rate"])
    };
    let by_clock = hit_rate(&mut |at, _| (1_700_000_000 + at).to_string());
    let mut counts = std::collections::BTreeMap::<String, usize>::new();
    let others = [
        hit_rate(&mut |at, _| format!("2025-03-{:02}", 1 + at / 500)),
        hit_rate(&mut |_, user| {
            counts
                .entry(user.to_owned())
                .and_modify(|count| *count += 1)
                .or_default()
                .to_string()
        }),
        hit_rate(&mut |_, _| String::new()),
    ];
    assert!(
        by_clock > 0.6 && others.iter().all(|&rate| rate > by_clock - 0.1),
        "{by_clock}, {others:?}"
    );
}

#[test]
fn a_split_that_is_not_in_time_teaches_the_question_that_it_asks() {
    let desk = Desk::new();
    desk.write("news.csv", planted::news(ROWS));
    // Nearly all of these test rows are of dead stories, which a scorer for the next event would never list.
    for split in ["random", "last"] {
        let [taught, pinned] = ["auto", "pinned"].map(|mode| {
            number(
                &desk.json(&format!(
                    "evaluate news.csv --split {split} --set ranking.blend={mode}"
                ))["ndcg"],
            )
        });
        assert!(
            taught > 0.75 * pinned,
            "{split}: {taught}, beside {pinned} untaught"
        );
    }
}
