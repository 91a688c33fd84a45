//! Between the engine's totals and format 2's.

use foldin_core::change::Totals;
use foldin_core::history::CacheTotals;

use crate::v2::types as v2;

impl From<Totals> for v2::Totals {
    fn from(value: Totals) -> Self {
        let Totals { users, catalogue_bytes, identities_made, pending, last_sequence, item_pairs_pages } =
            value;
        let CacheTotals { users, bytes: user_bytes, next_number } = users;
        Self {
            users,
            user_bytes,
            next_number,
            catalogue_bytes,
            identities_made,
            pending,
            last_sequence,
            item_pairs_pages,
        }
    }
}

impl From<v2::Totals> for Totals {
    fn from(value: v2::Totals) -> Self {
        let v2::Totals {
            users,
            user_bytes,
            next_number,
            catalogue_bytes,
            identities_made,
            pending,
            last_sequence,
            item_pairs_pages,
        } = value;
        let users = CacheTotals { users, bytes: user_bytes, next_number };
        Self { users, catalogue_bytes, identities_made, pending, last_sequence, item_pairs_pages }
    }
}
