//! TLS, mutual TLS, SASL/SCRAM and ACLs, from the example in `config/`.

use std::process::Command;

use crate::broker::Broker;
use crate::pipeline::Pipeline;
use crate::support::process::{Running, free_port};
use crate::support::random_log::RandomLog;
use crate::support::{Desk, Outcome, PROJECT};

pub const PASSWORD: &str = "correct-horse-battery";

/// An authority, a broker and a client that it has signed, and a stranger that it has not.
pub const MAKE_CERTIFICATES: &str = r#"
    key="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    for name in ca stranger; do openssl req -x509 $key -subj /CN=$name -keyout $name.key -out $name.pem; done
    for name in broker foldin; do
        openssl req -x509 $key -subj /CN=$name -keyout $name.key -out $name.pem -CA ca.pem -CAkey ca.key \
            -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE
    done
    cat broker.key broker.pem >keystore.pem"#;

pub struct Secured {
    pub broker: Broker,
    pub files: Desk,
    tls: u16,
    mutual_tls: u16,
    pub scram: u16,
}

impl Secured {
    pub fn start() -> Self {
        let (files, [tls, mutual_tls, scram]) = (Desk::new(), [(); 3].map(|()| free_port()));
        let made = Outcome::of(
            Command::new("bash")
                .args(["-ec", MAKE_CERTIFICATES])
                .current_dir(files.path("")),
        );
        assert_eq!(made.code, Some(0), "{}", made.stderr);
        let folder = files.path("").display().to_string();
        let broker = Broker::start_with(|[plain, controller]| {
            let listeners = [
                ("PLAINTEXT", plain),
                ("CONTROLLER", controller),
                ("SSL", tls),
                ("MUTUAL", mutual_tls),
                ("SASL_SSL", scram),
            ];
            let listeners = listeners
                .map(|(name, port)| format!("{name}://127.0.0.1:{port}"))
                .join(",");
            let properties = [
                &format!("listeners={listeners}"),
                "listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SSL:SSL,MUTUAL:SSL,SASL_SSL:SASL_SSL",
                &format!("ssl.keystore.type=PEM\nssl.keystore.location={folder}/keystore.pem"),
                &format!("ssl.truststore.type=PEM\nssl.truststore.location={folder}/ca.pem"),
                "listener.name.mutual.ssl.client.auth=required",
                "sasl.enabled.mechanisms=SCRAM-SHA-512",
                "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;",
                "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
                "super.users=User:ANONYMOUS;User:CN=foldin",
            ];
            vec![
                ("BROKER_PROPERTIES", properties.join("\n")),
                (
                    "BROKER_SCRAM",
                    format!("SCRAM-SHA-512=[name=foldin,password={PASSWORD}]"),
                ),
            ]
        });
        Self { broker, files, tls, mutual_tls, scram }
    }

    /// The example's settings, with the default topics, on one of the listeners.
    fn run(&self, port: u16, password: &str, arguments: &str) -> Running {
        let example = format!("run --config {PROJECT}/config/secured.toml --set http.listen=127.0.0.1:0");
        let mut command = self
            .files
            .command(&format!("{example} --brokers 127.0.0.1:{port} {arguments}"));
        Running::start(command.env("FOLDIN_KAFKA_CLIENT_SASL_PASSWORD", password))
    }

    /// Runs the commands that the security page gives, so that its list is known to be enough. `edit`
    /// may change each one, or leave it out.
    pub fn grant_the_documented_acls(&self, edit: impl Fn(&str) -> Option<String>) {
        let jars = Outcome::of(&mut Command::new(format!("{PROJECT}/scripts/fetch-jars.sh"))).stdout;
        let page = std::fs::read_to_string(format!("{PROJECT}/docs/security.md"))
            .unwrap()
            .replace("\\\n", "");
        for line in page
            .lines()
            .filter_map(|line| edit(line.strip_prefix("kafka-acls.sh ")?))
        {
            let mut command = Command::new("java");
            command.args([
                "-cp",
                &format!("{}/*", jars.trim()),
                "org.apache.kafka.tools.AclCommand",
            ]);
            let granted = Outcome::of(
                command.args(shlex::split(&line.replace("localhost:9092", &self.broker.address())).unwrap()),
            );
            assert_eq!(granted.code, Some(0), "{granted:?}");
        }
    }
}

