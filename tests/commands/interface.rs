//! What a release has offered stays on offer: `tests/fixtures/interface.txt` only ever grows.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::offline::trained;
use crate::support::process::Running;
use crate::support::{PROJECT, helps, planted, read_text};

/// Each flag, and each value that is offered for one.
fn flags() -> Vec<String> {
    let mut lines = Vec::new();
    for (command, help) in helps() {
        let mut flag = "";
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
        }
    }
    lines
}

fn settings() -> Vec<String> {
    let (text, mut section) = (
        read_text(&format!("{PROJECT}/config/default.toml")),
        String::new(),
    );
    let key_of = |line: &str| {
        section = line
            .strip_prefix('[')
            .map_or(section.clone(), |name| name.replace(']', "."));
        let (name, value) = line
            .strip_prefix("# ")?
            .split_once(" = ")
            .filter(|(name, _)| !name.contains(' '))?;
        let key = format!("{section}{name}");
        foldin::Settings::default()
            .with(&key, value.trim_matches('"'))
            .unwrap();
        Some(format!("setting {key}"))
    };
    text.lines().filter_map(key_of).collect()
}

/// The path to every value in a JSON document, but for prose. Parameters go by their names.
fn outline(path: &str, value: &Value, with_values: bool, lines: &mut Vec<String>) {
    let is_prose =
        |key: &str| ["description", "summary", "example", "info", "tags", "openapi"].contains(&key);
    match value {
        Value::Object(members) => {
            let path = members
                .get("name")
                .and_then(Value::as_str)
                .map_or(path.to_owned(), |name| format!("{path} {name}"));
            for (key, member) in members.iter().filter(|(key, _)| !is_prose(key)) {
                outline(&format!("{path} {key}"), member, with_values, lines);
            }
        }
        Value::Array(elements) => elements
            .iter()
            .for_each(|element| outline(path, element, with_values, lines)),
        _ if with_values => lines.push(format!("{path} = {value}")),
        _ => lines.push(path.to_owned()),
    }
}

fn on_offer() -> BTreeSet<String> {
    let desk = trained(&planted::ratings(), "");
    desk.write("before.jsonl", r#"{"user": "u1", "items": ["i1"]}"#);
    desk.write("after.jsonl", r#"{"user": "u1", "items": ["i2"]}"#);
    let mut lines = [flags(), settings()].concat();
    let commands = [
        "train",
        "inspect",
        "inspect log.csv",
        "replay log.csv",
        "replay log.csv --cut cut.jsonl",
        "diff before.jsonl after.jsonl",
        "recommend --user 1",
        "predict log.csv",
    ];
    for command in commands.into_iter().chain([
        "explain --user 1",
        "evaluate log.csv --set model.feedback=explicit",
    ]) {
        outline(
            &format!("json {command}:"),
            &desk.json(command),
            false,
            &mut lines,
        );
    }
    let mut server = Running::start(&mut desk.command("serve --set http.listen=127.0.0.1:0"));
    outline("openapi", &server.http().json("/openapi.json"), true, &mut lines);
    let metrics = server.http().get("/metrics").text;
    lines.extend(
        metrics
            .lines()
            .filter_map(|line| Some(format!("metric {}", line.strip_prefix("# TYPE ")?))),
    );
    lines.into_iter().collect()
}

#[test]
fn nothing_that_was_offered_is_gone_and_nothing_new_goes_unrecorded() {
    let recorded: BTreeSet<String> = read_text(&format!("{PROJECT}/tests/fixtures/interface.txt"))
        .lines()
        .map(Into::into)
        .collect();
    let offered = on_offer();
    let [gone, new] =
        [&recorded - &offered, &offered - &recorded].map(|lines| Vec::from_iter(lines).join("\n"));
    assert!(
        gone.is_empty(),
        "programs written against a release rely on these:\n{gone}"
    );
    assert!(
        new.is_empty(),
        "if these are meant to be kept for good, add them to interface.txt:\n{new}\n"
    );
}
