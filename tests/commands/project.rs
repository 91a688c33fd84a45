//! The tree itself: its layers, and the pages that describe it.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{Desk, PROJECT, code_blocks, pages, read_text};

fn sources(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),

        Err(_) => Vec::from_iter(path.extension().is_some_and(|it| it == "rs").then(|| path.to_owned())),
    }
}

/// Each of a module's files, without its comments and its tests.
fn code_of(module: &str) -> Vec<(PathBuf, String)> {
    let code = |path: PathBuf| {
        let text = std::fs::read_to_string(&path).unwrap();
        let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
        (path, lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n"))
    };
    let files = sources(&Path::new(PROJECT).join("src").join(module)).into_iter();
    files.filter(|path| !path.ends_with("tests.rs") && !path.ends_with("simulation.rs")).map(code).collect()
}

/// The rows of the architecture page's table: each module, and those that it may use.
fn layers() -> Vec<(String, String)> {
    let page = read_text(&format!("{PROJECT}/docs/architecture.md"));
    let row = |line: &str| {
        Some((line.strip_prefix("| `")?.split_once("` |")?.0.to_owned(), line.rsplit('|').nth(1)?.to_owned()))
    };
    page.lines().filter_map(row).collect()
}

#[test]
fn imports_run_one_way_as_the_architecture_page_says() {
    let layers = layers();
    let folders =
        std::fs::read_dir(format!("{PROJECT}/src")).unwrap().flatten().filter(|it| it.path().is_dir());
    assert_eq!(layers.len() + ["settings"].len(), folders.count());
    for (place, (module, allowed)) in layers.iter().enumerate() {
        let is_allowed = |other: &str| allowed.contains(&format!("`{other}`"));
        assert!(
            layers[place..].iter().all(|(later, _)| !is_allowed(later)),
            "{module} may use a later module"
        );
        for (path, code) in code_of(module) {
            for (other, _) in layers.iter().filter(|(other, _)| other != module && !is_allowed(other)) {
                assert!(!code.contains(&format!("crate::{other}")), "{} uses {other}", path.display());
            }
            for (library, owner) in [("rocksdb::", "store"), ("rdkafka::", "kafka")] {
                assert!(module == owner || !code.contains(library), "{} uses {library}", path.display());
            }
        }
    }
}

#[test]
fn the_engine_is_free_of_tokio_kafka_the_clock_and_unseeded_randomness() {
    let forbidden = [
        "tokio",
        "rdkafka",
        "Instant",
        "SystemTime",
        "::now(",
        "sleep(",
        "Rng::new",
        "fastrand::u",
        "fastrand::f",
    ];
    for (path, code) in ["als", "event", "rank", "store", "engine"].into_iter().flat_map(code_of) {
        assert_eq!(forbidden.iter().find(|word| code.contains(*word)), None, "{}", path.display());
    }
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    for page in pages() {
        let text = read_text(&page);
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|it| !it.contains("://"))
        {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { PathBuf::from(&page) } else { Path::new(&page).with_file_name(file) };
            assert!(target.exists(), "{page}: {link}");
            let is_heading = |line: &str| {
                line.starts_with('#')
                    && line.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-").replace(',', "")
                        == anchor
            };
            assert!(
                anchor.is_empty() || read_text(target.to_str().unwrap()).lines().any(is_heading),
                "{page}: {link}"
            );
        }
    }
}

#[test]
fn the_events_in_the_manual_are_read_as_it_says() {
    let page = format!("{PROJECT}/docs/events.md");
    let (desk, events) = (Desk::new(), code_blocks(&page, "json"));
    desk.write("own.jsonl", &events[0]);
    assert_eq!(desk.json("inspect own.jsonl --strict")["events"], 7);

    let foreign: Vec<_> = code_blocks(&page, "toml").into_iter().zip(&events[1..]).collect();
    assert_eq!(foreign.len(), ["Segment", "Snowplow"].len());
    for (settings, event) in foreign {
        let desk = Desk::new();
        desk.write("settings.toml", settings);
        desk.write("event.jsonl", event.repeat(2));
        assert_eq!(desk.json("train event.jsonl --config settings.toml")["events"], Value::from(1));
        let row = desk.rows("export history -").remove(0);
        assert_eq!([&row[0], &row[1], &row[4], &row[5]], ["u1", "i9", "2026-01-05T10:00:00Z", "6.0"]);
    }
}
