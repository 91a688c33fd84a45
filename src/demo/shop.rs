//! A made-up shop, the same each time: shoppers who keep mostly to a few aisles.

use fastrand::Rng;
use foldin_core::error::Result;
use foldin_core::event::Event;
use serde_json::json;

const AISLES: [(&str, [&str; 4], [&str; 6]); 8] = [
    (
        "tea",
        ["Cast-iron", "Glass", "Porcelain", "Bamboo"],
        [
            "teapot",
            "teacup",
            "tea caddy",
            "infuser",
            "matcha bowl",
            "tea tray",
        ],
    ),
    (
        "camping",
        ["Ultralight", "Alpine", "Compact", "Expedition"],
        ["tent", "sleeping bag", "stove", "lantern", "backpack", "hammock"],
    ),
    (
        "garden",
        ["Copper", "Galvanised", "Heritage", "Balcony"],
        [
            "trowel",
            "watering can",
            "planter",
            "secateurs",
            "trellis",
            "bird feeder",
        ],
    ),
    (
        "baking",
        ["Stoneware", "Non-stick", "Enamel", "Professional"],
        [
            "loaf tin",
            "mixing bowl",
            "pie dish",
            "rolling pin",
            "muffin tray",
            "cake stand",
        ],
    ),
    (
        "cycling",
        ["Commuter", "Gravel", "Racing", "Touring"],
        [
            "helmet",
            "saddle",
            "bike light",
            "pannier",
            "tyre pump",
            "bike lock",
        ],
    ),
    (
        "music",
        ["Studio", "Vintage", "Travel", "Stage"],
        [
            "guitar",
            "headphones",
            "microphone",
            "amplifier",
            "metronome",
            "keyboard",
        ],
    ),
    (
        "painting",
        ["Student", "Artist's", "Pocket", "Atelier"],
        [
            "easel",
            "sketchbook",
            "brush set",
            "watercolours",
            "palette",
            "canvas",
        ],
    ),
    (
        "pets",
        ["Small", "Large", "Padded", "Washable"],
        [
            "dog bed",
            "cat tree",
            "harness",
            "pet carrier",
            "chew toy",
            "collar",
        ],
    ),
];
const ITEMS_PER_AISLE: usize = 24;
const SHOPPERS: usize = 1500;
/// After this many visits a shopper is forgotten and starts afresh, so that the shop can run for ever.
const VISITS_PER_LIFE: u8 = 8;
/// How many shoppers are in the shop at once.
const CROWD: usize = 8;

pub(super) struct Shop {
    random: Rng,
    gives_ratings: bool,
    visits: Vec<u8>,
    /// The events still to come from each shopper who is in, last first.
    crowd: [Vec<Event>; CROWD],
}

impl Shop {
    pub fn new(gives_ratings: bool) -> Self {
        Self {
            random: Rng::with_seed(1),
            gives_ratings,
            visits: vec![0; SHOPPERS],
            crowd: Default::default(),
        }
    }

    pub fn catalogue(&self) -> Result<Vec<Event>> {
        let describe = |number: usize| {
            let ((aisle, styles, things), place) =
                (AISLES[number / ITEMS_PER_AISLE], number % ITEMS_PER_AISLE);
            let title = format!(
                "{} {}",
                styles[place / things.len()],
                things[place % things.len()]
            );
            event(
                &json!({ "op": "item", "item": format!("sku-{number}"), "title": title, "categories": [aisle] }),
            )
        };
        (0..AISLES.len() * ITEMS_PER_AISLE).map(describe).collect()
    }

    pub fn events(&mut self, count: usize) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        while events.len() < count {
            let place = self.random.usize(..CROWD);
            match self.crowd[place].pop() {
                Some(event) => events.push(event),
                None => self.crowd[place] = self.visit()?,
            }
        }
        Ok(events)
    }

    /// A walk along one aisle, which is usually the shopper's own.
    fn visit(&mut self) -> Result<Vec<Event>> {
        let random = &mut self.random;
        let shopper = random.usize(..SHOPPERS);
        let user = format!("shopper-{shopper}");
        let aisle = if random.u8(..5) == 0 {
            random.usize(..AISLES.len())
        } else {
            shopper % AISLES.len()
        };
        let (mut events, mut place) = (
            Vec::new(),
            (random.f32().powi(2) * ITEMS_PER_AISLE as f32) as usize,
        );
        self.visits[shopper] = (self.visits[shopper] + 1) % VISITS_PER_LIFE;
        if self.visits[shopper] == 0 {
            events.push(event(&json!({ "op": "forget", "user": user }))?);
        }
        for _ in 0..random.usize(3..8) {
            let item = format!("sku-{}", aisle * ITEMS_PER_AISLE + place % ITEMS_PER_AISLE);
            events.push(if self.gives_ratings {
                Event::rating(
                    &user,
                    &item,
                    f64::from(random.u8(1..3) + 3 * u8::from(aisle == shopper % AISLES.len())),
                )?
            } else {
                let kind = ["purchase", "cart"].get(random.usize(..8)).unwrap_or(&"click");
                event(&json!({ "user": user, "item": item, "type": kind }))?
            });
            place += random.usize(1..4);
        }
        events.reverse();
        Ok(events)
    }
}

pub(super) fn event(json: &serde_json::Value) -> Result<Event> {
    Event::from_json(&json.to_string())
}
