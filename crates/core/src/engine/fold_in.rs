//! Solving the items whose pairs have changed.

use foldin_als::Vector;

use super::writer::Writer;

impl Writer {
    pub fn has_items_due(&self) -> bool {
        self.solver.as_ref().is_some_and(|solver| solver.has_due())
    }

    /// Solves the items that are due, up to about `pairs` pairs' worth of them.
    pub fn fold_in_items(&mut self, pairs: usize) {
        let Some(solver) = self
            .solver
            .as_mut()
            .filter(|solver| solver.has_due() && pairs > 0)
        else {
            return;
        };
        if self.state.read().lacks_rating_scale() {
            self.state.write().find_rating_scale();
        }
        let state = self.state.read();
        let folds_in = state.settings.fold_in_items && !self.retraining.is_model_outdated;
        let Some(fold_in) = state.fold_in().filter(|_| folds_in) else {
            return solver.clear_due();
        };
        let rows = solver.solve_due(fold_in, pairs, &self.workers);
        drop(state);
        let Some(model) = &mut self.state.write().model else {
            return;
        };
        for (item, row) in rows {
            // An item that has lost all its pairs keeps a row of zeros until the next retrain.
            match row.or_else(|| {
                model
                    .knows(item)
                    .then(|| Vector::zeros(model.objective().width()))
            }) {
                Some(row) => model.set_item(item, &row),
                None => self.saving.live_items.insert(item),
            }
        }
        if model.is_gram_due() {
            self.workers.run(|| model.renew_gram());
        }
    }
}
