//! The serving model: trained item rows, with the fold-ins since.

use foldhash::HashMap;
use parking_lot::Mutex;

use super::Recipe;
use super::history::{History, Pair, RatingScale};
use super::long_histories::LongHistories;
use super::settled::SettledSums;
use super::user_vectors::UserVectors;
use crate::als::{Equations, Kernel, LANES, Matrix, Objective, Sparse, Vector};
use crate::index::{ItemIndex, UserIndex, grown};
use crate::rank::{FactorIndex, Factors, Marks, Tallies};
use crate::store::records::ModelHeader;

pub(crate) struct Model {
    pub header: ModelHeader,
    pub kernel: Kernel,
    /// It is not stored, but found in the history when the model starts to serve.
    pub rating_scale: RatingScale,
    /// A row for every item, of zeros until the item is known.
    pub items: Matrix,
    /// The known items.
    pub index: FactorIndex,
    /// `XᵀX` as it was in training.
    pub user_gram: Matrix,
    /// The upper triangle of `YᵀY`, kept up with every item fold-in. With both fixed, a user and
    /// their rare items inflate each other without limit.
    pub item_gram: Matrix,
    /// Each update in place adds a little rounding error.
    gram_updates: usize,
    /// Each item's pairs when the model was trained; `None` if it was not trained.
    pub trained_pairs: Vec<Option<u32>>,
    /// How often each item has been folded in.
    row_versions: Vec<u32>,
    /// By item. Empty if the blend was off when the model was trained.
    pub neighbours: Sparse,
    /// The vectors that came with an imported model, for users with no history here.
    pub imported_users: HashMap<UserIndex, Vector>,
    pub user_vectors: UserVectors,
    pub(super) long_histories: LongHistories,
    pub(super) settled_sums: SettledSums,
    /// At most one for each thread that has solved at the same time.
    spare_workspaces: Mutex<Vec<Workspace>>,
}

/// The buffers for making one list.
pub(super) struct Workspace {
    pub equations: Equations,
    pub tallies: Tallies,
    pub seen: Marks,
}

impl Model {
    pub fn new(
        header: ModelHeader,
        mut items: Matrix,
        trained_pairs: Vec<Option<u32>>,
        kernel: Kernel,
    ) -> Self {
        let width = header.objective.width();
        let square = |cells: &[f32]| {
            Matrix::from_fn(cells.len() / width, width, |row, column| cells[row * width + column])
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
            rating_scale: RatingScale::ANY,
            items,
            trained_pairs,
            row_versions: Vec::new(),
            imported_users: HashMap::default(),
            neighbours: Sparse::default(),
            long_histories: LongHistories::default(),
            settled_sums: SettledSums::default(),
            spare_workspaces: Mutex::default(),
        };
        model.renew_gram();
        model
    }

    /// Whether enough updates have gone by to pay for working `YᵀY` out afresh.
    pub fn is_gram_worn(&self) -> bool {
        self.gram_updates > 1024.max(self.items.rows() / 8)
    }

    pub fn renew_gram(&mut self) {
        self.gram_updates = 0;
        if self.objective().is_implicit() {
            self.item_gram = self.items.gram(self.kernel);
            self.item_gram.resize(self.items.stride() * LANES);
        }
    }

    pub fn objective(&self) -> &Objective {
        &self.header.objective
    }

    #[inline]
    pub fn knows(&self, item: ItemIndex) -> bool {
        self.index.contains(item.0)
    }

    /// Changes with the item's row. It is 0 until the item is folded in.
    #[inline]
    pub fn row_version(&self, item: ItemIndex) -> u32 {
        self.row_versions.get(item.at()).copied().unwrap_or(0)
    }

    pub fn was_trained_on(&self, item: ItemIndex) -> bool {
        self.trained_pairs.get(item.at()).is_some_and(Option::is_some)
    }

    /// The share of its pairs that an item has kept since it was trained, given how many it has now.
    #[inline]
    pub fn share_left(&self, item: ItemIndex, pairs: u32) -> f32 {
        match self.trained_pairs.get(item.at()) {
            Some(&Some(trained)) if pairs < trained => pairs as f32 / trained as f32,
            _ => 1.0,
        }
    }

