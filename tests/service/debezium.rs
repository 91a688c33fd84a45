//! A real Debezium follows a real PostgreSQL, and the history stays equal to its tables.

use std::collections::BTreeMap;
use std::io::{PipeWriter, Write};
use std::process::Command;

use fastrand::Rng;
use rdkafka::Message as _;
use serde_json::json;

use crate::fleet::wait_for_balance;
use crate::pipeline::Pipeline;
use crate::support::checker::{LastLists, Strengths};
use crate::support::http::Http;
use crate::support::process::{Running, eventually, free_port, holds};
use crate::support::random_log::Message;
use crate::support::{Outcome, PROJECT, assert_says, csv_rows, number};
use crate::topics::header_of;

const TABLES: [&str; 4] = ["cart", "ratings", "wishes", "products"];
const USERS: u32 = 12;
const ITEMS: u32 = 6;

/// `cart` has the default replica identity, under which a delete tells only the key. `wishes` is flattened.
const SCHEMA: &str = "
    CREATE TABLE cart (line serial PRIMARY KEY, user_id numeric(10) NOT NULL, item_id int NOT NULL,
        quantity int NOT NULL, order_date date NOT NULL DEFAULT '2026-01-05', note text);
    CREATE TABLE ratings (id serial PRIMARY KEY, user_id int, item_id int, rating numeric(2, 1),
        rated_at timestamp DEFAULT clock_timestamp());
    ALTER TABLE ratings REPLICA IDENTITY FULL;
    CREATE TABLE wishes (id serial PRIMARY KEY, user_id int NOT NULL, item_id int NOT NULL);
    CREATE TABLE products (id int PRIMARY KEY, sku text, name text NOT NULL, price numeric);";

const STRENGTHS: &str = "
    SELECT user_id, item_id, sum(strength) FROM (
        SELECT user_id, item_id, 3 * quantity AS strength FROM cart
        UNION ALL SELECT user_id, item_id, 1 FROM wishes
        UNION ALL (SELECT DISTINCT ON (user_id, item_id) user_id, item_id, rating FROM ratings
            ORDER BY user_id, item_id, rated_at DESC)
    ) AS shares GROUP BY user_id, item_id";

struct Postgres {
    port: u16,
    /// The script stops the server when this closes, however the test ends.
    tether: Option<PipeWriter>,
    script: Option<Running>,
}

impl Postgres {
    fn start() -> Self {
        let (port, (input, tether)) = (free_port(), std::io::pipe().unwrap());
        let mut command = Command::new(format!("{PROJECT}/scripts/postgres.sh"));
        let mut script = Running::start(command.arg(port.to_string()).stdin(input));
        script.says("PostgreSQL is ready");
        Self { port, tether: Some(tether), script: Some(script) }
    }

    /// Each statement is a transaction of its own. Returns the rows of a query.
    #[track_caller]
    fn run(&self, statements: &str) -> Vec<Vec<String>> {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(statements.as_bytes()).unwrap();
        let server = format!("postgresql://postgres@127.0.0.1:{}", self.port);
        let flags = [
            "--no-psqlrc",
            "--quiet",
            "--csv",
            "--set=ON_ERROR_STOP=1",
            "--file",
        ];
        let outcome = Outcome::of(Command::new("psql").arg(server).args(flags).arg(file.path()));
        assert_eq!(outcome.code, Some(0), "{}", outcome.stderr);
        csv_rows(&outcome.stdout)
    }

    fn change_at_random(&self, random: &mut Rng, count: usize) {
        self.run(&String::from_iter(
            (0..count).map(|_| random_statement(random) + ";\n"),
        ));
    }

    fn strengths(&self) -> Strengths {
        let pair = |row: Vec<String>| ((row[0].clone(), row[1].clone()), row[2].parse().unwrap());
        self.run(STRENGTHS).into_iter().map(pair).collect()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.tether = None;
        if let Some(script) = self.script.take() {
            script.exits(0, &[]);
        }
    }
}

