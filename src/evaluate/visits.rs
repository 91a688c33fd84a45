//! Which test rows start a visit. The rest of a visit is far easier to predict, so these are also reported apart.

use std::collections::BTreeSet;

use foldhash::HashMap;
use foldin_core::event::{Event, Id, Time};
use foldin_core::history::{History, Pair};

use super::split::rows_by_time;

/// A user's event starts a visit after this long without one.
const PAUSE_SECONDS: u32 = 30 * 60;

/// For each of the `rows` that `history` has yet to see, whether it starts a visit. A row with no time does so
/// only if it is its user's first event.
pub(super) fn visit_starts(history: &History, rows: &[&Event]) -> Vec<bool> {
    let known_times = |user: &Id| {
        let pairs = history.find_user(user).map(|user| &history.user(user).pairs);
        pairs.into_iter().flatten().map(Pair::last_time).collect()
    };
    let mut times_by_user: HashMap<&Id, BTreeSet<u32>> = HashMap::default();
    let mut starts = vec![false; rows.len()];
    for row in rows_by_time(rows) {
        let Some(user) = rows[row].user() else {
            continue;
        };
        let times = times_by_user.entry(user).or_insert_with(|| known_times(user));
        let seconds = rows[row].time.map(Time::seconds);
        starts[row] = match seconds {
            Some(now) => times
                .range(..=now)
                .next_back()
                .is_none_or(|last| now - last >= PAUSE_SECONDS),
            None => times.is_empty(),
        };
        times.insert(seconds.unwrap_or(0));
    }
    starts
}
