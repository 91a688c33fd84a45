//! Questions about any user, or about all of them. An evicted user is read from the store, and stays evicted.

use std::ops::ControlFlow;
use std::sync::OnceLock;

use foldin_als::Vector;

use super::state::State;
use crate::error::Result;
use crate::event::Id;
use crate::history::{Identity, LatestTime, Summarizer, Summary, UserHistory};
use crate::index::{ItemIndex, UserIndex};
use crate::outbox::Delivery;
use crate::output::List;
use crate::ranking::{Profile, Request};
use crate::signals::recent_among;
use crate::storage::StoredUser;

/// A pass over everyone reads this many users at a time.
pub(super) const USERS_PER_SLICE: u32 = 512;
/// The latest time is found among about this many evicted users.
const TIMED_USERS: usize = 1 << 20;

/// A user as they are now, or an id that the state does not know.
pub struct User<'a> {
    state: &'a State,
    id: Id,
    place: Place,
}

enum Place {
    Resident(UserIndex),
    Stored(Box<Detached>),
    Unknown,
}

struct Detached {
    history: UserHistory,
    delivery: Delivery,
    imported: Option<Vector>,
    recent: OnceLock<Vec<ItemIndex>>,
}

impl<'a> User<'a> {
    fn resident(state: &'a State, user: UserIndex) -> Self {
        Self { state, id: state.history.users().name(user).into(), place: Place::Resident(user) }
    }

    fn stored(state: &'a State, stored: StoredUser) -> Self {
        let StoredUser { number: _, id, history, delivery, imported_vector } = stored;
        let imported = imported_vector.as_deref().map(Vector::from_slice);
        let detached = Detached { history, delivery, imported, recent: OnceLock::new() };
        Self { state, id, place: Place::Stored(detached.into()) }
    }

    pub fn id(&self) -> &str {
        &self.id
    }

    /// A forgotten user is known until their tombstone has been published.
    pub fn is_known(&self) -> bool {
        !matches!(self.place, Place::Unknown)
    }

    /// `None` unless the user is resident.
    pub fn index(&self) -> Option<UserIndex> {
        match self.place {
            Place::Resident(user) => Some(user),
            Place::Stored(_) | Place::Unknown => None,
        }
    }

    /// An unknown user's is empty.
    pub fn history(&self) -> &UserHistory {
        match &self.place {
            Place::Stored(user) => &user.history,
            _ => self.state.ranker().profile(self.index()).history,
        }
    }

    pub fn profile(&self) -> Profile<'_> {
        let Place::Stored(user) = &self.place else {
            return self.state.ranker().profile(self.index());
        };
        Profile {
            user: None,
            history: &user.history,
            recent: user
                .recent
                .get_or_init(|| recent_among(&user.history.pairs, &self.state.history)),
            imported: user.imported.as_ref(),
        }
    }

    pub fn has_list(&self) -> bool {
        self.is_known() && self.profile().has_list()
    }

    /// Against the items as they are now. `None` if there is no model, or it knows none of the user's items.
    pub fn vector(&self) -> Option<Vector> {
        let fold_in = self.state.fold_in().filter(|_| self.is_known())?;
        fold_in
            .model
            .with_equations(|equations| self.profile().solve(fold_in, equations))
    }

    /// The user's list as of now.
    pub fn recommend(&self, request: &Request) -> List {
        let ranked = self.state.ranker().rank(self.profile(), request);
        self.state.list(&self.id, self.profile(), &ranked)
    }

    /// `None` for a resident user, whose delivery the outbox has.
    pub(super) fn stored_delivery(&self) -> Option<&Delivery> {
        match &self.place {
            Place::Stored(user) => Some(&user.delivery),
            Place::Resident(_) | Place::Unknown => None,
        }
    }
}

