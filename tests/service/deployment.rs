//! What is in `docker/`, as far as it runs with no container: the chart's pods as processes on loopback, and the
//! command that creates the compose files' topic.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::broker::Broker;
use crate::pipeline::Pipeline;
use crate::security::{PASSWORD, Secured};
use crate::support::http::Http;
use crate::support::process::{Running, eventually, free_port, holds};
use crate::support::random_log::Message;
use crate::support::{FOLDIN, Outcome, PROJECT, assert_says, items_of, read_text};

const TOKEN: &str = "the-token-in-the-secret";

/// Renders `docker/chart/example.yaml`, with more arguments for Helm.
fn render(arguments: &str) -> Outcome {
    Outcome::of(
        Command::new(format!("{PROJECT}/scripts/render-chart.sh")).args(shlex::split(arguments).unwrap()),
    )
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

#[track_caller]
fn elements(list: &Value) -> &[Value] {
    list.as_array().unwrap_or_else(|| panic!("{list} is not a list"))
}

/// The chart's resources, beside the Secrets that its user has made. It does what Kubernetes would do with them.
struct Release {
    resources: Value,
    /// By name, and then by key.
    secrets: Value,
}

struct Pod {
    process: Running,
    http: Http,
}

impl Release {
    fn new(arguments: &str, secrets: &Value) -> Self {
        let rendered = render(arguments);
        assert_eq!(rendered.code, Some(0), "{}", rendered.stderr);
        Self { resources: serde_json::from_str(&rendered.stdout).unwrap(), secrets: secrets.clone() }
    }

    #[track_caller]
    fn find(&self, kind: &str, test: impl Fn(&Value) -> bool) -> &Value {
        elements(&self.resources)
            .iter()
            .find(|resource| resource["kind"] == kind && test(resource))
            .unwrap_or_else(|| panic!("the chart has no such {kind}"))
    }

    fn template(&self) -> &Value {
        &self.find("StatefulSet", |_| true)["spec"]["template"]
    }

    fn container(&self) -> &Value {
        &self.template()["spec"]["containers"][0]
    }

    /// The address of the Service that leads to the ready pods alone.
    fn service_address(&self) -> String {
        let service = self.find("Service", |it| it["spec"]["publishNotReadyAddresses"] != true);
        for (label, value) in service["spec"]["selector"].as_object().unwrap() {
            assert_eq!(&self.template()["metadata"]["labels"][label], value);
        }
        let port = &service["spec"]["ports"][0];
        assert_eq!(port["targetPort"], self.container()["ports"][0]["name"]);
        format!("http://{}:{}", text(&service["metadata"]["name"]), port["port"])
    }

    /// Makes each path under a mount relative, so that a folder can stand for the container's root.
    fn rooted(&self, text_with_paths: &str) -> String {
        elements(&self.container()["volumeMounts"])
            .iter()
            .map(|mount| text(&mount["mountPath"]))
            .fold(text_with_paths.to_owned(), |all, path| {
                all.replace(path, &format!(".{path}"))
            })
    }

    fn mount_volumes(&self, root: &Path) {
        let claims = &self.find("StatefulSet", |_| true)["spec"]["volumeClaimTemplates"];
        for mount in elements(&self.container()["volumeMounts"]) {
            let folder = root.join(self.rooted(text(&mount["mountPath"])));
            if claims[0]["metadata"]["name"] == mount["name"] {
                std::fs::create_dir_all(folder.join("lost+found")).unwrap();
                continue;
            }
            // Only a claim outlasts its pod.
            if folder.exists() {
                std::fs::remove_dir_all(&folder).unwrap();
            }
            std::fs::create_dir_all(&folder).unwrap();
            let volumes = elements(&self.template()["spec"]["volumes"]);
            let volume = volumes.iter().find(|it| it["name"] == mount["name"]).unwrap();
            if let Some(name) = volume["secret"]["secretName"].as_str() {
                for (key, content) in self.secrets[name].as_object().unwrap() {
                    std::fs::write(folder.join(key), text(content)).unwrap();
                }
            } else if let Some(name) = volume["configMap"]["name"].as_str() {
                let map = self.find("ConfigMap", |it| it["metadata"]["name"] == name);
                for (key, content) in map["data"].as_object().unwrap() {
                    std::fs::write(folder.join(key), self.rooted(text(content))).unwrap();
                }
            }
        }
    }

    /// Returns once every probe passes. The Service leads to `ready`, or else refuses connections.
    fn start(&self, root: &Path, ready: Option<&Pod>) -> Pod {
        self.mount_volumes(root);
        let (container, service) = (self.container(), self.service_address());
        let nobody = format!("http://127.0.0.1:{}", free_port());
        let endpoint = ready.map_or(&nobody, |pod| &pod.http.address);
        let mut command = Command::new(FOLDIN);
        command
            .current_dir(root)
            .env_clear()
            .env("TMPDIR", root.join("tmp"));
        for argument in elements(&container["args"]) {
            let argument = self.rooted(text(argument)).replace(&service, endpoint);
            assert!(
                !argument.contains("://") || argument.ends_with(endpoint),
                "{argument}"
            );
            command.arg(argument);
        }
        let every_address = format!("0.0.0.0:{}", container["ports"][0]["containerPort"]);
        for variable in elements(&container["env"]) {
            let secret = &variable["valueFrom"]["secretKeyRef"];
            let value = match variable["value"].as_str() {
                Some(value) if value == every_address => "127.0.0.1:0",
                Some(value) => panic!("{value} is not the address that the probes ask"),
                None => text(&self.secrets[text(&secret["name"])][text(&secret["key"])]),
            };
            command.env(text(&variable["name"]), value);
        }

        let mut process = Running::start(&mut command);
        let http = process.http();
        for probe in ["startupProbe", "livenessProbe", "readinessProbe"] {
            let request = &container[probe]["httpGet"];
            assert_eq!(request["port"], container["ports"][0]["name"]);
            eventually(|| {
                let reply = http.get(text(&request["path"]));
                holds(reply.status == 200, reply)
            });
        }
        Pod { process, http: http.with_header("Authorization", &format!("Bearer {TOKEN}")) }
    }
}

impl Pod {
    /// The example's list `home` has a pin, and the tests choose its length.
    #[track_caller]
    fn assert_serves_home(&self, count: usize) {
        let list = self.http.json("/lists/home?user=u10");
        assert_eq!(
            (items_of(&list).len(), items_of(&list)[0]),
            (count, "i9"),
            "{list}"
        );
    }
}

/// Every user clicks one item, and another in each round.
fn clicks(rounds: std::ops::Range<usize>) -> Vec<Message> {
    let click =
        |user: usize, round: usize| Message::click(&format!("u{user}"), &format!("i{}", (user + round) % 30));
    rounds
        .flat_map(|round| (0..60).map(move |user| click(user, round)))
        .collect()
}

#[test]
fn the_chart_s_pods_log_in_copy_each_other_and_roll_to_new_settings() {
    let mut cluster = Secured::start();
    cluster.grant_the_documented_acls(|line| Some(line.to_owned()));
    let mut pipeline = Pipeline::named("foldin", &cluster.broker.address());
    pipeline.admin.create(&pipeline.topic("events"), 2, &[]);
    let secrets = json!({
        "foldin": { "token": TOKEN, "kafka-password": PASSWORD },
        "kafka-ca": { "ca.pem": cluster.files.read("ca.pem") },
    });
    let brokers = format!("--set settings.kafka.brokers=127.0.0.1:{}", cluster.scram);
    let roots = ["pod-0", "pod-1"].map(|pod| pipeline.desk.path(pod));

    let installed = Release::new(&brokers, &secrets);
    pipeline.send(&clicks(0..4));
    let first = installed.start(&roots[0], None);
    pipeline.settle();
    // The second pod can then have the history from nowhere but the first.
    pipeline.admin.trim(&pipeline.topic("events"));
    let second = installed.start(&roots[1], Some(&first));
    for pod in [&first, &second] {
        pod.assert_serves_home(5);
        assert_eq!(pod.http.json("/users/u10/recommendations")["version"], 4);
        assert_eq!(Http::at(&pod.http.address).get("/metrics").status, 401);
    }
    let scrape = &installed.find("ServiceMonitor", |_| true)["spec"]["endpoints"][0];
    let login = &scrape["authorization"]["credentials"];
    assert_eq!(secrets[text(&login["name"])][text(&login["key"])], TOKEN);
    assert_says(&first.http.get(text(&scrape["path"])).text, &["foldin_ready 1"]);

    let upgraded = Release::new(&format!("{brokers} --set settings.lists.home.count=3"), &secrets);
    assert_ne!(
        upgraded.template(),
        installed.template(),
        "no pod would be replaced"
    );
    second.process.stop();
    let second = upgraded.start(&roots[1], Some(&first));
    first.process.stop();
    pipeline.send(&clicks(4..5));
    pipeline.settle();
    let first = upgraded.start(&roots[0], Some(&second));
    for user in 0..60 {
        let path = format!("/users/u{user}/recommendations");
        eventually(|| holds(first.http.json(&path)["version"] == 5, &path));
    }

    // Losing Kafka must not empty the Service.
    cluster.broker.kill();
    for (pod, root) in [first, second].into_iter().zip(&roots) {
        eventually(|| holds(pod.http.get("/readyz").status == 503, "for it to miss Kafka"));
        for probe in ["livenessProbe", "readinessProbe"] {
            let path = text(&upgraded.container()[probe]["httpGet"]["path"]);
            assert_eq!(pod.http.get(path).status, 200, "{probe}");
        }
        pod.assert_serves_home(3);
        drop(pod);
        let state = root.join("data/foldin-state").display().to_string();
        pipeline
            .checker
            .check_history(&pipeline.desk.history(&state))
            .unwrap();
    }
}

#[test]
fn the_chart_refuses_values_that_cannot_work_or_would_show_a_secret() {
    let cases = [
        ("image.repository=", "image.repository must say"),
        ("settings.kafka.brokers=null", "settings.kafka.brokers must name"),
        (r"'secrets.http\.token=null'", "http.token"),
        ("settings.http.token=x", "http.token would be readable"),
        (
            "settings.registry.key_password=x",
            "registry.key_password would be readable",
        ),
        (
            r"'settings.kafka.client.sasl\.password=x'",
            "sasl.password would be readable",
        ),
        ("settings.http.listen=127.0.0.1:80", "http.host and http.port"),
        ("replicaCount=3", "replicaCount"),
    ];
    for (value, phrase) in cases {
        let outcome = render(&format!("--set {value}"));
        assert_eq!(outcome.code, Some(1), "{value}");
        assert_says(&outcome.stderr, &[phrase]);
    }
}

#[test]
fn the_compose_files_create_the_topic_that_foldin_waits_for() {
    let compose = read_text(&format!("{PROJECT}/docker/compose.yml"));
    let (_, rest) = compose.split_once("kafka-topics.sh\n    command: ").unwrap();
    let pipeline = Pipeline::without_topics(&Broker::shared().address());
    let arguments = rest.lines().next().unwrap().split(' ').map(|word| match word {
        "kafka:19092" => pipeline.address.clone(),
        "foldin.events" => pipeline.topic("events"),
        _ => word.to_owned(),
    });
    let jars = Outcome::of(&mut Command::new(format!("{PROJECT}/scripts/fetch-jars.sh"))).stdout;
    let mut command = Command::new("java");
    command
        .args([
            "-cp",
            &format!("{}/*", jars.trim()),
            "org.apache.kafka.tools.TopicCommand",
        ])
        .args(arguments);
    // Each `docker compose up` runs it again.
    for _ in 0..2 {
        let outcome = Outcome::of(&mut command);
        assert_eq!(outcome.code, Some(0), "{outcome:?}");
    }
    eventually(|| {
        holds(
            pipeline.admin.partitions(&pipeline.topic("events")) == 4,
            "for the topic",
        )
    });
}
