//! A made-up shop, the same each time: shoppers who keep mostly to one aisle, place orders, and come back for supplies.

use fastrand::Rng;
use foldin_core::engine::State;
use foldin_core::error::Result;
use foldin_core::event::Event;
use foldin_core::query::{self, ListQuery};
use serde_json::json;

use super::goods::{AISLES, DURABLES, Good, SUPPLIES, THINGS};

/// Its lists, and an experiment between three of them.
pub(super) const SETTINGS: &str = include_str!("shop.toml");
pub(super) const EXPERIMENT: &str = "front-page";

const SHOPPERS: usize = 1500;
/// After this many visits a shopper is forgotten and starts afresh, so that the shop can run for ever.
const VISITS_PER_LIFE: u8 = 12;
/// How many shoppers are in the shop at once.
const CROWD: usize = 8;
/// In the shop's past, there is an event about this often.
const SECONDS_PER_EVENT: i64 = 400;
/// An item is launched this often, and is the talk of its aisle until the next one there. From that the ranking
/// learns what to make of an item that takes off. Once all are on sale, they come back into fashion in turn.
const EVENTS_PER_LAUNCH: usize = 250;
/// The chance that a shopper clicks on a listed item of their own aisle, and on any other.
const CLICK_CHANCES: (f32, f32) = (0.06, 0.003);

pub(super) struct Shop {
    random: Rng,
    gives_ratings: bool,
    visits: Vec<u8>,
    /// The events still to come from each shopper who is in, last first.
    crowd: [Vec<Event>; CROWD],
    events_so_far: usize,
    /// When its past ends, in seconds since 1970, and how many events that past has.
    present: i64,
    past_events: usize,
}

impl Shop {
    /// Its first `past_events` are dated over the weeks before `present`. Later ones happen as they are sent.
    pub fn new(gives_ratings: bool, past_events: usize, present: i64) -> Self {
        Self {
            random: Rng::with_seed(1),
            gives_ratings,
            visits: vec![0; SHOPPERS],
            crowd: Default::default(),
            events_so_far: 0,
            present,
            past_events,
        }
    }

    pub fn catalogue(&self) -> Result<Vec<Event>> {
        Good::all().map(|good| event(&good.description())).collect()
    }

    pub fn events(&mut self, count: usize) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        while events.len() < count {
            let place = self.random.usize(..CROWD);
            match self.crowd[place].pop() {
                Some(event) => {
                    events.push(event);
                    self.events_so_far += 1;
                }
                None => self.crowd[place] = self.visit()?,
            }
        }
        Ok(events)
    }

    /// Shows a shopper the list that the experiment has for them. Returns the impression, and their click if they
    /// make one. They know nothing of the arms, and go by the items alone.
    pub fn show_front_page(&mut self, state: &State) -> Result<Vec<Event>> {
        let shopper = self.shopper();
        let user = id_of(shopper);
        let list = query::list(state, EXPERIMENT, &ListQuery::default().user(&user))?;
        let items: Vec<String> = list.items.into_iter().map(|listed| listed.item).collect();
        if items.is_empty() {
            return Ok(Vec::new());
        }
        let clicked = items.iter().find(|item| {
            let is_theirs = Good::with_id(item).is_some_and(|good| good.aisle == shopper % AISLES);
            self.random.f32()
                < if is_theirs {
                    CLICK_CHANCES.0
                } else {
                    CLICK_CHANCES.1
                }
        });
        let impression =
            event(&json!({ "op": "impression", "user": user, "items": items, "list": EXPERIMENT }));
        let click = clicked.map(|item| Event::click(&user, item));
        [impression].into_iter().chain(click).collect()
    }

    /// Those with low numbers are the regulars.
    fn shopper(&mut self) -> usize {
        (self.random.f32().powf(1.5) * SHOPPERS as f32) as usize % SHOPPERS
    }

    fn visit(&mut self) -> Result<Vec<Event>> {
        let shopper = self.shopper();
        let (user, mut events) = (id_of(shopper), Vec::new());
        self.visits[shopper] = (self.visits[shopper] + 1) % VISITS_PER_LIFE;
        if self.visits[shopper] == 0 {
            events.push(event(&json!({ "op": "forget", "user": user }))?);
        }
        let events_to_present = self.past_events.saturating_sub(self.events_so_far);
        let start = self.present - SECONDS_PER_EVENT * events_to_present as i64;
        for (step, (good, kind)) in (0..).zip(self.walk(shopper)) {
            let mut fields = json!({ "user": user, "item": good.id() });
            if self.gives_ratings {
                fields["rating"] =
                    (self.random.u8(1..3) + 3 * u8::from(good.aisle == shopper % AISLES)).into();
            } else {
                fields["type"] = kind.into();
            }
            if events_to_present > 0 {
                fields["time"] = (start + 20 * step).into();
            }
            events.push(event(&fields)?);
        }
        events.reverse();
        Ok(events)
    }

    /// A walk along one aisle, which is usually the shopper's own, and then their order. Each step has an event type.
    fn walk(&mut self, shopper: usize) -> Vec<(Good, &'static str)> {
        let (random, own) = (&mut self.random, shopper % AISLES);
        let aisle = if random.u8(..5) == 0 {
            random.usize(..AISLES)
        } else {
            own
        };
        let mut good = Good { aisle, place: (random.f32().powi(2) * DURABLES as f32) as usize % DURABLES };
        let mut steps = vec![(good, "click")];
        for _ in 0..random.usize(2..6) {
            // They compare the same thing in another style, or move along the shelf.
            let stride = if random.bool() { THINGS } else { random.usize(1..4) };
            good.place = (good.place + stride) % DURABLES;
            steps.push((good, if random.u8(..8) == 0 { "cart" } else { "click" }));
        }
        let launches = self.events_so_far / EVENTS_PER_LAUNCH + 1;
        let latest = (0..launches)
            .rev()
            .map(Good::launch)
            .find(|good| good.aisle == aisle);
        if let Some(latest) = latest.filter(|_| random.u8(..4) > 0) {
            steps.insert(random.usize(..=steps.len()), (latest, "click"));
        }
        if random.bool() {
            let (chosen, _) = steps[random.usize(..steps.len())];
            steps.push((chosen, "purchase"));
            if random.u8(..3) > 0 {
                steps.push((chosen.partner(), "purchase"));
            }
        }
        if aisle == own && random.bool() {
            let favourite = shopper / AISLES % SUPPLIES;
            steps.push((Good { aisle, place: DURABLES + favourite }, "purchase"));
        }
        steps.retain(|(good, _)| good.is_on_sale(launches));
        steps
    }
}

fn id_of(shopper: usize) -> String {
    format!("shopper-{shopper}")
}

pub(super) fn event(json: &serde_json::Value) -> Result<Event> {
    Event::from_json(&json.to_string())
}
