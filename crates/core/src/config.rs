//! The settings that the engine reads, with their defaults.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use foldin_als::{Confidence, Feedback, Kernel, ModelSettings};
use serde::{Deserialize, Deserializer};

use crate::budget::{Costs, MemorySettings};
use crate::error::{Context, Error, Result};
use crate::event::{EventKeys, EventSettings};
use crate::experiment::{Experiment, Experiments};
use crate::expiry::{ExpiryKeys, ExpirySettings};
use crate::lists::{ListKeys, Lists};
use crate::settings::{Number, Schema, Section, Settings, Span, Whole, number_in, parsed};

const DEFAULT_WEIGHTS: [(&str, f64); 6] = [
    ("view", 1.0),
    ("click", 1.0),
    ("cart", 3.0),
    ("like", 3.0),
    ("purchase", 5.0),
    ("dislike", -5.0),
];

#[derive(Clone, Debug)]
pub struct EngineSettings {
    /// What these were read from.
    pub given: Settings,
    pub model: ModelConfig,
    pub events: EventSettings,
    pub fold_in_items: bool,
    pub retrain_enabled: bool,
    pub retrain_every: Option<Duration>,
    pub retrain_growth: f64,
    pub retrain_max_pairs: Option<u64>,
    pub refresh: RefreshSettings,
    pub expiry: ExpirySettings,
    pub impressions: ImpressionSettings,
    pub experiments: Experiments,
    pub count: usize,
    pub blend: BlendMode,
    pub repeat: bool,
    pub lists: Lists,
    pub batch: usize,
    /// 0 for one a core.
    pub threads: usize,
    pub kernel: Kernel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum BlendMode {
    Auto,
    Pinned,
    Off,
}

/// Everything that decides what a model is. A state remembers it, and changing it needs a retrain.
///
/// A state stores only the keys that were set, so the defaults here are part of its format.
#[derive(Clone, Debug, PartialEq)]
pub struct ModelConfig {
    pub als: ModelSettings,
    pub weights: BTreeMap<String, f64>,
    pub neutral_rating: f64,
    pub half_life: Option<Duration>,
    pub max_age: Option<Duration>,
}

impl EngineSettings {
    /// Every key that the engine reads.
    pub fn schema() -> Schema {
        Schema::default()
            .with::<EngineKeys>()
            .with::<EventKeys>()
            .with::<MemorySettings>()
    }

    pub fn read(settings: &Settings) -> Result<Self> {
        let keys: EngineKeys = settings.read()?;
        let model = keys.model_config()?;
        let blends = !model.is_explicit() && keys.preset != Preset::Spark;
        let lists = Lists::read(keys.lists, keys.ranking.count.count())?;
        Ok(Self {
            given: settings.clone(),
            events: EventSettings::read(
                settings,
                model.is_explicit(),
                model.weights.keys().cloned().collect(),
            )?,
            model,
            fold_in_items: keys.fold_in.items,
            retrain_enabled: keys.retrain.enabled,
            retrain_every: keys.retrain.every.0,
            retrain_growth: keys.retrain.growth,
            retrain_max_pairs: keys.retrain.max_pairs,
            refresh: keys.refresh,
            expiry: ExpirySettings { users: keys.users.span(), items: keys.items.span() },
            impressions: keys.impressions,
            experiments: Experiments::new(keys.experiments, &lists)?,
            count: keys.ranking.count.count(),
            blend: keys
                .ranking
                .blend
                .unwrap_or(if blends { BlendMode::Auto } else { BlendMode::Off }),
            repeat: keys.ranking.repeat,
            lists,
            batch: keys.engine.batch.count(),
            threads: keys.engine.threads.count(),
            kernel: keys.engine.kernel.find()?,
        })
    }

    pub(crate) fn costs(&self) -> Costs {
        let published = self.lists.all().filter(|list| list.topic.is_some());
        let lengths = published.map(|list| list.count).chain([self.count]);
        Costs::new(self.model.als.rank + usize::from(self.model.als.biases), lengths)
    }

    /// `model.rank`, if it is set.
    pub fn given_rank(settings: &Settings) -> Result<Option<usize>> {
        Ok(settings.read::<EngineKeys>()?.model.rank.map(Whole::count))
    }

    /// The settings that a state or a shared model has stored as text.
    pub fn stored(text: &str) -> Result<Settings> {
        static SCHEMA: LazyLock<Schema> = LazyLock::new(EngineSettings::schema);
        Settings::checked_by(&SCHEMA).with_toml(text)
    }

    /// A pool of `engine.threads` threads, each of which first calls `prepare`.
    pub fn thread_pool(&self, name: &'static str, prepare: fn()) -> Result<rayon::ThreadPool> {
        let builder = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads)
            .thread_name(move |_| name.into());
        builder
            .start_handler(move |_| prepare())
            .build()
            .or_system("starting threads")
    }
}

