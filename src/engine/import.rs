//! Taking on a model that was trained elsewhere.

use super::Engine;
use super::model::{Model, cells};
use super::outbox::Queue;
use super::retrain::Trained;
use crate::als::{Matrix, Vector};
use crate::error::{Error, Result};
use crate::event::{Id, Time};
use crate::index::{ItemIndex, UserIndex};
use crate::store::records::ModelHeader;

impl Engine {
    /// Makes these factors the serving model. Each matrix has a row for each of its ids, as wide as
    /// the settings' rank, and one more for a model with biases, which has a `mean`.
    pub(crate) fn import(
        &mut self,
        users: (&[Id], &Matrix),
        items: (&[Id], &Matrix),
        mean: Option<f32>,
        made_at: Option<Time>,
    ) -> Result<()> {
        let shared = self.state.clone();
        let mut state = shared.write();
        if state.settings.recipe.model.biases != mean.is_some() {
            return Err(Error::usage(format!("for this model, model.biases must be {}", mean.is_some())));
        }
        let user_indexes: Vec<UserIndex> =
            users.0.iter().map(|id| state.history.users.find_or_add(id)).collect();
        let item_indexes: Vec<ItemIndex> =
            items.0.iter().map(|id| state.history.items.find_or_add(id)).collect();
        let (mut rows, mut trained_pairs) = (
            Matrix::zeros(state.history.items.len(), items.1.width()),
            vec![None; state.history.items.len()],
        );
        for (row, &item) in item_indexes.iter().enumerate() {
            rows.row_mut(item.at()).copy_from_slice(items.1.row(row));
            trained_pairs[item.at()] = Some(state.history.item_pairs(item));
            self.unsaved.items.insert(item);
        }
        let (mut header, kernel) = (state.next_header(), state.settings.kernel);
        header.objective.mean = mean.unwrap_or(0.0);
        let mut model = self.workers.run(|| {
            let user_gram =
                if header.objective.is_implicit() { cells(&users.1.gram(kernel)) } else { Vec::new() };
            Model::new(
                ModelHeader { imported: true, made_at, user_gram, ..header },
                rows,
                trained_pairs,
                kernel,
            )
        });
        for (row, &user) in user_indexes.iter().enumerate() {
            if !state.history.user(user).forgotten {
                model.imported_users.insert(user, Vector::from_slice(users.1.row(row)));
                self.mark(&mut state, user, Queue::Backlog);
            }
        }
        let snapshot = self.item_snapshot(&state);
        drop(state);
        if let Some(store) = &self.store {
            model.save_chunks(store)?;
        }
        self.swap(Trained { model, loss: 0.0, pairs: 0, snapshot })
    }
}