fn random_statement(random: &mut Rng) -> String {
    let (user, item, amount) = (random.u32(..USERS), random.u32(..ITEMS), random.u8(1..5));
    let place = random.u8(..10);
    let some = |table: &str, key: &str| {
        format!("WHERE {key} = (SELECT {key} FROM {table} ORDER BY md5({key}::text) OFFSET {place} LIMIT 1)")
    };
    let (line, rating, wish) = (some("cart", "line"), some("ratings", "id"), some("wishes", "id"));
    match random.u8(..24) {
        0..4 => format!("INSERT INTO cart (user_id, item_id, quantity) VALUES ({user}, {item}, {amount})"),
        4 => format!("UPDATE cart SET quantity = {amount} {line}"),
        5 => format!("UPDATE cart SET user_id = {user} {line}"),
        6 => format!("UPDATE cart SET item_id = {item}, order_date = order_date + 1 {line}"),
        7 => format!("UPDATE cart SET note = 'gift' WHERE user_id = {user}"),
        8 => format!("UPDATE cart SET line = DEFAULT {line}"),
        9 => format!("DELETE FROM cart {line}"),
        10..14 => {
            format!("INSERT INTO ratings (user_id, item_id, rating) VALUES ({user}, {item}, {amount}.5)")
        }
        14 => format!("UPDATE ratings SET rating = {amount} {rating}"),
        15 => format!("UPDATE ratings SET user_id = {user} {rating}"),
        16 => format!("DELETE FROM ratings {rating}"),
        17..20 => format!("INSERT INTO wishes (user_id, item_id) VALUES ({user}, {item})"),
        20 => format!("UPDATE wishes SET user_id = {user} {wish}"),
        21 => format!("DELETE FROM wishes {wish}"),
        22 => format!(
            "INSERT INTO products VALUES ({item}, 'S{item}', 'Teapot {user}', {amount}.25) \
             ON CONFLICT (id) DO UPDATE SET name = excluded.name, price = excluded.price"
        ),
        _ => format!("DELETE FROM products WHERE id = {item}"),
    }
}

/// Starts the connector. It stores its place so seldom that, once killed, it sends many changes again.
fn debezium(pipeline: &Pipeline, postgres: &Postgres, snapshot: &str) -> Running {
    let properties = format!(
        "name=shop
        connector.class=io.debezium.connector.postgresql.PostgresConnector
        plugin.name=pgoutput
        database.hostname=127.0.0.1
        database.port={port}
        database.user=postgres
        database.password=unused
        database.dbname=postgres
        topic.prefix={prefix}
        snapshot.mode={snapshot}
        skipped.operations=none
        poll.interval.ms=50
        slot.retry.delay.ms=500
        offset.storage=org.apache.kafka.connect.storage.FileOffsetBackingStore
        offset.storage.file.filename={offsets}
        offset.flush.interval.ms=3600000
        transforms=flatten
        transforms.flatten.type=io.debezium.transforms.ExtractNewRecordState
        transforms.flatten.predicate=wishes
        predicates=wishes
        predicates.wishes.type=org.apache.kafka.connect.transforms.predicates.TopicNameMatches
        predicates.wishes.pattern=.*wishes",
        port = postgres.port,
        prefix = pipeline.topic("shop"),
        offsets = pipeline.desk.path("offsets").display(),
    );
    pipeline.desk.write("connector.properties", properties);
    let mut fetch = Command::new(format!("{PROJECT}/scripts/fetch-jars.sh"));
    let jars = Outcome::of(fetch.arg(format!("{PROJECT}/scripts/debezium.pom.xml")));
    assert_eq!(jars.code, Some(0), "{}", jars.stderr);
    let mut java = Command::new("java");
    java.args(["-Xmx400m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"])
        .arg("-Dorg.slf4j.simpleLogger.defaultLogLevel=error")
        .args(["-cp", &format!("{}/*", jars.stdout.trim())])
        .args([
            &format!("{PROJECT}/tests/service/Capture.java"),
            &pipeline.address,
        ])
        .arg(pipeline.desk.path("connector.properties"));
    let mut connector = Running::start(&mut java);
    connector.says("sent ");
    connector
}

