//! Steady events and requests, beside a test that stops and starts processes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::pipeline::Pipeline;
use crate::support::process::pause;
use crate::support::random_log::{Message, RandomLog};

/// These users only click, so their versions can only rise.
pub const STEADY: &str = "steady";
const USERS: usize = 40;
/// Only a frozen process takes this long.
const TIMEOUT: Duration = Duration::from_secs(8);

pub struct Traffic {
    is_over: Arc<AtomicBool>,
    events: JoinHandle<Vec<Message>>,
    /// How many requests were answered, and the failures of the others.
    requests: JoinHandle<(usize, Vec<String>)>,
}

impl Traffic {
    /// The client keeps to one of the `addresses` until it fails or is not ready, and then tries the next.
    pub fn start(pipeline: &Pipeline, addresses: Vec<String>) -> Self {
        let is_over = Arc::new(AtomicBool::new(false));
        let (producer, over) = (pipeline.producer(&[]), is_over.clone());
        let events = std::thread::spawn(move || {
            let (mut log, mut sent) = (RandomLog::new(1, 300, 200), Vec::new());
            for step in (0..).take_while(|_| !over.load(Ordering::Relaxed)) {
                let mut messages = log.messages(2);
                messages.push(Message::click(
                    &format!("{STEADY}{}", step % USERS),
                    &format!("i{}", step % 97),
                ));
                producer.send(&messages);
                sent.extend(messages);
                pause(40);
            }
            sent
        });
        let over = is_over.clone();
        let requests = std::thread::spawn(move || {
            let agent = ureq::Agent::config_builder()
                .proxy(None)
                .timeout_global(Some(TIMEOUT))
                .build()
                .new_agent();
            let get = |url: String| {
                agent
                    .get(&url)
                    .call()
                    .and_then(|mut answer| answer.body_mut().read_to_string())
            };
            let (mut answered, mut failures, mut current) = (0, Vec::new(), 0);
            while !over.load(Ordering::Relaxed) {
                let (path, mut errors) = (
                    format!("/users/{STEADY}{}/recommendations", answered % USERS),
                    Vec::new(),
                );
                while errors.len() < addresses.len() {
                    let address = &addresses[current % addresses.len()];
                    match get(format!("{address}/readyz")).and_then(|_| get(format!("{address}{path}"))) {
                        Ok(_) => break,
                        Err(error) => errors.push(format!("{address}: {error}")),
                    }
                    current += 1;
                }
                if errors.len() == addresses.len() {
                    failures.push(errors.join("; "));
                }
                answered += 1;
                pause(20);
            }
            (answered - failures.len(), failures)
        });
        Self { is_over, events, requests }
    }

    /// Tells the checker of the events, and returns how many requests there were. None may have failed.
    #[track_caller]
    pub fn finish(self, pipeline: &mut Pipeline) -> usize {
        self.is_over.store(true, Ordering::Relaxed);
        pipeline.expect(&self.events.join().unwrap());
        let (answered, failures) = self.requests.join().unwrap();
        assert!(
            answered > 0 && failures.is_empty(),
            "{} of {answered}: {:?}",
            failures.len(),
            failures.first()
        );
        answered
    }
}
