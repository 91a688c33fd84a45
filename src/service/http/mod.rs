//! The HTTP API and the live page.
//!
//! A request passes [`server`] (connections), then [`guard`] (who may ask), then its route. Routes
//! read the engine's state in memory, so they never wait for the disk, the broker or a retrain.

mod guard;
mod items;
mod openapi;
mod page;
mod problem;
mod prometheus;
mod query;
mod redirect;
mod server;
pub(crate) mod settings;
mod status;
mod users;
mod writes;

use std::net::SocketAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::routing::{get, post};
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::{Metrics, Wiring};
use crate::engine::{Engine, SharedState, State, UserQuery};
use crate::error::{Context, Result};
use crate::index::UserIndex;
use crate::kafka::EventPoster;
use crate::rank::{Scored, Top};
use problem::{Answer, Problem};
pub(crate) use settings::HttpSettings;

const MAX_BODY_BYTES: usize = 1 << 20;
/// How many requests may look through all users or all items at once.
const MAX_SCANS: usize = 2;
/// A scan lets go of the state after this many users, so that the engine need not wait for it.
const USERS_PER_LOCK: usize = 256;

/// What the routes share.
struct Api {
    state: SharedState,
    metrics: Arc<Metrics>,
    /// `None` where there is no broker.
    writer: Option<(Wiring, EventPoster)>,
    token: Option<String>,
    timeline: Mutex<status::Timeline>,
    scans: Arc<Semaphore>,
}

type Shared = axum::extract::State<Arc<Api>>;

fn bind(address: SocketAddr, settings: &HttpSettings) -> Result<std::net::TcpListener> {
    let bound = std::net::TcpListener::bind(address).or_else(|error| {
        if !settings.is_default_address() {
            return Err(error);
        }
        tracing::warn!("{address} is taken ({error}), so a free port is used; http.listen chooses one");
        std::net::TcpListener::bind((address.ip(), 0))
    });
    bound.or_system(format!("listening on {address} (http.listen)"))
}

/// Starts serving on the runtime, and returns the address. With no `wiring`, it only reads.
pub(crate) fn start(
    runtime: &tokio::runtime::Runtime,
    settings: &HttpSettings,
    engine: &Engine,
    wiring: Option<&Wiring>,
) -> Result<Option<SocketAddr>> {
    let Some(address) = settings.address() else { return Ok(None) };
    let listener = bind(address, settings)?;
    let address = listener.local_addr().or_system(address)?;
    if let Some(wiring) = wiring {
        wiring
            .directory
            .own
            .get_or_init(|| settings.advertise.clone().unwrap_or_else(|| format!("http://{address}")));
    }
    let writer = |wiring: &Wiring| Ok((wiring.clone(), EventPoster::new(&wiring.kafka)?));
    let api = Arc::new(Api {
        state: engine.state().clone(),
        metrics: wiring.map(|wiring| wiring.metrics.clone()).unwrap_or_default(),
        writer: wiring.map(writer).transpose()?,
        token: settings.token.clone(),
        timeline: Mutex::default(),
        scans: Arc::new(Semaphore::new(MAX_SCANS)),
    });
    api.metrics.note_engine(engine);

    let _inside = runtime.enter();
    let listener = listener.set_nonblocking(true).and_then(|()| tokio::net::TcpListener::from_std(listener));
    runtime.spawn(server::accept(listener.or_system(address)?, routes(api.clone())));
    runtime.spawn(status::keep_timeline(api));
    tracing::info!("listening on http://{address}/");
    Ok(Some(address))
}

fn routes(api: Arc<Api>) -> Router {
    let missing =
        || async { Problem::new(StatusCode::NOT_FOUND, "there is no such route; see /openapi.json") };
    let wrong_method =
        || async { Problem::new(StatusCode::METHOD_NOT_ALLOWED, "this route takes another method") };
    Router::new()
        .route("/users", get(users::recent))
        .route("/users/{id}/recommendations", get(users::recommendations))
        .route("/users/{id}/similar", get(users::similar))
        .route("/users/{id}/predictions", get(users::predictions))
        .route("/users/{id}/explanation", get(users::explanation))
        .route("/users/{id}/history", get(users::history))
        .route("/recommendations", get(items::for_basket))
        .route("/trending", get(items::trending))
        .route("/items", get(items::describe))
        .route("/items/{id}/similar", get(items::similar))
        .route("/items/{id}/users", get(items::audience))
        .route("/events", post(writes::events))
        .route("/retrain", post(writes::retrain))
        .route("/healthz", get(status::health))
        .route("/readyz", get(status::readiness))
        .route("/status", get(status::status))
        .route("/timeline", get(status::timeline))
        .route("/metrics", get(prometheus::metrics))
        .route("/openapi.json", get(openapi::document))
        .merge(page::routes())
        .fallback(missing)
        .method_not_allowed_fallback(wrong_method)
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(axum::middleware::from_fn_with_state(api.clone(), guard::guard))
        .with_state(api)
}

impl Api {
    /// Runs a long read on a thread of its own, when its turn comes.
    async fn scan<T: Send + 'static>(
        self: Arc<Self>,
        read: impl FnOnce(&Self) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let turn = self.scans.clone().acquire_owned().await;
        let work = tokio::task::spawn_blocking(move || (read(&self), turn).0);
        work.await.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?
    }

    /// The best users for a query. It is made again if a new model is swapped in meanwhile.
    fn best_users(
        &self,
        count: usize,
        make_query: impl Fn(&State) -> Result<UserQuery>,
    ) -> Result<Vec<Scored<UserIndex>>> {
        'from_the_start: loop {
            let state = self.state.read();
            let (query, number, users) =
                (make_query(&state)?, state.model_number(), state.history.users.len());
            drop(state);
            let mut top = Top::new(count);
            for first in (0..users).step_by(USERS_PER_LOCK) {
                let state = self.state.read();
                if state.model_number() != number {
                    continue 'from_the_start;
                }
                state.offer_users(state.require_model()?, &query, first..first + USERS_PER_LOCK, &mut top);
            }
            return Ok(top.into_sorted());
        }
    }
}
