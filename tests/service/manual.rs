//! Runs every command in the README and the reference pages, and the example in every `--help`.

use std::path::Path;
use std::process::Command;

use crate::pipeline::Pipeline;
use crate::support::process::Running;
use crate::support::{FOLDIN, Outcome, PROJECT, code_blocks, helps, pages, planted};

/// A shell in a folder with the files that the examples name. The broker, the topics and the HTTP
/// port are the test's own.
struct Reader {
    pipeline: Pipeline,
    running: Vec<Running>,
    http_address: String,
}

impl Reader {
    fn new() -> Self {
        let pipeline = Pipeline::new();
        let files = [
            ("clicks.csv", planted::clicks(1500)),
            ("ratings.csv", planted::ratings()),
            ("movies.csv", planted::titles()),
        ];
        files
            .into_iter()
            .chain([("pairs.csv", planted::clicks(5))])
            .for_each(|(name, text)| pipeline.desk.write(name, text));
        std::os::unix::fs::symlink(format!("{PROJECT}/examples"), pipeline.desk.path("examples")).unwrap();
        Self { pipeline, running: Vec::new(), http_address: String::new() }
    }

    fn shell(&self, line: &str) -> Command {
        let line = line
            .replace("localhost:9092", &self.pipeline.address)
            .replace("http://127.0.0.1:8080", &self.http_address);
        let line = line
            .replace("127.0.0.1:8080", "127.0.0.1:0")
            .replace("foldin.recommendations", &self.pipeline.topic("recommendations"));
        let path = format!(
            "{}:{}",
            Path::new(FOLDIN).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let mut command = Command::new("bash");
        command.args([
            "-eo",
            "pipefail",
            "-c",
            &line.replace("curl ", "curl --fail --noproxy '*' "),
        ]);
        command
            .current_dir(self.pipeline.desk.path(""))
            .env("PATH", path)
            .env("FOLDIN_HTTP_LISTEN", "127.0.0.1:0");
        for topic in [
            "events",
            "recommendations",
            "trending",
            "rejects",
            "changelog",
            "model",
            "group",
        ] {
            command.env(
                format!("FOLDIN_KAFKA_{}", topic.to_uppercase()),
                self.pipeline.topic(topic),
            );
        }
        command
    }

    fn types(&mut self, line: &str) {
        let line = line.split(" #").next().unwrap().trim_end_matches([' ', '&']);
        let words: Vec<&str> = line.split(' ').collect();
        match words[..] {
            ["foldin", "run" | "serve", ..] | ["foldin", "demo", "--serve"] => {
                let mut process = Running::start(&mut self.shell(&format!("exec {line}")));
                self.http_address = process.http().address;
                process
                    .http()
                    .status_when(|status| status["waiting_for"].is_null() && status["lag"] == 0);
                self.running.push(process);
            }
            // These build and test the project, or need Spark. CI and `make bench` run them.
            ["make", target, ..] => self.types(&format!("command make --dry-run -C {PROJECT} {target}")),
            ["spark-submit", ..] => self.types(
                "foldin train clicks.csv --state stand-in && foldin export spark als-model --state stand-in",
            ),
            _ => {
                let outcome = Outcome::of(&mut self.shell(line));
                assert_eq!(outcome.code, Some(0), "{line}\n{}", outcome.stderr);
            }
        }
    }

    fn leaves(self) {
        self.running.into_iter().for_each(|process| drop(process.stop()));
    }
}

#[test]
fn every_command_in_the_manual_works() {
    // The guide's blocks build on each other, so it has a test of its own.
    let pages = pages().into_iter().filter(|page| !page.ends_with("/guide.md"));
    for block in pages.flat_map(|page| code_blocks(&page, "sh")) {
        let mut reader = Reader::new();
        block
            .replace("\\\n", "")
            .lines()
            .for_each(|line| reader.types(line));
        reader.leaves();
    }
}

#[test]
fn every_help_has_an_example_that_works() {
    for (command, help) in helps() {
        let mut reader = Reader::new();
        reader
            .types("foldin train ratings.csv --state movies && foldin export spark als-model --state movies");
        reader.types("cp -r movies shop");
        reader.types(
            help.split_once("Example:\n")
                .unwrap_or_else(|| panic!("{command} has no example"))
                .1
                .trim(),
        );
        reader.leaves();
    }
}
