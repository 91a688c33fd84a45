//! Putting a model together from its stored or shared items.

use foldin_als::{Entry, Kernel, Matrix, Sparse};

use super::header::{ModelHeader, ModelItem};
use super::serving::Model;

pub(crate) struct ModelBuilder {
    header: ModelHeader,
    items: Matrix,
    trained_pairs: Vec<Option<u32>>,
    neighbours: Sparse,
}

impl ModelBuilder {
    /// It makes room for so many `neighbours` in all, and grows if more come.
    pub fn new(header: ModelHeader, items: usize, neighbours: usize) -> Self {
        Self {
            items: Matrix::zeros(items, header.objective.width()),
            trained_pairs: vec![None; items],
            neighbours: Sparse::with_capacity(neighbours),
            header,
        }
    }

    pub fn header(&self) -> &ModelHeader {
        &self.header
    }

    /// Takes the items in ascending order. Returns whether the record fits.
    pub fn add(&mut self, record: ModelItem) -> bool {
        let at = record.item.at();
        let fits = (self.neighbours.rows()..self.items.rows()).contains(&at)
            && record.row.len() == self.items.width()
            && record
                .neighbours
                .iter()
                .all(|(item, _)| item.at() < self.items.rows());
        if fits {
            self.items.row_mut(at).copy_from_slice(&record.row);
            self.trained_pairs[at] = Some(record.pairs);
            (self.neighbours.rows()..at).for_each(|_| self.neighbours.push_row([]));
            self.neighbours.push_row(
                record
                    .neighbours
                    .iter()
                    .map(|&(item, value)| Entry { index: item.0, value }),
            );
        }
        fits
    }

    pub fn build(self, kernel: Kernel) -> Model {
        Model::new(
            self.header,
            self.items,
            self.trained_pairs,
            self.neighbours,
            kernel,
        )
    }
}
