//! What the made-up shop sells. Each aisle has six things in four styles, and three supplies that run out.

use serde_json::{Value, json};

struct Aisle {
    name: &'static str,
    styles: [&'static str; STYLES],
    /// Each goes with its neighbour: the first with the second, the third with the fourth, and so on.
    things: [&'static str; THINGS],
    supplies: [&'static str; SUPPLIES],
}

const STYLES: usize = 4;
pub(super) const THINGS: usize = 6;
pub(super) const SUPPLIES: usize = 3;
pub(super) const DURABLES: usize = STYLES * THINGS;
pub(super) const AISLES: usize = 8;
const PER_AISLE: usize = DURABLES + SUPPLIES;
const BRANDS: [&str; 5] = ["Alder", "Birch", "Cedar", "Larch", "Rowan"];

const SHELVES: [Aisle; AISLES] = [
    Aisle {
        name: "tea",
        styles: ["Cast-iron", "Glass", "Porcelain", "Bamboo"],
        things: [
            "teapot",
            "teacup",
            "tea caddy",
            "infuser",
            "matcha bowl",
            "tea tray",
        ],
        supplies: ["Earl Grey", "Sencha", "Paper filters"],
    },
    Aisle {
        name: "camping",
        styles: ["Ultralight", "Alpine", "Compact", "Expedition"],
        things: ["tent", "sleeping bag", "stove", "lantern", "backpack", "hammock"],
        supplies: ["Gas cartridge", "Trail mix", "Insect repellent"],
    },
    Aisle {
        name: "garden",
        styles: ["Copper", "Galvanised", "Heritage", "Balcony"],
        things: [
            "trowel",
            "secateurs",
            "planter",
            "watering can",
            "trellis",
            "bird feeder",
        ],
        supplies: ["Compost", "Bird seed", "Tomato feed"],
    },
    Aisle {
        name: "baking",
        styles: ["Stoneware", "Non-stick", "Enamel", "Professional"],
        things: [
            "loaf tin",
            "mixing bowl",
            "pie dish",
            "rolling pin",
            "muffin tray",
            "cake stand",
        ],
        supplies: ["Bread flour", "Dried yeast", "Baking paper"],
    },
    Aisle {
        name: "cycling",
        styles: ["Commuter", "Gravel", "Racing", "Touring"],
        things: [
            "helmet",
            "bike light",
            "saddle",
            "pannier",
            "tyre pump",
            "bike lock",
        ],
        supplies: ["Inner tube", "Chain oil", "Energy bars"],
    },
    Aisle {
        name: "music",
        styles: ["Studio", "Vintage", "Travel", "Stage"],
        things: [
            "guitar",
            "amplifier",
            "microphone",
            "headphones",
            "metronome",
            "keyboard",
        ],
        supplies: ["Steel strings", "Plectrums", "Manuscript paper"],
    },
    Aisle {
        name: "painting",
        styles: ["Student", "Artist's", "Pocket", "Atelier"],
        things: [
            "easel",
            "canvas",
            "brush set",
            "palette",
            "sketchbook",
            "watercolours",
        ],
        supplies: ["Titanium white", "Linseed oil", "Charcoal sticks"],
    },
    Aisle {
        name: "pets",
        styles: ["Small", "Large", "Padded", "Washable"],
        things: [
            "dog bed",
            "chew toy",
            "harness",
            "collar",
            "cat tree",
            "pet carrier",
        ],
        supplies: ["Dog biscuits", "Cat litter", "Dry food"],
    },
];

/// One item. An aisle's durables come first, style by style, and then its supplies.
#[derive(Clone, Copy)]
pub(super) struct Good {
    pub aisle: usize,
    pub place: usize,
}

impl Good {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..AISLES * PER_AISLE).map(Self::numbered)
    }

    /// The last style of each aisle, which the shop brings in one item at a time, going round the aisles.
    pub fn launch(number: usize) -> Self {
        Self { aisle: number % AISLES, place: DURABLES - THINGS + number / AISLES % THINGS }
    }

    /// Whether it is on sale once there have been this many launches.
    pub fn is_on_sale(self, launches: usize) -> bool {
        let thing = self
            .place
            .checked_sub(DURABLES - THINGS)
            .filter(|&thing| thing < THINGS);
        thing.is_none_or(|thing| thing * AISLES + self.aisle < launches)
    }

    pub fn with_id(id: &str) -> Option<Self> {
        id.strip_prefix("sku-")?.parse().ok().map(Self::numbered)
    }

    fn numbered(number: usize) -> Self {
        Self { aisle: number / PER_AISLE, place: number % PER_AISLE }
    }

    fn number(self) -> usize {
        self.aisle * PER_AISLE + self.place
    }

    pub fn id(self) -> String {
        format!("sku-{}", self.number())
    }

    /// The durable that goes with this one, in the same style.
    pub fn partner(self) -> Self {
        Self { place: self.place ^ 1, ..self }
    }

    /// Its `item` event.
    pub fn description(self) -> Value {
        let (aisle, number) = (&SHELVES[self.aisle], self.number());
        let (style, thing) = (self.place / THINGS, self.place % THINGS);
        let (title, price) = match aisle.styles.get(style) {
            Some(name) => (format!("{name} {}", aisle.things[thing]), 12 + number * 37 % 80),
            None => (aisle.supplies[thing].to_owned(), 3 + number % 6),
        };
        let brand = BRANDS[(self.aisle + style) % BRANDS.len()];
        json!({
            "op": "item", "item": self.id(), "title": title, "categories": [aisle.name],
            "attributes": { "price": price, "brand": brand, "in_stock": number % 13 != 7 },
        })
    }
}
