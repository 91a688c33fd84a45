//! Advice for a key that does not exist.

use crate::error::Error;

/// Similarity runs from 0 to 1. A key that is less similar than this is not suggested.
const LEAST_SIMILARITY: f64 = 0.55;
/// The similarity given to a key that has the right name but is in the wrong table.
const MISPLACED_SIMILARITY: f64 = 0.75;

/// What Spark and the `implicit` library call the model's settings.
const FOREIGN_NAMES: [(&str, &str); 5] = [
    ("regparam", "model.reg"),
    ("maxiter", "model.iterations"),
    ("implicitprefs", "model.feedback"),
    ("factors", "model.rank"),
    ("regularization", "model.reg_flat"),
];

pub(super) fn unknown_key(key: &str, near: Option<String>) -> Error {
    let hint = near.map_or_else(String::new, |near| format!("; did you mean {near}?"));
    Error::usage(format!("there is no setting {key}{hint}"))
}

/// Our key for another library's name.
pub(super) fn translated(key: &str) -> Option<String> {
    let name = last_name(key).replace('_', "").to_lowercase();
    FOREIGN_NAMES
        .iter()
        .find(|(theirs, _)| *theirs == name)
        .map(|&(_, ours)| ours.to_owned())
}

/// The known key that `key` was most likely meant to be. A known key that ends in a dot takes any name.
pub(crate) fn nearest(key: &str, known: impl Iterator<Item = String>) -> Option<String> {
    let (last, similarity) = (last_name(key), strsim::normalized_damerau_levenshtein);
    let scored = known.map(|known| {
        if known.ends_with('.') {
            return (
                similarity(&key[..key.len() - last.len()], &known),
                format!("{known}{last}"),
            );
        }
        let misplaced = if last_name(&known) == last {
            MISPLACED_SIMILARITY
        } else {
            0.0
        };
        (similarity(key, &known).max(misplaced), known)
    });
    let best = scored
        .filter(|(score, _)| *score >= LEAST_SIMILARITY)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    best.map(|(_, candidate)| candidate)
}

fn last_name(key: &str) -> &str {
    key.rsplit('.').next().unwrap_or(key)
}
