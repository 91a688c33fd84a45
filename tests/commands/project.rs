//! The manual's links and examples.

use std::path::{Path, PathBuf};

use crate::support::{Desk, PROJECT, code_blocks, pages, read_text};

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
            let target = if file.is_empty() {
                PathBuf::from(&page)
            } else {
                Path::new(&page).with_file_name(file)
            };
            assert!(target.exists(), "{page}: {link}");
            let is_heading = |line: &str| {
                line.starts_with('#')
                    && line
                        .trim_start_matches(['#', ' '])
                        .to_lowercase()
                        .replace(' ', "-")
                        .replace([',', '\''], "")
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
    assert_eq!(desk.json("inspect own.jsonl --strict")["events"], 8);

    let page = format!("{PROJECT}/docs/trackers.md");
    let foreign: Vec<_> = code_blocks(&page, "toml")
        .into_iter()
        .zip(code_blocks(&page, "json"))
        .collect();
    assert_eq!(foreign.len(), ["Segment", "Snowplow"].len());
    for (settings, event) in foreign {
        let desk = Desk::new();
        desk.write("settings.toml", settings);
        desk.write("event.jsonl", event.repeat(2));
        desk.run("train event.jsonl --config settings.toml --strict");
        let row = desk
            .rows("export history -")
            .into_iter()
            .find(|row| row[1] == "i9")
            .unwrap();
        assert_eq!(
            [&row[0], &row[1], &row[4], &row[5]],
            ["u1", "i9", "2026-01-05T10:00:00Z", "6.0"]
        );
    }
}
