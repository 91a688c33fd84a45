//! The part of the interface's record that needs no broker: the commands, settings, routes, metrics and library.

use std::collections::{BTreeMap, BTreeSet};

use foldin::{Event, Settings};
use serde_json::json;

use crate::library_surface::library;
use crate::offline::trained;
use crate::support::interface::{OF_SERVICE, assert_as_recorded, metrics, outline, recorded};
use crate::support::process::Running;
use crate::support::{Desk, PROJECT, helps, planted, read_text};

/// One setting from each table whose keys the user names. `default.toml` has no line for them.
const NAMED_BY_THE_USER: [(&str, &str); 6] = [
    ("events.topics.orders.fields.user", "buyer"),
    ("experiments.home.arms.control", "home"),
    ("kafka.client.linger.ms", "5"),
    ("registry.headers.tenant", "shop"),
    ("registry.keys.clicks", "key.avsc"),
    ("registry.values.clicks", "click.avsc"),
];

/// Each flag, and each value that is offered for one.
fn flags() -> Vec<String> {
    let mut lines = Vec::new();
    for (command, help) in helps() {
        let (mut flag, mut texts) = ("", BTreeMap::<&str, String>::new());
        for line in help.lines().map(str::trim) {
            let words: Vec<&str> = line
                .split([' ', ',', ':'])
                .filter(|word| !word.is_empty())
                .collect();
            if let ["-", value, ..] = words[..] {
                lines.push(format!("value {command} {flag} {value}"));
            } else if line.starts_with(['-', '<']) {
                for name in words
                    .iter()
                    .take_while(|word| word.starts_with('-') || **word == words[0])
                {
                    flag = name;
                    lines.push(format!("flag {command} {flag}"));
                }
            }
            *texts.entry(flag).or_default() += &format!(" {line}");
        }
        for (flag, text) in texts {
            let listed = text.split("[possible values: ").skip(1);
            let values = listed.flat_map(|rest| rest.split(']').next().unwrap().split(", "));
            lines.extend(values.map(|value| format!("value {command} {flag} {value}")));
        }
    }
    lines
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|letter: char| !letter.is_alphanumeric());
    words.filter(|word| word.starts_with(char::is_alphabetic))
}

/// A setting, and each word that it both takes and names when it is given a wrong value.
fn setting(key: &str, example: &str) -> Vec<String> {
    let set = |value: &str| Settings::default().with(key, value);
    set(example).unwrap();
    let advice = set("wrong")
        .err()
        .map(|error| error.to_string())
        .unwrap_or_default();
    let choices = words(&advice).filter(|word| !["true", "false"].contains(word) && set(word).is_ok());
    choices
        .map(|word| format!("choice {key} {word}"))
        .chain([format!("setting {key}")])
        .collect()
}

fn settings() -> Vec<String> {
    let mut lines = NAMED_BY_THE_USER
        .map(|(key, example)| setting(key, example))
        .concat();
    let mut section = String::new();
    for line in read_text(&format!("{PROJECT}/config/default.toml")).lines() {
        if let Some(name) = line.strip_prefix('[') {
            section = name.replace(']', ".");
        } else if let Some((name, example)) = line.strip_prefix("# ").and_then(|rest| rest.split_once(" = "))
            && !name.contains(' ')
        {
            lines.extend(setting(&format!("{section}{name}"), example.trim_matches('"')));
        }
    }
    lines
}

/// The refusal of a wrong `op` names the right ones.
fn ops() -> Vec<String> {
    let event = |op: &str| {
        let event =
            json!({ "op": op, "user": "u", "item": "i", "into": "v", "items": ["i"], "list": "home" });
        Event::from_json(&event.to_string())
    };
    let advice = event("?").unwrap_err().to_string();
    words(&advice)
        .filter(|op| event(op).is_ok())
        .map(|op| format!("op {op}"))
        .collect()
}

