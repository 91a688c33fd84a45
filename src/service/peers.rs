//! Asking another member of a fleet what it answers for, before a client is sent there.
//!
//! Kafka takes a session's time to notice a dead member, and a heartbeat would always be a little out of date. So
//! each redirect waits for a question that was put after its request came in. Requests that wait together share one.
//!
//! The question is a `GET /healthz`, which needs no token, with the header [`ASKING`].

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use curl::easy::{Easy, List};
use parking_lot::Mutex;
use tokio::sync::{Mutex as TurnLock, OwnedMutexGuard};

/// Holds the address that was dialled, so that another process at that address does not pass for the member.
pub(super) const ASKING: &str = "foldin-asking";
/// Holds the member's duties, with spaces between them.
pub(super) const SERVING: &str = "foldin-serving";
/// A member that takes longer counts as frozen, and no request waits for it until it answers again.
const PATIENCE: Duration = Duration::from_secs(1);

/// Something that a member may answer for.
#[derive(Clone, Copy)]
pub(super) enum Duty {
    Partition(i32),
    /// An item instance has every user's history.
    AllUsers,
    Retrains,
}

impl Duty {
    pub fn name(self) -> String {
        match self {
            Self::Partition(number) => number.to_string(),
            Self::AllUsers => "users".to_owned(),
            Self::Retrains => "retrains".to_owned(),
        }
    }
}

#[derive(Clone, Default)]
pub(super) enum Reply {
    Duties(Arc<str>),
    /// It is there, and of a release that does not say what it answers for.
    Alive,
    #[default]
    Silent,
}

impl Reply {
    pub fn includes(&self, duty: Duty) -> bool {
        let wanted = duty.name();
        matches!(self, Self::Duties(names) if names.split(' ').any(|name| name == wanted))
    }
}

#[derive(Default)]
pub(super) struct Peers {
    by_address: Mutex<BTreeMap<String, Arc<Peer>>>,
    has_reached_any: Arc<AtomicBool>,
}

struct Peer {
    address: String,
    line: Arc<TurnLock<Line>>,
    is_frozen: AtomicBool,
    has_reached_any: Arc<AtomicBool>,
}

/// A connection that is kept open, and the last question on it.
struct Line {
    client: Easy,
    asked_at: Option<Instant>,
    reply: Reply,
}

impl Peers {
    /// Whether any other member has ever replied.
    pub fn has_reached_any(&self) -> bool {
        self.has_reached_any.load(Ordering::Relaxed)
    }

    pub async fn ask(&self, address: &str) -> Reply {
        let (peer, since) = (self.peer(address), Some(Instant::now()));
        if peer.is_frozen.load(Ordering::Relaxed) {
            return Reply::Silent;
        }
        let reply = async {
            let line = peer.line.clone().lock_owned().await;
            if line.asked_at >= since || peer.is_frozen.load(Ordering::Relaxed) {
                return line.reply.clone();
            }
            peer.clone().ask(line).await.unwrap_or_default()
        };
        tokio::time::timeout(PATIENCE, reply).await.unwrap_or_else(|_| {
            peer.is_frozen.store(true, Ordering::Relaxed);
            Reply::Silent
        })
    }

    /// Asks each of these without waiting, which notices that one has frozen or thawed. Forgets all others.
    pub fn ask_all(&self, addresses: &[String]) {
        self.by_address
            .lock()
            .retain(|address, _| addresses.contains(address));
        for peer in addresses.iter().map(|address| self.peer(address)) {
            if let Ok(line) = peer.line.clone().try_lock_owned() {
                drop(peer.ask(line));
            }
        }
    }

    fn peer(&self, address: &str) -> Arc<Peer> {
        let new = || {
            let line = Line { client: Easy::new(), asked_at: None, reply: Reply::Silent };
            Arc::new(Peer {
                address: address.to_owned(),
                line: Arc::new(TurnLock::new(line)),
                is_frozen: AtomicBool::new(false),
                has_reached_any: self.has_reached_any.clone(),
            })
        };
        self.by_address
            .lock()
            .entry(address.to_owned())
            .or_insert_with(new)
            .clone()
    }
}

impl Peer {
    /// It holds the line, so each peer takes one thread at most.
    fn ask(self: Arc<Self>, mut line: OwnedMutexGuard<Line>) -> tokio::task::JoinHandle<Reply> {
        tokio::task::spawn_blocking(move || {
            let is_news = line.asked_at.is_none() || !matches!(line.reply, Reply::Silent);
            line.asked_at = Some(Instant::now());
            let outcome = question(&mut line.client, &self.address);
            let is_frozen = outcome.as_ref().is_err_and(curl::Error::is_operation_timedout);
            self.is_frozen.store(is_frozen, Ordering::Relaxed);
            line.reply = outcome.unwrap_or_else(|error| {
                if is_news {
                    tracing::info!("the member at {} does not answer: {error}", self.address);
                }
                Reply::Silent
            });
            if !matches!(line.reply, Reply::Silent) {
                self.has_reached_any.store(true, Ordering::Relaxed);
            }
            line.reply.clone()
        })
    }
}

fn question(client: &mut Easy, address: &str) -> Result<Reply, curl::Error> {
    let mut headers = List::new();
    headers.append(&format!("{ASKING}: {address}"))?;
    client.http_headers(headers)?;
    client.url(&format!("{}/healthz", address.trim_end_matches('/')))?;
    client.noproxy("*")?;
    client.timeout(PATIENCE)?;
    client.fail_on_error(true)?;

    let mut reply = Reply::Alive;
    let mut transfer = client.transfer();
    transfer.header_function(|line| {
        if let Some((name, duties)) = String::from_utf8_lossy(line).split_once(':')
            && name.eq_ignore_ascii_case(SERVING)
        {
            reply = Reply::Duties(duties.trim().into());
        }
        true
    })?;
    transfer.perform()?;
    drop(transfer);
    Ok(reply)
}
