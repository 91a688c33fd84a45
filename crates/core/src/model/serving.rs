//! The serving model: the items' rows as they were trained, with the fold-ins since.

use foldhash::HashMap;
use foldin_als::{Block, Equations, Kernel, LANES, Matrix, Objective, Sparse, Vector};

use super::factors::Factors;
use super::header::{ModelHeader, ModelItem};
use super::long_histories::{LongHistories, RunningSums};
use super::search::FactorIndex;
use super::settled::{Settled, SettledSums};
use super::user_vectors::UserVectors;
use crate::history::RatingScale;
use crate::index::{ItemIndex, UserIndex, grown};
use crate::pool::Pool;
use crate::sets::IndexSet;

/// About how many numbers a stored chunk holds.
const NUMBERS_PER_CHUNK: usize = 64 << 10;

pub struct Model {
    header: ModelHeader,
    kernel: Kernel,
    /// A row for every item, of zeros until the item is known.
    items: Matrix,
    /// The known items.
    index: FactorIndex,
    /// `XᵀX` as it was in training.
    user_gram: Matrix,
    /// The upper triangle of `YᵀY`, kept up with every item fold-in. With both fixed, a user and
    /// their rare items inflate each other without limit.
    item_gram: Matrix,
    /// Each update in place adds a little rounding error.
    gram_updates: usize,
    /// Each item's pairs when the model was trained; `None` if it was not trained.
    trained_pairs: Vec<Option<u32>>,
    /// How often each item has been folded in.
    row_versions: Vec<u32>,
    /// By item. Empty if the blend was off when the model was trained.
    neighbours: Sparse,
    /// The vectors that came with an imported model, for resident users with no history here.
    imported_users: HashMap<UserIndex, Vector>,
    user_vectors: UserVectors,
    long_histories: LongHistories,
    settled_sums: SettledSums,
    spare_equations: Pool<Equations>,
    dirty: Dirty,
}

/// What has changed since it was last saved.
#[derive(Default)]
pub(crate) struct Dirty {
    pub header: bool,
    pub imported_users: IndexSet<UserIndex>,
    pub rows: IndexSet<ItemIndex>,
}

impl Model {
    pub(super) fn new(
        header: ModelHeader,
        mut items: Matrix,
        trained_pairs: Vec<Option<u32>>,
        neighbours: Sparse,
        kernel: Kernel,
    ) -> Self {
        let width = header.objective.width();
        let square = |cells: &[f32]| {
            Matrix::from_fn(cells.len() / width, width, |row, column| {
                cells[row * width + column]
            })
        };
        // The first new item would otherwise copy every row, on the live path.
        items.reserve(items.rows() / 4);
        let known = (0..trained_pairs.len() as u32).filter(|&item| trained_pairs[item as usize].is_some());
        let mut model = Self {
            index: FactorIndex::new(&items, known, kernel),
            user_gram: square(&header.user_gram),
            item_gram: Matrix::zeros(0, width),
            gram_updates: 0,
            user_vectors: UserVectors::new(Matrix::zeros(0, width), 0),
            header,
            kernel,
            items,
            trained_pairs,
            row_versions: Vec::new(),
            imported_users: HashMap::default(),
            neighbours,
            long_histories: LongHistories::default(),
            settled_sums: SettledSums::default(),
            spare_equations: Pool::default(),
            dirty: Dirty { header: true, ..Dirty::default() },
        };
        model.renew_gram();
        model
    }

    /// A model of factors that were trained elsewhere. It has no neighbours.
    pub(crate) fn imported(
        header: ModelHeader,
        items: Matrix,
        trained_pairs: Vec<Option<u32>>,
        kernel: Kernel,
    ) -> Self {
        Self::new(
            ModelHeader { imported: true, ..header },
            items,
            trained_pairs,
            Sparse::default(),
            kernel,
        )
    }

    /// Keeps the users' rows from training, which were solved from this revision of the history.
    pub(super) fn with_trained_users(self, users: Matrix, revision: u64) -> Self {
        Self { user_vectors: UserVectors::new(users, revision), ..self }
    }

    /// The same model, as if these items had been trained on so many pairs, and got these rows.
    pub(super) fn with_trained_items(self, rows: impl Iterator<Item = (ItemIndex, u32, Vector)>) -> Self {
        let Self { header, mut items, mut trained_pairs, neighbours, kernel, .. } = self;
        for (item, pairs, row) in rows {
            items
                .row_mut(item.at())
                .copy_from_slice(&row[..header.objective.width()]);
            trained_pairs[item.at()] = Some(pairs);
        }
        Self::new(header, items, trained_pairs, neighbours, kernel)
    }

