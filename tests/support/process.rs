//! Programs that keep running, and waiting for things.

use std::fs::File;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use super::assert_says;
use super::http::Http;

/// Only a failing test waits this long, so it can be generous to a busy machine.
const PATIENCE: Duration = Duration::from_secs(120);

/// Tries until it works. If it never does, the test fails with the last reason.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(reason) if start.elapsed() > PATIENCE => panic!("gave up waiting: {reason}"),
            Err(_) => pause(25),
        }
    }
}

/// For [`eventually`]: `seen` is shown if the wait is given up.
pub fn holds(condition: bool, seen: impl std::fmt::Debug) -> Result<(), String> {
    if condition { Ok(()) } else { Err(format!("{seen:?}")) }
}

pub fn pause(millis: u64) {
    std::thread::sleep(Duration::from_millis(millis));
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// Dropping it kills it, with SIGKILL.
pub struct Running {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let output = || Stdio::from(File::options().append(true).open(&log).unwrap());
        let child = command.stdout(output()).stderr(output()).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("{command:?}: {error}")), log }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(&self.log).unwrap()).into_owned()
    }

    /// Waits for a phrase in the log, and returns the rest of its line.
    #[track_caller]
    pub fn says(&mut self, phrase: &str) -> String {
        eventually(|| {
            let (exit, log) = (self.child.try_wait().unwrap(), self.log());
            let rest = log.split_once(phrase).and_then(|(_, rest)| rest.split_once('\n'));
            assert!(rest.is_some() || exit.is_none(), "it ended without saying {phrase:?}");
            rest.map(|(line, _)| line.to_owned()).ok_or(format!("for {phrase:?}"))
        })
    }

    pub fn http(&mut self) -> Http {
        Http::at(self.says("listening on ").split(['"', ' ']).next().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn assert_alive(&mut self) {
        assert_eq!(self.child.try_wait().unwrap(), None);
    }

    /// The most memory that it has held, in bytes.
    pub fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        let kibibytes = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
        kibibytes.parse::<u64>().unwrap() << 10
    }

    /// Sends SIGTERM, expects a clean end, and returns the log.
    #[track_caller]
    pub fn stop(self) -> String {
        self.signal(Signal::TERM);
        self.exits(0, &[])
    }

    /// Waits for it to end by itself with `code`, having said each of `phrases`. Returns the log.
    #[track_caller]
    pub fn exits(mut self, code: i32, phrases: &[&str]) -> String {
        let status = eventually(|| self.child.try_wait().unwrap().ok_or("for it to end".into()));
        assert_eq!(status.code(), Some(code));
        assert_says(&self.log(), phrases);
        self.log()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<&str> = log.lines().collect();
            eprintln!(
                "--- process {}\n{}",
                self.child.id(),
                lines[lines.len().saturating_sub(20)..].join("\n")
            );
        }
    }
}
