//! Which lists and experiments can be asked for.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::engine::State;
use crate::lists::ListSettings;

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct OfferedLists {
    /// Those in the settings and one for each kind, by name.
    lists: Vec<OfferedList>,
    experiments: Vec<OfferedExperiment>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
struct OfferedList {
    name: String,
    kind: &'static str,
    count: usize,
    filter: Option<String>,
    /// Whether its kind is about an item or a basket, or its rules name the viewed item.
    needs_item: bool,
    /// The topic that it is published to.
    topic: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
struct OfferedExperiment {
    name: String,
    /// Each arm's list.
    arms: BTreeMap<String, String>,
}

pub fn offered_lists(state: &State) -> OfferedLists {
    let settings = state.settings();
    let experiments = settings.experiments.iter();
    OfferedLists {
        lists: settings.lists.all().map(offered).collect(),
        experiments: experiments
            .map(|(name, experiment)| OfferedExperiment { name: name.clone(), arms: experiment.arms.clone() })
            .collect(),
    }
}

fn offered(list: &ListSettings) -> OfferedList {
    OfferedList {
        name: list.name.clone(),
        kind: list.kind.name(),
        count: list.count,
        filter: list.filter.as_ref().map(|filter| filter.text().to_owned()),
        needs_item: list.kind.is_about_items() || list.uses_viewed(),
        topic: list.topic.clone(),
    }
}
