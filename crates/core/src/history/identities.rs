//! Which ids have been merged into which.
//!
//! An *alias* is an id that was merged into an *account*. It has no history of its own. Both ends of the link are
//! kept, because in a fleet they may be in different partitions.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::event::Id;

/// One id's ends of its links. It is an alias or an account, and never both.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Links {
    /// The account that this id was merged into.
    pub account: Option<Id>,
    /// The ids that were merged into this one, oldest first.
    pub aliases: Vec<Id>,
}

/// What is stored of an id that has links. One with none left is deleted.
#[derive(Clone, Debug, PartialEq)]
pub struct Identity {
    pub id: Id,
    /// In a fleet, the id's home.
    pub partition: Option<i32>,
    pub links: Links,
}

#[derive(Default)]
pub struct Identities {
    /// Each with the number that it is stored under.
    by_id: HashMap<Id, (u64, Identity)>,
    next_number: u64,
    dirty: BTreeMap<u64, Identity>,
}

impl Links {
    pub fn is_empty(&self) -> bool {
        self.account.is_none() && self.aliases.is_empty()
    }
}

impl Identities {
    #[inline]
    pub fn get(&self, id: &str) -> Option<&Identity> {
        self.by_id.get(id).map(|(_, identity)| identity)
    }

    /// `None` unless the id is an alias.
    #[inline]
    pub fn account_of(&self, id: &str) -> Option<&Id> {
        self.get(id)?.links.account.as_ref()
    }

    pub fn aliases_of(&self, id: &str) -> &[Id] {
        self.get(id).map_or(&[], |identity| &identity.links.aliases)
    }

    /// Every id that has links, in the order that they got them.
    pub fn all(&self) -> Vec<&Identity> {
        let mut all: Vec<_> = self.by_id.values().collect();
        all.sort_unstable_by_key(|(number, _)| *number);
        all.into_iter().map(|(_, identity)| identity).collect()
    }

    /// Changes the links of an id whose home is `partition`.
    pub(crate) fn edit<T>(
        &mut self,
        id: &Id,
        partition: Option<i32>,
        edit: impl FnOnce(&mut Links) -> T,
    ) -> T {
        let (number, before) = match self.by_id.get(id) {
            Some((number, identity)) => (*number, identity.links.clone()),
            None => (self.next_number, Links::default()),
        };
        let mut links = before.clone();
        let outcome = edit(&mut links);
        if links != before {
            let identity = Identity { id: id.clone(), partition, links };
            self.dirty.insert(number, identity.clone());
            self.restore(number, identity);
        }
        outcome
    }

    pub(crate) fn restore(&mut self, number: u64, identity: Identity) {
        self.next_number = self.next_number.max(number + 1);
        if identity.links.is_empty() {
            self.by_id.remove(&identity.id);
        } else {
            self.by_id.insert(identity.id.clone(), (number, identity));
        }
    }

    pub(crate) fn drop_partition(&mut self, partition: i32) {
        let is_in_it = |_: &Id, (_, identity): &mut (u64, Identity)| identity.partition == Some(partition);
        for (_, (number, identity)) in self.by_id.extract_if(is_in_it) {
            self.dirty
                .insert(number, Identity { links: Links::default(), ..identity });
        }
    }

    /// How each id that has changed since the last call stands now, by its number.
    pub(crate) fn take_dirty(&mut self) -> BTreeMap<u64, Identity> {
        std::mem::take(&mut self.dirty)
    }
}
