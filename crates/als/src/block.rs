//! The units of memory that rows are stored in and kernels work on.

use bytemuck::{Pod, Zeroable};

/// How many numbers a [`Block`] holds.
pub const LANES: usize = 16;

/// A cache line of numbers: the unit that rows are padded to and kernels work in.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Block(pub [f32; LANES]);

impl Block {
    pub const ZERO: Self = Self([0.0; LANES]);
}

/// Two coordinates of each of sixteen rows, quantised to one byte each.
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub struct BytePairs(pub [[i8; 2]; LANES]);
