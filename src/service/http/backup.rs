//! The route that a new replica copies its state from.

use std::convert::Infallible;
use std::io::{self, BufWriter, Write};
use std::pin::Pin;
use std::task::{Context, Poll};

use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use hyper::body::Frame;
use tokio::sync::mpsc;

use super::api::Shared;
use super::problem::{Answer, Problem};
use crate::background;

const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS_IN_FLIGHT: usize = 4;

/// The whole state as it is now, for `run --replica --from`. One copy is sent at a time.
#[utoipa::path(get, path = "/backup", responses((status = OK, content_type = "application/octet-stream")))]
pub(super) async fn backup(State(api): Shared) -> Answer<impl IntoResponse> {
    let folder = api.wiring.as_ref().and_then(|wiring| wiring.folder.clone());
    let folder = folder.ok_or_else(|| {
        Problem::new(
            StatusCode::FORBIDDEN,
            "only a replica or a plain foldin run has a whole state to give",
        )
    })?;
    let turn = api.backups.clone().try_acquire_owned().map_err(|_| {
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, "another backup is being sent")
            .with_header(header::RETRY_AFTER, "1")
    })?;
    let (sender, chunks) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let send = move || {
        let mut body = BufWriter::with_capacity(CHUNK_BYTES, ChunkSender(sender));
        let outcome = foldin_store::send_backup(&folder, &mut body);
        // The turn ends before the body does, so that a client who asks again at once is not refused.
        drop(turn);
        outcome
    };
    // The stream ends with a hash, so its reader notices a failure.
    background::spawn("foldin-backup", send, |error| tracing::warn!("{error}"))?;
    Ok((
        [(header::CONTENT_TYPE, "application/octet-stream")],
        Body::new(Chunks(chunks)),
    ))
}

struct ChunkSender(mpsc::Sender<Bytes>);

impl Write for ChunkSender {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.0.blocking_send(Bytes::copy_from_slice(bytes));
        sent.map(|()| bytes.len())
            .map_err(|_| io::Error::other("the client has gone"))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Chunks(mpsc::Receiver<Bytes>);

impl hyper::body::Body for Chunks {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.0
            .poll_recv(context)
            .map(|chunk| chunk.map(|bytes| Ok(Frame::data(bytes))))
    }
}
