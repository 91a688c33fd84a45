//! The items that are like one, by who has them and by their text.

use crate::ranking::evidence::Evidence;
use crate::ranking::tallies::Tally;

/// An item with this many users is told apart half by its behaviour. With fewer, its factors and neighbours mostly
/// repeat what else those few people happened to have.
const USERS_TO_TRUST: f32 = 20.0;
/// What the text counts for beside behaviour that is fully trusted.
const TEXT_SHARE: f32 = 0.35;

/// Each candidate's likeness, from 0 to 1. `users` is how many the viewed item has.
pub fn scores(evidence: &Evidence<'_>, users: f32) -> Vec<f32> {
    let trust = |users: f32| users / (users + USERS_TO_TRUST);
    let near = |place: usize| evidence.tallies[place][Tally::Near as usize];
    let nearest = (0..evidence.first_round).map(near).fold(1e-9, f32::max);
    let has_text = evidence.likeness.iter().any(|likeness| likeness[1] > 0.0);
    let by_behaviour = if has_text {
        (1.0 - TEXT_SHARE) * trust(users)
    } else {
        1.0
    };
    let score = |(place, &own_users): (usize, &f32)| {
        let cosine = evidence
            .cosines
            .get(place)
            .map_or(0.0, |cosines| cosines[1].max(0.0));
        let behaviour =
            trust(own_users).sqrt() * (0.7 * cosine + 0.3 * (near(place) / nearest).min(1.0).sqrt());
        let text = evidence
            .likeness
            .get(place)
            .map_or(0.0, |likeness| likeness[1].clamp(0.0, 1.0));
        by_behaviour * behaviour + (1.0 - by_behaviour) * text
    };
    evidence.users.iter().enumerate().map(score).collect()
}
