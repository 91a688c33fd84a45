//! Which ids have been merged into which.
//!
//! An *alias* is an id that was merged into an *account*. It has no history of its own. Both ends of the link are
//! kept, because in a fleet they may be in different partitions.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::ids::id_hash;
use crate::erasure::{Record, Trace};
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
    /// Each with the number that it is stored under, whose upper half is the hash of its id. One that has lost its
    /// links stays until that is stored.
    by_id: HashMap<Id, (u64, Identity)>,
    /// How many ids have ever got links. It gives a number its lower half.
    made: u64,
    dirty: BTreeMap<u64, Identity>,
    /// The ids that have changed since the last commit.
    changed: Vec<Id>,
    traces: Vec<Trace>,
}

impl Links {
    pub fn is_empty(&self) -> bool {
        self.account.is_none() && self.aliases.is_empty()
    }

    /// The ids in the record that holds these links of `own`.
    fn ids<'a>(&'a self, own: &'a Id) -> impl Iterator<Item = &'a Id> {
        let own = Some(own).filter(|_| !self.is_empty());
        self.account.iter().chain(&self.aliases).chain(own)
    }
}

impl Identities {
    #[inline]
    pub fn get(&self, id: &str) -> Option<&Identity> {
        let (_, identity) = self.by_id.get(id)?;
        (!identity.links.is_empty()).then_some(identity)
    }

    /// Whether memory has the last word on the id's links.
    #[inline]
    pub(super) fn holds(&self, id: &str) -> bool {
        self.by_id.contains_key(id)
    }

    /// How many are in memory.
    pub(crate) fn count(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn made(&self) -> u64 {
        self.made
    }

    pub(crate) fn restore_made(&mut self, made: u64) {
        self.made = made;
    }

    /// `None` unless the id is an alias.
    #[inline]
    pub fn account_of(&self, id: &str) -> Option<&Id> {
        self.get(id)?.links.account.as_ref()
    }

    pub fn aliases_of(&self, id: &str) -> &[Id] {
        self.get(id).map_or(&[], |identity| &identity.links.aliases)
    }

    /// Every resident id that has links, in the order of their numbers.
    pub fn all(&self) -> Vec<&Identity> {
        let mut all: Vec<_> = self.by_id.values().collect();
        all.retain(|(_, identity)| !identity.links.is_empty());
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
            Some((number, identity)) => (Some(*number), identity.links.clone()),
            None => (None, Links::default()),
        };
        let mut links = before.clone();
        let outcome = edit(&mut links);
        if links != before {
            let number = number.unwrap_or_else(|| {
                self.made += 1;
                u64::from(id_hash(id)) << 32 | u64::from(self.made as u32)
            });
            for gone in before
                .ids(id)
                .filter(|&former| links.ids(id).all(|kept| kept != former))
            {
                self.traces
                    .push(Trace::of_wide_key(id_hash(gone), number, Record::Links));
            }
            let identity = Identity { id: id.clone(), partition, links };
            self.dirty.insert(number, identity.clone());
            self.changed.push(id.clone());
            self.admit(number, identity);
        }
        outcome
    }

    pub(crate) fn admit(&mut self, number: u64, identity: Identity) {
        self.by_id.insert(identity.id.clone(), (number, identity));
    }

    pub(super) fn evict(&mut self, id: &str) {
        self.by_id.remove(id);
    }

    pub(super) fn evict_all_but(&mut self, stays: impl Fn(&str) -> bool) {
        self.by_id.retain(|id, _| stays(id));
        self.by_id.shrink_to_fit();
    }

    /// Of the changed ids and the `others`, it keeps those that have links and may stay.
    pub(super) fn note_stored(
        &mut self,
        others: impl IntoIterator<Item = Id>,
        may_stay: impl Fn(&str) -> bool,
    ) {
        for id in std::mem::take(&mut self.changed).into_iter().chain(others) {
            if self.get(&id).is_none() || !may_stay(&id) {
                self.by_id.remove(&id);
            }
        }
    }

    /// Drops the links of the partition's resident ids.
    pub(crate) fn drop_partition(&mut self, partition: i32) {
        let all = self.by_id.values().map(|(_, identity)| identity);
        let ids: Vec<Id> = all
            .filter(|identity| identity.partition == Some(partition))
            .map(|identity| identity.id.clone())
            .collect();
        for id in ids {
            self.edit(&id, Some(partition), |links| *links = Links::default());
        }
    }

    pub(crate) fn take_traces(&mut self) -> Vec<Trace> {
        std::mem::take(&mut self.traces)
    }

    /// How each id that has changed since the last call stands now, by its number.
    pub(crate) fn take_dirty(&mut self) -> BTreeMap<u64, Identity> {
        std::mem::take(&mut self.dirty)
    }
}
