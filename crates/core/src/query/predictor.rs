//! Scoring many pairs of user and item with the plain factors.

use std::borrow::Cow;

use super::users::AllUsers;
use crate::engine::{State, User};
use crate::error::Result;
use crate::index::ItemIndex;
use crate::model::Model;
use crate::workers::Workers;

pub struct Predictor<'a> {
    model: &'a Model,
    users: AllUsers,
    average_user: Vec<f32>,
    average_item: Vec<f32>,
}

impl<'a> Predictor<'a> {
    pub fn new(state: &'a State, workers: &Workers) -> Result<Self> {
        let model = state.require_model()?;
        let users = AllUsers::solve(state, workers)?;
        let average = |rows: &mut dyn Iterator<Item = &[f32]>| {
            let (mut sums, mut count) = (vec![0.0; model.items().width()], 0.0_f64);
            // With biases, the model's own idea of a stranger is a row of zeros.
            for row in rows.filter(|_| !model.objective().biases) {
                sums.iter_mut()
                    .zip(row)
                    .for_each(|(sum, &value)| *sum += f64::from(value));
                count += 1.0;
            }
            sums.into_iter()
                .map(|sum| (sum / count.max(1.0)) as f32)
                .collect()
        };
        let average_user = average(&mut users.known.iter().map(|user| users.vectors.row(user.at())));
        let average_item = average(
            &mut state
                .history()
                .items()
                .all()
                .filter(|&item| model.knows(item))
                .map(|item| model.items().row(item.at())),
        );
        Ok(Self { model, users, average_user, average_item })
    }

    pub fn knows_item(&self, item: ItemIndex) -> bool {
        self.model.knows(item)
    }

    /// `None` if the model has no vector for one of them.
    pub fn predict(&self, user: &User<'_>, item: Option<ItemIndex>) -> Option<f32> {
        Some(
            self.model
                .objective()
                .predict(&self.user_row(user)?, self.item_row(item)?),
        )
    }

    /// An average user or item stands in for an unknown one.
    pub fn predict_or_guess(&self, user: &User<'_>, item: Option<ItemIndex>) -> f32 {
        self.model.objective().predict(
            self.user_row(user).as_deref().unwrap_or(&self.average_user),
            self.item_row(item).unwrap_or(&self.average_item),
        )
    }

    fn user_row(&self, user: &User<'_>) -> Option<Cow<'_, [f32]>> {
        let Some(index) = user.index() else {
            return user
                .vector()
                .map(|vector| vector[..self.model.items().width()].to_vec().into());
        };
        let is_known = self.users.known.binary_search(&index).is_ok();
        is_known.then(|| self.users.vectors.row(index.at()).into())
    }

    fn item_row(&self, item: Option<ItemIndex>) -> Option<&[f32]> {
        item.filter(|&item| self.model.knows(item))
            .map(|item| self.model.items().row(item.at()))
    }
}
