//! What an undo takes back, and what it cannot.

use std::collections::BTreeMap;

use serde::Serialize;

/// The text names this many of the replaced ratings. The JSON has them all.
const NAMED_RATINGS: usize = 10;

#[derive(Default, Serialize)]
pub(crate) struct Report {
    /// How many events are taken back, and of how many users.
    pub retracted: usize,
    pub users: usize,
    /// The batch's events that an earlier undo took back.
    pub undone_before: usize,
    /// Those that a `delete`, a `forget` or another rating has removed.
    pub already_gone: usize,
    /// Those that were skipped for repeating an id.
    pub duplicates: usize,
    /// A file's events that the topic does not hold.
    pub not_found: usize,
    pub not_restored: NotRestored,
}

#[derive(Default, Serialize)]
pub(crate) struct NotRestored {
    /// The ratings that the batch is known to have replaced.
    pub replaced_ratings: Vec<ReplacedRating>,
    /// How many more ratings are taken back. Each may have replaced one from before the log's start.
    pub other_ratings: usize,
    /// The batch's other events by their `op`, which stay in effect.
    pub ops: BTreeMap<&'static str, usize>,
}

#[derive(Serialize)]
pub(crate) struct ReplacedRating {
    pub user: String,
    pub item: String,
    pub rating: f32,
}

impl Report {
    /// A line for each thing that is left alone, or cannot be restored.
    pub fn caveats(&self) -> Vec<String> {
        let NotRestored { replaced_ratings, other_ratings, ops } = &self.not_restored;
        let counts = [
            (
                self.undone_before,
                "left alone, because an earlier undo took them back. If the file went in twice, add --again",
            ),
            (
                self.already_gone,
                "left alone, because a delete, a forget or another rating has removed them",
            ),
            (
                self.duplicates,
                "left alone, because they repeated an id and never counted",
            ),
            (
                self.not_found,
                "left alone, because the topic does not hold them. If train or replay loaded the file, add --unsent",
            ),
            (
                *other_ratings,
                "were ratings. Any that they replaced from before the log's start cannot be restored",
            ),
            (
                replaced_ratings.len(),
                "replaced a rating, which cannot be restored. Send it again to have it back",
            ),
        ];
        let counts = counts.into_iter().filter(|(count, _)| *count > 0);
        let mut lines: Vec<String> = counts
            .map(|(count, what)| format!("{count} of the events: {what}"))
            .collect();
        let named = replaced_ratings.iter().take(NAMED_RATINGS);
        lines.extend(
            named.map(|ReplacedRating { user, item, rating }| format!("  {user} had rated {item} {rating}")),
        );
        if replaced_ratings.len() > NAMED_RATINGS {
            lines.push("  --json lists them all".to_owned());
        }
        let of_op =
            |(op, count)| format!("{count} of the events: cannot be undone, because their op is \"{op}\"");
        lines.extend(ops.iter().map(of_op));
        lines
    }
}
