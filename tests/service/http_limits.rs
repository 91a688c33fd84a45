//! Clients that hold on to connections, and questions with large answers.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde_json::{Value, json};

use crate::support::http::Http;
use crate::support::process::{Running, eventually, holds, pause};
use crate::support::{Desk, number, planted};

const MAX_CONNECTIONS: usize = 512;
const HEALTH_CHECK: &[u8] = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";

fn serve(desk: &Desk, file: &str, content: &str) -> (Running, Http) {
    desk.write(file, content);
    desk.run(&format!("train {file} --set model.rank=8"));
    let mut server = Running::start(&mut desk.command("serve --set http.listen=127.0.0.1:0"));
    let http = server.http();
    (server, http)
}

fn connect(http: &Http, count: usize) -> Vec<TcpStream> {
    // The tests share one process, and often its limit is 1,024 files.
    let files = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files });
    (0..count)
        .map(|_| TcpStream::connect(http.address.trim_start_matches("http://")).unwrap())
        .collect()
}

/// Whether the connection answers a health check.
fn is_served(stream: &mut TcpStream) -> bool {
    let (mut answer, mut buffer) = (Vec::new(), [0; 1024]);
    let _ = stream.write_all(HEALTH_CHECK);
    while !answer.ends_with(b"}") {
        match stream.read(&mut buffer) {
            Ok(0) | Err(_) => return false,
            Ok(count) => answer.extend(&buffer[..count]),
        }
    }
    true
}

#[test]
fn idle_connections_make_room_for_a_health_check_and_no_more_are_closed_than_that_needs() {
    let desk = Desk::new();
    let (_server, http) = serve(&desk, "clicks.csv", &planted::clicks(300));
    let mut idle = connect(&http, MAX_CONNECTIONS);
    for stream in idle.iter_mut().step_by(2) {
        stream.write_all(b"GET /status HT").unwrap();
    }
    assert_eq!(http.get("/healthz").status, 200);

    // Had the check waited for the idle timeout, all of these would have been closed by now.
    pause(1500);
    let is_open = |stream: &&TcpStream| {
        stream.set_nonblocking(true).unwrap();
        stream
            .peek(&mut [0])
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    };
    assert_eq!(idle.iter().filter(is_open).count(), MAX_CONNECTIONS - 1);
}

#[test]
fn connections_that_are_never_idle_for_long_make_room_too() {
    let desk = Desk::new();
    let (_server, http) = serve(&desk, "clicks.csv", &planted::clicks(300));
    let (mut busy, is_answered) = (connect(&http, MAX_CONNECTIONS), AtomicBool::new(false));
    let mut newcomer = connect(&http, 1).remove(0);
    std::thread::scope(|scope| {
        scope.spawn(|| is_answered.store(is_served(&mut newcomer), Ordering::Relaxed));
        // Owned here, so that a failure closes them and the newcomer's thread can end.
        let mut busy = std::mem::take(&mut busy);
        eventually(|| {
            busy.retain_mut(is_served);
            holds(is_answered.load(Ordering::Relaxed), "for the newcomer's answer")
        });
    });
}

#[test]
fn a_client_that_stops_reading_is_cut_off() {
    let desk = Desk::new();
    let (_server, http) = serve(&desk, "clicks.csv", &planted::clicks(300));
    let mut deaf = connect(&http, 1).remove(0);
    deaf.set_write_timeout(Some(Duration::from_millis(100))).unwrap();
    // Their answers are far more than the sockets' buffers hold.
    let requests = b"GET /openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n".repeat(2000);
    let mut sent = 0;
    eventually(|| {
        match deaf
            .write(&requests[sent % requests.len()..])
            .map_err(|error| error.kind())
        {
            Err(ErrorKind::ConnectionReset | ErrorKind::BrokenPipe) => Ok(()),
            written => {
                sent += written.unwrap_or(0);
                Err("for the server to close the connection".into())
            }
        }
    });
    assert_eq!(http.get("/healthz").status, 200);
}

#[test]
fn the_explanation_of_a_long_history_is_cut_and_still_adds_up() {
    let desk = Desk::new();
    let walk: String = (0..1500)
        .map(|item| format!("walker,{item},1700000000\n"))
        .collect();
    let (_server, http) = serve(&desk, "clicks.csv", &(planted::clicks(2000) + &walk));
    let whole = desk.json("explain --user walker --item 7");
    let parts = |explanation: &Value| explanation["contributions"].as_array().unwrap().clone();
    assert_eq!(parts(&whole).len(), 1500);

    for (query, count) in [("", 1000), ("&n=3", 3)] {
        let cut = http.json(&format!("/users/walker/explanation?item=7{query}"));
        assert_eq!(parts(&cut).len(), count);
        assert_eq!(parts(&cut), parts(&whole)[..count]);
        assert_eq!(cut["omitted"]["items"], 1500 - count);
        let listed: f64 = parts(&cut).iter().map(|part| number(&part["contribution"])).sum();
        let total = number(&cut["baseline"]) + listed + number(&cut["omitted"]["contribution"]);
        assert!(
            (total - number(&cut["factor_score"])).abs() < 1e-3,
            "{total}, {}",
            cut["factor_score"]
        );
    }
    assert_eq!(http.json("/users/1/explanation?item=7").get("omitted"), None);
    http.get("/users/walker/explanation?item=7&n=1001")
        .is_error(400, "from 1 to 1000");
}

#[test]
fn a_question_for_too_much_of_the_catalogue_is_refused() {
    let desk = Desk::new();
    let categories: Vec<String> = (0..200).map(|number| format!("{number:01000}")).collect();
    let events = [
        json!({ "user": "ann", "item": "a" }),
        json!({ "op": "item", "item": "a", "categories": categories }),
    ];
    let (_server, http) = serve(&desk, "events.jsonl", &format!("{}\n{}\n", events[0], events[1]));
    assert_eq!(
        http.json("/items?item=a,a")["items"][1]["categories"]
            .as_array()
            .unwrap()
            .len(),
        200
    );
    http.get(&format!("/items?item={}", ["a"; 45].join(",")))
        .is_error(400, "Ask for fewer");
}
