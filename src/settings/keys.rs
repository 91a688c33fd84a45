//! Every settings key, and the values that it takes. `config/default.toml` explains each one.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(super) enum Kind {
    Switch,
    Whole(u64, u64),
    Number(f64, f64),
    Choice(&'static [&'static str]),
    /// A duration, or `off`.
    Span,
    Topic,
    Topics,
    Address,
    Name,
    Text,
}

use Kind::*;

/// A key that ends in a dot stands for every key that starts with it.
pub(super) const KEYS: &[(&str, Kind)] = &[
    ("preset", Choice(&["default", "spark"])),
    ("model.feedback", Choice(&["implicit", "explicit"])),
    ("model.rank", Whole(1, 512)),
    ("model.iterations", Whole(1, 1000)),
    ("model.alpha", Number(0.0, 1e6)),
    ("model.confidence", Choice(&["linear", "log", "binary"])),
    ("model.reg", Number(0.0, 1e6)),
    ("model.reg_flat", Number(0.0, 1e9)),
    ("model.biases", Switch),
    ("model.nonnegative", Switch),
    ("model.popularity_power", Number(0.0, 1.0)),
    ("model.activity_power", Number(0.0, 1.0)),
    ("model.half_life", Span),
    ("model.max_age", Span),
    ("model.seed", Whole(0, u64::MAX)),
    ("fold_in.items", Switch),
    ("retrain.enabled", Switch),
    ("retrain.every", Span),
    ("retrain.growth", Number(0.001, 1e9)),
    ("ranking.count", Whole(1, 100_000)),
    ("ranking.blend", Choice(&["auto", "pinned", "off"])),
    ("ranking.repeat", Switch),
    ("engine.batch", Whole(1, 1_000_000)),
    ("engine.threads", Whole(0, 1024)),
    ("engine.kernel", Choice(&["auto", "avx512", "avx2", "portable"])),
    ("events.weights.", Number(-1e6, 1e6)),
    ("events.neutral_rating", Number(-1e6, 1e6)),
    ("events.date_order", Choice(&["auto", "dmy", "mdy"])),
    ("events.fields.user", Name),
    ("events.fields.item", Name),
    ("events.fields.type", Name),
    ("events.fields.value", Name),
    ("events.fields.rating", Name),
    ("events.fields.time", Name),
    ("events.fields.id", Name),
    ("events.fields.op", Name),
    ("events.fields.title", Name),
    ("events.fields.categories", Name),
    ("kafka.brokers", Name),
    ("kafka.group", Name),
    ("kafka.events", Topics),
    ("kafka.recommendations", Topic),
    ("kafka.trending", Topic),
    ("kafka.rejects", Topic),
    ("kafka.changelog", Topic),
    ("kafka.model", Topic),
    ("kafka.start", Name),
    ("kafka.accept_loss", Switch),
    ("kafka.client.", Text),
    ("http.listen", Address),
    ("http.advertise", Name),
    ("http.token", Name),
    ("log.level", Choice(&["error", "warn", "info", "debug"])),
    ("log.format", Choice(&["text", "json"])),
];

/// What Spark and the `implicit` library call the model's settings.
const FOREIGN_NAMES: [(&str, &str); 5] = [
    ("regparam", "reg"),
    ("maxiter", "iterations"),
    ("implicitprefs", "feedback"),
    ("factors", "rank"),
    ("regularization", "reg_flat"),
];

pub(super) fn kind_of(key: &str) -> Option<Kind> {
    let matches = |known: &str| {
        if known.ends_with('.') { key.len() > known.len() && key.starts_with(known) } else { key == known }
    };
    KEYS.iter().find(|(known, _)| matches(known)).map(|&(_, kind)| kind)
}

/// The key that a `FOLDIN_…` variable sets, given the rest of its name.
pub(super) fn key_of_variable(name: &str) -> Option<String> {
    let name = name.to_lowercase();
    KEYS.iter().find_map(|&(known, _)| match name.strip_prefix(&known.replace('.', "_"))? {
        "" => (!known.ends_with('.')).then(|| known.to_owned()),
        // librdkafka's properties have dots, where event types have underscores.
        property if known == "kafka.client." => Some(format!("{known}{}", property.replace('_', "."))),
        event_type => known.ends_with('.').then(|| format!("{known}{event_type}")),
    })
}

/// The known key that `key` was most likely meant to be.
pub(super) fn nearest(key: &str) -> Option<String> {
    let last = key.rsplit('.').next().unwrap_or(key);
    if let Some((_, ours)) =
        FOREIGN_NAMES.iter().find(|(theirs, _)| *theirs == last.replace('_', "").to_lowercase())
    {
        return Some(format!("model.{ours}"));
    }
    let scored = KEYS.iter().map(|&(known, _)| {
        let likeness = strsim::normalized_damerau_levenshtein;
        if known.ends_with('.') {
            return (likeness(&key[..key.len() - last.len()], known), format!("{known}{last}"));
        }
        let misplaced = if known.rsplit('.').next() == Some(last) { 0.75 } else { 0.0 };
        (likeness(key, known).max(misplaced), known.to_owned())
    });
    scored
        .filter(|(score, _)| *score >= 0.55)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

impl Kind {
    /// What a value must be, if `value` is not that.
    pub fn complaint(self, value: &str) -> Option<String> {
        let (fits, expected) = match self {
            Switch => (value.parse::<bool>().is_ok(), "true or false".into()),
            Whole(least, most) => (
                value.parse().is_ok_and(|number: u64| (least..=most).contains(&number)),
                format!("a whole number from {least} to {most}"),
            ),
            Number(least, most) => (
                value.parse().is_ok_and(|number: f64| (least..=most).contains(&number)),
                format!("a number from {least} to {most}"),
            ),
            Choice(choices) => (choices.contains(&value), format!("one of {}", choices.join(", "))),
            Span => (
                value == "off" || parse_span(value).is_some(),
                "a duration such as 90s, 15m, 1h or 30d, or off".into(),
            ),
            Topic => (is_topic(value), "a topic name: letters, digits, dots, dashes and underscores".into()),
            Topics => (value.split(',').map(str::trim).all(is_topic), "one topic name or several".into()),
            Address => (
                value == "off" || parse_address(value).is_some(),
                "an address and port such as 127.0.0.1:8080, or off".into(),
            ),
            Name => (!value.is_empty(), "some text".into()),
            Text => (true, String::new()),
        };
        (!fits).then_some(expected)
    }
}

fn is_topic(name: &str) -> bool {
    (1..250).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
}

pub(super) fn parse_span(text: &str) -> Option<Duration> {
    let span: jiff::Span = text.parse().ok()?;
    let duration = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok()?;
    Duration::try_from(duration).ok().filter(|duration| !duration.is_zero())
}

pub(super) fn parse_address(text: &str) -> Option<std::net::SocketAddr> {
    text.replacen("localhost:", "127.0.0.1:", 1).parse().ok()
}