/// What a service, or a whole fleet, answers for the users' pairs.
fn served_history(http: &Http) -> Strengths {
    let mut strengths = Strengths::new();
    for user in 0..USERS {
        let history = http.through_redirects("GET", &format!("/users/{user}/history?n=100"), "");
        for pair in history["items"].as_array().unwrap() {
            let item = pair["item"].as_str().unwrap().to_owned();
            strengths.insert((user.to_string(), item), number(&pair["strength"]));
        }
    }
    strengths
}

#[track_caller]
fn wait_until_equal(postgres: &Postgres, service: &mut Running) {
    let (expected, http) = (postgres.strengths(), service.http());
    eventually(|| {
        let served = served_history(&http);
        let differing = |ours: &Strengths, theirs: &Strengths| {
            let pairs = ours
                .iter()
                .filter(|&(pair, strength)| theirs.get(pair) != Some(strength));
            format!("{:?}", Vec::from_iter(pairs))
        };
        holds(
            served == expected,
            [differing(&served, &expected), differing(&expected, &served)],
        )
    });
}

#[track_caller]
fn wait_for_catalogue(postgres: &Postgres, service: &mut Running) {
    let http = service.http();
    let product = |row: Vec<String>| (row[0].clone(), json!([row[1], row[2].parse::<f64>().unwrap()]));
    let rows = postgres.run("SELECT id, name, price FROM products");
    let expected: BTreeMap<_, _> = rows.into_iter().map(product).collect();
    assert!((1..ITEMS as usize).contains(&expected.len()));
    eventually(|| {
        let on_offer = |item: u32| {
            let view = &http.json(&format!("/items?item={item}"))["items"][0];
            let said = json!([view["title"], view["attributes"]["price"]]);
            (view["hidden"] == false).then(|| (item.to_string(), said))
        };
        let served: BTreeMap<_, _> = (0..ITEMS).filter_map(on_offer).collect();
        holds(served == expected, served)
    });
}

#[test]
fn the_history_equals_the_tables_through_restarts_a_truncate_and_a_second_snapshot() {
    let (pipeline, postgres, random) = (Pipeline::new(), Postgres::start(), &mut Rng::with_seed(1));
    let topics = TABLES.map(|table| pipeline.topic(&format!("shop.public.{table}")));
    topics
        .iter()
        .for_each(|topic| pipeline.admin.create(topic, 4, &[]));
    let [cart, _, wishes, _] = &topics;
    let settings = pipeline.desk.read("foldin.toml").replace(
        &format!("'{}'", pipeline.topic("events")),
        &format!("'{},{}'", pipeline.topic("events"), topics.join(",")),
    );
    pipeline.desk.write(
        "foldin.toml",
        format!("{settings}[events.topics]\n'{cart}'.default_type = 'cart'\n'{wishes}'.table = true"),
    );
    postgres.run(&format!(
        "{SCHEMA} INSERT INTO products SELECT id, 'S', 'New', 1.5 FROM generate_series(0, {ITEMS} - 1) AS id;
         INSERT INTO wishes (id, user_id, item_id) SELECT 1000 + id, id, 0 FROM generate_series(0, {USERS} - 1) AS id;"
    ));
    postgres.change_at_random(random, 60);

    let connector = debezium(&pipeline, &postgres, "initial");
    let mut service = pipeline.run("");
    service.http().status_when(|status| status["users"] == USERS);
    postgres.change_at_random(random, 300);
    wait_until_equal(&postgres, &mut service);

    // Both are killed, and the database goes on.
    postgres.change_at_random(random, 100);
    drop((connector, service));
    postgres.change_at_random(random, 100);
    let connector = debezium(&pipeline, &postgres, "initial");
    let mut service = pipeline.run("");
    postgres
        .run("BEGIN; TRUNCATE cart; INSERT INTO cart (user_id, item_id, quantity) VALUES (1, 1, 7); COMMIT;");
    postgres.change_at_random(random, 200);
    wait_until_equal(&postgres, &mut service);
    wait_for_catalogue(&postgres, &mut service);
    assert_eq!(service.http().json("/status")["rejected"], 0);
    service.stop();

    // A fleet takes the rows over, and a second snapshot reads them all again.
    pipeline.desk.run(&pipeline.configured("scale-out"));
    drop(connector);
    let [mut first, mut second] = ["a", "b"].map(|name| pipeline.member("users", name, ""));
    let mut items = pipeline.member("items", "items", "");
    let connector = debezium(&pipeline, &postgres, "always");
    wait_for_balance(&mut [&mut first, &mut second], 4 * (1 + TABLES.len()));
    postgres.change_at_random(random, 200);
    wait_until_equal(&postgres, &mut first);

    // Whichever member has the rows is killed, and the other restores them from the changelog.
    let has_the_rows = |member: &mut Running| {
        let status = member.http().json("/status");
        let mut served = status["partitions"].as_array().unwrap().iter();
        served.any(|served| served["partition"] == 0)
    };
    let mut survivor = if has_the_rows(&mut first) {
        second
    } else {
        std::mem::replace(&mut first, second)
    };
    postgres.change_at_random(random, 100);
    drop(first);
    postgres.run("TRUNCATE ratings");
    postgres.change_at_random(random, 200);
    wait_until_equal(&postgres, &mut survivor);
    wait_for_catalogue(&postgres, &mut items);
    assert_eq!(survivor.http().json("/status")["rejected"], 0);
    drop(connector);

    let all = topics.map(|topic| format!("--topic {topic}")).join(" ");
    pipeline
        .desk
        .run(&pipeline.configured(&format!("replay {all} --state replayed")));
    assert_eq!(pipeline.desk.history("replayed"), postgres.strengths());
}

