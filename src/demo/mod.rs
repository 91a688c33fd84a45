//! `foldin demo`: the real service and an embedded broker in one process, and a few scenes on them.

mod goods;
mod list_scenes;
mod scenes;
mod shop;
mod stage;

use std::sync::Arc;
use std::time::Duration;

use foldin_core::error::{Context, Error, Result};
use foldin_core::event::Event;
use foldin_core::settings::Settings;
use foldin_ingest::CheckedFile;
use shop::Shop;
use stage::{Narrator, Stage};

use crate::kafka::{Cluster, EmbeddedBroker};
use crate::service::http::{self, HttpSettings};
use crate::service::{self, Control, Role, Wiring};
use crate::state;

/// The made-up shop starts with this many events before the first model, and as many after it for the ranking
/// to learn from.
const SHOP_EVENTS: usize = 6000;
const SHOP_PAUSE: Duration = Duration::from_millis(20);
const SHOP_EVENTS_PER_FRONT_PAGE: usize = 10;
const SHOP_EVENTS_PER_RETRAIN: usize = 2000;

pub(crate) enum Log {
    Shop,
    File {
        events: Box<CheckedFile>,
        items: Vec<Event>,
    },
}

pub(crate) fn run(settings: &Settings, log: Log, stays_open: bool, say: Narrator<'_>) -> Result<()> {
    let broker = EmbeddedBroker::start()?;
    // The demo asks for each retrain, so that the scenes can show what happens without one.
    let mut settings = settings.clone().with("retrain.enabled", false)?;
    if matches!(log, Log::Shop) {
        settings = settings.over(&crate::settings::empty().with_toml(shop::SETTINGS)?);
    }
    if !stays_open {
        settings.set("http.listen", "off")?;
    }

    let (http_settings, control) = (HttpSettings::read(&settings)?, Arc::new(Control::default()));
    let runtime = service::start_runtime(control.clone())?;
    let folder = tempfile::tempdir().or_system("making a temporary folder")?;
    let engine = state::open(folder.path(), &settings)?;
    let cluster = Cluster::new(&broker.settings)?;
    let wiring = Wiring::new(
        Role::Demo,
        broker.settings.clone(),
        cluster,
        &engine,
        control.clone(),
    );
    let address = http::start(&runtime, &http_settings, &engine, Some(&wiring))?;
    let mut stage = Stage::new(&wiring, engine.reader(), say)?;

    std::thread::scope(|scope| {
        let service = scope.spawn(|| {
            let outcome = service::run(&wiring, engine, &settings);
            control.stop();
            outcome
        });
        let told = tell(&mut stage, log, address);
        // With --serve, Ctrl-C is the normal way to end the demo, so it is no error.
        let told = if control.is_stopping() { Ok(()) } else { told };
        control.stop();
        service
            .join()
            .unwrap_or_else(|_| Err(Error::system("the service panicked")))
            .and(told)
    })
}

fn tell(stage: &mut Stage<'_>, log: Log, page: Option<std::net::SocketAddr>) -> Result<()> {
    let mut shop = None;
    match log {
        Log::Shop => {
            let shop = shop.insert(Shop::new(
                stage.is_explicit(),
                2 * SHOP_EVENTS,
                service::now_millis() / 1000,
            ));
            stage.send(&shop.catalogue()?)?;
            stage.send(&shop.events(SHOP_EVENTS)?)?;
            stage.retrain()?;
            shop.events(SHOP_EVENTS)?
                .chunks(50)
                .try_for_each(|events| stage.send(events))?;
        }
        Log::File { events, items } => {
            stage.send(&items)?;
            events.read(stage::EVENTS_AT_ONCE, |events| stage.send(events))?;
            stage.retrain()?;
        }
    }
    let item = scenes::play(stage)?;
    list_scenes::show_the_kinds(stage, &item)?;
    if let Some(shop) = &mut shop {
        list_scenes::a_filter_follows_the_stock(stage, &item)?;
        list_scenes::an_experiment_finds_a_difference(stage, shop)?;
    }

    let Some(address) = page else {
        return stage.say("That is the whole loop. foldin demo --serve keeps it running, with a live page.");
    };
    stage.send_raw(br#"{"user": "shopper-1", "item": "sku-1", "rating": "five stars"}"#)?;
    stage.say(&format!(
        "The shop is open at http://{address}/ until you press Ctrl-C."
    ))?;
    for step in 1_usize.. {
        stage.pause(SHOP_PAUSE)?;
        if let Some(shop) = &mut shop {
            stage.send(&shop.events(1)?)?;
            if step.is_multiple_of(SHOP_EVENTS_PER_FRONT_PAGE) {
                let events = shop.show_front_page(&stage.state.read())?;
                stage.send(&events)?;
            }
            if step.is_multiple_of(SHOP_EVENTS_PER_RETRAIN) {
                stage.request_retrain();
            }
        }
    }
    Ok(())
}
