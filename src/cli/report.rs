//! An evaluation's report, as text.

use super::output::{grouped, table};
use crate::evaluate::{METRICS, Metric, Metrics, Report};

/// More would not fit a terminal's width, with their intervals.
const METRICS_PER_TABLE: usize = 3;

pub(super) fn describe(report: &Report) -> String {
    let mut methods = vec![("foldin", &report.model)];
    methods.extend(report.lists.iter().map(|lists| ("lists", &lists.metrics)));
    methods.extend(report.baselines.iter().map(|(&name, metrics)| (name, metrics)));
    let is_measured = |metric: &&Metric| {
        methods
            .iter()
            .any(|(_, metrics)| metrics.value(metric.name).is_some())
    };
    let measured: Vec<&Metric> = METRICS.iter().filter(is_measured).collect();
    let mut parts = vec![heading(report)];
    parts.extend(
        measured
            .chunks(METRICS_PER_TABLE)
            .map(|few| comparison(&methods, few)),
    );
    parts.push(notes(report));
    parts.join("\n\n")
}

fn heading(report: &Report) -> String {
    let [train, test, cold] = [report.train_rows, report.test_rows, report.cold_rows].map(grouped);
    let rows = match &report.state {
        Some(folder) => format!("The model in {folder}, from {train} events, and {test} rows"),
        None => format!("{train} rows to train on and {test}"),
    };
    format!(
        "{rows} to test on, of which {cold} were cold; lists of {}",
        report.n
    )
}

/// A row for each method that has one of these metrics.
fn comparison(methods: &[(&str, &Metrics)], columns: &[&Metric]) -> String {
    let names = columns.iter().map(|metric| metric.name.to_owned());
    let mut rows: Vec<Vec<String>> = vec![[String::new()].into_iter().chain(names).collect()];
    for &(name, metrics) in methods {
        let cells: Vec<String> = columns.iter().map(|metric| cell(metrics, metric)).collect();
        if cells.iter().any(|cell| !cell.is_empty()) {
            rows.push([name.to_owned()].into_iter().chain(cells).collect());
        }
    }
    table(&rows)
}

fn cell(metrics: &Metrics, metric: &Metric) -> String {
    match (metrics.value(metric.name), metrics.interval(metric)) {
        (Some(value), Some([low, high])) => format!("{value:.4} [{low:.4}, {high:.4}]"),
        (Some(value), None) => format!("{value:.4}"),
        (None, _) => String::new(),
    }
}

fn notes(report: &Report) -> String {
    let mut notes = vec![
        "In brackets are 95% confidence intervals, clustered by user.".to_owned(),
        "hit_rate_gap is foldin's hit rate less the other's. It may be noise if its interval holds 0."
            .to_owned(),
    ];
    if let Some(rows) = report.visit_start_rows {
        notes.push(format!("{} test rows start a visit.", grouped(rows)));
    }
    if let Some(half_life) = report.trending_half_life {
        notes.push(format!(
            "best_trending has a half-life of {} events.",
            grouped(half_life)
        ));
    }
    if let Some(lists) = &report.lists {
        let [users, rows] = [lists.users_without_list, lists.rows_without_list].map(grouped);
        notes.push(format!(
            "{users} test users had no list in --lists. The {rows} rows with none count as misses."
        ));
    }
    notes.join("\n")
}