impl ModelConfig {
    pub fn read(settings: &Settings) -> Result<Self> {
        settings.read::<EngineKeys>()?.model_config()
    }

    pub fn is_explicit(&self) -> bool {
        self.als.feedback == Feedback::Explicit
    }
}

/// The engine's tables, as a settings file has them.
#[derive(Default, Deserialize)]
#[serde(default)]
struct EngineKeys {
    preset: Preset,
    model: ModelKeys,
    fold_in: FoldInKeys,
    retrain: RetrainKeys,
    refresh: RefreshSettings,
    users: ExpiryKeys,
    items: ExpiryKeys,
    impressions: ImpressionSettings,
    experiments: BTreeMap<String, Experiment>,
    ranking: RankingKeys,
    lists: BTreeMap<String, ListKeys>,
    engine: RuntimeKeys,
    events: StrengthKeys,
}

impl Section for EngineKeys {
    const PREFIX: &str = "";
}

impl EngineKeys {
    fn model_config(&self) -> Result<ModelConfig> {
        let given = self
            .events
            .weights
            .iter()
            .map(|(kind, weight)| (kind.as_str(), weight.0));
        let weights = DEFAULT_WEIGHTS.into_iter().chain(given);
        Ok(ModelConfig {
            als: self.model.over(self.preset)?,
            weights: weights.map(|(kind, weight)| (kind.to_owned(), weight)).collect(),
            neutral_rating: self.events.neutral_rating.0,
            half_life: self.model.half_life.0,
            max_age: self.model.max_age.0,
        })
    }
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
enum Preset {
    #[default]
    Default,
    Spark,
}

/// A key that is `None` takes its default from the preset and the feedback.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ModelKeys {
    feedback: Option<Feedback>,
    rank: Option<Whole<1, 512>>,
    iterations: Option<Whole<1, 1000>>,
    alpha: Option<Number<0, 1_000_000>>,
    confidence: Option<Confidence>,
    reg: Option<Number<0, 1_000_000>>,
    reg_flat: Option<Number<0, 1_000_000_000>>,
    biases: Option<bool>,
    nonnegative: Option<bool>,
    popularity_power: Option<Number<0, 1>>,
    activity_power: Option<Number<0, 1>>,
    half_life: Span,
    max_age: Span,
    seed: Option<Whole<0, { u64::MAX }>>,
}

impl ModelKeys {
    fn over(&self, preset: Preset) -> Result<ModelSettings> {
        let base = match (preset, self.feedback) {
            (Preset::Spark, _) => ModelSettings::spark(),
            (_, Some(Feedback::Explicit)) => ModelSettings::explicit(),
            _ => ModelSettings::implicit(),
        };
        let model = ModelSettings {
            feedback: self.feedback.unwrap_or(base.feedback),
            rank: self.rank.map_or(base.rank, Whole::count),
            iterations: self.iterations.map_or(base.iterations, Whole::count),
            alpha: self.alpha.map_or(base.alpha, Number::to_f32),
            confidence: self.confidence.unwrap_or(base.confidence),
            reg: self.reg.map_or(base.reg, Number::to_f32),
            reg_flat: self.reg_flat.map_or(base.reg_flat, Number::to_f32),
            scale_reg_flat: self.reg_flat.is_none() && base.reg_flat > 0.0,
            biases: self.biases.unwrap_or(base.biases),
            nonnegative: self.nonnegative.unwrap_or(base.nonnegative),
            popularity_power: self
                .popularity_power
                .map_or(base.popularity_power, Number::to_f32),
            activity_power: self.activity_power.map_or(base.activity_power, Number::to_f32),
            seed: self.seed.map_or(base.seed, |seed| seed.0),
            unit_start: base.unit_start,
        };
        if model.biases && model.feedback == Feedback::Implicit {
            return Err(Error::usage("model.biases needs model.feedback = \"explicit\""));
        }
        Ok(model)
    }
}

#[derive(Deserialize)]
#[serde(default)]
struct FoldInKeys {
    items: bool,
}

impl Default for FoldInKeys {
    fn default() -> Self {
        Self { items: true }
    }
}

#[derive(Deserialize)]
#[serde(default)]
struct RetrainKeys {
    enabled: bool,
    every: Span,
    #[serde(deserialize_with = "growth")]
    growth: f64,
    #[serde(deserialize_with = "count_or_off")]
    max_pairs: Option<u64>,
}

impl Default for RetrainKeys {
    fn default() -> Self {
        Self { enabled: true, every: Span(Some(Duration::from_hours(1))), growth: 0.25, max_pairs: None }
    }
}

