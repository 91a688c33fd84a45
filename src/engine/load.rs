//! Reading a state back into memory.

use rayon::prelude::*;

use super::Engine;
use super::history::{History, Pair};
use super::model::Model;
use super::state::State;
use crate::als::{Entry, Matrix, Sparse, Vector};
use crate::error::Result;
use crate::event::Description;
use crate::index::{ItemIndex, UserIndex, grown};
use crate::settings::Settings;
use crate::store::records::{
    Half, ItemRecord, LiveItem, ModelHeader, ModelItem, PairRecord, SignalsRecord, UserRecord,
};
use crate::store::{Key, Store, Value};

const USERS_PER_TASK: usize = 4096;

/// The settings that a state remembers; `None` for one that has stored nothing.
pub(super) fn remembered_settings(store: &Store) -> Result<Option<Settings>> {
    let text = match store.get::<ModelHeader>(Key::Model)? {
        Some(header) => Some(header.settings),
        None => store.get(Key::Settings)?,
    };
    text.map(|text| super::EngineSettings::stored(&text).map_err(|error| store.damaged(error))).transpose()
}

impl Engine {
    pub(super) fn load(&mut self, store: &Store) -> Result<()> {
        let shared = self.state.clone();
        let state = &mut *shared.write();
        let (first_pair, after_pairs) = (Key::Pair(0.into(), 0.into()), Key::Published(0.into()));
        for (first, end) in [(Key::Progress, first_pair), (after_pairs, Key::Model)] {
            store.scan(first, Some(end), |key, value| self.load_fact(state, key, &value))?;
        }
        load_pairs(store, &mut state.history)?;
        // A user instance solves no items. `state.half` is not set yet, so the stored role has to say.
        if self.positions.fleet.as_ref().is_none_or(|fleet| fleet.half != Half::Users) {
            self.items.gather_audiences(&state.history);
        }
        self.unsaved.saved_kinds = state.history.weights.kinds();
        state.signals.rebuild_latest(&state.history);
        self.outbox.resume(state);

        if let Some(header) = store.get::<ModelHeader>(Key::Model)? {
            state.model = Some(load_model(store, header, state)?);
        }
        let is_user_instance = self.positions.fleet.as_ref().is_some_and(|fleet| fleet.half == Half::Users);
        if let Some(model) = state.model.as_ref().filter(|_| is_user_instance) {
            // Its own pairs are only a part of each item's.
            state.fleet_item_pairs = model.trained_pairs.iter().map(|pairs| pairs.unwrap_or(0)).collect();
        }
        // A crash may have cost an item its record, so its pairs say how far behind it is at least.
        for item in state.history.items.all() {
            let trained =
                state.model.as_ref().and_then(|model| *model.trained_pairs.get(item.at())?).unwrap_or(0);
            self.items.set_solved(item, trained, trained.abs_diff(state.history.item_pairs(item)));
        }
        store.scan(Key::ImportedUser(0.into()), None, |key, value| self.load_derived(state, key, &value))?;
        state.model.iter_mut().for_each(Model::renew_gram);
        Ok(())
    }

    #[inline]
    fn load_fact(&mut self, state: &mut State, key: Key, value: &Value<'_>) -> Result<()> {
        let history = &mut state.history;
        match key {
            Key::Progress => state.progress = value.decode()?,
            Key::Positions => self.positions = value.decode()?,
            Key::Kind(_) => drop(history.weights.restore(&value.decode::<String>()?)),
            Key::Item(item) => {
                let record: ItemRecord = value.decode()?;
                history.items.restore(item, record.id.clone());
                state.restore_catalogue(item, record);
            }
            Key::User(user) => {
                let record: UserRecord = value.decode()?;
                grown(&mut self.outbox.users, user.at()).mark = record.mark;
                history.user_mut(user).restore(&record);
                history.users.restore(user, record.id);
            }
            Key::EventId(user, slot) => {
                *grown(&mut history.user_mut(user).event_ids.get_or_insert_default().hashes, slot.into()) =
                    value.decode()?;
            }
            Key::Published(user) => self.outbox.note_sent(user, value.decode()?),
            Key::Reject(number) => self.outbox.add_reject(number, value.decode()?),
            _ => {}
        }
        Ok(())
    }

    fn load_derived(&mut self, state: &mut State, key: Key, value: &Value<'_>) -> Result<()> {
        match (key, &mut state.model) {
            (Key::ImportedUser(user), Some(model)) => {
                model.imported_users.insert(user, Vector::from_slice(&value.decode::<Vec<f32>>()?));
            }
            (Key::Signals, _) => state.restore_signals(value.decode()?),
            (Key::LiveItem(item), _) => {
                let record: LiveItem = value.decode()?;
                if record.model == state.model_number() {
                    let solved = record.fold_in.pairs_when_solved;
                    let behind =
                        record.fold_in.changes_since.max(solved.abs_diff(state.history.item_pairs(item)));
                    self.items.set_solved(item, solved, behind);
                }
                state.restore_live_item(item, &record);
            }
            _ => {}
        }
        Ok(())
    }
}

