//! Experiments, which split users between named lists.
//!
//! A user's arm depends only on their id and on the names of the experiment and its arms. It is the same in every
//! process and every release, and nothing is stored for it.

use std::collections::BTreeMap;

use serde::Deserialize;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::error::{Error, Result};
use crate::event::Id;
use crate::lists::Lists;

pub const MAX_ARMS: usize = 8;
/// The arm that the others are compared with, if an experiment has one of this name.
const CONTROL: &str = "control";

/// The table `[experiments]`, by name.
#[derive(Clone, Debug, Default)]
pub struct Experiments(BTreeMap<String, Experiment>);

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Experiment {
    /// Each arm's list.
    pub arms: BTreeMap<String, String>,
}

/// One arm of an experiment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arm<'a> {
    pub experiment: &'a str,
    pub name: &'a str,
    pub list: &'a str,
}

/// What an impression counts for: a list, or one arm of an experiment.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Placement {
    /// The list's name, or the experiment's if there is an arm.
    pub name: Id,
    pub arm: Option<Id>,
}

impl Placement {
    /// What its totals are stored under.
    pub(crate) fn hash(&self) -> u64 {
        let of_name = xxh3_64(self.name.as_bytes());
        let with_arm = |arm: &Id| xxh3_64_with_seed(arm.as_bytes(), of_name);
        self.arm.as_ref().map_or(of_name, with_arm)
    }
}

impl Experiments {
    pub fn new(by_name: BTreeMap<String, Experiment>, lists: &Lists) -> Result<Self> {
        for (name, experiment) in &by_name {
            if !(2..=MAX_ARMS).contains(&experiment.arms.len()) {
                return Err(Error::usage(format!(
                    "experiments.{name}.arms needs 2 to {MAX_ARMS} arms, each with a list's name, such as \
                     {{ control = \"home\", bold = \"home-bold\" }}"
                )));
            }
            for (arm, list) in &experiment.arms {
                lists
                    .require(list)
                    .map_err(|error| Error::usage(error).at(format!("experiments.{name}.arms.{arm}")))?;
            }
        }
        Ok(Self(by_name))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&String, &Experiment)> {
        self.0.iter()
    }

    /// The user's arm, if there is an experiment of this name. A visitor with no id gets the baseline.
    pub fn arm(&self, experiment: &str, user: Option<&str>) -> Option<Arm<'_>> {
        let (experiment, Experiment { arms }) = self.0.get_key_value(experiment)?;
        let names = arms.keys().map(String::as_str);
        let name = match user {
            // Each arm draws a lot for the user, so adding or removing an arm moves nobody between the others.
            Some(user) => names.max_by_key(|arm| xxh3_64(format!("{experiment}\0{arm}\0{user}").as_bytes())),
            None => baseline(names),
        }?;
        Some(Arm { experiment, name, list: &arms[name] })
    }

    /// What the user's impression under this name counts for. The name may be an experiment's, or that of the list
    /// which an experiment gives the user.
    pub fn placements(&self, name: &str, user: &str) -> Vec<Placement> {
        let arm = self.arm(name, Some(user)).or_else(|| {
            let mut arms = self
                .0
                .keys()
                .filter_map(|experiment| self.arm(experiment, Some(user)));
            arms.find(|arm| arm.list == name)
        });
        let list = Placement { name: arm.map_or(name, |arm| arm.list).into(), arm: None };
        let arm = arm.map(|arm| Placement { name: arm.experiment.into(), arm: Some(arm.name.into()) });
        [list].into_iter().chain(arm).collect()
    }
}

/// The arm that the others are compared with: `control`, or else the first by name.
pub fn baseline<'a>(arms: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    arms.min_by_key(|&arm| (arm != CONTROL, arm))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arms_of_users(experiment: &str, arms: &[&str]) -> Vec<String> {
        let arms = arms
            .iter()
            .map(|&arm| (arm.to_owned(), "personal".to_owned()))
            .collect();
        let all = Experiments([(experiment.to_owned(), Experiment { arms })].into());
        let arm = |user| {
            all.arm(experiment, Some(&format!("u{user}")))
                .unwrap()
                .name
                .to_owned()
        };
        (0..4000).map(arm).collect()
    }

    #[test]
    fn users_are_split_evenly_and_each_experiment_splits_them_anew() {
        let [home, cart] = ["home", "cart"].map(|name| arms_of_users(name, &["a", "b"]));
        let in_a = home.iter().filter(|arm| *arm == "a").count();
        let alike = home.iter().zip(&cart).filter(|(home, cart)| home == cart).count();
        assert!(
            in_a.abs_diff(2000) < 120 && alike.abs_diff(2000) < 120,
            "{in_a} {alike}"
        );
    }

    #[test]
    fn a_new_arm_moves_nobody_between_the_others() {
        let (two, three) = (
            arms_of_users("home", &["a", "c"]),
            arms_of_users("home", &["a", "b", "c"]),
        );
        assert!(
            two.iter()
                .zip(&three)
                .all(|(before, after)| before == after || after == "b")
        );
        assert!(three.iter().filter(|arm| *arm == "b").count().abs_diff(1333) < 120);
    }
}
