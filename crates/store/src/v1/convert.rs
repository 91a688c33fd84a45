//! From format 1's types to the engine's, and back for those that format 2 has kept.
//!
//! The patterns name every field, so a field that is added to the engine does not compile until it has a place.

use foldin_als::{Confidence, Feedback, Objective};
use foldin_core::catalog::{Details, Listing};
use foldin_core::change::{ItemState, LiveItem};
use foldin_core::event::Time;
use foldin_core::fleet::{SharedClock, SharedItem, SharedSignals};
use foldin_core::history::{Pair, PairStats, Rating, RatingScale, Tally};
use foldin_core::index::{ItemIndex, UserNumber};
use foldin_core::ledger::{Cursor, FleetPositions, FleetRole, PendingReject, Positions, TopicPositions};
use foldin_core::model::{ModelHeader, ModelItem, Solved};
use foldin_core::progress::{Progress, RetrainPoint};
use foldin_core::ranking::{Learned, NamedWeights, Scoreboard};
use foldin_core::signals::{ItemActivity, ItemSignals};

use super::types as v1;

pub fn time(nanos: i64) -> Option<Time> {
    Time::from_nanos(nanos.into())
}

pub fn times(all: Vec<i64>) -> Vec<Time> {
    all.into_iter().filter_map(time).collect()
}

pub fn weighted<A, B: From<A>>(entries: Vec<(A, f32)>) -> Vec<(B, f32)> {
    entries
        .into_iter()
        .map(|(item, weight)| (item.into(), weight))
        .collect()
}

/// Format 1 kept no counts, so each sum counts as one event at the pair's last time.
pub fn pair(item: ItemIndex, stored: v1::Pair) -> Pair {
    let v1::Pair { sums, rating, last_time, place } = stored;
    let tally = |(event_type, sum)| Tally { event_type, count: 1, sum, first_time: last_time, last_time };
    let rating =
        rating.map(|(value, rated_at)| Rating { value, rated_at: rated_at.and_then(time), last_time });
    Pair::new(
        item,
        place,
        PairStats { tallies: sums.into_iter().map(tally).collect(), rating },
    )
}

/// `None` if the text cannot be read. The scorer then starts afresh.
pub fn learned(json: &str) -> Option<Learned> {
    let v1::Learned { blend, scoreboard, credit } = serde_json::from_str(json).ok()?;
    let weights = NamedWeights::linear(
        v1::FEATURES.map(String::from).into(),
        usual_weights(&blend.layers)?,
    );
    Some(Learned { weights, scoreboard: scoreboard.into(), credit })
}

/// The blend's first layer held the weights that all users shared. The next five were corrections by the length of
/// the history, which count here by how much each had learned. The last was for a user who had been away.
fn usual_weights(layers: &[v1::Layer]) -> Option<Vec<f32>> {
    let (mut weights, by_length) = (layers.first()?.weights.clone(), layers.get(1..6)?);
    let evidence = |layer: &v1::Layer| -> f32 {
        layer
            .curvature
            .iter()
            .enumerate()
            .filter_map(|(at, column)| column.get(at))
            .sum()
    };
    let total: f32 = by_length.iter().map(evidence).sum();
    for layer in by_length.iter().filter(|_| total > 0.0) {
        for (weight, correction) in weights.iter_mut().zip(&layer.weights) {
            *weight += correction * evidence(layer) / total;
        }
    }
    Some(weights)
}

/// Format 1 lacked the shortest of trending's half-lives.
fn with_shortest(levels: Vec<f64>) -> Vec<f64> {
    [f64::NEG_INFINITY].into_iter().chain(levels).collect()
}

impl From<v1::Progress> for Progress {
    fn from(value: v1::Progress) -> Self {
        let v1::Progress {
            events,
            duplicates,
            rejected,
            skipped,
            undeliverable,
            last_retrain,
            erasures_owed,
            ..
        } = value;
        Self {
            events,
            impressions: 0,
            duplicates,
            rejected,
            skipped,
            undeliverable,
            last_retrain: last_retrain.into(),
            erasures_pending: erasures_owed,
            ..Self::default()
        }
    }
}

impl From<v1::RetrainPoint> for RetrainPoint {
    fn from(value: v1::RetrainPoint) -> Self {
        let v1::RetrainPoint { events, pairs, time } = value;
        Self { events, pairs, time: time.and_then(self::time) }
    }
}

impl From<RetrainPoint> for v1::RetrainPoint {
    fn from(value: RetrainPoint) -> Self {
        let RetrainPoint { events, pairs, time } = value;
        Self { events, pairs, time: time.map(Time::nanos) }
    }
}