    #[inline]
    pub fn header(&self) -> &ModelHeader {
        &self.header
    }

    #[inline]
    pub fn objective(&self) -> &Objective {
        &self.header.objective
    }

    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// A row for every item, of zeros for one that the model does not know.
    #[inline]
    pub fn items(&self) -> &Matrix {
        &self.items
    }

    #[inline]
    pub fn factors(&self) -> Factors<'_> {
        Factors { objective: self.objective(), kernel: self.kernel, rows: &self.items, index: &self.index }
    }

    pub fn neighbours(&self) -> &Sparse {
        &self.neighbours
    }

    #[inline]
    pub fn knows(&self, item: ItemIndex) -> bool {
        self.index.contains(item.0)
    }

    /// How many pairs the item had in training. `None` if it was not trained on.
    #[inline]
    pub fn trained_pairs(&self, item: ItemIndex) -> Option<u32> {
        *self.trained_pairs.get(item.at())?
    }

    /// The item's row, if it has been folded in since the model was trained.
    pub fn folded_in_row(&self, item: ItemIndex) -> Option<&[f32]> {
        (self.row_version(item) > 0).then(|| self.items.row(item.at()))
    }

    pub fn imported_user(&self, user: UserIndex) -> Option<&Vector> {
        self.imported_users.get(&user)
    }

    /// A line that says which model this is.
    pub fn describe(&self) -> String {
        let (header, objective) = (&self.header, self.objective());
        let feedback = if objective.is_implicit() {
            "implicit"
        } else {
            "explicit"
        };
        let origin = if header.imported { ", imported" } else { "" };
        format!(
            "{}: {feedback}, rank {}, reg {}, reg_flat {}{origin}",
            header.number, objective.rank, objective.reg, objective.reg_flat
        )
    }

    /// The trained items, in chunks of a bounded size.
    pub fn chunks(&self) -> impl Iterator<Item = Vec<ModelItem>> {
        let record = |(at, pairs): (usize, &Option<u32>)| {
            Some(ModelItem {
                item: ItemIndex(at as u32),
                pairs: (*pairs)?,
                row: self.items.row(at).to_vec(),
                neighbours: self
                    .neighbours
                    .row(at)
                    .iter()
                    .map(|entry| (entry.index.into(), entry.value))
                    .collect(),
            })
        };
        let mut records = self
            .trained_pairs
            .iter()
            .enumerate()
            .filter_map(record)
            .peekable();
        let per_chunk = NUMBERS_PER_CHUNK / (self.items.width() + 200);
        std::iter::from_fn(move || {
            records
                .peek()
                .is_some()
                .then(|| records.by_ref().take(per_chunk).collect())
        })
    }

    pub(crate) fn set_rating_scale(&mut self, scale: RatingScale) {
        if scale != self.header.rating_scale {
            self.header.rating_scale = scale;
            self.dirty.header = true;
            self.clear_sums();
        }
    }

    pub(crate) fn set_chunk_count(&mut self, chunks: u32) {
        self.header.chunks = chunks;
    }

    /// Changes with the item's row. It is 0 until the item is folded in.
    #[inline]
    pub(super) fn row_version(&self, item: ItemIndex) -> u32 {
        self.row_versions.get(item.at()).copied().unwrap_or(0)
    }

    /// Gives an item the row that a fold-in found.
    pub(crate) fn set_item(&mut self, item: ItemIndex, row: &[f32]) {
        if item.at() >= self.items.rows() {
            self.items.resize(item.at() + 1);
        }
        let row = &row[..self.items.width()];
        let (old, new) = (
            Vector::from_slice(self.items.row(item.at())),
            Vector::from_slice(row),
        );
        self.long_histories.follow_item(
            item,
            self.index.contains(item.0).then(|| old.blocks()),
            new.blocks(),
        );
        if self.objective().is_implicit() {
            let mut less_old = old.clone();
            less_old.iter_mut().for_each(|value| *value = -*value);
            let (left, right) = (
                [new.blocks(), less_old.blocks()].concat(),
                [new.blocks(), old.blocks()].concat(),
            );
            self.kernel
                .add_outer_products(self.item_gram.blocks_mut(), &left, &right, row.len(), &[]);
            self.gram_updates += 1;
        }
        self.items.row_mut(item.at()).copy_from_slice(row);
        self.index.set(item.0, row);
        self.dirty.rows.insert(item);
        let version = grown(&mut self.row_versions, item.at());
        *version = version.checked_add(1).unwrap_or(1);
    }

    /// Whether enough updates have gone by to pay for working `YᵀY` out afresh.
    pub(crate) fn is_gram_due(&self) -> bool {
        self.gram_updates > 1024.max(self.items.rows() / 8)
    }

    pub(crate) fn renew_gram(&mut self) {
        self.gram_updates = 0;
        if self.objective().is_implicit() {
            self.item_gram = self.items.gram(self.kernel);
            self.item_gram.resize(self.items.stride() * LANES);
        }
    }

    pub(crate) fn set_imported_user(&mut self, user: UserIndex, vector: Option<Vector>) {
        let before = match vector {
            Some(vector) => self.imported_users.insert(user, vector),
            None => self.imported_users.remove(&user),
        };
        if before.is_some() || self.imported_users.contains_key(&user) {
            self.dirty.imported_users.insert(user);
        }
    }

    pub(crate) fn forget(&mut self, user: UserIndex) {
        self.user_vectors.forget(user);
        self.set_imported_user(user, None);
    }

    /// Lets go of all that is kept for a user, and changes nothing that is stored.
    pub(crate) fn evict(&mut self, user: UserIndex) {
        self.user_vectors.forget(user);
        self.imported_users.remove(&user);
        self.long_histories.remove(user);
    }

    /// Takes back an evicted user's imported vector.
    pub(crate) fn admit(&mut self, user: UserIndex, vector: Vector) {
        self.imported_users.insert(user, vector);
    }

    /// Takes over from the model that served before, whose imported users must leave the store.
    pub(crate) fn succeed(&mut self, retired: &mut Self) {
        let stored = retired.imported_users.keys().copied();
        for user in stored.chain(retired.dirty.imported_users.take_first(usize::MAX)) {
            self.dirty.imported_users.insert(user);
        }
    }

    pub(crate) fn dirty(&mut self) -> &mut Dirty {
        &mut self.dirty
    }

    #[inline]
    pub(crate) fn has_running_sums(&self, user: UserIndex) -> bool {
        self.long_histories.sums_of(user).is_some()
    }

    /// Gives a pair a new `value` in its user's running sums. The user now has so many `pairs`.
    pub(crate) fn follow_pair(&mut self, user: UserIndex, item: ItemIndex, value: Option<f32>, pairs: usize) {
        let row = self
            .index
            .contains(item.0)
            .then(|| self.items.row_blocks(item.at()));
        self.long_histories.follow_pair(user, item, row, value, pairs);
    }

    /// Keeps running sums for these users: the fresh ones that come with them, or else those that they have.
    pub(crate) fn keep_running_sums(&mut self, users: Vec<(UserIndex, Option<RunningSums>)>) {
        for (user, fresh) in users {
            self.long_histories.keep(user, fresh);
        }
        self.long_histories.drop_surplus();
    }

    /// Drops the sums that fold-ins reuse, because the pairs are now weighed differently.
    pub(crate) fn clear_sums(&mut self) {
        self.long_histories = LongHistories::default();
        self.settled_sums = SettledSums::default();
    }

    pub(super) fn long_histories(&self) -> &LongHistories {
        &self.long_histories
    }

    pub(super) fn user_vectors(&self) -> &UserVectors {
        &self.user_vectors
    }

    pub(crate) fn with_equations<T>(&self, solve: impl FnOnce(&mut Equations) -> T) -> T {
        self.spare_equations
            .with(|| Equations::new(self.objective(), self.kernel), solve)
    }

    /// Starts a user's equations from their running sums. Returns `false` if they have none.
    pub(super) fn start_from_running_sums(&self, user: UserIndex, equations: &mut Equations) -> bool {
        self.long_histories
            .sums_of(user)
            .inspect(|sums| equations.start_with(&self.item_gram, sums))
            .is_some()
    }

    pub(super) fn start_user(
        &self,
        user: Option<UserIndex>,
        settled: Vec<Settled>,
        equations: &mut Equations,
    ) {
        self.settled_sums
            .start(user, settled, &self.items, &self.item_gram, equations);
    }

    pub(super) fn start_item(&self, equations: &mut Equations) {
        equations.start(&self.user_gram);
    }

    #[inline]
    pub fn row(&self, item: ItemIndex) -> &[Block] {
        self.items.row_blocks(item.at())
    }
}

/// A matrix's cells, row after row.
pub(crate) fn cells(matrix: &Matrix) -> Vec<f32> {
    (0..matrix.rows())
        .flat_map(|row| matrix.row(row))
        .copied()
        .collect()
}
