//! The long round: `make soak`.

use crate::broker::Broker;
use crate::pipeline::Pipeline;
use crate::support::number;
use crate::support::process::pause;
use crate::support::random_log::RandomLog;

const KILLS: usize = 200;
const BROKER_RESTARTS: usize = 10;
const EVENTS_PER_KILL: usize = 25_500;
/// Room for about one user in twenty by the end, so nearly every batch reads users back and evicts others.
const BUDGET: u64 = 140_000_000;

#[test]
#[ignore = "takes many minutes: make soak"]
fn soak() {
    let mut broker = Broker::start();
    let (mut pipeline, mut log) = (Pipeline::on(&broker), RandomLog::new(1, 20_000, 5000));
    let (mut random, mut peak_memory) = (fastrand::Rng::with_seed(1), 0);
    let budget = format!("--set memory.budget={BUDGET}");
    for kill in 1..=KILLS {
        let mut service = pipeline.run(&budget);
        // One in ten is killed while it starts.
        if kill % 10 != 5 {
            service.says("reading ");
        }
        pipeline.send(&log.messages(EVENTS_PER_KILL));
        if kill % (KILLS / BROKER_RESTARTS) == 0 {
            broker.restart();
            println!("{kill} kills, {} messages", kill * EVENTS_PER_KILL);
        }
        pause(random.u64(..1500));
        service.assert_alive();
        peak_memory = peak_memory.max(service.peak_memory());
    }
    // Reading users back is slow, so it may be far behind. That may take any time, while it makes progress.
    let mut service = pipeline.run(&budget);
    let (http, mut events) = (service.http(), 0.0);
    loop {
        let status =
            http.status_when(|status| status["catching_up"] == false || number(&status["events"]) > events);
        events = number(&status["events"]);
        if status["catching_up"] == false {
            assert!(
                number(&status["users_in_memory"]) < number(&status["users"]) / 4.0,
                "{status}"
            );
            break;
        }
        pause(1000);
    }
    pipeline.settle();
    peak_memory = peak_memory.max(service.peak_memory());
    pipeline.verify(service);

    let state = pipeline.inspect("");
    let (events, pairs) = (
        state["events"].as_u64().unwrap(),
        state["pairs"].as_u64().unwrap(),
    );
    println!(
        "{KILLS} kills, {BROKER_RESTARTS} broker restarts, {} messages, {events} events, {pairs} pairs, {} models: \
         nothing lost, nothing doubled. Peak memory {} MB",
        KILLS * EVENTS_PER_KILL,
        state["model"],
        peak_memory / 1_000_000
    );
    assert!(peak_memory <= BUDGET * 6 / 5);
}