impl From<v1::Positions> for Positions {
    fn from(value: v1::Positions) -> Self {
        let v1::Positions { reader, cluster, topics, fleet } = value;
        Self {
            reader,
            cluster,
            topics: topics
                .into_iter()
                .map(|(key, value)| (key, value.into()))
                .collect(),
            fleet: fleet.map(Into::into),
        }
    }
}

impl From<Positions> for v1::Positions {
    fn from(value: Positions) -> Self {
        let Positions { reader, cluster, topics, fleet } = value;
        Self {
            reader,
            cluster,
            topics: topics
                .into_iter()
                .map(|(key, value)| (key, value.into()))
                .collect(),
            fleet: fleet.map(Into::into),
        }
    }
}

impl From<v1::TopicPositions> for TopicPositions {
    fn from(value: v1::TopicPositions) -> Self {
        let v1::TopicPositions { id, offsets } = value;
        Self { id, offsets }
    }
}

impl From<TopicPositions> for v1::TopicPositions {
    fn from(value: TopicPositions) -> Self {
        let TopicPositions { id, offsets } = value;
        Self { id, offsets }
    }
}

impl From<v1::FleetPositions> for FleetPositions {
    fn from(value: v1::FleetPositions) -> Self {
        let v1::FleetPositions { role, current_at, model, cursors } = value;
        Self {
            role: role.into(),
            current_at: current_at.and_then(time),
            model,
            cursors: cursors
                .into_iter()
                .map(|(key, value)| (key, value.into()))
                .collect(),
        }
    }
}

impl From<FleetPositions> for v1::FleetPositions {
    fn from(value: FleetPositions) -> Self {
        let FleetPositions { role, current_at, model, cursors } = value;
        Self {
            role: role.into(),
            current_at: current_at.map(Time::nanos),
            model,
            cursors: cursors
                .into_iter()
                .map(|(key, value)| (key, value.into()))
                .collect(),
        }
    }
}

impl From<v1::Role> for FleetRole {
    fn from(value: v1::Role) -> Self {
        match value {
            v1::Role::Users => Self::Users,
            v1::Role::Items => Self::Items,
        }
    }
}

impl From<FleetRole> for v1::Role {
    fn from(value: FleetRole) -> Self {
        match value {
            FleetRole::Users => Self::Users,
            FleetRole::Items => Self::Items,
        }
    }
}

impl From<v1::Cursor> for Cursor {
    fn from(value: v1::Cursor) -> Self {
        let v1::Cursor { unfinished, topics } = value;
        Self { unfinished, topics }
    }
}

impl From<Cursor> for v1::Cursor {
    fn from(value: Cursor) -> Self {
        let Cursor { unfinished, topics } = value;
        Self { unfinished, topics }
    }
}

impl From<v1::Item> for ItemState {
    fn from(value: v1::Item) -> Self {
        let v1::Item { id, hidden, title, categories } = value;
        let details = Details { title, categories, ..Details::default() };
        Self { id, listing: Listing { hidden, details, ..Listing::default() } }
    }
}

impl From<v1::Reject> for PendingReject {
    fn from(value: v1::Reject) -> Self {
        let v1::Reject { topic, partition, offset, reason, key, payload } = value;
        Self { topic, partition, offset, reason, key, payload }
    }
}

impl From<PendingReject> for v1::Reject {
    fn from(value: PendingReject) -> Self {
        let PendingReject { topic, partition, offset, reason, key, payload } = value;
        Self { topic, partition, offset, reason, key, payload }
    }
}

impl From<v1::ModelHeader> for ModelHeader {
    fn from(value: v1::ModelHeader) -> Self {
        let v1::ModelHeader {
            number,
            objective,
            settings,
            imported,
            made_at,
            reference_time,
            cold_start_pairs,
            chunks,
            user_gram,
        } = value;
        Self {
            number,
            objective: objective.into(),
            settings,
            imported,
            made_at: made_at.and_then(time),
            reference_time,
            rating_scale: RatingScale::ANY,
            cold_start_pairs,
            sample_share: 1.0,
            chunks,
            user_gram,
        }
    }
}

impl From<v1::Objective> for Objective {
    fn from(value: v1::Objective) -> Self {
        let v1::Objective {
            feedback,
            rank,
            alpha,
            confidence,
            reg,
            reg_flat,
            biases,
            nonnegative,
            popularity_power,
            activity_power,
            mean,
        } = value;
        Self {
            feedback: feedback.into(),
            rank,
            alpha,
            confidence: confidence.into(),
            reg,
            reg_flat,
            biases,
            nonnegative,
            popularity_power,
            activity_power,
            mean,
        }
    }
}

