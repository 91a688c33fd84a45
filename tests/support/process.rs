//! Programs that keep running, and waiting for things.

use std::fs::File;
use std::ops::Range;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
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
    if condition {
        Ok(())
    } else {
        Err(format!("{seen:?}"))
    }
}

pub fn pause(millis: u64) {
    std::thread::sleep(Duration::from_millis(millis));
}

/// A port for a program that may take many seconds to bind it. It is below the range from which the
/// system serves `127.0.0.1:0`, or another test's server could be given it meanwhile.
pub fn free_port() -> u16 {
    const PORTS: Range<usize> = 20_000..32_000;
    static NEXT: LazyLock<AtomicUsize> = LazyLock::new(|| fastrand::usize(..PORTS.len()).into());
    let next = || (PORTS.start + NEXT.fetch_add(1, Ordering::Relaxed) % PORTS.len()) as u16;
    let mut candidates = std::iter::repeat_with(next).take(PORTS.len());
    candidates
        .find(|&port| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok())
        .expect("no port is free")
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
            if let (None, Some(exit)) = (rest, exit) {
                panic!("it ended ({exit}) without saying {phrase:?}");
            }
            rest.map(|(line, _)| line.to_owned())
                .ok_or(format!("for {phrase:?}"))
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
        self.peak_memory_if_running().unwrap()
    }

    fn peak_memory_if_running(&self) -> Option<u64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.child.id())).ok()?;
        let kibibytes = status.split_once("VmHWM:")?.1.split_whitespace().next()?;
        Some(kibibytes.parse::<u64>().ok()? << 10)
    }

    /// The same for a command that ends by itself, and must succeed.
    pub fn peak_memory_until_it_ends(self) -> u64 {
        let mut peak = 0;
        while let Some(so_far) = self.peak_memory_if_running() {
            peak = so_far;
            pause(5);
        }
        self.exits(0, &[]);
        peak
    }

    /// Sends SIGTERM, expects a clean end, and returns the log.
    #[track_caller]
    pub fn stop(self) -> String {
        // Before its first line it may not be listening for signals yet, and SIGTERM would kill it.
        eventually(|| holds(!self.log().is_empty(), "for it to start"));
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
