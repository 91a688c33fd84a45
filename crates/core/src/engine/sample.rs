//! Choosing the users that a retrain fits, when it cannot fit them all.
//!
//! Each user draws a lot from the hash of their id, and it is multiplied by how long they have been idle. The sample
//! is the users with the lowest lots, whole. So it favours recent users, and changes little from one retrain to the next.

use std::ops::{ControlFlow, Range};

use foldin_als::Sparse;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::lookup::USERS_PER_SLICE;
use super::publish::WEEK_IN_SECONDS;
use super::reader::Reader;
use super::shelf::OpenShelf;
use super::state::State;
use crate::budget::Costs;
use crate::error::Result;
use crate::event::Time;
use crate::history::UserHistory;
use crate::index::UserIndex;
use crate::model::{Job, ThinItems};

/// A lot is the upper half of a positive `f32`, which keeps the order.
const LOTS: usize = 1 << 15;
/// The vectors for the thin items may take one part in this many of the sample's room, which is free again by then.
const ROOM_PER_VECTOR: u64 = 4;

pub(super) struct Sampling {
    /// `None` while every user is resident.
    shelf: Option<OpenShelf>,
    /// One more than the highest number of a stored user, or else index of a resident one.
    end: u32,
    most: Size,
    costs: Costs,
    draw: Draw,
}

#[derive(Clone, Copy)]
struct Draw {
    seed: u64,
    /// In seconds. It is 0 for a log with no clock, whose users then have equal chances.
    now: u32,
}

#[derive(Clone, Copy, Default)]
struct Size {
    pairs: u64,
    bytes: u64,
}

/// A sample that is being filled.
pub(super) struct Sample {
    last_lot: usize,
    /// What the users with lower lots leave for those with the last.
    left: Size,
    /// What is left in all. Histories may have grown since the lots were counted.
    left_in_all: Size,
    pairs: u64,
    costs: Costs,
    draw: Draw,
}

impl Draw {
    fn lot(self, id: &str, last_time: u32) -> usize {
        let chance = ((xxh3_64_with_seed(id.as_bytes(), self.seed) >> 40) + 1) as f32;
        let idle = if last_time == 0 {
            0
        } else {
            self.now.saturating_sub(last_time)
        };
        ((chance * (1.0 + idle as f32 / WEEK_IN_SECONDS)).to_bits() >> 16) as usize
    }
}

impl Size {
    fn of_user(pairs: usize, costs: Costs) -> Self {
        Self { pairs: pairs as u64, bytes: costs.user(pairs, 0) }
    }

    /// `None` if `other` does not fit in.
    fn less(self, other: Self) -> Option<Self> {
        Some(Self {
            pairs: self.pairs.checked_sub(other.pairs)?,
            bytes: self.bytes.checked_sub(other.bytes)?,
        })
    }
}

impl Sampling {
    /// `room` is what the budget leaves for users. While they are all resident, they also fit a retrain.
    pub fn if_needed(state: &State, room: u64) -> Option<Self> {
        let (history, shelf) = (&state.history, state.shelf());
        let most_pairs = state.settings.retrain_max_pairs.unwrap_or(u64::MAX);
        let end = match shelf {
            Some(_) => history.cache().next_number(),
            None if history.pairs() > most_pairs => history.users().len() as u32,
            None => return None,
        };
        let draw = Draw {
            seed: state.settings.model.als.seed,
            now: state.signals.stream_time().map_or(0, Time::seconds),
        };
        Some(Self { shelf, end, most: Size { pairs: most_pairs, bytes: room }, costs: state.costs, draw })
    }

    /// The users in ranges, the newest first.
    pub fn slices(&self) -> impl Iterator<Item = Range<u32>> {
        let firsts = (0..self.end).step_by(USERS_PER_SLICE as usize).rev();
        firsts.map(|first| first..self.end.min(first.saturating_add(USERS_PER_SLICE)))
    }

    /// Visits one slice's users. The state is not locked while the store is read.
    pub fn visit(
        &self,
        reader: &Reader,
        slice: Range<u32>,
        mut visit: impl FnMut(&State, &str, &UserHistory),
    ) -> Result<()> {
        let Some(shelf) = &self.shelf else {
            let state = reader.read();
            for user in slice.map(UserIndex) {
                visit(&state, state.history.users().name(user), state.history.user(user));
            }
            return Ok(());
        };
        let (users, state) = (shelf.read_range(slice)?, reader.read());
        users
            .iter()
            .for_each(|user| visit(&state, &user.id, &user.history));
        Ok(())
    }

    /// Finds the highest lot that there is room for.
    pub fn choose(&self, reader: &Reader) -> Result<Sample> {
        let mut by_lot = vec![Size::default(); LOTS];
        let mut count = |id: &str, pairs: usize, last_time: u32| {
            if pairs > 0 {
                let (sum, size) = (
                    &mut by_lot[self.draw.lot(id, last_time)],
                    Size::of_user(pairs, self.costs),
                );
                *sum = Size { pairs: sum.pairs + size.pairs, bytes: sum.bytes + size.bytes };
            }
        };
        match &self.shelf {
            Some(shelf) => shelf.scan(0, |_, user| {
                count(&user.id, user.pairs as usize, user.counters.last_time);
                ControlFlow::Continue(())
            })?,
            None => self.slices().try_for_each(|slice| {
                self.visit(reader, slice, |_, id, user| {
                    count(id, user.pairs.len(), user.last_time)
                })
            })?,
        }
        let (mut last_lot, mut left) = (0, self.most);
        while let Some(less) = by_lot.get(last_lot).and_then(|&size| left.less(size)) {
            (last_lot, left) = (last_lot + 1, less);
        }
        let pairs = by_lot.iter().take(last_lot + 1).map(|size| size.pairs).sum();
        Ok(Sample { last_lot, left, left_in_all: self.most, pairs, costs: self.costs, draw: self.draw })
    }

    /// Fits the job's equations to the sample, and finds the items that it holds too thinly. A sample of everyone
    /// has none.
    pub fn prepare(&self, job: &mut Job, sample: &Sparse) -> ThinItems {
        let (entries, item_pairs) = (sample.entries(), job.item_counts.pairs());
        let mean = entries.iter().map(|entry| f64::from(entry.value)).sum::<f64>() / entries.len() as f64;
        let of_sample = job.settings.objective(entries.len(), mean as f32);
        let objective = &mut job.header.objective;
        (objective.mean, objective.reg_flat) = (of_sample.mean, of_sample.reg_flat);
        let most_vectors = (self.most.bytes / ROOM_PER_VECTOR / self.costs.vector()).min(self.most.pairs);
        let most_vectors = if job.header.sample_share < 1.0 {
            most_vectors
        } else {
            0
        };
        ThinItems::new(sample, item_pairs, objective.width(), most_vectors as usize)
    }
}

impl Sample {
    /// About how many pairs it will have.
    pub fn pairs(&self) -> usize {
        self.pairs.min(self.left_in_all.pairs) as usize
    }

    pub fn takes(&mut self, id: &str, user: &UserHistory) -> bool {
        let (lot, size) = (
            self.draw.lot(id, user.last_time),
            Size::of_user(user.pairs.len(), self.costs),
        );
        let left = if lot == self.last_lot {
            self.left.less(size)
        } else {
            Some(self.left)
        };
        match (left, self.left_in_all.less(size)) {
            (Some(left), Some(left_in_all)) if lot <= self.last_lot && size.pairs > 0 => {
                (self.left, self.left_in_all) = (left, left_in_all);
                true
            }
            _ => false,
        }
    }
}
