//! Threads that work beside a loop. One that fails or panics always says so, and never falls silent.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use foldin_core::error::{Context, Error, Result};

/// Runs `work` on a new thread. Its error or its panic goes to `on_failure`.
pub(crate) fn spawn(
    name: &'static str,
    work: impl FnOnce() -> Result<()> + Send + 'static,
    on_failure: impl FnOnce(Error) + Send + 'static,
) -> Result<()> {
    let run = move || match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(())) => {}
        Ok(Err(error)) => on_failure(error),
        Err(panic) => on_failure(panicked(&format!("the thread {name}"), &*panic)),
    };
    std::thread::Builder::new()
        .name(name.into())
        .spawn(run)
        .map(drop)
        .or_system("starting a thread")
}

/// The same for work that sends its results to a channel. A failure follows them there.
pub(crate) fn spawn_on<T: Send + 'static>(
    name: &'static str,
    results: SyncSender<Result<T>>,
    work: impl FnOnce(&SyncSender<Result<T>>) -> Result<()> + Send + 'static,
) -> Result<()> {
    let failures = results.clone();
    spawn(
        name,
        move || work(&results),
        move |error| drop(failures.send(Err(error))),
    )
}

/// The same, with a channel of its own.
pub(crate) fn spawn_sender<T: Send + 'static>(
    name: &'static str,
    capacity: usize,
    work: impl FnOnce(&SyncSender<Result<T>>) -> Result<()> + Send + 'static,
) -> Result<Receiver<Result<T>>> {
    let (results, receiver) = mpsc::sync_channel(capacity);
    spawn_on(name, results, work).map(|()| receiver)
}

/// A thread that sends results for as long as they are wanted, which is until this is dropped.
pub(crate) struct Task<T> {
    results: Receiver<Result<T>>,
    _is_wanted: Arc<()>,
}

impl<T: Send + 'static> Task<T> {
    /// As [`spawn_sender`]. `work` is also given a function that says whether to carry on.
    pub fn start(
        name: &'static str,
        capacity: usize,
        work: impl FnOnce(&SyncSender<Result<T>>, &dyn Fn() -> bool) -> Result<()> + Send + 'static,
    ) -> Result<Self> {
        let is_wanted = Arc::new(());
        let wanted = Arc::downgrade(&is_wanted);
        let results = spawn_sender(name, capacity, move |results| {
            work(results, &|| wanted.strong_count() > 0)
        })?;
        Ok(Self { results, _is_wanted: is_wanted })
    }

    /// The next result, if it comes within `wait`.
    pub fn next(&self, wait: Duration) -> Result<Option<T>> {
        self.results.recv_timeout(wait).ok().transpose()
    }

    /// The next result, if it is there already.
    pub fn try_next(&self) -> Result<Option<T>> {
        self.results.try_recv().ok().transpose()
    }
}

/// Ends the process without running the C libraries' exit handlers. These threads and librdkafka's may still be
/// running, and would crash on what OpenSSL and RocksDB free there.
#[allow(unsafe_code)]
pub(crate) fn exit(code: i32) -> ! {
    drop(std::io::Write::flush(&mut std::io::stdout()));
    // SAFETY: `_exit` may be called at any time, and does not return.
    unsafe { libc::_exit(code) }
}

/// The error that stands for a panic in `what`.
pub(crate) fn panicked(what: &str, panic: &(dyn Any + Send)) -> Error {
    Error::system(format!(
        "{what} panicked ({}). This is a bug in foldin. Start it again: nothing is lost",
        cause_of(panic)
    ))
}

pub(crate) fn cause_of(panic: &(dyn Any + Send)) -> &str {
    panic
        .downcast_ref::<String>()
        .map(String::as_str)
        .or(panic.downcast_ref::<&str>().copied())
        .unwrap_or("for no stated reason")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn messages(end: fn() -> Result<()>) -> Vec<Result<u8, String>> {
        let work = move |results: &SyncSender<Result<u8>>| {
            results.send(Ok(7)).unwrap();
            end()
        };
        let receiver = spawn_sender("worker", 1, work).unwrap();
        receiver
            .iter()
            .map(|message| message.map_err(|error| error.to_string()))
            .collect()
    }

    #[test]
    fn an_error_or_a_panic_follows_the_results_and_a_clean_end_adds_nothing() {
        assert_eq!(messages(|| Ok(())), [Ok(7)]);
        assert_eq!(
            messages(|| Err(Error::system("no luck"))),
            [Ok(7), Err("no luck".into())]
        );
        let [Ok(7), Err(error)] = &messages(|| panic!("no luck"))[..] else {
            panic!("it fell silent")
        };
        assert!(
            error.starts_with("the thread worker panicked (no luck)"),
            "{error}"
        );
    }
}
