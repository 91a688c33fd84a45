//! What the changelog and the forwards topic share. Each payload is a JSON object with a member `format`.

use serde::Deserialize;

use crate::encoding::Unreadable;

#[derive(Deserialize)]
struct Outline {
    format: u32,
}

/// `None` if foldin did not write this payload.
pub(crate) fn format_of(payload: &[u8]) -> Option<u32> {
    let Outline { format } = serde_json::from_slice(payload).ok()?;
    Some(format)
}

/// A name that this release does not know comes from a later release. Any other error is damage.
pub(crate) fn unreadable(error: &serde_json::Error) -> Unreadable {
    // serde tells these cases apart only in its text.
    let cause = error.to_string();
    let name_after = |opening| cause.strip_prefix(opening)?.split(',').next();
    match (name_after("unknown field "), name_after("unknown variant ")) {
        (Some(field), _) => Unreadable::Newer(format!("the field {field}")),
        (_, Some(kind)) => Unreadable::Newer(format!("the kind {kind}")),
        _ => Unreadable::Damaged(cause),
    }
}
