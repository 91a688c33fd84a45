//! Follows `docs/guide.md` in one shell, on a broker of its own, and checks what the guide says will happen.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value, json};

use crate::broker::Broker;
use crate::support::process::{eventually, free_port, holds};
use crate::support::{Desk, FOLDIN, PROJECT, code_blocks, items_of, number};

/// The first failure ends the shell, and its end stops the services that it has started.
const PRELUDE: &str = r#"
set -euo pipefail
trap 'kill $(jobs -p) 2>/dev/null' EXIT
make() { command make --dry-run -C "$PROJECT" "$@"; }
"#;

/// A shell in what looks like a built checkout, with an empty home folder.
struct Terminal {
    home: Desk,
    shell: Child,
    prompts: BufReader<ChildStdout>,
}

impl Terminal {
    fn open() -> Self {
        let home = Desk::new();
        std::fs::create_dir_all(home.path("checkout/target/release")).unwrap();
        symlink(FOLDIN, home.path("checkout/target/release/foldin")).unwrap();
        symlink(format!("{PROJECT}/examples"), home.path("checkout/examples")).unwrap();
        let mut shell = Command::new("bash")
            .current_dir(home.path("checkout"))
            .env("HOME", home.path(""))
            .envs([("PROJECT", PROJECT), ("no_proxy", "*")])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let prompts = BufReader::new(shell.stdout.take().unwrap());
        let mut terminal = Self { home, shell, prompts };
        terminal.types(PRELUDE);
        terminal
    }

    /// Runs commands that must succeed, and returns their standard output.
    fn types(&mut self, commands: &str) -> String {
        self.home.write("commands", commands);
        let keyboard = self.shell.stdin.as_mut().unwrap();
        writeln!(keyboard, "source ~/commands </dev/null >~/out 2>~/errors; echo").unwrap();
        let is_alive = self.prompts.read_line(&mut String::new()).unwrap() > 0;
        let (out, errors) = (self.home.read("out"), self.home.read("errors"));
        assert!(is_alive, "{commands}\n{out}\n{errors}");
        out
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        drop(self.shell.stdin.take());
        drop(self.shell.wait());
        for log in ["first.log", "second.log"] {
            if let Ok(text) = std::fs::read_to_string(self.home.path("foldin-shop").join(log)) {
                eprintln!("--- {log}\n{text}");
            }
        }
    }
}

fn json_lines(out: &str) -> Vec<Value> {
    out.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn are_in_stock_under(price: f64, items: &[Value]) -> bool {
    items
        .iter()
        .all(|item| item["in_stock"] == true && number(&item["price"]) < price)
}

/// Whether this is a full home list that has neither the tent that was bought nor the mat that sold out.
fn lacks_the_mat(out: &str) -> bool {
    let items: Vec<String> = serde_json::from_str(out).unwrap_or_default();
    let has = |wanted: &str| items.iter().any(|item| item == wanted);
    items.len() == 5 && !has("mat-deluxe") && !has("tent-deluxe") && has("stove-deluxe")
}

/// Words from one block of the guide, and a test of what that block prints.
type Promise = (&'static str, fn(&str) -> bool);

/// These blocks change nothing in the service, so each can be repeated until the service has applied the events before it.
const PROMISES: [Promise; 11] = [
    ("foldin inspect", |out| {
        out.contains(r#"user = "customer_id", item = "sku""#) && out.contains("9,615")
    }),
    ("foldin evaluate", |out| {
        let hit_rate = |method: &str| {
            let row = out.lines().find_map(|line| line.strip_prefix(method)).unwrap();
            row.split_whitespace().next().unwrap().parse::<f64>().unwrap()
        };
        hit_rate("foldin") > 5.0 * hit_rate("best_trending")
    }),
    ("/status", |out| {
        json_lines(out) == [json!({"events": 9940, "rejected": 0, "lag": 0})]
    }),
    ("8080/lists/home?user=c42'\n", |out| {
        let list = &json_lines(out)[0];
        list["source"] == "personal" && items_of(list).contains(&"kettle-deluxe")
    }),
    ("--data-urlencode", |out| {
        let items = json_lines(out);
        items.len() == 5
            && are_in_stock_under(20.0, &items)
            && items.iter().all(|item| item["brand"] != "Birch")
    }),
    ("/lists/cheaper", |out| {
        let items = json_lines(out);
        items.len() == 3 && are_in_stock_under(51.5, &items)
    }),
    ("8080/lists/home?user=c42' | jq", |out| {
        out.contains("mat-deluxe") && !out.contains("tent-deluxe")
    }),
    ("kcat", lacks_the_mat),
    ("8081/lists/home", lacks_the_mat),
    ("current.jsonl", |out| {
        out.contains("100 of 100 users") && out.ends_with("PASSED\n")
    }),
    ("mistaken.jsonl", |out| {
        out.contains("moved most") && out.ends_with("FAILED\n")
    }),
];

#[test]
fn the_guide_leads_from_an_export_to_live_lists_and_a_replay_test() {
    let broker = Broker::start();
    let addresses = [
        ("localhost:9092", broker.address()),
        ("127.0.0.1:8080", format!("127.0.0.1:{}", free_port())),
        ("127.0.0.1:8081", format!("127.0.0.1:{}", free_port())),
    ];
    let mut terminal = Terminal::open();
    let mut promises = PROMISES.iter().peekable();
    for block in code_blocks(&format!("{PROJECT}/docs/guide.md"), "sh") {
        let commands = addresses
            .iter()
            .fold(block.clone(), |text, (usual, own)| text.replace(usual, own));
        match promises.next_if(|(words, _)| block.contains(words)) {
            Some((_, is_kept)) => eventually(|| {
                let out = terminal.types(&commands);
                holds(is_kept(&out), (&block, &out))
            }),
            None => drop(terminal.types(&commands)),
        }
    }
    let missing = promises.next().map(|(words, _)| words);
    assert_eq!(missing, None, "the guide has no block with these words");
}
