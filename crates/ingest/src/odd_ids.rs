//! Warnings about ids that are read as they are, but probably do not mean what they say.

use foldhash::HashMap;
use foldin_core::event::{Event, Id, Role, excerpt};
use unicode_normalization::is_nfc;

/// Every event is counted up to here, and after that one in `STRIDE`, which is prime to miss any pattern.
const COUNTED_IN_FULL: u64 = 10_000;
const STRIDE: u64 = 61;
/// At this many users, those with under a thousandth of the events are dropped.
const MAX_USERS: usize = 20_000;

#[derive(Default)]
pub(super) struct OddIds {
    events: u64,
    /// About how many events each of the busier users has.
    by_user: HashMap<Id, u64>,
    /// The first id that ends in `.0`, and the first that Unicode can also write in another way.
    with_a_point: Option<(Role, Id)>,
    with_another_form: Option<(Role, Id)>,
}

impl OddIds {
    pub fn note(&mut self, events: &[Event]) {
        for (user, item, _) in events.iter().filter_map(Event::addition) {
            self.events += 1;
            if self.events <= COUNTED_IN_FULL {
                self.count(user, 1);
            } else if self.events.is_multiple_of(STRIDE) {
                self.count(user, STRIDE);
            }
            for (role, id) in [(Role::User, user), (Role::Item, item)] {
                if id.ends_with(".0")
                    && self.with_a_point.is_none()
                    && id[..id.len() - 2].parse::<i128>().is_ok()
                {
                    self.with_a_point = Some((role, id.clone()));
                }
                if !id.is_ascii() && self.with_another_form.is_none() && has_a_plainer_form(id) {
                    self.with_another_form = Some((role, id.clone()));
                }
            }
        }
    }

    pub fn warn(&self, file: &str) {
        if let Some((user, events)) = self.giant_user() {
            let (user, share) = (excerpt(user, 60), (100 * events / self.events).min(100));
            tracing::warn!(
                "{file}: the user {user} has {share}% of the events. If that id stands for guests, \
                 --missing-user {user} leaves them out, and with --user-col USER,OTHER another column stands in"
            );
        }
        if let Some((role, id)) = &self.with_a_point {
            tracing::warn!(
                "{file}: the {role} {id:?} is text, so it is not the same as {}. If it was a number, export it as one",
                &id[..id.len() - 2]
            );
        }
        if let Some((role, id)) = &self.with_another_form {
            let shown: String = id.chars().take(60).flat_map(char::escape_default).collect();
            tracing::warn!(
                "{file}: the {role} \"{shown}\" is not in Unicode's plainest form. Ids are compared byte for byte, \
                 so one that looks the same may be another {role}. Normalise them to NFKC where they are made"
            );
        }
    }

    fn count(&mut self, user: &Id, events: u64) {
        if self.by_user.len() == MAX_USERS {
            self.by_user.retain(|_, count| *count * 1000 > self.events);
        }
        *self.by_user.entry(user.clone()).or_default() += events;
    }

    /// The user who has far more events than the next, which takes less evidence if their id is a placeholder.
    fn giant_user(&self) -> Option<(&Id, u64)> {
        let (user, &most) = self.by_user.iter().max_by_key(|&(user, count)| (count, user))?;
        let others = self.by_user.iter().filter(|(other, _)| *other != user);
        let next = others.map(|(_, &count)| count).max()?;
        let is_giant = if is_a_placeholder(user) {
            10 * most >= self.events && most >= 2 * next
        } else {
            5 * most >= self.events && most >= 10 * next
        };
        is_giant.then_some((user, most))
    }
}

/// Such as `0`, `-1`, `guest` or a UUID of zeros.
fn is_a_placeholder(id: &str) -> bool {
    let words = [
        "-1",
        "?",
        "guest",
        "anonymous",
        "anon",
        "unknown",
        "default",
        "false",
        "unset",
        "na",
        "null",
    ];
    id.bytes().all(|byte| b"0-".contains(&byte)) || words.contains(&id.to_lowercase().as_str())
}

/// Whether it has an accent apart from its letter, a character that cannot be seen, a ligature, or full-width ASCII.
fn has_a_plainer_form(id: &str) -> bool {
    let is_odd = |c| {
        matches!(
            c,
            '\u{a0}' | '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}'
        ) || matches!(c, '\u{fb00}'..='\u{fb06}' | '０'..='９' | 'Ａ'..='Ｚ' | 'ａ'..='ｚ')
    };
    !is_nfc(id) || id.contains(is_odd)
}
