//! Merging users, as [`Letter`]s between their ids.
//!
//! Delivering a letter reads and changes only what belongs to its own id. So a single process and a fleet take
//! the same steps, although a fleet may have the two ids on different members.

use std::collections::VecDeque;
use std::mem::take;

use foldhash::HashSet;

use super::state::State;
use super::writer::Writer;
use crate::event::{Event, Id, Op};
use crate::fleet::{Body, Handover, Letter, NamedPair};
use crate::history::{History, Moved, Pair, id_hash};
use crate::index::ItemIndex;
use crate::outbox::Queue;
use crate::rows;

/// An account keeps this many aliases. The oldest then becomes an unknown id again.
pub(super) const MAX_ALIASES: usize = 100;

/// Where letters are being delivered, and those that are yet to be.
pub(super) struct Post {
    /// In a fleet, the partition.
    pub partition: Option<i32>,
    pub queue: Queue,
    pub letters: VecDeque<Letter>,
}

impl Post {
    fn send(&mut self, to: &Id, body: Body) {
        self.letters.push_back(Letter::new(to.clone(), body));
    }

    fn pass_on(&mut self, to: Id, letter: Letter) {
        self.letters.extend(Letter { to, ..letter }.passed_on());
    }

    pub fn forget_rows(&mut self, user: &str) {
        self.letters
            .push_back(Letter::to_rows(Body::ForgetRows { user: rows::hash_of(user) }));
    }

    pub fn unlink(&mut self, alias: &Id, account: &Id, is_forgotten: bool) {
        self.send(alias, Body::Unlink { account: account.clone(), is_forgotten });
    }
}

impl Writer {
    /// Records a `merge`, or an event of an id that has links, in a process that has every user.
    pub(super) fn record_linked(&mut self, state: &mut State, event: &Event, queue: Queue) {
        let letters = Letter::of_event(event.clone()).into_iter().collect();
        self.deliver_all(state, Post { partition: None, queue, letters });
    }

    /// Delivers the letters and all that follow from them, in a process that has every user.
    pub(super) fn deliver_all(&mut self, state: &mut State, mut post: Post) {
        while let Some(letter) = post.letters.pop_front() {
            self.deliver(state, letter, &mut post);
        }
    }

    pub(super) fn deliver(&mut self, state: &mut State, mut letter: Letter, post: &mut Post) {
        self.fetch_one(state, &letter.to);
        let (to, identities) = (letter.to.clone(), state.history.identities_mut());
        let is_from_stranger = letter.is_from_stranger(identities.aliases_of(&to));
        match (&mut letter.body, identities.account_of(&to).cloned()) {
            (Body::Event(event @ Event { op: Op::Merge { .. }, .. }), _) => {
                self.record_one(state, event, post.queue);
                if let Op::Merge { into, .. } = &event.op {
                    self.merge(state, &to, into, post);
                }
            }
            (Body::Relink { former, account }, current) => {
                if current.as_ref() == Some(former) {
                    identities.edit(&to, post.partition, |links| links.account = Some(take(account)));
                }
            }
            (Body::Unlink { account, is_forgotten }, current) => {
                if current.as_ref() == Some(account) {
                    identities.edit(&to, post.partition, |links| links.account = None);
                    if *is_forgotten {
                        self.note_erasure(state, id_hash(&to));
                        self.forget_rows(state, &to);
                    }
                }
            }
            // It is addressed to no id.
            (Body::ForgetRows { .. }, _) => {}
            (Body::Handover(handover), Some(account)) if !handover.ends_circle_at(&to) => {
                handover.path.push(to);
                post.pass_on(account, letter);
            }
            (Body::Handover(handover), _) => {
                link(&mut state.history, &to, handover, post);
                self.absorb(state, &to, handover, post.queue);
                // Logging in is activity.
                let account = state.history.users().find(&to);
                if let Some(user) = account.filter(|&user| !state.history.user(user).forgotten) {
                    Self::note_user_activity(state, user, None);
                }
            }
            (Body::Event(_) | Body::Release { .. }, Some(account)) => post.pass_on(account, letter),
            (Body::Release { alias }, None) => {
                identities.edit(&to, post.partition, |links| {
                    links.aliases.retain(|id| id != alias)
                });
            }
            (Body::Event(event), None) => {
                let Some(user) = event.user_mut() else { return };
                if is_from_stranger {
                    return post.pass_on(user.clone(), Letter { was_returned: true, ..letter });
                }
                user.clone_from(&to);
                if matches!(event.op, Op::Forget { .. }) {
                    for alias in identities.edit(&to, post.partition, |links| take(&mut links.aliases)) {
                        post.unlink(&alias, &to, true);
                    }
                }
                self.record_one(state, event, post.queue);
            }
        }
    }

