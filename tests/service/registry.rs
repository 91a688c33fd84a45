//! A real schema registry, run by `scripts/registry.sh`, and a gateway before it that can fail.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, OnceLock};

use crate::support::PROJECT;
use crate::support::http::Http;
use crate::support::process::{eventually, free_port};

/// Where Apicurio serves Confluent's API.
pub const CONFLUENT_API: &str = "/apis/ccompat/v6";

/// The address of the one registry that all tests share. It ends when this program does.
pub fn registry() -> &'static str {
    static SHARED: OnceLock<(String, Child)> = OnceLock::new();
    let start = || {
        let port = free_port();
        let mut command = Command::new(format!("{PROJECT}/scripts/registry.sh"));
        command
            .arg(port.to_string())
            .stdin(Stdio::piped())
            .stderr(Stdio::null());
        let mut script = command.spawn().unwrap();
        eventually(|| {
            assert_eq!(script.try_wait().unwrap(), None, "{command:?} failed");
            TcpStream::connect(("127.0.0.1", port)).map_err(|error| error.to_string())
        });
        let address = format!("http://127.0.0.1:{port}");
        Http::at(&address).json(&format!("{CONFLUENT_API}/subjects"));
        (address, script)
    };
    &SHARED.get_or_init(start).0
}

/// Runs `work`, which registers schemas. The registry's database fails when two do that at once.
pub fn registering<T>(work: impl FnOnce() -> T) -> T {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock();
    work()
}

#[derive(Clone, Copy)]
pub enum Behaviour {
    Forward,
    HangUp,
    Answer(u16, &'static str),
    /// Forwards only the requests that have this line among their headers.
    Demand(&'static str),
}

/// Stands between foldin and the registry, as a load balancer would.
pub struct Gateway {
    pub address: String,
    state: Arc<Mutex<(Behaviour, Vec<String>)>>,
}

impl Gateway {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new((Behaviour::Forward, Vec::new())));
        let (shared, behind) = (state.clone(), Http::at(registry()));
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
                let Some(path) = request.first().and_then(|line| line.split(' ').nth(1)) else {
                    continue;
                };
                let behaviour = {
                    let (behaviour, paths) = &mut *shared.lock().unwrap();
                    paths.push(path.to_owned());
                    *behaviour
                };
                let (status, body) = match behaviour {
                    Behaviour::HangUp => continue,
                    Behaviour::Answer(status, body) => (status, body.to_owned()),
                    Behaviour::Demand(header) if !request.iter().any(|line| line == header) => {
                        (401, String::new())
                    }
                    Behaviour::Forward | Behaviour::Demand(_) => {
                        let reply = behind.get(path);
                        (reply.status, reply.text)
                    }
                };
                let length = body.len();
                drop(write!(
                    stream,
                    "HTTP/1.1 {status} -\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}"
                ));
            }
        });
        Self { address, state }
    }

    pub fn behave(&self, behaviour: Behaviour) {
        *self.state.lock().unwrap() = (behaviour, Vec::new());
    }

    /// The paths that were asked for since its behaviour was last set.
    pub fn requests(&self) -> Vec<String> {
        self.state.lock().unwrap().1.clone()
    }
}