    pub fn set_item(&mut self, item: ItemIndex, row: &[f32]) {
        if item.at() >= self.items.rows() {
            self.items.resize(item.at() + 1);
        }
        let row = &row[..self.items.width()];
        let (old, new) = (Vector::from_slice(self.items.row(item.at())), Vector::from_slice(row));
        self.long_histories.follow_item(
            item,
            self.index.contains(item.0).then(|| old.blocks()),
            new.blocks(),
        );
        if self.objective().is_implicit() {
            let mut less_old = old.clone();
            less_old.iter_mut().for_each(|value| *value = -*value);
            let (left, right) =
                ([new.blocks(), less_old.blocks()].concat(), [new.blocks(), old.blocks()].concat());
            self.kernel.add_outer_products(self.item_gram.blocks_mut(), &left, &right, row.len(), &[]);
            self.gram_updates += 1;
        }
        self.items.row_mut(item.at()).copy_from_slice(row);
        self.index.set(item.0, row);
        let version = grown(&mut self.row_versions, item.at());
        *version = version.checked_add(1).unwrap_or(1);
    }

    pub fn factors(&self) -> Factors<'_> {
        Factors { objective: self.objective(), kernel: self.kernel, rows: &self.items, index: &self.index }
    }

    pub(super) fn with_workspace<T>(&self, work: impl FnOnce(&mut Workspace) -> T) -> T {
        let spare = self.spare_workspaces.lock().pop();
        let new = || Workspace {
            equations: Equations::new(self.objective(), self.kernel),
            tallies: Tallies::default(),
            seen: Marks::default(),
        };
        let mut workspace = spare.unwrap_or_else(new);
        let result = work(&mut workspace);
        self.spare_workspaces.lock().push(workspace);
        result
    }

    pub fn with_equations<T>(&self, solve: impl FnOnce(&mut Equations) -> T) -> T {
        self.with_workspace(|workspace| solve(&mut workspace.equations))
    }
}

/// A matrix's cells, row after row.
pub(super) fn cells(matrix: &Matrix) -> Vec<f32> {
    (0..matrix.rows()).flat_map(|row| matrix.row(row)).copied().collect()
}

/// Turns pairs into what the solvers take, alike in training and in both fold-ins.
#[derive(Clone, Copy)]
pub(crate) struct Weighing<'a> {
    pub history: &'a History,
    /// Goes before the history's own counts, where it has one.
    pub fleet_item_pairs: &'a [u32],
    pub recipe: &'a Recipe,
    pub objective: &'a Objective,
    /// See [`ModelHeader::reference_time`].
    pub reference_time: u32,
    pub rating_scale: RatingScale,
}

impl Weighing<'_> {
    /// `None` for a pair that is not fitted: one too old, or one with no rating on the scale under explicit feedback.
    #[inline(always)]
    pub fn value(&self, pair: &Pair, user_pairs: usize) -> Option<f32> {
        let age =
            || if pair.last_time() == 0 { 0 } else { self.reference_time.saturating_sub(pair.last_time()) };
        if self.recipe.max_age.is_some_and(|limit| u64::from(age()) > limit.as_secs()) {
            return None;
        }
        if !self.objective.is_implicit() {
            return pair.rating().filter(|&rating| self.rating_scale.holds(rating));
        }
        let item_pairs = match self.fleet_item_pairs.get(pair.item.at()) {
            _ if self.objective.popularity_power == 0.0 => 1,
            in_fleet => in_fleet.copied().unwrap_or_else(|| self.history.item_pairs(pair.item)),
        };
        let confidence =
            self.objective.value(self.history.weights.strength(pair), user_pairs, item_pairs as usize);
        Some(match self.recipe.half_life {
            // The floor keeps the sign, which tells a liked item from a disliked one.
            Some(half_life) => confidence * (-(age() as f32) / half_life.as_secs_f32()).exp2().max(1e-6),
            None => confidence,
        })
    }
}