impl From<Objective> for v1::Objective {
    fn from(value: Objective) -> Self {
        let Objective {
            feedback,
            rank,
            alpha,
            confidence,
            reg,
            reg_flat,
            biases,
            nonnegative,
            popularity_power,
            activity_power,
            mean,
        } = value;
        Self {
            feedback: feedback.into(),
            rank,
            alpha,
            confidence: confidence.into(),
            reg,
            reg_flat,
            biases,
            nonnegative,
            popularity_power,
            activity_power,
            mean,
        }
    }
}

impl From<v1::Feedback> for Feedback {
    fn from(value: v1::Feedback) -> Self {
        match value {
            v1::Feedback::Implicit => Self::Implicit,
            v1::Feedback::Explicit => Self::Explicit,
        }
    }
}

impl From<Feedback> for v1::Feedback {
    fn from(value: Feedback) -> Self {
        match value {
            Feedback::Implicit => Self::Implicit,
            Feedback::Explicit => Self::Explicit,
        }
    }
}

impl From<v1::Confidence> for Confidence {
    fn from(value: v1::Confidence) -> Self {
        match value {
            v1::Confidence::Linear => Self::Linear,
            v1::Confidence::Log => Self::Log,
            v1::Confidence::Binary => Self::Binary,
        }
    }
}

impl From<Confidence> for v1::Confidence {
    fn from(value: Confidence) -> Self {
        match value {
            Confidence::Linear => Self::Linear,
            Confidence::Log => Self::Log,
            Confidence::Binary => Self::Binary,
        }
    }
}

impl From<v1::ModelItem> for ModelItem {
    fn from(value: v1::ModelItem) -> Self {
        let v1::ModelItem { item, pairs, row, neighbours } = value;
        Self { item: item.into(), pairs, row, neighbours: weighted(neighbours) }
    }
}

impl From<ModelItem> for v1::ModelItem {
    fn from(value: ModelItem) -> Self {
        let ModelItem { item, pairs, row, neighbours } = value;
        Self { item: item.into(), pairs, row, neighbours: weighted(neighbours) }
    }
}

/// Format 1 had only the decayed counts and the transitions.
fn item_signals<Item>(
    levels: Vec<f64>,
    last_user: Option<u32>,
    successors: Vec<(Item, f32)>,
    successors_total: f32,
) -> ItemSignals<Item> {
    ItemSignals {
        levels: with_shortest(levels),
        last_user: last_user.map(UserNumber),
        successors,
        successors_total,
        activity: ItemActivity::default(),
        companions: Vec::new(),
        companions_total: 0.0,
        users_by_day: Vec::new(),
    }
}

impl From<v1::LiveItem> for LiveItem {
    fn from(value: v1::LiveItem) -> Self {
        let v1::LiveItem {
            model,
            row,
            pairs_when_solved,
            changes_since,
            levels,
            last_user,
            successors,
            successors_total,
        } = value;
        Self {
            model,
            row,
            solved: Solved { pairs: pairs_when_solved, changes_since },
            signals: item_signals(levels, last_user, weighted(successors), successors_total),
        }
    }
}

impl From<v1::Scoreboard> for Scoreboard {
    fn from(value: v1::Scoreboard) -> Self {
        let v1::Scoreboard { observed, weight, published_hits, trending_hits } = value;
        Self { observed, weight, published_hits, trending_hits }
    }
}

impl From<Scoreboard> for v1::Scoreboard {
    fn from(value: Scoreboard) -> Self {
        let Scoreboard { observed, weight, published_hits, trending_hits } = value;
        Self { observed, weight, published_hits, trending_hits }
    }
}

impl From<v1::SharedItem> for SharedItem {
    fn from(value: v1::SharedItem) -> Self {
        let v1::SharedItem { id, author, tick, model, row, pairs, levels, successors, successors_total } =
            value;
        Self {
            id,
            clock: SharedClock { author, tick },
            model,
            row,
            pairs,
            signals: item_signals(levels, None, successors, successors_total),
        }
    }
}

impl From<v1::SharedSignals> for SharedSignals {
    fn from(value: v1::SharedSignals) -> Self {
        let v1::SharedSignals { author, tick, recent_times, learned } = value;
        Self {
            clock: SharedClock { author, tick },
            recent_times: times(recent_times),
            learned: self::learned(&learned),
            clicks: Vec::new(),
            expiry_clock: 0,
        }
    }
}