fn assert_one_clear_error(service: Running, phrase: &str) {
    let log = service.exits(1, &[phrase]);
    assert_eq!(log.matches("Z error: ").count(), 1, "{log}");
    assert!(
        !log.contains(PASSWORD) && !log.contains("wrong-password"),
        "{log}"
    );
}

#[test]
fn a_secured_cluster_takes_the_right_credentials_and_names_the_wrong_ones() {
    let cluster = Secured::start();
    let (mut pipeline, mut log) = (
        Pipeline::named("foldin", &cluster.broker.address()),
        RandomLog::new(1, 50, 50),
    );
    pipeline.admin.create(&pipeline.topic("events"), 2, &[]);
    let tls = "--set kafka.client.security.protocol=SSL";
    let signed_as = |name: &str| {
        format!(
            "{tls} --set kafka.client.ssl.certificate.location={name}.pem --set kafka.client.ssl.key.location={name}.key"
        )
    };

    assert_one_clear_error(
        cluster.run(cluster.scram, "wrong-password", ""),
        "the broker refused to log foldin in",
    );
    assert_one_clear_error(cluster.run(cluster.scram, PASSWORD, ""), "Grant the ACLs");
    let distrustful = format!("{tls} --set kafka.client.ssl.ca.location=stranger.pem");
    assert_one_clear_error(
        cluster.run(cluster.tls, "", &distrustful),
        "a TLS certificate was refused",
    );
    assert_one_clear_error(
        cluster.run(cluster.mutual_tls, "", &signed_as("stranger")),
        "a TLS certificate was refused",
    );
    assert_one_clear_error(
        cluster.run(cluster.mutual_tls, "", tls),
        "a TLS certificate was refused",
    );

    const DESCRIBE: &str = "--operation DescribeConfigs";
    cluster.grant_the_documented_acls(|line| Some(line.replace(DESCRIBE, "")));
    let mut service = cluster.run(cluster.scram, PASSWORD, "");
    service.says("cannot be checked (the broker shows it only with the ACL DescribeConfigs)");
    service.stop();

    cluster.grant_the_documented_acls(|line| line.contains(DESCRIBE).then(|| line.to_owned()));
    for (port, arguments) in [
        (cluster.scram, ""),
        (cluster.tls, tls),
        (cluster.mutual_tls, &signed_as("foldin")),
    ] {
        let mut service = cluster.run(port, PASSWORD, arguments);
        pipeline.send(&log.messages(300));
        pipeline.settle();
        let click = crate::support::random_log::Message::click("u1", "i1");
        service
            .http()
            .post("/events", str::from_utf8(&click.payload).unwrap())
            .json(200);
        pipeline.expect(&[click]);
        pipeline.settle();
        assert!(!service.http().get("/status").text.contains(PASSWORD));
        assert!(!service.stop().contains(PASSWORD));
    }
    pipeline
        .checker
        .check_history(&cluster.files.history("foldin-state"))
        .unwrap();

    cluster
        .files
        .run(&format!("scale-out --brokers {}", cluster.broker.address()));
    let fleet = ["users", "items"]
        .map(|role| cluster.run(cluster.scram, PASSWORD, &format!("--role {role} --state {role}")));
    pipeline.send(&log.messages(1000));
    pipeline.settle();
    for mut member in fleet {
        member
            .http()
            .status_when(|status| status["waiting_for"].is_null());
        assert!(!member.stop().contains("cleanup.policy"));
    }
}
