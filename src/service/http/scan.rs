//! Long reads. Only a few run at once, and one that looks through all users or items releases the state's
//! lock often, so that it does not hold up the engine.

use std::ops::Range;
use std::sync::Arc;

use axum::http::StatusCode;
use foldin_core::engine::State;
use foldin_core::error::Result;
use foldin_core::index::{ItemIndex, UserIndex};
use foldin_core::query;
use foldin_core::query::UserQuery;
use foldin_core::select::{Scored, Top};

use super::api::Api;
use super::problem::{Answer, Problem};

/// A scan lets go of the state after this many users or items. A user may have to be solved first.
const USERS_PER_LOCK: usize = 256;
const ITEMS_PER_LOCK: usize = 1024;

impl Api {
    /// Runs a long read on a thread of its own, when its turn comes.
    pub(super) async fn scan<T: Send + 'static>(
        self: Arc<Self>,
        read: impl FnOnce(&Self) -> Answer<T> + Send + 'static,
    ) -> Answer<T> {
        let turn = self.scans.clone().acquire_owned().await;
        let work = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            read(&self)
        });
        work.await
            .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?
    }

    pub(super) fn best_users(
        &self,
        count: usize,
        make_query: impl Fn(&State) -> Result<UserQuery>,
    ) -> Result<Vec<Scored<UserIndex>>> {
        let begin = |state: &State| Ok((make_query(state)?, state.history().users().len()));
        let top = self.best_in_slices(count, USERS_PER_LOCK, begin, |state, query, users, top| {
            query::offer_users(state, state.require_fold_in()?, query, users, top);
            Ok(())
        })?;
        Ok(top.into_sorted())
    }

    pub(super) fn items_like(&self, item: &str, count: usize) -> Result<Vec<Scored<ItemIndex>>> {
        let begin = |state: &State| {
            Ok((
                query::require_item_vector(state, item)?,
                state.require_model()?.items().rows(),
            ))
        };
        let top = self.best_in_slices(
            count,
            ITEMS_PER_LOCK,
            begin,
            |state, (item, vector), items, top| {
                query::offer_items(state, state.require_model()?, *item, vector.blocks(), items, top);
                Ok(())
            },
        )?;
        Ok(top.into_sorted())
    }

    /// `begin` makes the query and says how many rows there are, and `offer` scores a slice of them.
    /// The scores of two models do not compare, so it starts again if a model is swapped in meanwhile.
    fn best_in_slices<Q>(
        &self,
        count: usize,
        slice: usize,
        begin: impl Fn(&State) -> Result<(Q, usize)>,
        offer: impl Fn(&State, &Q, Range<usize>, &mut Top) -> Result<()>,
    ) -> Result<Top> {
        'from_the_start: loop {
            let state = self.state.read();
            let ((query, rows), model) = (begin(&state)?, state.model_number());
            drop(state);
            let mut top = Top::new(count);
            for first in (0..rows).step_by(slice) {
                let state = self.state.read();
                if state.model_number() != model {
                    continue 'from_the_start;
                }
                offer(&state, &query, first..first + slice, &mut top)?;
            }
            return Ok(top);
        }
    }
}
