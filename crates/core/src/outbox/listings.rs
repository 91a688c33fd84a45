//! Which items are on somebody's last list.

use super::mailbox::LastList;
use crate::index::{ItemIndex, grown};

/// The counts for one of the users' lists.
#[derive(Default)]
pub(super) struct Listings {
    /// How many users' lists hold each item.
    users: Vec<u32>,
    /// How many items any list holds.
    items: usize,
}

impl Listings {
    pub fn item_count(&self) -> usize {
        self.items
    }

    pub fn holds(&self, item: ItemIndex) -> bool {
        self.users.get(item.at()).is_some_and(|&users| users > 0)
    }

    pub fn add(&mut self, list: &LastList) {
        for item in &list.items {
            let users = grown(&mut self.users, item.at());
            self.items += usize::from(*users == 0);
            *users += 1;
        }
    }

    pub fn remove(&mut self, list: &LastList) {
        for item in &list.items {
            self.users[item.at()] -= 1;
            self.items -= usize::from(self.users[item.at()] == 0);
        }
    }
}
