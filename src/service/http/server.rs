//! Accepting a bounded number of connections. An idle client cannot keep out a new one.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, header};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Notify, Semaphore, watch};
use tokio_io_timeout::TimeoutWriter;

/// Each connection carries one request at a time, so this also bounds the requests.
const MAX_CONNECTIONS: usize = 512;
/// A connection that has sent no whole request head for this long is closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// After this long without a request, a connection may be closed to make room for a new one.
const IDLE_GRACE: Duration = Duration::from_millis(500);
/// A connection whose client has taken nothing of an answer for this long is closed.
const WRITE_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_HEAD_BYTES: usize = 128 << 10;

/// Makes room for a new connection when the limit has been reached.
#[derive(Default)]
struct Admission {
    /// While this is set, each answer ends its connection.
    has_waiting: AtomicBool,
    /// Idle connections queue here, so the one that has been idle for longest gives way.
    give_way: Notify,
}

pub(super) async fn accept(listener: TcpListener, routes: Router) {
    let (places, admission) = (
        Arc::new(Semaphore::new(MAX_CONNECTIONS)),
        Arc::new(Admission::default()),
    );
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely. Some will be closed soon.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        if places.available_permits() == 0 {
            admission.has_waiting.store(true, Ordering::Relaxed);
            admission.give_way.notify_one();
        }
        let place = places.clone().acquire_owned().await;
        admission.has_waiting.store(false, Ordering::Relaxed);
        let (routes, admission) = (routes.clone(), admission.clone());
        tokio::spawn(async move {
            serve(stream, routes, &admission).await;
            drop(place);
        });
    }
}

async fn serve(stream: TcpStream, routes: Router, admission: &Admission) {
    drop(stream.set_nodelay(true));
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(WRITE_TIMEOUT));

    let (routes, is_busy) = (TowerToHyperService::new(routes), &watch::Sender::new(false));
    let answer = service_fn(|request| {
        is_busy.send_replace(true);
        let response = routes.call(request);
        async move {
            let mut response = response.await;
            is_busy.send_replace(false);
            if let Ok(response) = &mut response
                && admission.has_waiting.load(Ordering::Relaxed)
            {
                response
                    .headers_mut()
                    .insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            response
        }
    });
    let connection = hyper::server::conn::http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIMEOUT)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(Box::pin(stream)), answer);
    tokio::select! {
        // In this order, so that a request that has arrived is seen before its connection counts as idle.
        biased;
        _ = connection => {}
        () = until_displaced(is_busy.subscribe(), admission) => {}
    }
}

/// Returns when the connection is idle and has been chosen to close, to make room for a new one.
async fn until_displaced(mut is_busy: watch::Receiver<bool>, admission: &Admission) {
    loop {
        let is_idle = !*is_busy.borrow_and_update();
        let displaced = async {
            tokio::time::sleep(IDLE_GRACE).await;
            admission.give_way.notified().await;
        };
        tokio::select! {
            biased;
            _ = is_busy.changed() => {}
            () = displaced, if is_idle => return,
        }
    }
}