fn json_of(desk: &Desk, commands: &[&str]) -> Vec<String> {
    let mut lines = Vec::new();
    for command in commands {
        outline(
            &format!("json {command}:"),
            &desk.json(command),
            false,
            &mut lines,
        );
    }
    lines
}

fn of_ratings() -> Vec<String> {
    let desk = trained(&planted::ratings(), "");
    desk.write("before.jsonl", r#"{"user": "u1", "items": ["i1"]}"#);
    desk.write("after.jsonl", r#"{"user": "u1", "items": ["i2"]}"#);
    let mut lines = json_of(
        &desk,
        &[
            "train",
            "inspect",
            "inspect log.csv",
            "replay log.csv",
            "replay log.csv --cut cut.jsonl",
            "diff before.jsonl after.jsonl",
            "recommend --user 1",
            "predict log.csv",
            "explain --user 1",
            "evaluate log.csv --set model.feedback=explicit",
        ],
    );
    for command in [
        "inspect",
        "inspect missing.csv",
        "inspect --no-such-flag",
        "inspect --set no.such=setting",
        "diff before.jsonl after.jsonl --min-overlap 0.5",
    ] {
        lines.push(format!("exit {command}: {}", desk.try_run(command).code.unwrap()));
    }
    lines
}

/// A state that has a catalogue, a hit rate and an experiment, so that every metric of those is there.
fn shop() -> Desk {
    let desk = Desk::new();
    desk.write(
        "shop.toml",
        "experiments.front.arms = { control = 'personal', bold = 'trending' }",
    );
    desk.write("clicks.csv", planted::clicks(1500));
    desk.write("items.csv", planted::titles());
    let shown = |user| {
        format!(
            "{}\n",
            json!({ "op": "impression", "user": user, "list": "front", "items": [1] })
        )
    };
    desk.write("shown.jsonl", String::from_iter((0..20).map(shown)));
    desk.run("replay clicks.csv --items items.csv --state foldin-state --set engine.batch=50");
    desk.run("replay shown.jsonl --state foldin-state --config shop.toml");
    // A replay's models have no age.
    desk.run("train");
    desk
}

fn of_routes(desk: &Desk) -> Vec<String> {
    let mut server =
        Running::start(&mut desk.command("serve --config shop.toml --set http.listen=127.0.0.1:0"));
    let mut lines = Vec::new();
    outline("openapi", &server.http().json("/openapi.json"), true, &mut lines);
    server.http().json("/lists/trending");
    [lines, metrics(&server.http().get("/metrics").text)].concat()
}

fn of_clicks(desk: &Desk) -> Vec<String> {
    let mut lines = Vec::new();
    for command in [
        "export history -",
        "predict clicks.csv",
        "recommend --user 1 --format csv",
        "recommend --item 1 --format csv",
        "recommend --list trending --format csv",
        "similar --item 1 --format csv",
        "similar --user 1 --format csv",
    ] {
        lines.push(format!(
            "columns {command}: {}",
            desk.run(command).stdout.lines().next().unwrap()
        ));
    }
    let commands = [
        "recommend --list front --user 1 --details --config shop.toml",
        "recommend --item 1",
        "similar --item 1",
        "similar --user 1",
        "evaluate clicks.csv --split stream --last 50",
        "tune clicks.csv --grid model.rank=2,4 --folds 2",
        "export spark als",
        "import spark als --state imported",
        "backup copy",
        "undo clicks.csv --offline --dry-run",
    ];
    [lines, json_of(desk, &commands)].concat()
}

#[test]
fn nothing_that_was_offered_is_gone_and_nothing_new_goes_unrecorded() {
    let shop = shop();
    let offered = [
        library(),
        flags(),
        settings(),
        ops(),
        of_ratings(),
        of_routes(&shop),
        of_clicks(&shop),
    ];
    let mut recorded = recorded();
    recorded.retain(|line| !line.starts_with(OF_SERVICE));
    assert_as_recorded(&BTreeSet::from_iter(offered.concat()), &recorded);
}
