//! Reading some of a state's users, by id or by number.
//!
//! A user's record, event ids, pairs and imported vector each lie together under the user's number. The table of ids
//! gives the numbers that go with a hash of the id.

use std::ops::{ControlFlow, Range};

use foldin_core::change::{Totals, UserState};
use foldin_core::error::Result;
use foldin_core::experiment::Placement;
use foldin_core::history::{ClickSums, Identity, ItemPairsPage, Pair, Pairs, UserHistory, id_hash};
use foldin_core::index::{ItemIndex, UserNumber};
use foldin_core::storage::{Extras, Found, StoredUser, StoredUsers};
use smallvec::SmallVec;

use super::convert::impressions::read_clicks;
use super::{convert, tables, types as v2};
use crate::database::Database;
use crate::key::Key;
use crate::scan::Groups;

/// What has been read of a user.
struct Parts {
    number: u32,
    record: UserState,
    event_ids: Vec<(u8, u64)>,
    pairs: Vec<Pair>,
    imported_vector: Option<Vec<f32>>,
}

impl Parts {
    fn new(number: u32, record: v2::User) -> Self {
        let pairs = Vec::with_capacity(record.pairs.min(record.next_place).min(1 << 20) as usize);
        Self { number, record: record.into(), event_ids: Vec::new(), pairs, imported_vector: None }
    }

    /// The other tables that may hold something of this user.
    fn tables(&self, extras: Extras) -> impl Iterator<Item = u8> + use<> {
        let event_ids = (self.record.counters.event_ids > 0).then_some(tables::EVENT_IDS);
        let imported = extras.imported_vectors.then_some(tables::IMPORTED_USERS);
        [event_ids, Some(tables::PAIRS), imported].into_iter().flatten()
    }

    #[inline]
    fn add(&mut self, database: &Database, key: Key, bytes: &[u8]) -> Result<()> {
        match key.table {
            tables::PAIRS => self.pairs.push(convert::pair(
                ItemIndex(key.second()),
                database.decode(key, bytes)?,
            )),
            tables::EVENT_IDS => self
                .event_ids
                .push((key.second() as u8, database.decode(key, bytes)?)),
            _ => self.imported_vector = Some(database.decode(key, bytes)?),
        }
        Ok(())
    }

    fn finish(self) -> StoredUser {
        let Self { number, record, event_ids, pairs, imported_vector } = self;
        let UserState { id, counters, pairs: _, impressions, delivery } = record;
        let history = UserHistory::from_stored(counters, impressions, event_ids, Pairs::from_sorted(pairs));
        StoredUser { number: UserNumber(number), id, history, delivery, imported_vector }
    }
}

impl StoredUsers for Database {
    fn totals(&self) -> Result<Option<Totals>> {
        Ok(self.get::<v2::Totals>(Key::of(tables::TOTALS))?.map(Into::into))
    }

    fn set_cache_size(&self, bytes: u64) {
        self.resize_cache(bytes as usize);
    }

    fn item_pairs(&self, pages: u32) -> Result<Vec<ItemPairsPage>> {
        let mut all = Vec::new();
        self.scan(
            Key::of(tables::ITEM_PAIRS),
            Some(Key::one(tables::ITEM_PAIRS, pages)),
            |key, bytes| {
                let counts: Vec<(u32, u32)> = self.decode(key, bytes)?;
                let counts = counts
                    .into_iter()
                    .map(|(item, pairs)| (ItemIndex(item), pairs))
                    .collect();
                all.push(ItemPairsPage { number: key.first, counts });
                Ok(())
            },
        )?;
        if all.len() == pages as usize {
            Ok(all)
        } else {
            Err(self.damaged("some of the items' counts are missing"))
        }
    }

    fn clicks(&self) -> Result<Vec<(Placement, ClickSums)>> {
        let mut all = Vec::new();
        self.scan(
            Key::of(tables::CLICKS),
            Some(Key::of(tables::CLICKS + 1)),
            |key, bytes| {
                all.push(read_clicks(self.decode(key, bytes)?));
                Ok(())
            },
        )?;
        Ok(all)
    }

    fn find(&self, ids: &[&str], extras: Extras) -> Result<Vec<Found>> {
        let mut groups = self.groups()?;
        let find = |id: &&str| {
            let user = find_user(self, &mut groups, id, extras)?;
            let identity = extras.identities.then(|| find_identity(self, &mut groups, id));
            Ok(Found { user, identity: identity.transpose()?.flatten() })
        };
        ids.iter().map(find).collect()
    }

    fn read_range(&self, numbers: Range<u32>, extras: Extras) -> Result<Vec<StoredUser>> {
        let (mut users, moment) = (Vec::<Parts>::new(), self.moment()?);
        let range = |table| Key::one(table, numbers.start)..Key::one(table, numbers.end);
        moment.scan(range(tables::USERS), |key, bytes| {
            users.push(Parts::new(key.first, self.decode(key, bytes)?));
            Ok(())
        })?;
        let mut others: Vec<u8> = users.iter().flat_map(|user| user.tables(extras)).collect();
        others.sort_unstable();
        others.dedup();
        for table in others {
            let mut owners = users.iter_mut().peekable();
            moment.scan(range(table), |key, bytes| {
                while owners.next_if(|user| user.number < key.first).is_some() {}
                match owners.peek_mut() {
                    Some(user) if user.number == key.first => user.add(self, key, bytes),
                    _ => Err(self.damaged(format!("{key} has no user"))),
                }
            })?;
        }
        Ok(users.into_iter().map(Parts::finish).collect())
    }

    fn scan_users(
        &self,
        first: UserNumber,
        visit: &mut dyn FnMut(UserNumber, UserState) -> ControlFlow<()>,
    ) -> Result<()> {
        self.scan_until(
            Key::one(tables::USERS, first.0)..Key::of(tables::USERS + 1),
            |key, bytes| {
                Ok(visit(
                    UserNumber(key.first),
                    self.decode::<v2::User>(key, bytes)?.into(),
                ))
            },
        )
    }

    fn scan_identities(&self, visit: &mut dyn FnMut(Identity) -> Result<()>) -> Result<()> {
        self.scan(
            Key::of(tables::IDENTITIES),
            Some(Key::of(tables::IDENTITIES + 1)),
            |key, bytes| visit(self.decode::<v2::Identity>(key, bytes)?.into()),
        )
    }
}

fn find_user(
    database: &Database,
    groups: &mut Groups<'_>,
    id: &str,
    extras: Extras,
) -> Result<Option<StoredUser>> {
    let mut numbers = SmallVec::<[u32; 2]>::new();
    groups.visit(tables::USER_IDS, id_hash(id), |key, _| {
        numbers.push(key.second());
        Ok(())
    })?;
    for number in numbers {
        let record = database.get::<v2::User>(Key::one(tables::USERS, number))?;
        if let Some(record) = record.filter(|record| record.id == id) {
            let mut user = Parts::new(number, record);
            for table in user.tables(extras) {
                groups.visit(table, number, |key, bytes| user.add(database, key, bytes))?;
            }
            return Ok(Some(user.finish()));
        }
    }
    Ok(None)
}

fn find_identity(database: &Database, groups: &mut Groups<'_>, id: &str) -> Result<Option<(u64, Identity)>> {
    let mut found = None;
    groups.visit(tables::IDENTITIES, id_hash(id), |key, bytes| {
        let identity: v2::Identity = database.decode(key, bytes)?;
        if identity.id == id {
            found = Some((key.wide_number(), identity.into()));
        }
        Ok(())
    })?;
    Ok(found)
}
