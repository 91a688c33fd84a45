//! Sixteen `f32` lanes on each instruction set. The kernels are written once, against [`Lanes`].

use wide::{i16x8, i32x4};

use crate::{Block, BytePairs, LANES};

/// The operations on one [`Block`] held in registers.
///
/// The x86 types run instructions that a processor may lack. That is sound because this module is
/// private, and [`super::Kernel`] names such a type only after it has detected them.
pub(super) trait Lanes: Copy {
    fn splat(value: f32) -> Self;
    fn load(block: &Block) -> Self;
    fn store(self) -> Block;
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    /// `self·factor + addend`
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    fn sum(self) -> f32;
    /// One bit for each lane that is at least `floor`.
    fn at_least(self, floor: f32) -> u16;
    /// The dot products of sixteen rows with `query`, each of which must fit an `i32`.
    fn byte_dots(columns: &[BytePairs], query: &[[i16; 2]]) -> Self;

    /// The sums of four vectors. Sharing their shuffles is much cheaper than four calls of `sum`.
    #[inline(always)]
    fn sums(vectors: [Self; 4]) -> [f32; 4] {
        [
            vectors[0].sum(),
            vectors[1].sum(),
            vectors[2].sum(),
            vectors[3].sum(),
        ]
    }
}

/// Plain arrays, which the compiler turns into SSE2 or NEON.
#[derive(Clone, Copy)]
pub(super) struct Portable([f32; LANES]);

impl Portable {
    #[inline(always)]
    fn each(lane: impl FnMut(usize) -> f32) -> Self {
        Self(std::array::from_fn(lane))
    }
}

impl Lanes for Portable {
    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([value; LANES])
    }
    #[inline(always)]
    fn load(block: &Block) -> Self {
        Self(block.0)
    }
    #[inline(always)]
    fn store(self) -> Block {
        Block(self.0)
    }
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::each(|i| self.0[i] + other.0[i])
    }
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::each(|i| self.0[i] * other.0[i])
    }
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self::each(|i| self.0[i] / other.0[i])
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self::each(|i| {
            if self.0[i] > other.0[i] {
                self.0[i]
            } else {
                other.0[i]
            }
        })
    }
    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        // NEON always has a fused instruction. Elsewhere `mul_add` would be a library call.
        if cfg!(target_arch = "aarch64") {
            Self::each(|i| self.0[i].mul_add(factor.0[i], addend.0[i]))
        } else {
            self.mul(factor).add(addend)
        }
    }
    #[inline(always)]
    fn sum(self) -> f32 {
        let v = self.0;
        let quarter: [f32; 4] = std::array::from_fn(|i| (v[i] + v[i + 8]) + (v[i + 4] + v[i + 12]));
        (quarter[0] + quarter[2]) + (quarter[1] + quarter[3])
    }
    #[inline(always)]
    fn at_least(self, floor: f32) -> u16 {
        (0..LANES).fold(0, |mask, i| mask | u16::from(self.0[i] >= floor) << i)
    }
    #[inline(always)]
    fn byte_dots(columns: &[BytePairs], query: &[[i16; 2]]) -> Self {
        let mut sums = [i32x4::ZERO; 4];
        for (column, &pair) in columns.iter().zip(query) {
            let pair: i16x8 = bytemuck::cast([pair; 4]);
            let quarters: [[i8; 8]; 4] = bytemuck::cast(column.0);
            for (sum, bytes) in sums.iter_mut().zip(quarters) {
                *sum += i16x8::from(bytes.map(i16::from)).dot(pair);
            }
        }
        Self(bytemuck::cast::<_, [i32; LANES]>(sums).map(|sum| sum as f32))
    }
}

/// Starts loading the cache line at `address`, ahead of its use.
#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address, and every x86-64 has SSE.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Prefetches each cache line of `items`.
#[inline(always)]
pub fn prefetch_all<T>(items: &[T]) {
    prefetch_bytes(items.as_ptr(), size_of_val(items));
}

/// Prefetches one entry of a table. A position past the end is harmless.
#[inline(always)]
pub fn prefetch_at<T>(table: &[T], position: usize) {
    prefetch_bytes(table.as_ptr().wrapping_add(position), size_of::<T>());
}

#[inline(always)]
fn prefetch_bytes<T>(start: *const T, length: usize) {
    (0..length)
        .step_by(size_of::<Block>())
        .for_each(|byte| prefetch(start.wrapping_byte_add(byte)));
    // Data that is not aligned to a cache line may reach into one more line.
    if align_of::<T>() < length.min(size_of::<Block>()) {
        prefetch(start.wrapping_byte_add(length - 1));
    }
}
