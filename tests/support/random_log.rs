//! A seeded log with every kind of event in it, and some messages that are not events.

use serde_json::{Value, json};

#[derive(Clone)]
pub struct Message {
    pub key: String,
    pub payload: Vec<u8>,
}

impl Message {
    /// Keyed as producers should key it.
    pub fn of(event: &Value) -> Self {
        let key = event["user"]
            .as_str()
            .or(event["item"].as_str())
            .unwrap_or_default();
        Self { key: key.to_owned(), payload: event.to_string().into_bytes() }
    }

    pub fn click(user: &str, item: &str) -> Self {
        Self::of(&json!({ "user": user, "item": item }))
    }

    pub fn merge(user: &str, into: &str) -> Self {
        Self::of(&json!({ "op": "merge", "user": user, "into": into }))
    }
}

pub struct RandomLog {
    random: fastrand::Rng,
    users: usize,
    items: usize,
    count: u64,
}

impl RandomLog {
    pub fn new(seed: u64, users: usize, items: usize) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), users, items, count: 0 }
    }

    pub fn messages(&mut self, count: usize) -> Vec<Message> {
        (0..count).map(|_| self.message()).collect()
    }

    /// The same, with blocks, retractions and impressions among them.
    pub fn messages_with_mistakes(&mut self, count: usize) -> Vec<Message> {
        let mut messages: Vec<Message> = Vec::new();
        while messages.len() < count {
            let user = format!("u{}", self.random.usize(..self.users));
            let message = match self.random.u8(..100) {
                0 => Message::of(&json!({ "op": "block", "user": user })),
                1..4 => Message::of(&json!({ "op": "unblock", "user": user })),
                4..20 => self.retraction(&messages).unwrap_or_else(|| self.message()),
                20..40 => {
                    let items: Vec<String> =
                        (0..4).map(|_| format!("i{}", self.random.usize(..10))).collect();
                    let list = self.random.choice(["home", "cart"]);
                    Message::of(&json!({ "op": "impression", "user": user, "items": items, "list": list }))
                }
                _ => self.message(),
            };
            messages.push(message);
        }
        messages
    }

    /// For one of the earlier messages, which may have been taken back already.
    fn retraction(&mut self, earlier: &[Message]) -> Option<Message> {
        let mut event: Value = serde_json::from_slice(&self.random.choice(earlier)?.payload).ok()?;
        let fields = event.as_object_mut()?;
        fields.remove("id");
        fields
            .insert("op".into(), "retract".into())
            .is_none()
            .then(|| Message::of(&event))
    }

    fn message(&mut self) -> Message {
        self.count += 1;
        let random = &mut self.random;
        let mut skewed = |count: usize| (random.f32().powi(2) * count as f32) as usize;
        let (user, item) = (
            format!("u{}", skewed(self.users)),
            format!("i{}", skewed(self.items)),
        );
        let kinds = ["view", "click", "cart", "like", "purchase", "dislike"];
        Message::of(&match random.u32(..1000) {
            0..3 => json!({ "op": "forget", "user": user }),
            3..5 => json!({ "op": "hide", "item": item }),
            5..10 => json!({ "op": "unhide", "item": item }),
            10..15 => json!({ "op": "item", "item": item, "categories": [format!("c{}", random.u8(..3))] }),
            15..18 => {
                return Message { key: user, payload: format!("{{\"cut short\": {}", self.count).into() };
            }
            18..21 => json!({ "user": user, "item": item, "rating": format!("number {}", self.count) }),
            21..70 => json!({ "op": "delete", "user": user, "item": item }),
            70..130 => json!({ "user": user, "item": item, "rating": random.u8(1..6) }),
            130..200 => {
                json!({ "user": user, "item": item, "rating": random.u8(1..6), "time": 1_700_000_000 + random.u32(..99) })
            }
            200..300 => json!({ "user": user, "item": item, "id": format!("e{}", random.u8(..5)) }),
            300..600 => {
                json!({ "user": user, "item": item, "type": random.choice(kinds), "value": random.u8(1..4) })
            }
            _ => json!({ "user": user, "item": item }),
        })
    }
}
