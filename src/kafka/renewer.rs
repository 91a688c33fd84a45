//! Keeping every client of this process supplied with a fresh OAUTHBEARER token.
//!
//! `rdkafka` asks for a token only while a client is polled. An admin client never is, and a consumer is not while
//! reading is paused. So one thread fetches each token once, and hands it to all the clients.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use foldin_core::error::{Error, Result};
use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::admin::AdminClient;
use rdkafka::bindings::rd_kafka_oauthbearer_set_token;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::producer::{FutureProducer, Producer, ProducerContext, ThreadedProducer};
use rdkafka::types::{RDKafka, RDKafkaRespErr};

use super::token::{Token, TokenSource};
use crate::background;
use crate::settings::kafka::KafkaSettings;

/// A token is fetched again after a third of the time that it has left, within these bounds. The upper one is for a
/// token that is revoked, or lives less long than it seems to.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const REMINDER: Duration = Duration::from_secs(30);

/// A process has one set of Kafka settings, so it has one login. `None` until its first client is made.
static LOGIN: Mutex<Option<Login>> = Mutex::new(None);

struct Login {
    token: Token,
    /// Names and values in turn.
    extensions: Vec<CString>,
    clients: Vec<Weak<dyn Client>>,
}

/// Any of rdkafka's clients.
pub(super) trait Client: Send + Sync + 'static {
    fn native(&self) -> *mut RDKafka;
}

/// Gives the client a token now and for as long as it lives, if the settings name a file or a command.
pub(super) fn supply(settings: &KafkaSettings, client: Arc<dyn Client>) -> Result<()> {
    let Some(source) = TokenSource::of(settings) else {
        return Ok(());
    };
    let mut slot = LOGIN.lock();
    let login = match &mut *slot {
        Some(login) => login,
        None => {
            let first =
                Login { token: source.fetch()?, extensions: extensions(settings)?, clients: Vec::new() };
            let report = |error| tracing::error!("tokens are no longer renewed: {error}");
            background::spawn("foldin-token", move || renew(&source), report)?;
            slot.insert(first)
        }
    };
    login.clients.retain(|client| client.strong_count() > 0);
    login.clients.push(Arc::downgrade(&client));
    // A client that is made while no good token can be had gets the next one.
    if login.token.time_left().is_zero() || login.hand_to(&*client) {
        return Ok(());
    }
    Err(Error::usage(
        "librdkafka refuses the token, or kafka.client.sasl.oauthbearer.extensions",
    ))
}

fn renew(source: &TokenSource) -> Result<()> {
    let mut warned_at: Option<Instant> = None;
    loop {
        let time_left = LOGIN.lock().as_ref().map(|login| login.token.time_left());
        std::thread::sleep((time_left.unwrap_or_default() / 3).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        match source.fetch() {
            Ok(token) => {
                if warned_at.take().is_some() {
                    tracing::info!("there is a new token for Kafka");
                }
                replace(token);
            }
            Err(error) if warned_at.is_none_or(|time| time.elapsed() > REMINDER) => {
                tracing::warn!("the token for Kafka was not renewed, and that is tried again: {error}");
                warned_at = Some(Instant::now());
            }
            Err(_) => {}
        }
    }
}

fn replace(token: Token) {
    // It outlives the lock, because this may be a client's last owner, and closing a client takes time.
    let mut clients = Vec::new();
    if let Some(login) = &mut *LOGIN.lock() {
        login.token = token;
        clients.extend(login.clients.iter().filter_map(Weak::upgrade));
        for client in &clients {
            login.hand_to(&**client);
        }
    }
}

/// The property is `name=value,name=value`. librdkafka reads it only for OIDC.
fn extensions(settings: &KafkaSettings) -> Result<Vec<CString>> {
    const PROPERTY: &str = "sasl.oauthbearer.extensions";
    let text = settings.client.get(PROPERTY).map_or("", String::as_str);
    let mut parts = Vec::new();
    for pair in text.split(',').filter(|pair| !pair.trim().is_empty()) {
        let wrong = || Error::usage("each extension is name=value").at(format!("kafka.client.{PROPERTY}"));
        let (name, value) = pair.split_once('=').ok_or_else(wrong)?;
        for part in [name, value] {
            parts.push(CString::new(part.trim()).map_err(|_| wrong())?);
        }
    }
    Ok(parts)
}

impl Login {
    /// Returns whether the client took the token.
    fn hand_to(&self, client: &dyn Client) -> bool {
        let Ok(text) = CString::new(self.token.text.as_str()) else {
            return false;
        };
        let mut extensions: Vec<_> = self.extensions.iter().map(|part| part.as_ptr()).collect();
        let mut problem: [c_char; 256] = [0; 256];
        // SAFETY: the client is alive, the call may be made from any thread, and it copies the strings. Each of those
        // ends in a zero, and both arrays are passed with their lengths.
        let code = unsafe {
            rd_kafka_oauthbearer_set_token(
                client.native(),
                text.as_ptr(),
                self.token.expires.as_millis() as i64,
                c"foldin".as_ptr(),
                extensions.as_mut_ptr(),
                extensions.len(),
                problem.as_mut_ptr(),
                problem.len(),
            )
        };
        code == RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR
    }
}

impl<C: ConsumerContext + 'static> Client for BaseConsumer<C> {
    fn native(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl<C: ProducerContext + 'static> Client for ThreadedProducer<C> {
    fn native(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl<C: ClientContext + 'static> Client for FutureProducer<C> {
    fn native(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl<C: ClientContext + 'static> Client for AdminClient<C> {
    fn native(&self) -> *mut RDKafka {
        self.inner().native_ptr()
    }
}
