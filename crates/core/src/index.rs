//! The numbers that stand for users and items.

macro_rules! index {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            /// The position in a table of them.
            #[inline]
            pub fn at(self) -> usize {
                self.0 as usize
            }
        }

        impl From<u32> for $name {
            fn from(number: u32) -> Self {
                Self(number)
            }
        }

        impl From<$name> for u32 {
            fn from(index: $name) -> Self {
                index.0
            }
        }
    };
}

index!(
    /// A user's row in the tables in memory. It goes to someone else once the user is evicted or erased.
    UserIndex
);
index!(
    /// What a user is stored under. It stays the same until they are erased.
    UserNumber
);
index!(
    /// An item's row in every table, and what it is stored under.
    ItemIndex
);

/// The entry at `position`, after growing the table to reach it.
#[inline]
pub fn grown<T: Default>(table: &mut Vec<T>, position: usize) -> &mut T {
    if position >= table.len() {
        table.resize_with(position + 1, T::default);
    }
    &mut table[position]
}
