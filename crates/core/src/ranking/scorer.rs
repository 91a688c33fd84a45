//! The scorer: a small [`Network`] over each candidate's features, which learns from the stream.
//!
//! The loss is that of a softmax over the candidates alone, so only the top of the list is fitted.

use bytemuck::Zeroable;
use foldin_als::Kernel;
use xxhash_rust::xxh3::xxh3_64;

use super::adam::Adam;
use super::candidates::Candidates;
use super::features::{self, FEATURES, Feature};
use super::named::{NamedNetwork, NamedWeights};
use super::network::Network;
use crate::index::ItemIndex;
use crate::select::{Scored, best_scored};

/// The name under which an explanation gives the hidden layer's part of a score.
const HIDDEN_SHARE: &str = "combined";
/// The serving weights are the optimiser's, averaged over about this many steps, or an eighth of all so far.
/// One user's run of events then does not sway everybody's lists.
const AVERAGED_STEPS: f32 = 1000.0;
/// The features are centred on their means over about this many steps.
const CENTRED_STEPS: f32 = 2000.0;
/// A feature that is first seen within this many steps gets random weights into the hidden layer, to tell its units
/// apart. A later one starts at zero, so that it disturbs nothing: a catalogue may come late, or times.
const EARLY_STEPS: u64 = 200;
const LARGEST_RANDOM_WEIGHT: f32 = 0.25;

#[derive(Clone)]
pub struct Scorer {
    lessons: u64,
    serving: Box<Network>,
    optimiser: Adam,
}

impl Default for Scorer {
    fn default() -> Self {
        Self::starting_from(|feature| feature.start)
    }
}

impl Scorer {
    pub(crate) fn for_unordered_history() -> Self {
        Self::starting_from(|feature| feature.start_unordered)
    }

    /// The hidden layer adds nothing until it has learned to.
    fn starting_from(weight: fn(&Feature) -> f32) -> Self {
        let linear = std::array::from_fn(|place| weight(&FEATURES[place]));
        let serving = Box::new(Network { linear, ..Network::zeroed() });
        Self { lessons: 0, optimiser: Adam::starting_from(serving.clone()), serving }
    }

    pub(super) fn from_named(named: &NamedWeights) -> Self {
        let mut scorer = Self { lessons: named.lessons, ..Self::default() };
        let Adam { steps, weights, mean, square } = &mut scorer.optimiser;
        *steps = named.steps;
        named.serving.copy_to(&mut scorer.serving, &named.features);
        for (stored, network) in named.optimiser.iter().zip([weights, mean, square]) {
            stored.copy_to(network, &named.features);
        }
        scorer
    }

    pub(super) fn to_named(&self) -> NamedWeights {
        let Adam { steps, weights, mean, square } = &self.optimiser;
        NamedWeights {
            lessons: self.lessons,
            steps: *steps,
            features: NamedWeights::present_features(),
            serving: NamedNetwork::of(&self.serving),
            optimiser: [weights, mean, square].map(|network| NamedNetwork::of(network)),
        }
    }

    /// How many events it has been taught.
    pub fn lessons(&self) -> u64 {
        self.lessons
    }

    /// Each feature's name, with its weight in the linear term.
    pub fn weights(&self) -> impl Iterator<Item = (&'static str, f32)> {
        FEATURES
            .iter()
            .map(|feature| feature.name)
            .zip(self.serving.linear)
    }

    pub(super) fn weight(&self, feature: &Feature) -> f32 {
        features::place_of(feature.name).map_or(0.0, |place| self.serving.linear[place])
    }

    /// The best `count` candidates.
    pub fn top(&self, candidates: &Candidates, count: usize, kernel: Kernel) -> Vec<Scored> {
        best_scored(
            candidates.items(),
            self.serving.run(candidates, kernel).scores(),
            count,
        )
    }

    /// Each candidate's score.
    pub(super) fn scores(&self, candidates: &Candidates, kernel: Kernel) -> Vec<f32> {
        self.serving.run(candidates, kernel).scores().to_vec()
    }

    /// The parts of a candidate's score by name: each feature's linear term, and then the hidden layer's output.
    pub(super) fn shares(
        &self,
        candidates: &Candidates,
        item: ItemIndex,
        kernel: Kernel,
    ) -> Vec<(&'static str, f32)> {
        let Some(place) = candidates.place_of(item) else {
            return Vec::new();
        };
        let share = |(feature, (name, weight)): (usize, (_, f32))| {
            (name, weight * candidates.value(feature, place) + 0.0)
        };
        let mut shares: Vec<_> = self.weights().enumerate().map(share).collect();
        let linear: f32 = shares.iter().map(|(_, share)| share).sum();
        shares.push((
            HIDDEN_SHARE,
            self.serving.run(candidates, kernel).scores()[place] - linear,
        ));
        shares
    }

    /// Moves the weights towards ranking `taken` first. If no source put it forward, no weights would have helped.
    pub fn learn(&mut self, candidates: &Candidates, taken: ItemIndex, kernel: Kernel) {
        self.lessons += 1;
        let Some(taken) = candidates.place_of(taken) else {
            return;
        };
        if self.optimiser.steps < EARLY_STEPS {
            self.connect_new_features(candidates);
        }
        let share = (self.optimiser.steps as f32 + 1.0).min(CENTRED_STEPS).recip();
        self.optimiser.weights.follow(candidates, share, kernel);
        let gradient = self.optimiser.weights.gradient(candidates, taken, kernel);
        if !gradient.is_finite() {
            return;
        }
        self.optimiser.step(&gradient);
        let share = (8.0 / (self.optimiser.steps as f32 + 7.0)).max(1.0 / AVERAGED_STEPS);
        for (serving, latest) in self
            .serving
            .numbers_mut()
            .iter_mut()
            .zip(self.optimiser.weights.numbers())
        {
            *serving += share * (latest - *serving);
        }
    }

