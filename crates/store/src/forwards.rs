//! The records of a fleet's forwards topic, on which one partition writes to another. They are JSON, with no key.
//!
//! As on the changelog, a reader skips the member `optional`, and stops at anything else that it does not know.

use foldin_core::error::{Context, Error, Result};
use foldin_core::event::{Event, Id, Time};
use foldin_core::fleet::{Body, Forward, Handover, Letter};
use serde::{Deserialize, Serialize};

use crate::encoding::unknown_format;
use crate::json;
use crate::v1::convert::time;
use crate::v2::types as v2;

const FORMAT: u32 = 2;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Record {
    format: u32,
    /// The id of the fleet's changelog topic, which tells its records from those of an earlier fleet.
    changelog: Option<String>,
    to: Id,
    steps: u32,
    returned: bool,
    stamp: v2::Stamp,
    body: StoredBody,
    #[serde(skip_serializing_if = "Option::is_none")]
    optional: Option<serde_json::Value>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum StoredBody {
    /// The message is as the events topic takes it, with foldin's own field names.
    Event {
        message: String,
        received: Option<i64>,
    },
    Handover {
        visitor: Id,
        into: Id,
        path: Vec<Id>,
        aliases: Vec<Id>,
        version: u64,
        blocked: bool,
        impressions: Option<v2::Impressions>,
        event_ids: Vec<u64>,
        pairs: Vec<(Id, v2::PairEntry)>,
    },
    Release {
        alias: Id,
    },
    Relink {
        former: Id,
        account: Id,
    },
    Unlink {
        account: Id,
        forgotten: bool,
    },
    ForgetRows {
        user: u64,
    },
}

pub fn encode(forward: Forward, changelog: Option<String>) -> Result<Vec<u8>> {
    let Forward { letter: Letter { to, body, steps, was_returned: returned }, stamp } = forward;
    let body = match body {
        Body::Event(event) => {
            StoredBody::Event { message: event.to_json(), received: event.received.map(Time::nanos) }
        }
        Body::Handover(handover) => {
            let Handover {
                visitor,
                into,
                path,
                aliases,
                version,
                is_blocked: blocked,
                impressions,
                event_ids,
                pairs,
            } = *handover;
            let impressions = impressions.map(Into::into);
            let pairs = pairs
                .into_iter()
                .map(|(item, pair)| (item, pair.into()))
                .collect();
            StoredBody::Handover {
                visitor,
                into,
                path,
                aliases,
                version,
                blocked,
                impressions,
                event_ids,
                pairs,
            }
        }
        Body::ForgetRows { user } => StoredBody::ForgetRows { user },
        Body::Release { alias } => StoredBody::Release { alias },
        Body::Relink { former, account } => StoredBody::Relink { former, account },
        Body::Unlink { account, is_forgotten } => StoredBody::Unlink { account, forgotten: is_forgotten },
    };
    let stamp = stamp.into();
    let record = Record { format: FORMAT, changelog, to, steps, returned, stamp, body, optional: None };
    serde_json::to_vec(&record).or_system("writing a forward")
}

/// The forward, and the id of its fleet's changelog. An input error means that only its event is at fault.
pub fn decode(payload: &[u8]) -> Result<(Forward, Option<String>)> {
    let format = json::format_of(payload).ok_or_else(|| {
        Error::system("this is not a record of foldin's. Only the fleet may write to its forwards topic")
    })?;
    if format != FORMAT {
        return Err(unknown_format(format, FORMAT));
    }
    let Record { format: _, changelog, to, steps, returned, stamp, body, optional: _ } =
        serde_json::from_slice(payload).map_err(|error| json::unreadable(&error))?;
    let body = match body {
        StoredBody::Event { message, received } => {
            Body::Event(Event { received: received.and_then(time), ..Event::from_json(&message)? })
        }
        StoredBody::Handover {
            visitor,
            into,
            path,
            aliases,
            version,
            blocked,
            impressions,
            event_ids,
            pairs,
        } => {
            let pairs = pairs
                .into_iter()
                .map(|(item, pair)| (item, pair.into()))
                .collect();
            let impressions = impressions.map(Into::into);
            Body::Handover(
                Handover {
                    visitor,
                    into,
                    path,
                    aliases,
                    version,
                    is_blocked: blocked,
                    impressions,
                    event_ids,
                    pairs,
                }
                .into(),
            )
        }
        StoredBody::ForgetRows { user } => Body::ForgetRows { user },
        StoredBody::Release { alias } => Body::Release { alias },
        StoredBody::Relink { former, account } => Body::Relink { former, account },
        StoredBody::Unlink { account, forgotten } => Body::Unlink { account, is_forgotten: forgotten },
    };
    Ok((
        Forward { letter: Letter { to, body, steps, was_returned: returned }, stamp: stamp.into() },
        changelog,
    ))
}
