//! Taking on a model that was trained elsewhere.

use foldin_als::{Matrix, Vector};

use super::retrain::next_header;
use super::writer::Writer;
use crate::error::{Error, Result};
use crate::event::{Id, Time};
use crate::index::{ItemIndex, UserIndex};
use crate::model::{Model, ModelHeader, cells};
use crate::outbox::Queue;

impl Writer {
    /// Makes these factors the serving model. Each matrix has a row for each of its ids, as wide as
    /// the settings' rank, and one more for a model with biases, which has a `mean`.
    pub fn import(
        &mut self,
        users: (&[Id], &Matrix),
        items: (&[Id], &Matrix),
        mean: Option<f32>,
        made_at: Option<Time>,
    ) -> Result<()> {
        self.fetch_exactly(users.0.iter().map(Id::as_str));
        let mut state = self.state.write();
        if state.settings.model.als.biases != mean.is_some() {
            return Err(Error::usage(format!(
                "for this model, model.biases must be {}",
                mean.is_some()
            )));
        }
        let history = &mut state.history;
        let number_user = |id: &Id| {
            history
                .users()
                .find(id)
                .unwrap_or_else(|| history.number_user(id))
        };
        let user_numbers: Vec<UserIndex> = users.0.iter().map(number_user).collect();
        let item_numbers: Vec<ItemIndex> = items.0.iter().map(|id| history.number_item(id)).collect();
        let mut rows = Matrix::zeros(history.items().len(), items.1.width());
        let mut trained_pairs = vec![None; history.items().len()];
        for (row, &item) in item_numbers.iter().enumerate() {
            rows.row_mut(item.at()).copy_from_slice(items.1.row(row));
            trained_pairs[item.at()] = Some(history.item_pairs(item));
        }
        let (mut header, kernel) = (next_header(&state), state.settings.kernel);
        header.objective.mean = mean.unwrap_or(0.0);
        let mut model = self.workers.run(|| {
            let user_gram = if header.objective.is_implicit() {
                cells(&users.1.gram(kernel))
            } else {
                Vec::new()
            };
            Model::imported(
                ModelHeader { made_at, user_gram, ..header },
                rows,
                trained_pairs,
                kernel,
            )
        });
        for (row, &user) in user_numbers.iter().enumerate() {
            if !state.history.user(user).forgotten {
                model.set_imported_user(user, Some(Vector::from_slice(users.1.row(row))));
                self.outbox.push(user, Queue::Backlog);
            }
        }
        drop(state);
        self.install(model)
    }
}
