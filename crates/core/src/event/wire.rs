//! Writing an event as the JSON that the events topic takes.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::value::RawValue;

use super::{Action, Attribute, Description, Event, Id, Op, RowChange};

impl Event {
    /// The message that decodes to this event.
    #[doc(hidden)]
    pub fn to_json(&self) -> String {
        let mut wire =
            Wire { time: self.time.map(|time| time.to_string()), id: self.id.as_deref(), ..Wire::default() };
        match &self.op {
            Op::Pair { user, item, action } | Op::Retract { user, item, action } => {
                wire.op = matches!(self.op, Op::Retract { .. }).then_some("retract");
                (wire.user, wire.item) = (Some(user), Some(item));
                match action {
                    Action::Count { kind, value } => {
                        wire.kind = Some(kind.as_str()).filter(|kind| !kind.is_empty());
                        wire.value = Some(*value).filter(|&value| value != 1.0);
                    }
                    Action::Rate(rating) => wire.rating = Some(*rating),
                    Action::Delete => wire.op = Some("delete"),
                }
            }
            Op::Forget { user } => (wire.op, wire.user) = (Some("forget"), Some(user)),
            Op::Block { user, blocked } => {
                wire.op = Some(if *blocked { "block" } else { "unblock" });
                wire.user = Some(user);
            }
            Op::Impression { user, items, list } => {
                wire.op = Some("impression");
                wire.user = Some(user);
                wire.items = Some(items);
                wire.list = Some(list);
            }
            Op::Merge { user, into } => {
                wire.op = Some("merge");
                wire.user = Some(user);
                wire.into = Some(into);
            }
            Op::Describe { item, description } => {
                (wire.op, wire.item) = (Some("item"), Some(item));
                let Description { title, text, categories, attributes, vector } = &**description;
                wire.title = title.as_deref();
                wire.description = text.as_deref();
                wire.categories = categories.as_deref();
                wire.attributes = Some(attributes).filter(|attributes| !attributes.is_empty());
                wire.vector = vector.as_deref();
            }
            Op::Row(change) => {
                wire.op = Some("row");
                wire.change = change
                    .convert(|event| RawValue::from_string(event.to_json()))
                    .ok();
            }
            Op::Hide { item, hidden } => {
                (wire.op, wire.item) = (Some(if *hidden { "hide" } else { "unhide" }), Some(item))
            }
        }
        serde_json::to_string(&wire).unwrap_or_default()
    }
}

#[derive(Default, Serialize)]
struct Wire<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    op: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<&'a Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    into: Option<&'a Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    item: Option<&'a Id>,
    #[serde(skip_serializing_if = "Option::is_none", rename = "type")]
    kind: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    rating: Option<f32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    title: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    categories: Option<&'a [Id]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    attributes: Option<&'a BTreeMap<Id, Option<Attribute>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    vector: Option<&'a [f32]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    items: Option<&'a [Id]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    list: Option<&'a Id>,
    #[serde(skip_serializing_if = "Option::is_none")]
    change: Option<RowChange<Box<RawValue>>>,
}
