//! From what pointers have reached to the fields of one event, or of one for each element of a list of items.

use compact_str::format_compact;
use xxhash_rust::xxh3::xxh3_64;

use super::id::MAX_ID_BYTES;
use super::pointer::{Pointer, Reached};
use super::{Cause, Cell, Event, Fields, Reject, Role};

/// Every element's event has its own copy of the fields outside the list. This bounds all those copies.
const MAX_COPIED_BYTES: usize = 32 << 20;

/// What the pointers of a message or a row have reached. A role's fallbacks are in their order.
#[derive(Default)]
pub struct Picks<'a>(Vec<Pick<'a>>);

struct Pick<'a> {
    role: Role,
    pointer: &'a Pointer,
    reached: Reached<'a>,
}

/// An event's place in the list of items, as a position for each `*`. It is empty if there is no list.
type Positions = Vec<usize>;

impl<'a> Picks<'a> {
    pub fn add(&mut self, role: Role, pointer: &'a Pointer, reached: Reached<'a>) {
        self.0.push(Pick { role, pointer, reached });
    }

    pub(super) fn reach_into_a_list(&self) -> bool {
        self.0.iter().any(|pick| matches!(pick.reached, Reached::Each(_)))
    }

    /// Makes an event for each element of the list of items, or else one. `shared` has the fields for which no
    /// pointer has anything, and `to_event` returns `None` to leave an event out.
    ///
    /// A bad element loses no other. All the bad ones together make one reject, which comes last.
    pub fn events(
        mut self,
        shared: &Fields<'_>,
        to_event: &mut dyn FnMut(Fields<'_>) -> Result<Option<Event>, Reject>,
        sink: &mut dyn FnMut(Result<Event, Reject>),
    ) {
        self.keep_to_one_list();
        let mut elements = Vec::new();
        self.find_elements(Vec::new(), &mut elements);
        if self.copied_bytes(shared).saturating_mul(elements.len() - 1) > MAX_COPIED_BYTES {
            let reason = format!(
                "the {} elements of the list would repeat over {} MiB of the other fields",
                elements.len(),
                MAX_COPIED_BYTES >> 20
            );
            return sink(Err(Cause::Limit.because(reason)));
        }
        let (mut first_reject, mut rejects) = (None, 0);
        for (number, positions) in elements.iter().enumerate() {
            match to_event(self.fields_at(positions, shared)) {
                Ok(Some(event)) => sink(Ok(with_own_id(event, number))),
                Ok(None) => {}
                Err(reject) => {
                    first_reject.get_or_insert((number + 1, reject));
                    rejects += 1;
                }
            }
        }
        match first_reject {
            Some((_, reject)) if elements.len() == 1 => sink(Err(reject)),
            Some((number, reject)) => sink(Err(reject.cause.because(format!(
                "{rejects} of the list's {} elements cannot be used. The first is element {number}: {reject}",
                elements.len()
            )))),
            None => {}
        }
    }

    /// Fallbacks may name several lists, and a message may have more than one of them. A field that can come from
    /// the item's own list then never comes from another.
    fn keep_to_one_list(&mut self) {
        let with_items = self.of(Role::Item).find(|pick| !pick.reached.values().is_empty());
        let Some(list) = with_items.and_then(|pick| pick.pointer.list()) else {
            return;
        };
        let is_in_it = Role::ALL.map(|role| self.of(role).any(|pick| pick.pointer.list() == Some(list)));
        self.0.retain(|pick| match pick.pointer.list() {
            Some(other) => other == list || !is_in_it[pick.role as usize],
            None => pick.role != Role::Item,
        });
    }

    fn of(&self, role: Role) -> impl Iterator<Item = &Pick<'a>> {
        self.0.iter().filter(move |pick| pick.role == role)
    }

    /// The role's first fallback that has anything for this element.
    fn first_filled(&self, role: Role, positions: &[usize]) -> Option<&Reached<'a>> {
        let mut reached = self.of(role).filter_map(|pick| pick.reached.at(positions));
        reached.find(|reached| match reached {
            Reached::One(cell) => cell.is_filled(),
            Reached::Each(_) => (role == Role::Item || role.takes_a_list()) && !reached.values().is_empty(),
        })
    }

    fn find_elements(&self, positions: Positions, found: &mut Vec<Positions>) {
        match self.first_filled(Role::Item, &positions) {
            Some(Reached::Each(elements)) => {
                for position in 0..elements.len() {
                    self.find_elements([&positions[..], &[position]].concat(), found);
                }
            }
            _ => found.push(positions),
        }
    }

    fn fields_at<'f>(&'f self, positions: &[usize], shared: &Fields<'f>) -> Fields<'f> {
        let mut fields = shared.clone();
        if !positions.is_empty() {
            fields[Role::Item] = Cell::Empty;
        }
        for role in Role::ALL {
            match self.first_filled(role, positions) {
                Some(Reached::One(cell)) => fields[role] = cell.borrowed(),
                Some(each) => {
                    fields[role] = Cell::List(each.values().into_iter().map(Cell::borrowed).collect())
                }
                None => {}
            }
        }
        fields
    }

    /// At most how much each element's event repeats.
    fn copied_bytes(&self, shared: &Fields<'_>) -> usize {
        let stars = |pick: &Pick<'_>| pick.pointer.stars();
        let deepest = self.of(Role::Item).map(stars).max().unwrap_or(0);
        let outer = self.0.iter().filter(|pick| stars(pick) < deepest);
        let largest = |pick: &Pick<'_>| pick.reached.values().into_iter().map(Cell::size).max();
        outer.filter_map(largest).sum::<usize>() + shared.size()
    }
}

/// Two elements may be alike, so each after the first gets an event id of its own.
fn with_own_id(mut event: Event, number: usize) -> Event {
    if let Some(id) = event.id.as_mut().filter(|_| number > 0) {
        *id = match format_compact!("{id}#{number}") {
            long if long.len() > MAX_ID_BYTES => format_compact!("{:x}", xxh3_64(long.as_bytes())),
            short => short,
        };
    }
    event
}
