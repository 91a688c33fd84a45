//! The HTTP API and the live page.
//!
//! A request passes [`server`] (connections), [`measure`] (metrics), [`guard`] (who may ask), and then its route.
//! Routes read the engine's state, so they never wait for a retrain. They read the disk only for a backup and for
//! users who are not in memory.

mod api;
mod backup;
mod degraded;
mod guard;
mod items;
mod lists;
mod measure;
mod openapi;
mod page;
mod parameters;
mod problem;
mod prometheus;
mod redirect;
mod scan;
mod server;
mod status;
mod timeline;
mod users;
mod writes;

use std::net::SocketAddr;
use std::sync::Arc;

use api::Api;
use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::routing::{get, post};
use foldin_core::engine::Writer;
use foldin_core::error::{Context, Result};
use problem::Problem;

use super::control::Control;
use super::wiring::{Role, Wiring};
use crate::background;
pub(crate) use crate::settings::http::HttpSettings;

const MAX_BODY_BYTES: usize = 1 << 20;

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
    engine: &Writer,
    wiring: Option<&Wiring>,
) -> Result<Option<SocketAddr>> {
    let Some(address) = settings.address() else {
        return Ok(None);
    };
    let listener = bind(address, settings)?;
    let address = listener.local_addr().or_system(address)?;
    if let Some(wiring) = wiring {
        wiring.directory.own.get_or_init(|| {
            settings
                .advertise
                .clone()
                .unwrap_or_else(|| format!("http://{address}"))
        });
    }
    let api = Arc::new(Api::new(engine.reader(), wiring, settings.token.clone())?);
    api.metrics.note_engine(engine);

    let _inside = runtime.enter();
    let listener = listener
        .set_nonblocking(true)
        .and_then(|()| tokio::net::TcpListener::from_std(listener));
    let control = wiring.map(|wiring| &wiring.control);
    spawn(
        "the HTTP server",
        control,
        server::accept(listener.or_system(address)?, routes(api.clone())),
    );
    if let Some(wiring) = wiring.filter(|wiring| matches!(wiring.role, Role::Fleet(_))) {
        spawn(
            "the watch on the members",
            control,
            wiring.directory.clone().watch_peers(),
        );
    }
    spawn("the timeline", control, status::keep_timeline(api));
    tracing::info!("listening on http://{address}/");
    Ok(Some(address))
}

/// Starts a task that runs for as long as the process. If it panics, the service stops.
fn spawn(
    name: &'static str,
    control: Option<&Arc<Control>>,
    task: impl Future<Output = ()> + Send + 'static,
) {
    let (task, Some(control)) = (tokio::spawn(task), control.cloned()) else {
        return;
    };
    tokio::spawn(async move {
        if let Err(Ok(panic)) = task.await.map_err(|error| error.try_into_panic()) {
            control.fail(background::panicked(name, &*panic));
        }
    });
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
        .route("/lists", get(lists::offered_lists))
        .route("/lists/{name}", get(lists::named_list))
        .route("/rerank", post(lists::rerank))
        .route("/recommendations", get(items::for_basket))
        .route("/trending", get(items::trending))
        .route("/items", get(items::describe))
        .route("/items/{id}/similar", get(items::similar))
        .route("/items/{id}/users", get(items::audience))
        .route("/events", post(writes::events))
        .route("/retrain", post(writes::retrain))
        .route("/backup", get(backup::backup))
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
        .layer(axum::middleware::from_fn_with_state(
            api.clone(),
            measure::measure,
        ))
        .with_state(api)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kafka::EmbeddedBroker;
    use crate::service::run::run;

    #[test]
    fn a_task_that_panics_ends_the_service_with_an_error() {
        let (broker, settings) = (EmbeddedBroker::start().unwrap(), crate::settings::empty());
        let engine = Writer::in_memory(&settings).unwrap();
        let wiring = Wiring::embedded(&broker, &engine);
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .build()
            .unwrap();
        let _inside = runtime.enter();
        spawn("the task", Some(&wiring.control), async { panic!("no luck") });

        let (sender, outcome) = std::sync::mpsc::channel();
        std::thread::spawn(move || sender.send(run(&wiring, engine, &settings)));
        let error = outcome
            .recv_timeout(std::time::Duration::from_secs(120))
            .unwrap()
            .unwrap_err();
        assert!(
            error.to_string().starts_with("the task panicked (no luck)"),
            "{error}"
        );
    }
}
