//! Impressions, the clicks on them, and the arms of experiments.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{Checker, Verdict, require, weight_of};

pub(super) struct Impression {
    pub list: String,
    /// The experiment and its arm.
    pub arm: Option<(String, String)>,
    pub items: Vec<Value>,
    pub time: Option<u64>,
    pub is_clicked: bool,
}

impl Checker {
    /// Where either has no time, a test's click comes soon enough after its impression.
    pub(super) fn click(&mut self, user: &str, event: &Value) {
        let weight = weight_of(event["type"].as_str().unwrap_or_default());
        let amount = event["rating"]
            .as_f64()
            .unwrap_or(weight * event["value"].as_f64().unwrap_or(1.0));
        let latest_first = self.impressions.get_mut(user).into_iter().flatten().rev();
        if let Some(shown) = latest_first
            .take(16)
            .find(|shown| shown.items.contains(&event["item"]))
        {
            let is_late = shown
                .time
                .zip(event["time"].as_u64())
                .is_some_and(|(shown, now)| now > shown + 1800);
            shown.is_clicked |= amount > 0.0 && !is_late;
        }
    }

    /// Takes an experiment's answer to a request that named `user`. It is for their account, whose arm never changes.
    pub fn check_arm(&mut self, user: &str, answer: &Value) -> Verdict {
        let [account, experiment, arm, list] = ["user", "experiment", "arm", "list"]
            .map(|field| answer[field].as_str().unwrap_or_default().to_owned());
        require(
            account == self.accounts.get(user).map_or(user, String::as_str) && !arm.is_empty(),
            || format!("the answer for {user} is {answer}"),
        )?;
        let first = self
            .arms
            .entry((account, experiment))
            .or_insert((arm.clone(), list.clone()));
        require(*first == (arm, list), || {
            format!("{user} had the arm {first:?} before {answer}")
        })
    }

    /// `status` is what `/status` or `inspect` says. An impression may name an experiment only after [`Self::check_arm`].
    pub fn check_clicks(&self, status: &Value) -> Verdict {
        let mut by_name: BTreeMap<String, (BTreeSet<&str>, u64, u64)> = BTreeMap::new();
        let counts = |(user, _): &(&String, _)| self.users.get(*user).is_none_or(|user| !user.is_blocked);
        for (user, impressions) in self.impressions.iter().filter(counts) {
            for shown in impressions {
                let arm = shown
                    .arm
                    .as_ref()
                    .map(|(experiment, arm)| format!("{experiment}/{arm}"));
                for name in arm.into_iter().chain([shown.list.clone()]) {
                    let (users, impressions, clicks) = by_name.entry(name).or_default();
                    users.insert(user);
                    *impressions += 1;
                    *clicks += u64::from(shown.is_clicked);
                }
            }
        }
        let expected: BTreeMap<String, Value> = by_name
            .into_iter()
            .map(|(name, (users, impressions, clicks))| (name, json!([users.len(), impressions, clicks])))
            .collect();

        let rows = |rows: &Value| rows.as_array().cloned().unwrap_or_default();
        let text = |name: &Value| name.as_str().unwrap_or_default().to_owned();
        let figures = |row: &Value| json!([row["users"], row["impressions"], row["clicks"]]);
        let mut found = BTreeMap::new();
        for list in rows(&status["click_rates"]["lists"]) {
            found.insert(text(&list["list"]), figures(&list));
        }
        for experiment in rows(&status["click_rates"]["experiments"]) {
            for arm in rows(&experiment["arms"]).iter().filter(|arm| arm["users"] != 0) {
                found.insert(
                    format!("{}/{}", text(&experiment["experiment"]), text(&arm["arm"])),
                    figures(arm),
                );
            }
        }
        require(found == expected, || {
            format!("the clicks should be {}, not {}", json!(expected), json!(found))
        })
    }
}
