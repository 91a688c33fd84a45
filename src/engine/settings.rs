//! The settings that the engine reads, with their defaults.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::als::{Confidence, Feedback, Kernel, ModelSettings};
use crate::error::{Context, Error, Result};
use crate::event::EventSettings;
use crate::settings::Settings;

const DEFAULT_WEIGHTS: [(&str, f64); 6] =
    [("view", 1.0), ("click", 1.0), ("cart", 3.0), ("like", 3.0), ("purchase", 5.0), ("dislike", -5.0)];

#[derive(Clone, Debug)]
pub(crate) struct EngineSettings {
    /// What these were read from.
    pub given: Settings,
    pub recipe: Recipe,
    pub events: EventSettings,
    pub fold_in_items: bool,
    pub retrain_enabled: bool,
    pub retrain_every: Option<Duration>,
    pub retrain_growth: f64,
    pub count: usize,
    pub blend: BlendMode,
    pub repeat: bool,
    pub batch: usize,
    /// 0 for one a core.
    pub threads: usize,
    pub kernel: Kernel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BlendMode {
    Auto,
    Pinned,
    Off,
}

/// Everything that decides what a model is. A state remembers it, and changing it needs a retrain.
///
/// A state stores only the keys that were set, so the defaults here are part of its format.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Recipe {
    pub model: ModelSettings,
    pub weights: BTreeMap<String, f64>,
    pub neutral_rating: f64,
    pub half_life: Option<Duration>,
    pub max_age: Option<Duration>,
}

impl EngineSettings {
    pub fn read(settings: &Settings) -> Result<Self> {
        let recipe = Recipe::read(settings)?;
        Ok(Self {
            given: settings.clone(),
            events: EventSettings::read(settings, recipe.is_explicit()),
            blend: match settings.text("ranking.blend") {
                Some("pinned") => BlendMode::Pinned,
                Some("off") => BlendMode::Off,
                None if recipe.is_explicit() || settings.text("preset") == Some("spark") => BlendMode::Off,
                _ => BlendMode::Auto,
            },
            recipe,
            fold_in_items: settings.get("fold_in.items").unwrap_or(true),
            retrain_enabled: settings.get("retrain.enabled").unwrap_or(true),
            retrain_every: settings.span("retrain.every", "1h"),
            retrain_growth: settings.get("retrain.growth").unwrap_or(0.25),
            count: settings.get("ranking.count").unwrap_or(10),
            repeat: settings.get("ranking.repeat").unwrap_or(false),
            batch: settings.get("engine.batch").unwrap_or(1000),
            threads: settings.get("engine.threads").unwrap_or(0),
            kernel: kernel_named(settings.text("engine.kernel").unwrap_or("auto"))?,
        })
    }

    /// A pool of `engine.threads` threads, each of which first calls `prepare`.
    pub fn thread_pool(&self, name: &'static str, prepare: fn()) -> Result<rayon::ThreadPool> {
        let builder =
            rayon::ThreadPoolBuilder::new().num_threads(self.threads).thread_name(move |_| name.into());
        builder.start_handler(move |_| prepare()).build().or_system("starting threads")
    }
}

impl Recipe {
    pub fn read(settings: &Settings) -> Result<Self> {
        let given =
            settings.under("events.weights.").filter_map(|(kind, weight)| Some((kind, weight.parse().ok()?)));
        Ok(Self {
            model: read_model(settings)?,
            weights: DEFAULT_WEIGHTS
                .into_iter()
                .chain(given)
                .map(|(kind, weight)| (kind.to_owned(), weight))
                .collect(),
            neutral_rating: settings.get("events.neutral_rating").unwrap_or(0.0),
            half_life: settings.span("model.half_life", "off"),
            max_age: settings.span("model.max_age", "off"),
        })
    }

    pub fn is_explicit(&self) -> bool {
        self.model.feedback == Feedback::Explicit
    }
}

fn read_model(settings: &Settings) -> Result<ModelSettings> {
    let feedback = settings
        .text("model.feedback")
        .map(|name| if name == "explicit" { Feedback::Explicit } else { Feedback::Implicit });
    let base = match (settings.text("preset"), feedback) {
        (Some("spark"), _) => ModelSettings::spark(),
        (_, Some(Feedback::Explicit)) => ModelSettings::explicit(),
        _ => ModelSettings::implicit(),
    };
    let reg_flat = settings.get("model.reg_flat");
    let model = ModelSettings {
        feedback: feedback.unwrap_or(base.feedback),
        rank: settings.get("model.rank").unwrap_or(base.rank),
        iterations: settings.get("model.iterations").unwrap_or(base.iterations),
        alpha: settings.get("model.alpha").unwrap_or(base.alpha),
        confidence: match settings.text("model.confidence") {
            Some("linear") => Confidence::Linear,
            Some("log") => Confidence::Log,
            Some("binary") => Confidence::Binary,
            _ => base.confidence,
        },
        reg: settings.get("model.reg").unwrap_or(base.reg),
        reg_flat: reg_flat.unwrap_or(base.reg_flat),
        scale_reg_flat: reg_flat.is_none() && base.reg_flat > 0.0,
        biases: settings.get("model.biases").unwrap_or(base.biases),
        nonnegative: settings.get("model.nonnegative").unwrap_or(base.nonnegative),
        popularity_power: settings.get("model.popularity_power").unwrap_or(base.popularity_power),
        activity_power: settings.get("model.activity_power").unwrap_or(base.activity_power),
        seed: settings.get("model.seed").unwrap_or(base.seed),
        unit_start: base.unit_start,
    };
    if model.biases && model.feedback == Feedback::Implicit {
        return Err(Error::usage("model.biases needs model.feedback = \"explicit\""));
    }
    Ok(model)
}

fn kernel_named(name: &str) -> Result<Kernel> {
    let kernel = Kernel::available().into_iter().find(|kernel| name == "auto" || kernel.name() == name);
    kernel.ok_or_else(|| Error::usage(format!("engine.kernel is {name}, which this processor does not have")))
}
