//! The library's public items, read from the sources as rustfmt lays them out. What is `#[doc(hidden)]` is left out.

use std::path::Path;

use crate::support::{PROJECT, read_text};

fn sources_under(folder: &Path) -> String {
    let text = |entry: std::io::Result<std::fs::DirEntry>| match entry.unwrap().path() {
        path if path.is_dir() => sources_under(&path),
        path => read_text(path.to_str().unwrap()),
    };
    std::fs::read_dir(folder).unwrap().map(text).collect()
}

fn is_in_name(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// A function's signature, without the names of its parameters, which no caller depends on.
fn signature(declaration: &str) -> String {
    let declaration = declaration
        .replace("(mut ", "(")
        .replace("( ", "(")
        .replace(", )", ")");
    let (with_names, end) = declaration.rsplit_once(": ").unwrap_or(("", &declaration));
    let types = with_names
        .split(": ")
        .map(|part| part.trim_end_matches(is_in_name));
    String::from_iter(types) + end
}

/// The public members in the lines of a block, up to its end.
fn members(lines: &[&str], is_enum: bool) -> Vec<String> {
    let mut members = Vec::new();
    for (at, line) in lines.iter().enumerate().take_while(|(_, line)| **line != "}") {
        let Some(member) = line.strip_prefix("    ") else {
            continue;
        };
        if lines[..at]
            .iter()
            .rev()
            .take_while(|above| above.starts_with("    #["))
            .any(|it| it.contains("doc(hidden)"))
        {
            continue;
        }
        if member.starts_with("pub ") && member.contains("fn ") {
            let last = at + lines[at..].iter().position(|line| line.ends_with('{')).unwrap();
            let declaration = Vec::from_iter(lines[at..=last].iter().map(|line| line.trim())).join(" ");
            members.push(signature(declaration.trim_end_matches(" {")));
        } else if member.starts_with("pub ") || (is_enum && member.starts_with(char::is_uppercase)) {
            members.push(member.trim_end_matches(',').to_owned());
        }
    }
    members
        .iter()
        .map(|member| member.trim_start_matches("pub ").to_owned())
        .collect()
}

/// What a type offers: its traits, its fields or variants, and its functions.
fn offers(name: &str, sources: &str) -> Vec<String> {
    let (lines, mut offers) = (Vec::from_iter(sources.lines()), Vec::new());
    for (at, line) in lines
        .iter()
        .enumerate()
        .filter(|(_, line)| !line.starts_with(' '))
    {
        let words = Vec::from_iter(line.split([' ', '(', '<']));
        match words[..] {
            ["pub", kind @ ("struct" | "enum" | "type"), found, ..] if found == name => {
                offers.push(if kind == "type" {
                    (*line).to_owned()
                } else {
                    kind.to_owned()
                });
                for attribute in lines[..at]
                    .iter()
                    .rev()
                    .take_while(|above| above.starts_with("#["))
                {
                    if let Some(traits) = attribute.strip_prefix("#[derive(") {
                        let traits = traits.trim_end_matches(")]").split(", ");
                        offers.extend(traits.map(|name| format!("impl {name}")));
                    } else if *attribute == "#[non_exhaustive]" {
                        offers.push("non_exhaustive".to_owned());
                    }
                }
                if line.ends_with('{') {
                    offers.extend(members(&lines[at..], kind == "enum"));
                }
            }
            ["impl", found, "{"] if found == name => offers.extend(members(&lines[at..], false)),
            ["impl", path, "for", found, ..] if found == name => {
                offers.push(format!("impl {}", path.rsplit("::").next().unwrap()));
            }
            _ => {}
        }
    }
    offers
}

pub fn library() -> Vec<String> {
    let root = read_text(&format!("{PROJECT}/src/lib.rs"));
    let shell = read_text(&format!("{PROJECT}/src/library.rs"));
    let core = sources_under(Path::new(&format!("{PROJECT}/crates/core/src")));
    let mut lines = Vec::new();
    for export in root.replace("#[doc(hidden)]\npub ", "").split("\npub ").skip(1) {
        let export = export.split(';').next().unwrap();
        assert!(
            export.starts_with("use "),
            "the record cannot describe `pub {export}`"
        );
        let sources = if export.starts_with("use library::") {
            &shell
        } else {
            &core
        };
        let names = export
            .rsplit("::")
            .next()
            .unwrap()
            .split(|letter| !is_in_name(letter));
        for name in names.filter(|name| !name.is_empty()) {
            let offers = offers(name, sources);
            assert!(!offers.is_empty(), "the record cannot describe {name}");
            lines.extend(offers.iter().map(|offer| format!("library {name}: {offer}")));
        }
    }
    lines
}
