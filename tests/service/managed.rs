//! What a managed cluster asks of a client: tokens that expire, and topic settings that it forbids.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, UNIX_EPOCH};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::json;

use crate::broker::Broker;
use crate::fleet::without_hides;
use crate::pipeline::Pipeline;
use crate::support::assert_says;
use crate::support::process::{Running, eventually, free_port, holds, pause};
use crate::support::random_log::RandomLog;

const LIFETIME: Duration = Duration::from_secs(12);

/// A JWT with no signature. The broker's own validator for those checks the expiry and the scope.
fn token(scope: &str) -> String {
    let expires = (UNIX_EPOCH.elapsed().unwrap() + LIFETIME).as_secs();
    let parts = [
        json!({ "alg": "none" }),
        json!({ "sub": "foldin", "scope": scope, "exp": expires }),
    ];
    parts
        .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()) + ".")
        .concat()
}

/// Issues tokens while it is up: to the client `foldin` by OIDC, and into a file.
struct Issuer {
    address: String,
    file: std::path::PathBuf,
    is_up: Arc<AtomicBool>,
    _folder: tempfile::TempDir,
}

impl Issuer {
    fn start() -> Self {
        let (listener, folder) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            tempfile::tempdir().unwrap(),
        );
        let address = format!("http://{}/token", listener.local_addr().unwrap());
        let (file, is_up) = (folder.path().join("token"), Arc::new(AtomicBool::new(true)));
        let may_answer = is_up.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let (mut request, mut buffer) = (String::new(), [0; 4096]);
                while !request.contains("client_credentials")
                    && let Ok(count @ 1..) = stream.read(&mut buffer)
                {
                    request += &String::from_utf8_lossy(&buffer[..count]);
                }
                // That is foldin:secret.
                let is_granted =
                    request.contains("Basic Zm9sZGluOnNlY3JldA==") && may_answer.load(Ordering::Relaxed);
                let (status, body) = match is_granted {
                    true => (200, json!({ "access_token": token("kafka") }).to_string()),
                    false => (401, "{}".into()),
                };
                let head =
                    format!("HTTP/1.1 {status} -\r\nContent-Type: application/json\r\nConnection: close");
                drop(write!(
                    stream,
                    "{head}\r\nContent-Length: {}\r\n\r\n{body}",
                    body.len()
                ));
            }
        });
        std::fs::write(&file, token("kafka")).unwrap();
        let (path, may_write) = (file.clone(), is_up.clone());
        std::thread::spawn(move || {
            let draft = path.with_extension("new");
            while std::fs::write(&draft, token("kafka")).is_ok() {
                if may_write.load(Ordering::Relaxed) {
                    drop(std::fs::rename(&draft, &path));
                }
                pause(500);
            }
        });
        Self { address, file, is_up, _folder: folder }
    }
}

/// A broker that asks each client for its token again every two seconds. Also returns the arguments that reach it.
fn broker_with_tokens() -> (Broker, String) {
    let port = free_port();
    let broker = Broker::start_with(|[plain, controller]| {
        let properties = [
            &format!(
                "listeners=PLAINTEXT://127.0.0.1:{plain},CONTROLLER://127.0.0.1:{controller},SASL_PLAINTEXT://127.0.0.1:{port}"
            ),
            "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT",
            "sasl.enabled.mechanisms=OAUTHBEARER",
            "connections.max.reauth.ms=2000",
            "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config=\
             org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required \
             unsecuredLoginStringClaim_sub=\"broker\" unsecuredValidatorRequiredScope=\"kafka\";",
        ];
        vec![("BROKER_PROPERTIES", properties.join("\n"))]
    });
    (
        broker,
        format!("--brokers 127.0.0.1:{port} --set kafka.client.security.protocol=SASL_PLAINTEXT"),
    )
}

