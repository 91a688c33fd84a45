//! The result of training.

use super::Matrix;

/// One row of factors for each user, and one for each item.
pub struct Factors {
    pub users: Matrix,
    pub items: Matrix,
    /// `XᵀX` and `YᵀY`. They have no rows for explicit feedback, which does not use them.
    pub user_gram: Matrix,
    pub item_gram: Matrix,
}