    fn connect_new_features(&mut self, candidates: &Candidates) {
        let shared = candidates.shared().iter().map(|&(place, _)| place);
        for place in candidates.varying().iter().copied().chain(shared) {
            let weights = &mut self.optimiser.weights.input[place];
            if weights.iter().all(|weight| weight.abs() < 1e-6) {
                let mut random = fastrand::Rng::with_seed(xxh3_64(FEATURES[place].name.as_bytes()));
                weights.fill_with(|| (2.0 * random.f32() - 1.0) * LARGEST_RANDOM_WEIGHT);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    /// Candidates with random values of the first `features`. The very first is the same for them all.
    fn random_candidates(random: &mut Rng, count: u32, features: usize) -> Candidates {
        Candidates::with_features(
            (0..count).map(ItemIndex).collect(),
            |place, _, column| match place {
                0 => column.fill(if random.bool() { 1.0 } else { -1.0 }),
                _ if place < features => column.fill_with(|| 2.0 * random.f32() - 1.0),
                _ => {}
            },
        )
    }

    /// The shared feature says whether the second one is good or bad, which no linear term can express.
    fn best_by_context(candidates: &Candidates) -> ItemIndex {
        let worth = |item: &&ItemIndex| candidates.value(0, item.at()) * candidates.value(1, item.at());
        *candidates
            .items()
            .iter()
            .max_by(|a, b| worth(a).total_cmp(&worth(b)))
            .unwrap()
    }

    fn taught(kernel: Kernel) -> Scorer {
        let (mut scorer, random) = (Scorer::default(), &mut Rng::with_seed(1));
        for _ in 0..3000 {
            let candidates = random_candidates(random, 20, 4);
            scorer.learn(&candidates, best_by_context(&candidates), kernel);
        }
        scorer
    }

    #[test]
    fn the_hidden_layer_learns_what_no_linear_term_can_on_every_kernel() {
        for kernel in Kernel::available() {
            let (scorer, random) = (taught(kernel), &mut Rng::with_seed(2));
            let is_found = |_: &usize| {
                let candidates = random_candidates(random, 20, 4);
                scorer
                    .top(&candidates, 3, kernel)
                    .iter()
                    .any(|top| top.index == best_by_context(&candidates))
            };
            let found = (0..200).filter(is_found).count();
            assert!(found > 180, "{found} of 200, with {kernel:?}");
        }
    }

    #[test]
    fn the_gradient_is_the_slope_of_the_loss_on_every_kernel() {
        for (kernel, count) in Kernel::available()
            .into_iter()
            .flat_map(|kernel| [5, 32, 41].map(|count| (kernel, count)))
        {
            let (mut network, random) = (Network::zeroed(), &mut Rng::with_seed(count.into()));
            network.numbers_mut().fill_with(|| 0.6 * (random.f32() - 0.5));
            let candidates = random_candidates(random, count, 6);
            let loss = |network: &Network| {
                let pass = network.run(&candidates, kernel);
                pass.scores()
                    .iter()
                    .map(|&score| f64::from(score - pass.scores()[3]).exp())
                    .sum::<f64>()
                    .ln()
            };
            let gradient = network.gradient(&candidates, 3, kernel);
            // The centre comes last, and is not learned.
            for (at, &gradient) in gradient.numbers().iter().enumerate().rev().skip(FEATURES.len()) {
                let [above, below] = [1e-4, -1e-4].map(|nudge| {
                    let mut nudged = network;
                    nudged.numbers_mut()[at] += nudge;
                    loss(&nudged)
                });
                let slope = ((above - below) / 2e-4) as f32;
                assert!(
                    (slope - gradient).abs() < 0.02,
                    "{slope}, not {gradient}, at {at} with {kernel:?}"
                );
            }
        }
    }

    #[test]
    fn a_feature_that_comes_late_changes_no_score_until_it_is_learned() {
        let kernel = Kernel::available()[0];
        let (scorer, late) = (taught(kernel), features::place_of("user_away").unwrap());
        let candidates = random_candidates(&mut Rng::with_seed(3), 20, 4);
        let with_late = Candidates::with_features(candidates.items().to_vec(), |place, _, column| {
            for (at, value) in column.iter_mut().enumerate() {
                *value = if place == late {
                    at as f32
                } else {
                    candidates.value(place, at)
                };
            }
        });
        for (a, b) in scorer
            .top(&candidates, 20, kernel)
            .iter()
            .zip(scorer.top(&with_late, 20, kernel))
        {
            assert!(a.index == b.index && (a.score - b.score).abs() < 1e-4);
        }
    }

    #[test]
    fn stored_weights_follow_their_features_by_name_when_features_come_and_go() {
        let names = ["next", "retired", "factors"].map(String::from).into();
        let seeded = Scorer::from_named(&NamedWeights::linear(names, vec![7.0, 8.0, 9.0]));
        let weight = |name| seeded.weights().find(|weight| weight.0 == name).unwrap().1;
        assert_eq!(
            ["next", "factors", "recency"].map(weight),
            [7.0, 9.0, features::factors::RECENT.start]
        );

        let stored = taught(Kernel::available()[0]).to_named();
        assert_eq!(Scorer::from_named(&stored).to_named(), stored);
    }
}
