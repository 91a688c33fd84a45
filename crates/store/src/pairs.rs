//! Reading the table of pairs. It is nearly all of a state, so ranges of users are decoded side by side.

use foldin_core::change::Change;
use foldin_core::error::Result;
use foldin_core::history::{Pair, Pairs};
use foldin_core::index::{ItemIndex, UserNumber};
use rayon::prelude::*;
use serde::de::DeserializeOwned;

use crate::database::Database;
use crate::key::Key;

const USERS_PER_TASK: u32 = 4096;
/// Bounds the pairs that wait to be passed on.
const TASKS_PER_ROUND: usize = 16;

/// Passes on the pairs of `table`, one user at a time. There are about `users` of them.
pub(crate) fn read_pairs<T: DeserializeOwned>(
    database: &Database,
    table: u8,
    users: u32,
    to_pair: fn(ItemIndex, T) -> Pair,
    restore: &mut dyn FnMut(Change) -> Result<()>,
) -> Result<()> {
    let read_range = |&first: &u32| {
        let next = first.saturating_add(USERS_PER_TASK);
        let end = if next < users {
            Key::one(table, next)
        } else {
            Key::of(table + 1)
        };
        let (mut changes, mut pairs, mut owner) = (Vec::new(), Vec::new(), first);
        let mut end_user = |user: u32, pairs: &mut Vec<Pair>| {
            if !pairs.is_empty() {
                // The copy has no spare room, and the buffer serves the next user.
                changes.push(Change::Pairs(
                    UserNumber(user),
                    Pairs::from_sorted(pairs.split_off(0)),
                ));
            }
        };
        database.scan(Key::one(table, first), Some(end), |key, bytes| {
            if key.first != owner {
                end_user(std::mem::replace(&mut owner, key.first), &mut pairs);
            }
            pairs.push(to_pair(ItemIndex(key.second()), database.decode(key, bytes)?));
            Ok(())
        })?;
        end_user(owner, &mut pairs);
        Ok(changes)
    };
    let firsts: Vec<u32> = (0..users.max(1)).step_by(USERS_PER_TASK as usize).collect();
    for round in firsts.chunks(TASKS_PER_ROUND) {
        let ranges: Vec<Vec<Change>> = round.par_iter().map(read_range).collect::<Result<_>>()?;
        ranges.into_iter().flatten().try_for_each(&mut *restore)?;
    }
    Ok(())
}
