//! The scenes about named lists. The kinds work on any log, but the filter and the experiment need the made-up shop.

use foldin_core::engine::State;
use foldin_core::error::Result;
use foldin_core::index::UserIndex;
use foldin_core::query::{self, ArmClicks, ListQuery};

use super::shop::{EXPERIMENT, Shop, event};
use super::stage::{SHOWN, Stage};

/// The experiment is looked at after this many impressions, and again after this many more.
const IMPRESSIONS: [usize; 2] = [45, 855];
const IMPRESSIONS_AT_ONCE: usize = 45;

pub(super) fn show_the_kinds(stage: &Stage<'_>, item: &str) -> Result<()> {
    let regular = regular_of(&stage.state.read());
    stage.say(&format!(
        "6. Other pages need other kinds of list. Here is each, for {} and the user {regular:?}.",
        stage.titles(&[item.to_owned()])
    ))?;
    let anyone = ListQuery::default;
    for (kind, query) in [
        ("similar", anyone().item(item)),
        ("together", anyone().item(item)),
        ("again", anyone().user(&regular)),
        ("popular", anyone()),
        ("trending", anyone()),
    ] {
        let items = list(stage, kind, query)?;
        let line = if items.is_empty() {
            "nothing yet".to_owned()
        } else {
            stage.titles(&items)
        };
        stage.say(&format!("   {kind:<9} {line}"))?;
    }
    stage.say("")
}

/// The user who has come back to their items most often.
fn regular_of(state: &State) -> String {
    let history = state.history();
    let returns = |&user: &UserIndex| {
        let likes = history
            .user(user)
            .pairs
            .iter()
            .map(|pair| history.types().likes(pair));
        likes.fold(0, |sum: u32, likes| sum.saturating_add(likes.saturating_sub(1)))
    };
    let regular = history.present_users().max_by_key(returns);
    regular.map_or("", |user| history.users().name(user)).to_owned()
}

pub(super) fn a_filter_follows_the_stock(stage: &mut Stage<'_>, item: &str) -> Result<()> {
    const FILTER: &str = "in_stock AND price < 50";
    let similar = |stage: &Stage<'_>| list(stage, "similar", ListQuery::default().item(item).filter(FILTER));
    let before = similar(stage)?;
    stage.say(&format!(
        "7. Any list takes a filter. The similar items where {FILTER}:\n   before    {}",
        stage.titles(&before)
    ))?;
    let Some(first) = before.first() else {
        return stage.say("");
    };
    let sold_out = serde_json::json!({ "op": "item", "item": first, "attributes": { "in_stock": false } });
    stage.send(&[event(&sold_out)?])?;
    stage.say(&format!(
        "   {} sells out, and the list is still full.\n   after     {}\n",
        stage.titles(&before[..1]),
        stage.titles(&similar(stage)?)
    ))
}

pub(super) fn an_experiment_finds_a_difference(stage: &mut Stage<'_>, shop: &mut Shop) -> Result<()> {
    stage.say(
        "8. An experiment splits the shoppers between lists for the front page, and counts their clicks.",
    )?;
    for impressions in IMPRESSIONS {
        for _ in 0..impressions / IMPRESSIONS_AT_ONCE {
            let mut events = Vec::new();
            for _ in 0..IMPRESSIONS_AT_ONCE {
                events.extend(shop.show_front_page(&stage.state.read())?);
            }
            stage.send(&events)?;
        }
        let experiments = query::click_rates(&stage.state.read()).experiments;
        for found in experiments.iter().filter(|found| found.experiment == EXPERIMENT) {
            let total: u64 = found.arms.iter().map(|arm| arm.clicks.impressions).sum();
            stage.say(&format!("   After {total} impressions:"))?;
            for arm in &found.arms {
                stage.say(&arm_in_words(arm))?;
            }
        }
    }
    stage.say("")
}

fn arm_in_words(arm: &ArmClicks) -> String {
    let rate = arm.clicks.rate.map_or("no impression".to_owned(), |rate| {
        let [value, low, high] = [rate.value, rate.low, rate.high].map(|share| 100.0 * share);
        format!("{value:>2.0}% clicked ({low:.0}% to {high:.0}%)")
    });
    let verdict = match arm.difference {
        None => "",
        Some(difference) if difference.noise => ", and the difference is still noise",
        Some(difference) if difference.interval.value > 0.0 => ", which is better",
        Some(_) => ", which is worse",
    };
    format!(
        "     {:<13} {rate}{verdict}",
        arm.list.as_ref().unwrap_or(&arm.arm)
    )
}

fn list(stage: &Stage<'_>, name: &str, query: ListQuery) -> Result<Vec<String>> {
    let list = query::list(&stage.state.read(), name, &query.count(SHOWN))?;
    Ok(list.items.into_iter().map(|listed| listed.item).collect())
}