fn cart_change(op: &str, id: u32, user: &str) -> Message {
    let row = json!({ "id": id, "user_id": user, "item_id": "teapot", "quantity": 2 });
    let (before, after) = match op {
        "d" => (
            json!({ "id": id, "user_id": "", "item_id": "", "quantity": 0 }),
            json!(null),
        ),
        _ => (json!(null), row),
    };
    let payload = json!({ "op": op, "before": before, "after": after, "source": { "table": "cart" } });
    Message { key: json!({ "id": id }).to_string(), payload: payload.to_string().into() }
}

#[test]
fn a_delete_of_an_unknown_row_is_rejected_with_the_remedy_and_a_forget_erases_a_user_s_rows() {
    for is_fleet in [false, true] {
        let pipeline = Pipeline::new();
        let producer = pipeline.producer(&[]);
        let changes = [
            ("c", 1, "ann"),
            ("c", 2, "bob"),
            ("c", 3, "bob"),
            ("d", 2, ""),
            ("d", 9, ""),
        ];
        producer.send(&changes.map(|(op, id, user)| cart_change(op, id, user)));
        let mut service = if is_fleet {
            pipeline.member("users", "a", "")
        } else {
            pipeline.run("")
        };
        let reject = pipeline.follow("rejects").take(1).remove(0);
        assert_says(
            &header_of(&reject, "reason"),
            &["was never seen", "REPLICA IDENTITY FULL"],
        );
        assert!(reject.payload().is_some());
        let http = service.http();
        http.status_when(|status| status["events"] == 4 && status["rejected"] == 1);

        // After a `forget`, deleting the row is no error, and reading the other row again adds nothing.
        producer.send(&[Message::of(&json!({ "op": "forget", "user": "ann" }))]);
        http.status_when(|status| status["events"] == 5);
        if is_fleet {
            let (changelog, mut last) = (pipeline.follow("changelog"), LastLists::new());
            eventually(|| {
                changelog.compact_into(&mut last);
                let kept = json!(Vec::from_iter(last.values())).to_string();
                holds(kept.contains("\"bob\"") && !kept.contains("\"ann\""), kept)
            });
        }
        producer.send(&[cart_change("d", 1, ""), cart_change("r", 3, "bob")]);
        let status = http.status_when(|status| status["duplicates"] == 2);
        assert_eq!([&status["events"], &status["rejected"]], [5, 1]);
        assert_eq!(http.json("/users/bob/history")["items"][0]["strength"], 2.0);
    }
}
