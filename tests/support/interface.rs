//! What a release has offered stays on offer: `tests/fixtures/interface.txt` only ever grows.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{PROJECT, read_text};

/// It starts each line that takes a broker to check.
pub const OF_SERVICE: &str = "service ";

pub fn recorded() -> BTreeSet<String> {
    let text = read_text(&format!("{PROJECT}/tests/fixtures/interface.txt"));
    text.lines().map(Into::into).collect()
}

#[track_caller]
pub fn assert_as_recorded(offered: &BTreeSet<String>, recorded: &BTreeSet<String>) {
    let [gone, new] = [recorded - offered, offered - recorded].map(|lines| Vec::from_iter(lines).join("\n"));
    assert!(
        offered == recorded,
        "programs written against a release rely on these:\n{gone}\n\n\
         if these are meant to be kept for good, add them to interface.txt:\n{new}\n"
    );
}

/// The path to every value in a JSON document, but for prose. Parameters go by their names.
pub fn outline(path: &str, value: &Value, with_values: bool, lines: &mut Vec<String>) {
    let is_prose = |key: &str| {
        ["description", "summary", "example", "info", "tags", "openapi"].contains(&key)
            && !path.ends_with(" properties")
    };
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

/// Each metric of a page for Prometheus with its type, and the names of its labels.
pub fn metrics(page: &str) -> Vec<String> {
    let mut lines = Vec::new();
    for line in page.lines() {
        if let Some(metric) = line.strip_prefix("# TYPE ") {
            lines.push(format!("metric {metric}"));
        } else if let Some((name, labels)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
            let labels = labels.split(',').filter_map(|label| label.split_once("=\""));
            lines.extend(labels.map(|(label, _)| format!("label {name} {label}")));
        }
    }
    lines
}
