//! Testing on events before they are recorded: the scoreboard looks, and the scorer learns.

use foldhash::HashSet;

use super::learned::Ranking;
use super::pipeline::{Described, Ranker};
use super::request::Request;
use crate::config::BlendMode;
use crate::index::{ItemIndex, UserIndex};
use crate::workers::Workers;

/// A sample costs about as much as a list. It is paid for by this many live lists or this many
/// events, which keeps it near a tenth of the work and, being a count, deterministic.
const LISTS_PER_SAMPLE: f32 = 10.0;
const EVENTS_PER_SAMPLE: f32 = 512.0;
const MOST_CREDIT: f32 = 64.0;
/// The first samples teach the most, so they cost less.
const EAGER_SAMPLES: u64 = 500;
const EAGER_COST: f32 = 0.2;

/// The ids of the user and the item of an event that likes an item. `None` for any other event.
pub(crate) type Uptake<'e> = Option<(&'e str, &'e str)>;

/// Chooses the events to test on. Only a process that sees every event has one.
#[derive(Default)]
pub(crate) struct Sampler {
    /// Live lists made since the last batch.
    lists: u32,
}

/// An event that likes an item, and what it is used for. `None` is someone or something new.
struct Test {
    user: Option<UserIndex>,
    item: Option<ItemIndex>,
    is_scored: bool,
    teaches: bool,
}

/// What testing on a batch found. It is applied afterwards, so that the state is only read meanwhile.
pub(crate) struct Lessons {
    credit: f32,
    results: Vec<(Test, Outcome)>,
}

struct Outcome {
    /// If the test is scored: whether its item was trending for the user.
    was_trending: Option<bool>,
    /// If the test teaches: the user's candidates.
    described: Option<Described>,
}

impl Sampler {
    pub fn note_live_lists(&mut self, lists: usize) {
        self.lists = self.lists.saturating_add(lists as u32);
    }

    /// Tests on a batch that is about to be recorded, whose first event will have the number `first`.
    pub fn test<'e>(
        &mut self,
        ranker: Ranker<'_>,
        first: u64,
        batch: impl ExactSizeIterator<Item = Uptake<'e>>,
        workers: &Workers,
    ) -> Lessons {
        let earned = batch.len() as f32 / EVENTS_PER_SAMPLE
            + std::mem::take(&mut self.lists) as f32 / LISTS_PER_SAMPLE;
        let mut credit = (ranker.ranking.credit + earned).min(MOST_CREDIT);
        let tests = choose_tests(ranker, (first..).zip(batch), &mut credit);
        let request =
            Request { threads: workers.threads_for_each(tests.len()), ..Request::top(ranker.settings.count) };
        let results = workers.map(&tests, |test| {
            let is_trending = || {
                test.item
                    .is_some_and(|item| ranker.is_trending_for(test.user, item))
            };
            let describe = || ranker.describe(ranker.profile(test.user), &request, None);
            Outcome { was_trending: test.is_scored.then(is_trending), described: test.teaches.then(describe) }
        });
        Lessons { credit, results: tests.into_iter().zip(results).collect() }
    }
}

impl Lessons {
    /// `last_list` gives the items that were last published for a user, if any were.
    pub fn teach<'l>(self, ranking: &mut Ranking, last_list: impl Fn(UserIndex) -> Option<&'l [ItemIndex]>) {
        ranking.credit = self.credit;
        for (Test { user, item, .. }, Outcome { was_trending, described }) in self.results {
            if let Some(was_trending) = was_trending {
                // Someone with no list of their own is shown the trending one.
                let holds_item = |items: &[ItemIndex]| item.is_some_and(|item| items.contains(&item));
                let was_published = user.and_then(&last_list).map_or(was_trending, holds_item);
                ranking.scoreboard.observe(was_published, was_trending);
            }
            if let Some((described, item)) = described.zip(item) {
                ranking
                    .scorer
                    .learn(described.situation, &described.candidates, item);
            }
        }
    }
}

fn choose_tests<'e>(
    ranker: Ranker<'_>,
    batch: impl Iterator<Item = (u64, Uptake<'e>)>,
    credit: &mut f32,
) -> Vec<Test> {
    let Ranking { scorer, scoreboard, .. } = ranker.ranking;
    let can_learn = ranker.settings.blend == BlendMode::Auto && ranker.fold_in.is_some();
    let (mut tests, mut scored, mut samples) = (Vec::new(), 0, scorer.samples());
    let (mut earlier_users, mut earlier_pairs) = (HashSet::default(), HashSet::default());
    for (number, uptake) in batch {
        let Some((user, item)) = uptake.filter(|&pair| earlier_pairs.insert(pair)) else {
            continue;
        };
        let cost = if samples < EAGER_SAMPLES { EAGER_COST } else { 1.0 };
        // Only a user's first event in the batch met a list that knew of all their earlier ones.
        let may_teach = can_learn && *credit >= cost && earlier_users.insert(user);
        let is_scored = scoreboard.wants(number, scored);
        if !may_teach && !is_scored {
            continue;
        }
        let (user, item) = (
            ranker.history.users().find(user),
            ranker.history.items().find(item),
        );
        if item.is_some_and(|item| !ranker.may_list(user, item)) {
            // No list could have foreseen it.
            continue;
        }
        let teaches = may_teach && item.is_some();
        if teaches {
            *credit -= cost;
            samples += 1;
        }
        scored += u64::from(is_scored);
        tests.push(Test { user, item, is_scored, teaches });
    }
    tests
}