impl State {
    /// The user whom a question with this id is about. For a merged id that is its account.
    pub fn look_up(&self, id: &str) -> User<'_> {
        let (user, identity) = self.look_up_exactly(id);
        match identity.and_then(|identity| identity.links.account) {
            Some(account) => self.look_up_exactly(&account).0,
            None => user,
        }
    }

    /// The id's own user, even if the id was merged, and its links.
    pub fn look_up_exactly(&self, id: &str) -> (User<'_>, Option<Identity>) {
        let unknown = || User { state: self, id: id.into(), place: Place::Unknown };
        let Some(shelf) = self.shelf().filter(|_| !self.history.knows_all_of(id)) else {
            let user = self.history.users().find(id);
            let user = user.map_or_else(unknown, |user| User::resident(self, user));
            return (user, self.history.identities().get(id).cloned());
        };
        let found = shelf.find(&[id]).pop().unwrap_or_default();
        let user = found.user.map_or_else(unknown, |user| User::stored(self, user));
        (user, found.identity.map(|(_, identity)| identity))
    }

    /// The user's list as of now. An unknown user gets a visitor's, and a merged one their account's.
    pub fn recommend(&self, user: &str, request: &Request) -> List {
        self.look_up(user).recommend(request)
    }

    /// Every user, a few at a time. Once some are evicted, it shows them all as of the last commit.
    pub fn all_users(&self) -> impl Iterator<Item = Result<Vec<User<'_>>>> {
        let shelf = self.shelf();
        let end = match shelf {
            Some(_) => self.history.cache().next_number(),
            None => self.history.users().len() as u32,
        };
        (0..end).step_by(USERS_PER_SLICE as usize).map(move |first| {
            let range = first..end.min(first.saturating_add(USERS_PER_SLICE));
            let Some(shelf) = &shelf else {
                let users = range.map(UserIndex).map(|user| User::resident(self, user));
                return Ok(users.filter(|user| !user.id.is_empty()).collect());
            };
            let users = shelf.read_range(range)?;
            shelf.vet(users.iter())?;
            Ok(users.into_iter().map(|user| User::stored(self, user)).collect())
        })
    }

    /// Those of [`Self::all_users`] who are not forgotten. It ends early if a read fails, which [`Self::check_reads`]
    /// then tells. For evicted users it is several times quicker than looking each id up.
    pub fn present_users(&self) -> impl Iterator<Item = User<'_>> {
        let users = self.all_users().map_while(Result::ok).flatten();
        users.filter(|user| !user.history().forgotten)
    }

    /// The ids of [`Self::present_users`], for which no history is read.
    pub fn all_user_ids(&self) -> impl Iterator<Item = Id> {
        let resident = self.history.present_users().take_while(|_| !self.is_partial());
        let (shelf, mut next) = (self.shelf(), Some(0));
        let slices = std::iter::from_fn(move || {
            let mut ids = Vec::new();
            let scan = shelf.as_ref()?.scan(next.take()?, |number, user| {
                if ids.len() == USERS_PER_SLICE as usize {
                    next = Some(number.0);
                    return ControlFlow::Break(());
                }
                ids.extend((!user.counters.forgotten).then_some(user.id));
                ControlFlow::Continue(())
            });
            scan.ok().map(|()| ids)
        });
        resident
            .map(|user| self.history.users().name(user).into())
            .chain(slices.flatten())
    }

    /// Visits every id that has links.
    pub fn for_each_identity(&self, visit: impl FnMut(Identity) -> Result<()>) -> Result<()> {
        match self.shelf() {
            Some(shelf) => shelf.scan_identities(visit),
            None => self
                .history
                .identities()
                .all()
                .into_iter()
                .cloned()
                .try_for_each(visit),
        }
    }

    /// The latest time that can be believed, in seconds. Once some users are evicted, it goes by all users' last times
    /// as of the last commit.
    pub(super) fn latest_time_of_all(&self) -> Result<u32> {
        let Some(shelf) = self.shelf() else {
            return Ok(self.history.latest_time().seconds);
        };
        let (stride, mut times) = (self.history.user_count().div_ceil(TIMED_USERS).max(1), Vec::new());
        shelf.scan(0, |number, user| {
            times.extend(
                (number.0 as usize)
                    .is_multiple_of(stride)
                    .then_some(user.counters.last_time),
            );
            ControlFlow::Continue(())
        })?;
        Ok(LatestTime::of(times).seconds)
    }

    /// Of every user. It reads all the evicted ones.
    pub fn summary(&self) -> Result<Summary> {
        let mut summarizer = Summarizer::new(self.history.items(), self.history.types());
        for users in self.all_users() {
            for user in users? {
                summarizer.add(&user.id, &user.history().pairs);
            }
        }
        Ok(summarizer.finish())
    }
}
