//! Running the `foldin` program as a user does, in a folder of its own.

// Each test program uses its own part of this.
#![allow(dead_code)]

pub mod checker;
pub mod http;
pub mod interface;
pub mod planted;
pub mod process;
pub mod purchases;
pub mod random_log;

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;

pub const FOLDIN: &str = env!("CARGO_BIN_EXE_foldin");
pub const PROJECT: &str = env!("CARGO_MANIFEST_DIR");

/// A file or folder of the public data, which must be there.
///
/// A test that needs it is ignored, and its name ends in `on_public_data`. `scripts/test.sh` runs the
/// tests of that name wherever the data folder exists.
#[track_caller]
pub fn public_data(name: &str) -> String {
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    assert!(
        test.ends_with("on_public_data"),
        "scripts/test.sh would not know that {test} needs the data"
    );
    let folder = std::env::var_os("TEST_DATA_DIR").map(PathBuf::from);
    let path = folder
        .unwrap_or_else(|| Path::new(PROJECT).join("../shared/data"))
        .join(name);
    match path.canonicalize() {
        Ok(path) => path.display().to_string(),
        Err(error) => {
            panic!(
                "the public data is incomplete: {} ({error}). See TEST_DATA_DIR",
                path.display()
            )
        }
    }
}

/// A temporary working folder.
pub struct Desk(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `foldin` with these arguments, which are split as a shell would.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(FOLDIN);
        command
            .args(shlex::split(arguments).unwrap())
            .current_dir(self.0.path())
            .stdin(Stdio::null());
        command
    }

    pub fn try_run(&self, arguments: &str) -> Outcome {
        Outcome::of(&mut self.command(arguments))
    }

    /// Runs a command that must succeed.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> Outcome {
        let outcome = self.try_run(arguments);
        assert_eq!(outcome.code, Some(0), "foldin {arguments}\n{}", outcome.stderr);
        outcome
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json")).stdout).unwrap()
    }

    /// The rows of a command's CSV output, without the header.
    #[track_caller]
    pub fn rows(&self, arguments: &str) -> Vec<Vec<String>> {
        csv_rows(&self.run(arguments).stdout)
    }

    /// What `export history` says that a state holds.
    pub fn history(&self, state: &str) -> checker::Strengths {
        let rows = self.rows(&format!("export history - --state {state}"));
        rows.iter()
            .map(|row| ((row[0].clone(), row[1].clone()), row[5].parse().unwrap()))
            .collect()
    }

    /// Each pair and its strength, as in `ann tea 1, bob cup 5`, once `train` has read a file into a new state.
    #[track_caller]
    pub fn strengths_in(&self, file_and_flags: &str) -> String {
        self.run(&format!("train {file_and_flags} --state read --set model.rank=2"));
        let pairs = self.history("read").into_iter();
        let pairs = pairs.map(|((user, item), strength)| format!("{user} {item} {strength}"));
        std::fs::remove_dir_all(self.path("read")).unwrap();
        pairs.collect::<Vec<_>>().join(", ")
    }

    /// Runs a command that must exit with `code`, and say each of `phrases`.
    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32, phrases: &[&str]) {
        let outcome = self.try_run(arguments);
        assert_eq!(outcome.code, Some(code), "foldin {arguments}\n{}", outcome.stderr);
        assert_says(&outcome.stderr, phrases);
    }
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command
            .output()
            .unwrap_or_else(|error| panic!("{command:?}: {error}"));
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }

    /// Each user's last message in the output of `replay`, as a compacted topic would hold it.
    pub fn last_lists(&self) -> checker::LastLists {
        let by_user = |list: Value| {
            let user = list["user"].as_str().unwrap().to_owned();
            (
                user,
                if list["items"].is_null() {
                    Value::Null
                } else {
                    list
                },
            )
        };
        self.json_lines().into_iter().map(by_user).collect()
    }

    pub fn json_lines(&self) -> Vec<Value> {
        self.stdout
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in:\n{text}");
    }
}

/// The item ids of a list, best first.
pub fn items_of(list: &Value) -> Vec<&str> {
    list["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| entry["item"].as_str().unwrap())
        .collect()
}

/// The events as JSON Lines.
pub fn lines(events: impl IntoIterator<Item = impl Display>) -> String {
    events.into_iter().map(|event| format!("{event}\n")).collect()
}

pub fn csv_rows(text: &str) -> Vec<Vec<String>> {
    csv::Reader::from_reader(text.as_bytes())
        .deserialize()
        .map(Result::unwrap)
        .collect()
}

/// A text file, which may be gzipped.
pub fn read_text(path: &str) -> String {
    let file = std::fs::File::open(path).unwrap();
    if path.ends_with(".gz") {
        std::io::read_to_string(flate2::read::GzDecoder::new(file)).unwrap()
    } else {
        std::io::read_to_string(file).unwrap()
    }
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is not a number"))
}

/// The README, and every page under `docs/`.
pub fn pages() -> Vec<String> {
    let docs = std::fs::read_dir(format!("{PROJECT}/docs"))
        .unwrap()
        .map(|it| it.unwrap().path().display().to_string());
    docs.filter(|path| path.ends_with(".md"))
        .chain([format!("{PROJECT}/README.md")])
        .collect()
}

pub fn code_blocks(page: &str, language: &str) -> Vec<String> {
    let (text, opening) = (read_text(page), format!("```{language}\n"));
    text.split(&opening)
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap().to_owned())
        .collect()
}

/// Each command, with what its `--help` says.
pub fn helps() -> Vec<(String, String)> {
    let help = |command: &str| Desk::new().run(&format!("{command} --help")).stdout;
    let overview = help("");
    let lines = overview
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .lines()
        .take_while(|line| !line.is_empty());
    let names = lines
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|it| !["", "help"].contains(it));
    names.map(|name| (name.to_owned(), help(name))).collect()
}
