use clap::Args;
use foldin_core::error::{Error, Result};
use foldin_core::query;
use foldin_core::ranking::Request;

use super::file_flags::TitlesFlag;
use super::global::{Global, id};
use super::output::{print, print_json, table};

/// Say which signals, and which of a user's items, earned an item its place
#[derive(Args)]
#[command(after_help = "Example:\n  foldin explain --user 42 --item 50 --state movies")]
pub(super) struct Explain {
    /// Whose list it is
    #[arg(long, allow_hyphen_values = true, value_parser = id)]
    user: String,
    /// The item to explain [default: the first of the user's list]
    #[arg(long, allow_hyphen_values = true, value_parser = id)]
    item: Option<String>,
    /// How many of the signals, and of the user's items, to show; --json has them all
    #[arg(short = 'n', long = "count", value_name = "N", default_value_t = 10)]
    count: usize,
    #[command(flatten)]
    titles: TitlesFlag,
}

impl Explain {
    pub fn run(self, global: &Global) -> Result<()> {
        let engine = global.open_to_read()?;
        let state = engine.read();
        let first = || {
            state
                .recommend(&self.user, &Request::top(1))
                .items
                .pop()
                .map(|first| first.item)
        };
        let item = self
            .item
            .or_else(first)
            .ok_or_else(|| Error::input("the user's list is empty; name an item with --item"))?;
        let (explanation, titles) = (
            query::explain(&state, &self.user, &item, usize::MAX)?,
            self.titles.read()?,
        );
        if global.json {
            return print_json(&explanation);
        }
        let row = |value: f32, label: &str, title: &str| {
            vec![format!("{value:+9.4}"), label.to_owned(), title.to_owned()]
        };
        let mut rows = vec![row(
            explanation.score,
            &format!("the score of {item}"),
            titles.of(&state, &item),
        )];
        let mut signals = Vec::from_iter(explanation.signals.iter().filter(|(_, share)| **share != 0.0));
        signals.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let (shown, others) = signals.split_at(self.count.min(signals.len()));
        rows.extend(
            shown
                .iter()
                .map(|&(signal, &share)| row(share, &format!("  {signal}"), "")),
        );
        let rest = others.iter().map(|&(_, share)| share).sum();
        rows.extend((!others.is_empty()).then(|| row(rest, &format!("  {} more", others.len()), "")));
        rows.extend([Vec::new(), row(explanation.factor_score, "its factor score", "")]);
        let (shown, others) = explanation
            .contributions
            .split_at(self.count.min(explanation.contributions.len()));
        rows.extend(shown.iter().map(|part| {
            row(
                part.contribution,
                &format!("  {}", part.item),
                titles.of(&state, &part.item),
            )
        }));
        let rest = others.iter().map(|part| part.contribution).sum();
        rows.extend((!others.is_empty()).then(|| row(rest, &format!("  {} more", others.len()), "")));
        rows.extend((explanation.baseline != 0.0).then(|| row(explanation.baseline, "  baseline", "")));
        print(table(&rows))
    }
}