    /// Makes the visitor an alias, and hands over all that they have.
    fn merge(&mut self, state: &mut State, visitor: &Id, into: &Id, post: &mut Post) {
        let identities = state.history.identities_mut();
        let are_one = visitor == into
            || identities.account_of(visitor) == Some(into)
            || identities.aliases_of(visitor).contains(into);
        if are_one {
            return;
        }
        let (former, aliases) = identities.edit(visitor, post.partition, |links| {
            (links.account.replace(into.clone()), take(&mut links.aliases))
        });
        // Someone else has logged in on the same device. That must not make two accounts one.
        if let Some(former) = former {
            post.send(&former, Body::Release { alias: visitor.clone() });
        }
        let history = &state.history;
        let user = history
            .users()
            .find(visitor)
            .filter(|&user| !history.user(user).forgotten);
        let whole = user.map_or_else(Handover::default, |user| Handover::of(user, history));
        for part in (Handover { visitor: visitor.clone(), into: into.clone(), aliases, ..whole }).into_parts()
        {
            post.send(into, Body::Handover(part.into()));
        }
        if let Some(user) = user {
            let former = state.history.forget(user);
            self.follow_forgetting(state, user, &former);
            self.outbox.push(user, post.queue);
        }
    }

    /// Adds a visitor's history to the account's. A visitor with none does not bring the account into being.
    fn absorb(&mut self, state: &mut State, account: &Id, handover: &Handover, queue: Queue) {
        let has_acted = handover.version > 0 || !handover.pairs.is_empty();
        if !has_acted && handover.impressions.is_none() {
            return;
        }
        let user = state.history.number_user(account);
        // A block is of the person, so the outcome is the same whether it comes before the merge or after.
        if handover.is_blocked && state.history.set_blocked(user, true) {
            self.follow_blocking(state, user);
        }
        let history = &mut state.history;
        history.inherit(user, handover.version, &handover.event_ids);
        let numbered = |(item, pair): &(Id, NamedPair)| pair.to_pair(history.number_item(item), history);
        let pairs: Vec<Pair> = handover.pairs.iter().map(numbered).collect();
        let stop_counting = history.user(user).is_blocked() && !handover.is_blocked;
        let set_aside: HashSet<ItemIndex> = pairs
            .iter()
            .filter(|_| stop_counting)
            .map(|pair| pair.item)
            .collect();
        for (pair, moved) in history.place_among_own(user, &pairs) {
            let item = pair.item;
            let moved = if set_aside.contains(&item) {
                Moved::SetAside
            } else {
                moved
            };
            if state.shard.is_some() {
                self.saving.moved.insert((user, item), moved);
            }
            let change = state.history.restore_pair(user, item, Some(pair));
            self.follow_moved_pair(state, user, item, change, moved);
        }
        state
            .history
            .inherit_impressions(user, handover.impressions.as_deref());
        if state.has_list(user) {
            self.outbox.push(user, queue);
        }
    }
}

/// Makes the visitor and their aliases the account's own aliases, so that a chain of merges never takes more than
/// one step to follow.
fn link(history: &mut History, account: &Id, handover: &Handover, post: &mut Post) {
    history.identities_mut().edit(account, post.partition, |links| {
        links.account = None;
        for (alias, former) in handover.links().filter(|&(alias, _)| alias != account) {
            if former != account {
                post.send(
                    alias,
                    Body::Relink { former: former.clone(), account: account.clone() },
                );
            }
            links.aliases.retain(|known| known != alias);
            links.aliases.push(alias.clone());
        }
        let surplus = links.aliases.len().saturating_sub(MAX_ALIASES);
        for alias in links.aliases.drain(..surplus) {
            post.unlink(&alias, account, false);
        }
    });
}
