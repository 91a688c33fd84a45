//! What a test of your own can do: feed events to the engine, and assert on the lists.
//! Run it with `cargo run --release --example replay_test`.

use foldin::{Engine, Event, Settings, Source, Update};

const TEA: [&str; 4] = ["teapot", "teacup", "strainer", "green tea"];
const CAMPING: [&str; 4] = ["tent", "stove", "lantern", "sleeping bag"];

fn main() -> foldin::Result<()> {
    let mut engine = Engine::in_memory(&Settings::default().with("ranking.count", 3)?)?;

    // Forty shoppers, who each keep to one aisle.
    let mut log = Vec::new();
    for shopper in 0..40 {
        let aisle = if shopper % 2 == 0 { TEA } else { CAMPING };
        for item in aisle.iter().cycle().skip(shopper / 2).take(3) {
            log.push(Event::click(&format!("shopper-{shopper}"), item)?);
        }
    }
    engine.apply(&log)?;

    // One purchase by a newcomer, in the JSON that the events topic takes.
    let purchase = Event::from_json(r#"{"user": "newcomer", "item": "tent", "type": "purchase"}"#)?;
    let updates = engine.apply(&[purchase])?;

    let [Update::List(list)] = &updates[..] else {
        panic!("expected one list, got {updates:?}")
    };
    assert_eq!((list.source, list.version), (Source::Personal, 1));
    for entry in &list.items {
        assert!(CAMPING[1..].contains(&entry.item.as_str()));
        println!("{} {:.2}", entry.item, entry.score);
    }
    Ok(())
}
