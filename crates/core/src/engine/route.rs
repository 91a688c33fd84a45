//! In a user instance: taking each event to its user's [home](crate::homes), whichever partition it came in.
//!
//! A letter for another partition is forwarded even if this member serves that too. Each partition's changes then
//! depend only on its own records, and letters between two partitions keep their order.

use super::merge::Post;
use super::state::State;
use super::writer::Writer;
use crate::event::{Event, Op, Reject};
use crate::fleet::{Body, Entry, Forward, Letter};
use crate::homes::{Forgotten, Homes, NoteKey, Stamp};
use crate::outbox::Queue;
use crate::rows::{Outcome, ROWS_PARTITION};

/// A `forget` that is dated further ahead than this would hold off the user's later events too.
const CLOCK_SKEW_MILLIS: i64 = 60_000;

/// Where and when a record was read.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub partition: i32,
    pub now_millis: i64,
    /// Gives an id's usual partition.
    pub usual: &'a dyn Fn(&str) -> i32,
}

/// What has to go into the transaction that takes the record in.
#[derive(Default)]
pub struct Routed {
    /// Each with the partition that it is for.
    pub forwards: Vec<(i32, Forward)>,
    /// These come before those of the next [`Writer::take_changelog`].
    pub entries: Vec<(i32, Entry)>,
    /// What changes to a table of products have done to the catalogue.
    pub catalog: Vec<Entry>,
    /// A change to a row that cannot be carried out.
    pub rejected: Option<(Event, Reject)>,
}

impl State {
    /// The id's home, as far as `partition` knows. The `usual` partition knows for certain.
    pub fn home_seen_from(&self, partition: i32, id: &str, usual: i32) -> i32 {
        if partition != usual && self.partition_of(id) == Some(partition) {
            return partition;
        }
        let note = self
            .shard()
            .and_then(|shard| shard.homes().note(NoteKey::new(partition, id)));
        note.and_then(|note| note.home).unwrap_or(usual)
    }

    /// The partition that a fleet's member has this user's history in.
    pub fn partition_of(&self, id: &str) -> Option<i32> {
        self.look_up_exactly(id).0.history().partition
    }

    fn forgotten(&self, key: NoteKey) -> Option<&Stamp> {
        Some(&self.shard()?.homes().note(key)?.forgotten.as_ref()?.stamp)
    }
}

impl Writer {
    /// Delivers a letter and all that follow from it, as far as they are for the partition that it arrived in.
    pub fn route(&mut self, Forward { letter, stamp }: Forward, arrival: Arrival<'_>) -> Routed {
        let (partition, mut routed) = (arrival.partition, Routed::default());
        let mut post = Post { partition: Some(partition), queue: Queue::Live, letters: [letter].into() };
        while let Some(letter) = post.letters.pop_front() {
            if !letter.is_for_rows() {
                self.fetch_one(&mut self.state.clone().write(), &letter.to);
            }
            let usual = if letter.is_for_rows() {
                ROWS_PARTITION
            } else {
                (arrival.usual)(&letter.to)
            };
            let home = if letter.is_for_rows() {
                usual
            } else {
                self.state.read().home_seen_from(partition, &letter.to, usual)
            };
            if home != partition {
                let forward = |letter| (home, Forward { letter, stamp: stamp.clone() });
                routed.forwards.extend(letter.passed_on().map(forward));
            } else if letter.is_for_rows() {
                self.deliver_to_rows(letter.body, &stamp, &mut post, &mut routed);
            } else if !self.drop_if_forgotten(&letter, &stamp, partition, &mut post) {
                self.take_notes(&letter, &stamp, arrival, usual, &mut post);
                self.deliver_at_home(letter, partition, &mut post, &mut routed);
            }
        }
        routed
    }

    fn deliver_to_rows(&mut self, body: Body, stamp: &Stamp, post: &mut Post, routed: &mut Routed) {
        match body {
            Body::ForgetRows { user } => self.forget_rows_until(user, stamp.millis),
            Body::Event(event) => match self.change_row(&event, post, &mut routed.catalog) {
                Outcome::Rejected(reject) => {
                    self.note_reject(&mut self.state.clone().write(), &event, &reject);
                    routed.rejected = Some((event, reject));
                }
                // Going through the topic gives the next step a transaction of its own.
                Outcome::Unfinished(next) => {
                    let letter = Letter::to_rows(Body::Event(next));
                    routed
                        .forwards
                        .push((ROWS_PARTITION, Forward { letter, stamp: stamp.clone() }));
                }
                Outcome::Applied | Outcome::Repeated | Outcome::Skipped => {}
            },
            Body::Handover(_) | Body::Release { .. } | Body::Relink { .. } | Body::Unlink { .. } => {}
        }
    }