fn growth<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
    number_in(deserializer, 0.001..=1e9)
}

fn count_or_off<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    parsed(
        deserializer,
        "a whole number from 1 up, or off",
        |text| match text {
            "off" => Some(None),
            _ => text.parse().ok().filter(|&count| count > 0).map(Some),
        },
    )
}

/// The budget for making idle users' lists again. It counts the lists that are made, whether or not they changed.
#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct RefreshSettings {
    /// `None` leaves it to the driver.
    per_event: Option<Whole<0, 10_000>>,
    #[serde(deserialize_with = "count_or_all")]
    pub per_retrain: usize,
    per_second: Whole<1, 1_000_000_000>,
}

impl Default for RefreshSettings {
    fn default() -> Self {
        Self { per_event: None, per_retrain: 10_000, per_second: Whole(1000) }
    }
}

impl RefreshSettings {
    /// How many refreshes a service has earned, after more events. Unused ones are kept for so many events at most,
    /// so a service settles soon after its stream does.
    pub fn credit_after(&self, credit: usize, events: u64) -> usize {
        const EVENTS_OF_CREDIT: u64 = 1000;
        let earned_by =
            |events: u64| events.min(EVENTS_OF_CREDIT) as usize * self.per_event.map_or(3, Whole::count);
        (credit + earned_by(events)).min(earned_by(EVENTS_OF_CREDIT))
    }

    /// A replay refreshes only when it is asked to.
    pub fn per_replayed_event(&self) -> usize {
        self.per_event.map_or(0, Whole::count)
    }

    pub(crate) fn set_per_event(&mut self, count: usize) {
        self.per_event = Some(Whole(count as u64));
    }

    pub fn per_second(&self) -> usize {
        self.per_second.count()
    }
}

fn count_or_all<'de, D: Deserializer<'de>>(deserializer: D) -> Result<usize, D::Error> {
    parsed(
        deserializer,
        "a whole number from 0 up, or all",
        |text| match text {
            "all" => Some(usize::MAX),
            _ => text.parse().ok(),
        },
    )
}

/// When the items that a user ignores sink in their lists.
#[derive(Clone, Debug, Deserialize)]
#[serde(default)]
pub struct ImpressionSettings {
    sink_after: Whole<1, 100>,
    sink_for: Span,
}

impl Default for ImpressionSettings {
    fn default() -> Self {
        Self { sink_after: Whole(3), sink_for: Span(Some(Duration::from_hours(7 * 24))) }
    }
}

impl ImpressionSettings {
    /// How many impressions make an item sink.
    pub(crate) fn sink_after(&self) -> u8 {
        self.sink_after.count() as u8
    }

    /// The seconds that an item takes to rise again. `None` if nothing sinks.
    pub(crate) fn sink_seconds(&self) -> Option<u32> {
        self.sink_for
            .0
            .map(|span| span.as_secs().clamp(1, u32::MAX.into()) as u32)
    }
}

#[derive(Deserialize)]
#[serde(default)]
struct RankingKeys {
    count: Whole<1, 100_000>,
    /// `None` follows the preset and the feedback.
    blend: Option<BlendMode>,
    repeat: bool,
}

impl Default for RankingKeys {
    fn default() -> Self {
        Self { count: Whole(10), blend: None, repeat: false }
    }
}

#[derive(Deserialize)]
#[serde(default)]
struct RuntimeKeys {
    batch: Whole<1, 1_000_000>,
    threads: Whole<0, 1024>,
    kernel: KernelChoice,
}

impl Default for RuntimeKeys {
    fn default() -> Self {
        Self { batch: Whole(1000), threads: Whole(0), kernel: KernelChoice::Auto }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
enum KernelChoice {
    Auto,
    Avx512,
    Avx2,
    Portable,
}

impl KernelChoice {
    fn find(self) -> Result<Kernel> {
        let name = format!("{self:?}").to_lowercase();
        let kernel = Kernel::available()
            .into_iter()
            .find(|kernel| self == Self::Auto || kernel.name() == name);
        kernel.ok_or_else(|| {
            Error::usage(format!(
                "engine.kernel is {name}, which this processor does not have"
            ))
        })
    }
}

/// The keys of `[events]` that decide a pair's strength.
#[derive(Deserialize)]
#[serde(default)]
struct StrengthKeys {
    /// These go over [`DEFAULT_WEIGHTS`].
    weights: BTreeMap<String, Number<-1_000_000, 1_000_000>>,
    neutral_rating: Number<-1_000_000, 1_000_000>,
}

impl Default for StrengthKeys {
    fn default() -> Self {
        Self { weights: BTreeMap::new(), neutral_rating: Number(0.0) }
    }
}
