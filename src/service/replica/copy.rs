//! Starting a new replica from a running one's backup.

use std::io::{BufReader, PipeWriter, Read, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use curl::easy::{Easy2, Handler, List, WriteError};
use foldin_core::error::{Context, Error, Result};
use foldin_core::event::excerpt;
use foldin_store::Store;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// A source that sends nothing for this long is taken to be frozen.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// A source sends one backup at a time. This is how long a replica waits for its turn.
const LONGEST_QUEUE: Duration = Duration::from_mins(30);

/// Where a new replica gets its state.
pub(crate) struct CopyFrom<'a> {
    pub url: &'a str,
    pub token: Option<&'a str>,
    /// Whether to start with an empty state if nothing takes the connection, as the first replica must.
    pub or_empty: bool,
}

/// Passes a backup on to the store, and keeps the start of any other answer.
struct Answer {
    backup: Option<PipeWriter>,
    status: u16,
    is_busy: bool,
    refusal: Vec<u8>,
}

impl CopyFrom<'_> {
    /// Does nothing if the folder holds a state, so that a restart can use the same command line.
    pub fn fill(&self, folder: &Path) -> Result<()> {
        let address = self.address()?;
        if Store::exists(folder)? {
            tracing::info!("{} holds a state already, so nothing is copied", folder.display());
            return Ok(());
        }
        tracing::info!("copying the state from {address}");
        let start = Instant::now();
        while !self.copy(&address, folder).map_err(|error| error.at(&address))? {
            if start.elapsed() > LONGEST_QUEUE {
                return Err(Error::system("it keeps sending backups to others").at(address));
            }
            std::thread::sleep(Duration::from_secs(1));
        }
        Ok(())
    }

    fn address(&self) -> Result<String> {
        // The address is logged, so it must hold no password.
        if !(self.url.starts_with("http://") || self.url.starts_with("https://"))
            || self.url.contains(['@', '?', '#'])
        {
            return Err(Error::usage(
                "--from takes a running replica's address, such as http://foldin-0:8080. Its token is http.token",
            ));
        }
        Ok(format!(
            "{}/backup",
            self.url.trim_end_matches('/').trim_end_matches("/backup")
        ))
    }

    /// Returns `false` if the source is busy with another copy.
    fn copy(&self, address: &str, folder: &Path) -> Result<bool> {
        let (stream, backup) = std::io::pipe().or_system("making a pipe")?;
        let mut request =
            Easy2::new(Answer { backup: Some(backup), status: 0, is_busy: false, refusal: Vec::new() });
        let (sent, stored) = std::thread::scope(|scope| {
            let receiver = scope.spawn(|| {
                // The folder is left alone until a backup begins to arrive.
                let (mut stream, mut first) = (stream, [0]);
                stream.read_exact(&mut first).or_system("the answer is empty")?;
                foldin_store::receive_backup(BufReader::new(first.chain(stream)), folder)
            });
            let sent = self.perform(&mut request, address);
            request.get_mut().backup = None;
            (
                sent,
                receiver
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            )
        });
        let Answer { status, is_busy, refusal, .. } = request.get_ref();
        match (status, sent) {
            (200, Err(cause)) if !cause.is_write_error() => Err(Error::system(format!(
                "the backup was cut short ({cause}). Try again"
            ))),
            (200, _) => stored.map(|()| true),
            (503, _) if *is_busy => Ok(false),
            (401, _) => Err(Error::usage(
                "the replica refuses the token. Give both the same http.token",
            )),
            (0, Err(cause)) if self.or_empty && !has_connected(&request) => {
                tracing::warn!(
                    "nothing answers at {address} ({cause}), so this replica starts with an empty state"
                );
                Ok(true)
            }
            (0, Err(cause)) => Err(Error::system(format!("no replica answers there ({cause})"))),
            _ => Err(Error::system(format!(
                "it answers {status}: {}",
                excerpt(&String::from_utf8_lossy(refusal), 200)
            ))),
        }
    }

    fn perform(&self, request: &mut Easy2<Answer>, address: &str) -> Result<(), curl::Error> {
        let mut headers = List::new();
        if let Some(token) = self.token {
            headers.append(&format!("Authorization: Bearer {token}"))?;
        }
        request.http_headers(headers)?;
        request.url(address)?;
        request.noproxy("*")?;
        request.connect_timeout(CONNECT_TIMEOUT)?;
        request.low_speed_limit(1)?;
        request.low_speed_time(LONGEST_SILENCE)?;
        request.perform()
    }
}

fn has_connected(request: &Easy2<Answer>) -> bool {
    request.connect_time().is_ok_and(|time| !time.is_zero())
}

impl Handler for Answer {
    fn header(&mut self, line: &[u8]) -> bool {
        let line = String::from_utf8_lossy(line).to_ascii_lowercase();
        if line.starts_with("http/") {
            self.status = line
                .split_whitespace()
                .nth(1)
                .and_then(|code| code.parse().ok())
                .unwrap_or(0);
        }
        self.is_busy |= line.starts_with("retry-after:");
        true
    }

    /// Taking less than all ends the transfer.
    fn write(&mut self, bytes: &[u8]) -> Result<usize, WriteError> {
        Ok(match &mut self.backup {
            Some(backup) if self.status == 200 => backup.write_all(bytes).map_or(0, |()| bytes.len()),
            _ => {
                self.refusal = bytes.to_vec();
                0
            }
        })
    }
}