    /// Drops what was produced before its user's `forget`, and has been overtaken by it.
    fn drop_if_forgotten(&mut self, letter: &Letter, stamp: &Stamp, partition: i32, post: &mut Post) -> bool {
        let key = NoteKey::new(partition, &letter.to);
        if !self
            .state
            .read()
            .forgotten(key)
            .is_some_and(|forget| stamp.may_precede(forget))
        {
            return false;
        }
        match &letter.body {
            Body::Event(Event { op: Op::Forget { .. }, .. })
            | Body::Release { .. }
            | Body::Relink { .. }
            | Body::Unlink { .. }
            | Body::ForgetRows { .. } => return false,
            Body::Event(event) => {
                self.count(|progress| progress.skipped += 1);
                // It may be from a row that reached its partition after the news of the `forget`.
                if let Some((user, ..)) = event.addition() {
                    post.forget_rows(user);
                }
            }
            Body::Handover(handover) => {
                for (alias, account) in handover.links() {
                    post.unlink(alias, account, true);
                }
            }
        }
        true
    }

    /// Notes what later letters for this id must know, before this one erases it.
    fn take_notes(
        &mut self,
        letter: &Letter,
        stamp: &Stamp,
        arrival: Arrival<'_>,
        usual: i32,
        post: &mut Post,
    ) {
        let (key, state) = (NoteKey::new(arrival.partition, &letter.to), self.state.read());
        let account = state.history.identities().account_of(&letter.to);
        let (is_forgotten, is_merged) = match &letter.body {
            Body::Event(Event { op: Op::Forget { .. }, .. }) => (
                !letter.is_from_stranger(state.history.identities().aliases_of(&letter.to)),
                false,
            ),
            Body::Event(Event { op: Op::Merge { .. }, .. }) => (false, true),
            Body::Unlink { account: former, is_forgotten } => {
                (*is_forgotten && account == Some(former), false)
            }
            _ => (false, false),
        };
        drop(state);
        // The usual partition goes on sending this id here, so it has to stay at home here without a history.
        if (is_forgotten || is_merged) && usual != arrival.partition {
            self.note_home(key, arrival.partition);
        }
        if is_forgotten {
            post.forget_rows(&letter.to);
            let millis = stamp.millis.min(arrival.now_millis + CLOCK_SKEW_MILLIS);
            let stamp = Stamp { millis, ..stamp.clone() };
            self.edit_homes(|homes| {
                homes.edit(key, |note| {
                    if note
                        .forgotten
                        .as_ref()
                        .is_none_or(|earlier| earlier.stamp.millis <= millis)
                    {
                        note.forgotten = Some(Forgotten { stamp, noted_millis: arrival.now_millis });
                    }
                });
            });
        }
    }

    fn deliver_at_home(&mut self, letter: Letter, partition: i32, post: &mut Post, routed: &mut Routed) {
        if let Body::Event(event) = &letter.body
            && event.user() == Some(&letter.to)
            && !self.state.read().history.is_linked(event)
        {
            return self.record_from(partition, std::slice::from_ref(event));
        }
        // The item instance counts the pairs that events changed, and not those that a merge moved. So the two
        // kinds of change get entries of their own.
        let moves_pairs = matches!(
            letter.body,
            Body::Handover(_) | Body::Event(Event { op: Op::Merge { .. }, .. })
        );
        if moves_pairs {
            routed.entries.extend(self.take_changelog());
        }
        let (to, shared) = (letter.to.clone(), self.state.clone());
        let mut state = shared.write();
        self.deliver(&mut state, letter, post);
        if let Some(user) = state.history.users().find(&to) {
            state.history.set_partition(user, partition);
        }
        drop(state);
        self.age_lists();
        if moves_pairs {
            routed.entries.extend(self.take_changelog());
        }
    }

    /// Notes, in the key's partition, that an id's home is not its usual partition.
    pub fn note_home(&mut self, key: NoteKey, home: i32) {
        self.edit_homes(|homes| homes.edit(key, |note| note.home = Some(home)));
    }

    /// Lets go of the served partitions' old notes of `forget`s.
    pub fn expire_notes(&mut self, now_millis: i64) {
        if let Some(shard) = &mut self.state.write().shard {
            shard.expire_notes(now_millis);
        }
    }

    fn edit_homes(&mut self, edit: impl FnOnce(&mut Homes)) {
        if let Some(shard) = &mut self.state.write().shard {
            edit(shard.homes_mut());
        }
    }
}
