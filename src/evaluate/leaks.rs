//! Whether a saved state has already seen the rows that it is to be tested on.
//!
//! A state keeps pairs and no single events, so this goes by each pair's last time and its rating.

use foldin_core::error::{Error, Result};
use foldin_core::event::{Action, Event};
use foldin_core::history::History;

/// A row of a known pair may be an honest repeat. This many in a row are a part of the log that the state has.
const LONGEST_RUN_OF_REPEATS: usize = 100;
/// A row is late if it is this much older than the state's latest event. Clocks disagree by less.
const LATE_SECONDS: u32 = 3600;
/// A stream with more than one late row in this many does not come after the state.
const ROWS_PER_LATE_ONE: usize = 100;

const REMEDY: &str = "Test on events that came after the state's, or add --refit to train a new model under \
                      the state's settings";

#[derive(Clone, Copy, PartialEq)]
enum Seen {
    No,
    /// The state has the pair, and the times do not tell whether this row is in it.
    Perhaps,
    Yes,
}

pub(super) struct Leaks<'a> {
    history: &'a History,
    /// The time of the state's latest event in seconds, and 0 if it has no times.
    latest: u32,
}

impl<'a> Leaks<'a> {
    pub fn new(history: &'a History) -> Self {
        Self { history, latest: history.latest_time().seconds }
    }

    /// The rows after the last one that the state may hold.
    pub fn unseen_end<'r, 'e>(&self, rows: &'r [&'e Event]) -> &'r [&'e Event] {
        let last_seen = rows.iter().rposition(|row| self.seen(row) != Seen::No);
        &rows[last_seen.map_or(0, |row| row + 1)..]
    }

    /// Refuses test rows that the state holds.
    pub fn check_unseen(&self, rows: &[&Event]) -> Result<()> {
        let seen: Vec<Seen> = rows.iter().map(|row| self.seen(row)).collect();
        let count = |wanted| seen.iter().filter(|&&seen| seen == wanted).count();
        if let Some(first) = seen.iter().position(|&seen| seen == Seen::Yes) {
            return Err(Error::usage(format!(
                "the state already holds {} of the {} test rows, such as {}. {REMEDY}",
                count(Seen::Yes),
                rows.len(),
                rows[first].to_json()
            )));
        }
        let longest_run = seen.split(|&seen| seen == Seen::No).map(<[Seen]>::len).max();
        let (known, all) = (count(Seen::Perhaps), rows.len());
        if known > 0 && longest_run >= Some(LONGEST_RUN_OF_REPEATS.min(all)) {
            return Err(Error::usage(format!(
                "the state already holds the pairs of {known} of the {all} test rows, and no later time shows \
                 that these are repeats. {REMEDY}"
            )));
        }
        if known > 0 {
            tracing::warn!(
                "the state has the pairs of {known} test rows that have no later time. They are taken for repeats"
            );
        } else if self.history.pairs() == 0 {
            tracing::warn!(
                "the state has no history, so nothing shows whether its model has seen the test rows"
            );
        }
        Ok(())
    }

    /// Refuses a stream whose future the state knows, if only from other users.
    pub fn check_later(&self, rows: &[&Event]) -> Result<()> {
        let times = rows.iter().filter_map(|row| row.time);
        let late = times
            .filter(|time| self.latest.saturating_sub(time.seconds()) > LATE_SECONDS)
            .count();
        if late * ROWS_PER_LATE_ONE > rows.len() {
            return Err(Error::usage(format!(
                "{late} of the {} test rows are older than the state's latest events, so it knows their future. \
                 {REMEDY}",
                rows.len()
            )));
        }
        Ok(())
    }

    fn seen(&self, row: &Event) -> Seen {
        let history = self.history;
        let Some((pair, action)) = row.addition().and_then(|(user, item, action)| {
            Some((
                history
                    .user(history.find_user(user)?)
                    .pair(history.items().find(item)?)?,
                action,
            ))
        }) else {
            return Seen::No;
        };
        let last = pair.last_time();
        // A time from a wrong clock says no more than none.
        let has_time = (1..=self.latest).contains(&last);
        match row.time.map(|time| time.seconds()).filter(|_| has_time) {
            Some(seconds) if seconds > last => Seen::No,
            _ if pair
                .rating()
                .is_some_and(|rating| *action == Action::Rate(rating)) =>
            {
                Seen::Yes
            }
            // A log may have been cut between two events of the same second, or of the same date.
            Some(seconds) if seconds != self.latest => Seen::Yes,
            _ => Seen::Perhaps,
        }
    }
}