#[test]
fn each_kind_of_token_is_renewed_and_an_outage_of_its_issuer_is_waited_out() {
    let ((broker, listener), issuer) = (broker_with_tokens(), Issuer::start());
    let oidc = [
        "mechanism=OAUTHBEARER",
        "oauthbearer.method=oidc",
        "oauthbearer.client.id=foldin",
        "oauthbearer.client.secret=secret",
        &format!("oauthbearer.token.endpoint.url={}", issuer.address),
    ];
    let oidc = oidc
        .map(|property| format!("--set kafka.client.sasl.{property}"))
        .join(" ");
    let file = format!("--set kafka.token_file={}", issuer.file.display());
    let command = format!(
        "--role users --set 'kafka.token_command=cat {}' --set kafka.client.sasl.oauthbearer.extensions=pool=7",
        issuer.file.display()
    );
    let mut pipelines = [(); 3].map(|()| Pipeline::on(&broker));
    let mut services: Vec<Running> = (pipelines.iter().zip([oidc, file, command]))
        .map(|(pipeline, login)| pipeline.run(&format!("{listener} {login}")))
        .collect();
    let mut log = RandomLog::new(1, 50, 50);
    let mut check_all = || {
        let messages = without_hides(log.messages(100));
        for pipeline in &mut pipelines {
            pipeline.send(&messages);
            pipeline.settle();
        }
    };

    check_all();
    let logged_in = Instant::now();
    while logged_in.elapsed() < LIFETIME + Duration::from_secs(3) {
        check_all();
        pause(1000);
    }
    check_all();

    issuer.is_up.store(false, Ordering::Relaxed);
    pause(LIFETIME.as_millis() as u64);
    for service in &mut services {
        service
            .http()
            .status_when(|status| !status["waiting_for"].is_null());
    }
    issuer.is_up.store(true, Ordering::Relaxed);
    check_all();
    let logs: Vec<String> = services.into_iter().map(Running::stop).collect();
    assert_says(
        &logs[1],
        &["kafka.token_file: its token has expired", "there is a new token"],
    );
    // Every token starts with this.
    assert!(logs.iter().all(|log| !log.contains("eyJhbGci")), "{logs:?}");

    let pipeline = &pipelines[0];
    pipeline.desk.write("token", token("another-service"));
    let refused = pipeline.run(&format!("{listener} --set kafka.token_file=token"));
    refused.exits(
        1,
        &[
            "the broker refused to log foldin in",
            "issuer, audience and scope",
        ],
    );
    let missing = pipeline.run(&format!("{listener} --set kafka.token_file=nowhere"));
    missing.exits(1, &["kafka.token_file: nowhere"]);
}

#[test]
fn compaction_has_a_bound_unless_the_cluster_forbids_it() {
    const LAG: &str = "max.compaction.lag.ms";
    const COMPACTED: [&str; 4] = ["recommendations", "trending", "changelog", "model"];
    let start_member = |pipeline: &Pipeline| {
        let member = pipeline.member("users", "a", "");
        let model = pipeline.topic("model");
        eventually(|| holds(member.log().contains("joining the group"), &model));
        member.stop()
    };
    let usual = Pipeline::new();
    assert!(!start_member(&usual).contains("forbids"));
    for topic in COMPACTED {
        assert_eq!(usual.admin.setting(&usual.topic(topic), LAG), "86400000");
    }

    // A broker refuses a topic whose longest lag is under its shortest.
    let strict = "log.cleaner.min.compaction.lag.ms=172800000";
    let broker = Broker::start_with(|_| vec![("BROKER_PROPERTIES", strict.into())]);
    let pipeline = Pipeline::on(&broker);
    let log = start_member(&pipeline);
    for topic in COMPACTED.map(|topic| pipeline.topic(topic)) {
        assert_says(
            &log,
            &[&format!(
                "the cluster forbids {LAG}=86400000, so the topic {topic} has its default"
            )],
        );
        assert_eq!(pipeline.admin.setting(&topic, "cleanup.policy"), "compact");
    }
    assert_eq!(log.matches("forbids").count(), COMPACTED.len(), "{log}");
    assert_eq!(
        pipeline.admin.setting(&pipeline.topic("model"), "segment.ms"),
        "600000"
    );
}
