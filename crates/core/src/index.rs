//! Dense numbers for users and items, in the order that a state first saw them.

macro_rules! index {
    ($name:ident) => {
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

index!(UserIndex);
index!(ItemIndex);

/// The entry at `position`, after growing the table to reach it.
#[inline]
pub fn grown<T: Default>(table: &mut Vec<T>, position: usize) -> &mut T {
    if position >= table.len() {
        table.resize_with(position + 1, T::default);
    }
    &mut table[position]
}
