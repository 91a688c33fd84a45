//! [`Lanes`] on AVX-512 and AVX2.
//!
//! SAFETY, for every block here: the intrinsics work on registers alone, so all they need is their
//! instruction set, which [`super::Kernel`] detects before it uses either type.

use std::arch::x86_64::*;

use super::lanes::Lanes;
use crate::{Block, BytePairs};

#[derive(Clone, Copy)]
pub(super) struct Avx512(__m512);

impl Lanes for Avx512 {
    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self(unsafe { _mm512_set1_ps(value) })
    }
    #[inline(always)]
    fn load(block: &Block) -> Self {
        Self(bytemuck::cast(*block))
    }
    #[inline(always)]
    fn store(self) -> Block {
        bytemuck::cast(self.0)
    }
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(unsafe { _mm512_add_ps(self.0, other.0) })
    }
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self(unsafe { _mm512_mul_ps(self.0, other.0) })
    }
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        Self(unsafe { _mm512_div_ps(self.0, other.0) })
    }
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(unsafe { _mm512_max_ps(self.0, other.0) })
    }
    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(unsafe { _mm512_fmadd_ps(self.0, factor.0, addend.0) })
    }
    #[inline(always)]
    fn sum(self) -> f32 {
        unsafe { _mm512_reduce_add_ps(self.0) }
    }
    #[inline(always)]
    fn at_least(self, floor: f32) -> u16 {
        unsafe { _mm512_cmp_ps_mask::<_CMP_GE_OQ>(self.0, _mm512_set1_ps(floor)) }
    }
    #[inline(always)]
    fn byte_dots(columns: &[BytePairs], query: &[[i16; 2]]) -> Self {
        unsafe {
            let mut sums = _mm512_setzero_si512();
            for (column, &pair) in columns.iter().zip(query) {
                let (column, pair) = (
                    _mm512_cvtepi8_epi16(bytemuck::cast(column.0)),
                    bytemuck::cast(pair),
                );
                sums = _mm512_add_epi32(sums, _mm512_madd_epi16(column, _mm512_set1_epi32(pair)));
            }
            Self(_mm512_cvtepi32_ps(sums))
        }
    }
    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f32; 4] {
        unsafe {
            // Each 128-bit quarter comes to hold its own part of the four sums, in order.
            let ab = _mm512_add_ps(_mm512_unpacklo_ps(a.0, b.0), _mm512_unpackhi_ps(a.0, b.0));
            let cd = _mm512_add_ps(_mm512_unpacklo_ps(c.0, d.0), _mm512_unpackhi_ps(c.0, d.0));
            let all = _mm512_add_ps(
                _mm512_shuffle_ps::<0x44>(ab, cd),
                _mm512_shuffle_ps::<0xEE>(ab, cd),
            );
            let [low, high]: [__m256; 2] = bytemuck::cast(all);
            add_halves(_mm256_add_ps(low, high))
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Avx2([__m256; 2]);

impl Avx2 {
    #[inline(always)]
    fn folded(self) -> __m256 {
        unsafe { _mm256_add_ps(self.0[0], self.0[1]) }
    }
}

impl Lanes for Avx2 {
    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([unsafe { _mm256_set1_ps(value) }; 2])
    }
    #[inline(always)]
    fn load(block: &Block) -> Self {
        Self(bytemuck::cast(*block))
    }
    #[inline(always)]
    fn store(self) -> Block {
        bytemuck::cast(self.0)
    }
    #[inline(always)]
    fn add(self, Self(b): Self) -> Self {
        Self(unsafe { [_mm256_add_ps(self.0[0], b[0]), _mm256_add_ps(self.0[1], b[1])] })
    }
    #[inline(always)]
    fn mul(self, Self(b): Self) -> Self {
        Self(unsafe { [_mm256_mul_ps(self.0[0], b[0]), _mm256_mul_ps(self.0[1], b[1])] })
    }
    #[inline(always)]
    fn div(self, Self(b): Self) -> Self {
        Self(unsafe { [_mm256_div_ps(self.0[0], b[0]), _mm256_div_ps(self.0[1], b[1])] })
    }
    #[inline(always)]
    fn max(self, Self(b): Self) -> Self {
        Self(unsafe { [_mm256_max_ps(self.0[0], b[0]), _mm256_max_ps(self.0[1], b[1])] })
    }
    #[inline(always)]
    fn mul_add(self, Self(b): Self, Self(c): Self) -> Self {
        Self(unsafe {
            [
                _mm256_fmadd_ps(self.0[0], b[0], c[0]),
                _mm256_fmadd_ps(self.0[1], b[1], c[1]),
            ]
        })
    }
    #[inline(always)]
    fn sum(self) -> f32 {
        let [a, b, c, d] = add_halves(self.folded());
        (a + c) + (b + d)
    }
    #[inline(always)]
    fn at_least(self, floor: f32) -> u16 {
        unsafe {
            let floor = _mm256_set1_ps(floor);
            let low = _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GE_OQ>(self.0[0], floor));
            let high = _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GE_OQ>(self.0[1], floor));
            (low | high << 8) as u16
        }
    }
    #[inline(always)]
    fn byte_dots(columns: &[BytePairs], query: &[[i16; 2]]) -> Self {
        unsafe {
            let mut sums = [_mm256_setzero_si256(); 2];
            for (column, &pair) in columns.iter().zip(query) {
                let halves: [__m128i; 2] = bytemuck::cast(column.0);
                let pair = _mm256_set1_epi32(bytemuck::cast(pair));
                for half in 0..2 {
                    let products = _mm256_madd_epi16(_mm256_cvtepi8_epi16(halves[half]), pair);
                    sums[half] = _mm256_add_epi32(sums[half], products);
                }
            }
            Self([_mm256_cvtepi32_ps(sums[0]), _mm256_cvtepi32_ps(sums[1])])
        }
    }
    #[inline(always)]
    fn sums([a, b, c, d]: [Self; 4]) -> [f32; 4] {
        unsafe {
            let ab = _mm256_hadd_ps(a.folded(), b.folded());
            add_halves(_mm256_hadd_ps(ab, _mm256_hadd_ps(c.folded(), d.folded())))
        }
    }
}

#[inline(always)]
fn add_halves(vector: __m256) -> [f32; 4] {
    let [low, high]: [__m128; 2] = bytemuck::cast(vector);
    bytemuck::cast(unsafe { _mm_add_ps(low, high) })
}
