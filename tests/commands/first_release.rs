//! Programs that were written against release 4d74733 still work. Its own files are the fixtures.

use foldin::{Engine, Error, Event, List, Settings, Update};
use serde_json::Value;

use crate::support::interface::outline;
use crate::support::process::Running;
use crate::support::{Desk, PROJECT, planted, read_text};

fn fixture(name: &str) -> String {
    read_text(&format!("{PROJECT}/tests/fixtures/release-4d74733/{name}"))
}

mod example {
    include!("../fixtures/release-4d74733/replay_test.rs");

    #[test]
    fn passes() {
        main().unwrap();
    }
}

// Its callers could send these between threads. No line of the interface's record would notice the loss of that.
const _: () = {
    const fn crosses_threads<T: Send + Sync + 'static>() {}
    crosses_threads::<(Engine, Settings, Event, List, Update, Error)>();
};

#[test]
fn its_settings_files_are_taken_as_they_are_and_with_every_line_switched_on() {
    for name in ["default", "ratings", "secured", "shop"] {
        let (desk, text) = (Desk::new(), fixture(&format!("{name}.toml")));
        let is_setting = |line: &&str| line.split_once(" = ").is_some_and(|(key, _)| !key.contains(' '));
        let lines = text
            .lines()
            .map(|line| line.strip_prefix("# ").filter(is_setting).unwrap_or(line));
        desk.write("given.toml", &text);
        desk.write("all.toml", Vec::from_iter(lines).join("\n"));
        desk.write("log.csv", "user,item,rating\nann,tea,5\nann,cup,2\nbob,tea,4\n");
        for file in ["given", "all"] {
            desk.run(&format!("train log.csv --config {file}.toml --state {file}"));
            Settings::from_file(desk.path(&format!("{file}.toml"))).unwrap();
        }
    }
}

/// The fields of an answer in JSON, each with its type, or else the answer's first line.
fn shape(answer: &str) -> Vec<String> {
    let Ok(json) = answer.lines().next().unwrap_or_default().parse::<Value>() else {
        return answer.lines().take(1).map(Into::into).collect();
    };
    let mut fields = Vec::new();
    outline("", &json, true, &mut fields);
    let typed = |field: &String| {
        let (path, value) = field.split_once(" = ").unwrap();
        let kind = match value.parse().unwrap() {
            Value::Number(_) => "number",
            Value::Bool(_) => "boolean",
            Value::String(_) => "text",
            _ => "null",
        };
        format!("{}:{kind}", path.trim().replace(' ', "."))
    };
    fields.iter().map(typed).collect()
}

#[test]
fn its_commands_and_routes_end_as_they_did_and_their_answers_keep_every_field() {
    let desk = Desk::new();
    desk.write("clicks.csv", planted::clicks(1500));
    desk.write(
        "ratings.csv",
        Vec::from_iter(planted::ratings().lines().take(1500)).join("\n"),
    );
    desk.write("movies.csv", planted::titles());
    let mut server = None;
    for line in fixture("calls.tsv").lines() {
        let [call, code, fields] = Vec::from_iter(line.split('\t'))[..] else {
            panic!("{line}")
        };
        let (found, answer) = if let Some(arguments) = call.strip_prefix("foldin ") {
            let outcome = desk.try_run(arguments);
            (outcome.code.unwrap(), outcome.stdout)
        } else {
            let serve =
                || Running::start(&mut desk.command("serve --state shop --set http.listen=127.0.0.1:0"));
            let reply = server.get_or_insert_with(serve).http().get(call);
            (reply.status.into(), reply.text)
        };
        assert_eq!(found.to_string(), code, "{call}");
        let shape = shape(&answer);
        for field in fields.split(' ').filter(|field| *field != "-") {
            assert!(
                shape.iter().any(|found| found == field),
                "{call} has lost {field}: {answer}"
            );
        }
    }
}
