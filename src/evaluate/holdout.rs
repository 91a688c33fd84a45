//! Training on one part of a log, and scoring on the other.

use foldhash::HashMap;
use foldin_core::config::BlendMode;
use foldin_core::engine::Writer;
use foldin_core::error::{Error, Result};
use foldin_core::event::Event;
use foldin_core::query::Predictor;
use foldin_core::settings::Settings;
use foldin_ingest::ListFile;

use super::ablation::Ablations;
use super::leaks::Leaks;
use super::lists::Matched;
use super::methods::{ItemNeighbours, MeanRating, Method, Popularity, Served};
use super::rules::Rules;
use super::split::{check_has_test_rows, in_time_order};
use super::test_set::TestSet;
use super::training::{order_for, trained_on};
use super::{Answer, Dump, DumpRow, Report, Split};

/// What to do with a test row whose user or item the model does not know.
#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum ColdRows {
    /// Leave it out
    Drop,
    /// Count it, with the fallback prediction or the trending list
    Fallback,
}

pub(crate) struct Holdout<'a> {
    pub settings: &'a Settings,
    /// The `item` events that come before every row.
    pub catalogue: &'a [Event],
    /// `None` drops cold rows under explicit feedback and counts them under implicit.
    pub cold_rows: Option<ColdRows>,
    pub knn: Option<usize>,
    /// Another system's lists, to score too.
    pub lists: Option<&'a ListFile>,
    /// Measure only this metric, and no baseline.
    pub only: Option<&'a str>,
}

impl Holdout<'_> {
    /// Trains a new model, and scores it.
    pub fn run(&self, split: &Split<'_>, dump: Option<&mut Dump<'_>>) -> Result<Report> {
        check_has_test_rows(&split.test)?;
        let mut engine = trained_on(
            self.catalogue,
            &split.train,
            order_for(split),
            self.settings,
            &mut Ablations::new(false),
        )?;
        // A budget has had its effect on the model by now, and the baselines need every user.
        engine.fetch_everyone()?;
        let rules = (!split.is_random && self.only.is_none())
            .then(|| Rules::of_log(&engine.read(), &in_time_order(&split.train)));
        let report = self.score(&engine, split, rules, dump)?;
        Ok(Report { train_rows: split.train.len() as u64, ..report })
    }

    /// Scores a saved state's engine, which stands in for the training rows.
    pub fn run_on(&self, engine: &Writer, split: &Split<'_>, dump: Option<&mut Dump<'_>>) -> Result<Report> {
        check_has_test_rows(&split.test)?;
        Leaks::new(engine.read().history()).check_unseen(&split.test)?;
        let rules = Rules::of_history(&engine.read());
        let report = self.score(engine, split, Some(rules), dump)?;
        Ok(Report { train_rows: engine.read().progress().events, ..report })
    }

    fn score(
        &self,
        engine: &Writer,
        split: &Split<'_>,
        rules: Option<Rules>,
        dump: Option<&mut Dump<'_>>,
    ) -> Result<Report> {
        let (state, workers) = (&*engine.read(), engine.workers());
        let given = self
            .lists
            .map(|file| Matched::new(file, state.history(), &split.test))
            .transpose()?;
        let predictor = Predictor::new(state, workers)?;
        let is_explicit = state.settings().model.is_explicit();
        let drops_cold = self
            .cold_rows
            .map_or(is_explicit, |cold_rows| cold_rows == ColdRows::Drop);
        let test = TestSet::new(state, workers, &predictor, split, drops_cold, self.only);
        if test.is_empty() {
            return Err(Error::input(
                "the model knows the user and the item of no test row",
            ));
        }
        let served = Served { state, predictor: &predictor, without_blend: false };
        if let Some(dump) = dump {
            write_dump(split, &served, drops_cold, dump)?;
        }
        let mut report = Report {
            test_rows: split.test.len() as u64,
            cold_rows: test.cold_rows,
            visit_start_rows: test.visit_start_rows,
            n: state.settings().count,
            model: test.measure(&served),
            ..Report::default()
        };
        if self.only.is_some() {
            return Ok(report);
        }
        if report.model.value("hit_rate").is_none() {
            tracing::warn!(
                "no list could hold a test row's item: each is disliked, or already in the training rows"
            );
        }
        report.add_baseline("popularity", test.measure(&Popularity::new(state)));
        if is_explicit {
            report.add_baseline("mean", test.measure(&MeanRating::new(state)));
        }
        if state.settings().blend != BlendMode::Off {
            report.add_baseline("factors", test.measure(&Served { without_blend: true, ..served }));
        }
        if let Some(k) = self.knn {
            report.add_baseline(
                "knn",
                test.measure(&workers.run(|| ItemNeighbours::new(state, k))),
            );
        }
        if let Some(rules) = rules {
            for rule in rules.all() {
                report.add_rule(
                    rule,
                    test.measure_lists(&|tested| test.named(rules.list(rule, state, &tested.id))),
                );
            }
        }
        if let Some(given) = given {
            report.add_lists(&given, test.measure_given(&given));
        }
        Ok(report)
    }
}

fn write_dump(split: &Split<'_>, served: &Served<'_>, drops_cold: bool, dump: &mut Dump<'_>) -> Result<()> {
    let Served { state, predictor, .. } = served;
    let mut lists = HashMap::default();
    for (user, item, _) in split.test.iter().filter_map(|event| event.addition()) {
        let (known_user, known_item) = (
            state.history().find_user(user),
            state.history().items().find(item),
        );
        let answer = if !state.settings().model.is_explicit() {
            let list = lists
                .entry(known_user)
                .or_insert_with(|| served.top(known_user, state.settings().count).unwrap_or_default());
            Answer::Items(
                list.iter()
                    .map(|&item| state.history().items().name(item))
                    .collect(),
            )
        } else if drops_cold {
            Answer::Prediction(predictor.predict(&state.look_up(user), known_item))
        } else {
            Answer::Prediction(Some(predictor.predict_or_guess(&state.look_up(user), known_item)))
        };
        dump(&DumpRow { user, item, answer })?;
    }
    Ok(())
}
