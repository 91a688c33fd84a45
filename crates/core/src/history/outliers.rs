//! Telling wrong clocks and absurd ratings from the rest, so that they cost only their own events.

use super::pair::Pair;
use super::user::UserHistory;

/// A gap in the times is suspect if it is this many times as long as the log usually takes to
/// produce all the pairs that come after it.
const SUSPECT_GAP: f64 = 4.0;
/// A rating is off the scale if it lies outside the usual range by this many times that range's width.
const SUSPECT_DISTANCE: f32 = 10.0;
/// The usual range is found among about this many users, and this many pairs of each.
const SAMPLED_USERS: usize = 2048;
const SAMPLED_PAIRS: usize = 32;

/// The latest time that can be believed, in seconds. It is 0 if no pair has a time.
#[derive(Debug, Default, PartialEq)]
pub struct LatestTime {
    pub seconds: u32,
    /// How many pairs are dated more than a day after it.
    pub pairs_far_ahead: usize,
}

/// The ratings that an explicit model fits. One far outside, such as a timestamp in the wrong
/// column, would drag the mean and its item's bias, and so everybody's scores.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RatingScale {
    pub lowest: f32,
    pub highest: f32,
}

impl RatingScale {
    pub const ANY: Self = Self { lowest: f32::MIN, highest: f32::MAX };

    #[inline]
    pub fn holds(self, rating: f32) -> bool {
        (self.lowest..=self.highest).contains(&rating)
    }

    pub(super) fn among(users: &[UserHistory]) -> Self {
        let users = users.iter().step_by(users.len().div_ceil(SAMPLED_USERS).max(1));
        Self::of(
            users
                .flat_map(|user| user.pairs.iter().filter_map(Pair::rating).take(SAMPLED_PAIRS))
                .collect(),
        )
    }

    /// The usual range leaves out a hundredth of the ratings at each end, and at least two.
    fn of(mut ratings: Vec<f32>) -> Self {
        let Some(last) = ratings.len().checked_sub(1) else {
            return Self::ANY;
        };
        ratings.sort_unstable_by(f32::total_cmp);
        let extremes = (2 + last / 100).min(last / 2);
        let (low, high) = (ratings[extremes], ratings[last - extremes]);
        let margin = SUSPECT_DISTANCE * (high - low).max(high.abs()).max(1.0);
        Self { lowest: low - margin, highest: high + margin }
    }
}

impl LatestTime {
    /// Nine tenths of the times are believed as they are. The rest are believed up to the first suspect gap.
    pub(crate) fn of(mut times: Vec<u32>) -> Self {
        times.retain(|&time| time > 0);
        let Some(last) = times.len().checked_sub(1) else {
            return Self::default();
        };
        let (middle, mut believed) = (last / 2, last * 9 / 10);
        let (earlier, &mut ninth_decile, later) = times.select_nth_unstable(believed);
        later.sort_unstable();
        let median = if middle < believed {
            *earlier.select_nth_unstable(middle).1
        } else {
            ninth_decile
        };
        let seconds_per_pair = f64::from(ninth_decile - median) / (believed - middle).max(1) as f64;
        while believed < last {
            let gap = f64::from(times[believed + 1] - times[believed]);
            if gap > SUSPECT_GAP * seconds_per_pair * (last - believed) as f64 {
                break;
            }
            believed += 1;
        }
        let seconds = times[believed];
        let pairs_far_ahead = times[believed..]
            .iter()
            .filter(|&&time| time - seconds > 86_400)
            .count();
        Self { seconds, pairs_far_ahead }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u32 = 86_400;

    #[test]
    fn weekends_and_nights_are_not_taken_for_wrong_clocks() {
        let open_days = (1000..1400).filter(|day| day % 7 < 5);
        let times: Vec<u32> = open_days
            .flat_map(|day| (0..100).map(move |at| day * DAY + 300 * at))
            .collect();
        let seconds = *times.last().unwrap();
        assert_eq!(LatestTime::of(times), LatestTime { seconds, pairs_far_ahead: 0 });
    }

    #[test]
    fn a_scale_holds_rare_but_honest_ratings() {
        let stars = RatingScale::of([vec![5.0; 1000], vec![1.0, 1.7e9]].concat());
        assert!(stars.holds(0.0) && stars.holds(10.0) && !stars.holds(1.7e9) && !stars.holds(-1e6));
        assert!(RatingScale::of((0..=100).map(|percent| percent as f32).collect()).holds(250.0));
    }
}
