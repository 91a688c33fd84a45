//! Debezium's change records: a table's rows, before and after.

use compact_str::format_compact;

use super::json::Object;
use super::{Action, Cause, Event, Op, Reject, Time, excerpt};

pub(super) fn is_change(object: &Object<'_>) -> bool {
    object.has("op") && (object.has("before") || object.has("after"))
}

/// The events that bring history in step with the table. `row` reads one row as an event.
pub(super) fn events(
    change: &Object<'_>,
    row: &dyn Fn(&str) -> Result<Event, Reject>,
) -> Result<Vec<Event>, Reject> {
    let side = |name: &str| {
        change
            .get(name)
            .ok_or_else(|| Cause::Field.because(format!("the change has no {name} row")))
            .and_then(row)
    };
    let op = change.get("op").unwrap_or_default().trim_matches('"');
    let mut events = match op {
        "c" | "r" => vec![side("after")?],
        "u" => update(side("before").ok(), side("after")?),
        "d" => vec![deletion(side("before").map_err(|reject| {
            reject.cause.because(format!(
                "{reject} in the deleted row; the table may need REPLICA IDENTITY FULL"
            ))
        })?)],
        _ => return Err(Cause::Value.because(format!("Debezium op {} is not c, r, u or d", excerpt(op, 20)))),
    };
    // Debezium repeats changes after a restart, with the same source position. A row's own id
    // cannot tell them apart, because every change to the row has it.
    let identity = change.get("source").map(|source| {
        let parts = [
            source,
            op,
            change.get("before").unwrap_or_default(),
            change.get("after").unwrap_or_default(),
        ];
        xxhash_rust::xxh3::xxh3_64(parts.concat().as_bytes())
    });
    for (position, event) in events.iter_mut().enumerate() {
        let row_id = event.id.take().filter(|_| matches!(op, "c" | "r"));
        event.id = identity
            .map(|hash| format_compact!("{hash:x}.{position}"))
            .or(row_id);
        event.time = event
            .time
            .or_else(|| Time::from_millis(change.get("ts_ms")?.parse().ok()?));
    }
    Ok(events)
}

/// The events for an updated row. They apply only the difference, so that the row is not counted twice.
fn update(before: Option<Event>, mut after: Event) -> Vec<Event> {
    let Op::Pair { user, item, action } = &mut after.op else {
        return vec![after];
    };
    let earlier = match before.as_ref().map(|before| &before.op) {
        Some(Op::Pair { user: old_user, item: old_item, action }) if (old_user, old_item) == (user, item) => {
            Some(action)
        }
        _ => None,
    };
    match (earlier, action) {
        (Some(Action::Rate(_)), Action::Rate(_)) => vec![after],
        (None, Action::Rate(_)) if before.is_none() => vec![after],
        (Some(Action::Count { kind: old_kind, value: old }), Action::Count { kind, value })
            if old_kind == kind =>
        {
            *value -= old;
            vec![after]
        }
        _ => vec![deletion(before.unwrap_or_else(|| after.clone())), after],
    }
}

fn deletion(mut row: Event) -> Event {
    if let Op::Pair { action, .. } = &mut row.op {
        *action = Action::Delete;
    }
    row
}