impl State {
    pub(super) fn restore_catalogue(&mut self, item: ItemIndex, record: ItemRecord) {
        self.catalogue.set_hidden(item, record.hidden);
        if record.title.is_some()
            || !record.categories.is_empty()
            || !self.catalogue.categories_of(item).is_empty()
        {
            self.catalogue
                .describe(item, &Description { title: record.title, categories: Some(record.categories) });
        }
    }

    pub(super) fn restore_signals(&mut self, record: SignalsRecord) {
        self.signals.trending.restore_clock(record.tick, &record.contributors);
        self.signals.recent_times = record.recent_times.into();
        self.signals.learned = serde_json::from_str(&record.learned).unwrap_or_default();
    }

    pub(super) fn restore_live_item(&mut self, item: ItemIndex, record: &LiveItem) {
        self.signals.trending.restore_item(item, &record.heat, record.last_user);
        self.signals.followers.restore(item, &record.followers, record.followed);
        let fits = |model: &&mut Model| {
            model.header.number == record.model && model.items.width() == record.fold_in.row.len()
        };
        if let Some(model) = self.model.as_mut().filter(fits) {
            model.set_item(item, &record.fold_in.row);
        }
    }
}

/// Nearly all of a state is pairs, so ranges of users are read side by side.
fn load_pairs(store: &Store, history: &mut History) -> Result<()> {
    let (users, items) = (history.users.len(), history.items.len());
    let read_range = |first: usize| {
        let (mut rows, mut row) = (Vec::<(UserIndex, Vec<Pair>)>::new(), Vec::new());
        let start_of = |user: usize| Key::Pair((user as u32).into(), 0.into());
        let end = if first + USERS_PER_TASK < users {
            start_of(first + USERS_PER_TASK)
        } else {
            Key::Published(0.into())
        };
        let mut owner = UserIndex(first as u32);
        store.scan(start_of(first), Some(end), |key, value| match key {
            Key::Pair(user, item) if user.at() < users && item.at() < items => {
                if user != owner {
                    rows.push((std::mem::replace(&mut owner, user), row.split_off(0)));
                }
                let PairRecord { facts, place } = value.decode()?;
                row.push(Pair::new(item, place, facts));
                Ok(())
            }
            _ => Err(store.damaged(format!("{key:?} has no user or no item"))),
        })?;
        rows.push((owner, row.split_off(0)));
        Ok(rows)
    };
    let ranges: Vec<_> =
        (0..users).into_par_iter().step_by(USERS_PER_TASK).map(read_range).collect::<Result<_>>()?;
    ranges.into_iter().flatten().for_each(|(user, pairs)| history.restore_pairs(user, pairs));
    Ok(())
}

fn load_model(store: &Store, header: ModelHeader, state: &State) -> Result<Model> {
    let (number, count) = (header.number, header.chunks);
    let mut parts = ModelParts::new(header, state.history.items.len(), 0);
    let mut found = 0;
    store.scan(Key::ModelChunk(number, 0), Some(Key::ModelChunk(number, count)), |key, value| {
        found += 1;
        let fits = value.decode::<Vec<ModelItem>>()?.into_iter().all(|item| parts.add(item));
        if fits { Ok(()) } else { Err(store.damaged(format!("{key:?} does not fit its model"))) }
    })?;
    if found != count {
        return Err(store.damaged(format!("the model has {found} of its {count} chunks")));
    }
    let mut model = parts.into_model(state);
    model.rating_scale = state.rating_scale();
    Ok(model)
}

/// A model being put together from its chunks.
pub(super) struct ModelParts {
    header: ModelHeader,
    items: Matrix,
    trained_pairs: Vec<Option<u32>>,
    neighbours: Sparse,
}

impl ModelParts {
    /// It makes room for so many `neighbours` in all, and grows if more come.
    pub fn new(header: ModelHeader, items: usize, neighbours: usize) -> Self {
        Self {
            items: Matrix::zeros(items, header.objective.width()),
            trained_pairs: vec![None; items],
            neighbours: Sparse::with_capacity(neighbours),
            header,
        }
    }

    /// Takes the items in ascending order. Returns whether the record fits.
    pub fn add(&mut self, record: ModelItem) -> bool {
        let at = record.item.at();
        let fits = (self.neighbours.rows()..self.items.rows()).contains(&at)
            && record.row.len() == self.items.width()
            && record.neighbours.iter().all(|(item, _)| item.at() < self.items.rows());
        if fits {
            self.items.row_mut(at).copy_from_slice(&record.row);
            self.trained_pairs[at] = Some(record.pairs);
            (self.neighbours.rows()..at).for_each(|_| self.neighbours.push_row([]));
            self.neighbours
                .push_row(record.neighbours.iter().map(|&(item, value)| Entry { index: item.0, value }));
        }
        fits
    }

    pub fn into_model(self, state: &State) -> Model {
        let mut model = Model::new(self.header, self.items, self.trained_pairs, state.settings.kernel);
        model.neighbours = self.neighbours;
        model
    }
}
