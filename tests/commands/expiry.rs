//! Expiry in the commands that read a file.

use crate::support::Desk;

/// Each day has its own story and its own twenty visitors. One regular reads every story.
fn news(days: u32) -> String {
    let mut log = String::from("user,item,time\n");
    for day in 0..days {
        for visitor in (0..20)
            .map(|number| format!("v{day}-{number}"))
            .chain(["regular".into()])
        {
            log += &format!("{visitor},story{day},{}\n", 1_600_000_000 + day * 86_400);
        }
    }
    log
}

#[test]
fn train_and_replay_keep_only_the_last_span_of_a_churning_log() {
    let desk = Desk::new();
    desk.write("news.csv", news(100));
    let commands = [
        "train",
        "train --set memory.cache=20kB",
        "replay --set engine.batch=21",
    ];
    for (state, command) in commands.iter().enumerate() {
        desk.run(&format!(
            "{command} news.csv --state s{state} --set users.expire=10d --set items.expire=10d"
        ));
        let history = desk.history(&format!("s{state}"));
        let has = |user: &str, item: &str| history.contains_key(&(user.into(), item.into()));
        assert!(has("v89-0", "story89") && has("regular", "story89"), "{command}");
        assert!(
            !has("regular", "story80") && history.len() <= 14 * 21,
            "{command}: {}",
            history.len()
        );
        assert_eq!(desk.json(&format!("inspect --state s{state}"))["events"], 2100);
    }
}
