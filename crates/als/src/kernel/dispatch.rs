//! Detecting the processor's instruction sets, and calling each kernel in the version compiled for one.

#[cfg(target_arch = "x86_64")]
use super::x86;
use super::{ByteScales, HIDDEN, RowSystem, conjugate_gradient, dense, lanes, network, scan};
use crate::objective::Term;
use crate::{Block, BytePairs, Matrix};

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kernel(InstructionSet);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    Portable,
}

impl Kernel {
    /// Every kernel that runs here, fastest first.
    pub fn available() -> Vec<Self> {
        let mut kernels = Vec::new();
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") {
                kernels.push(Self(InstructionSet::Avx512));
            }
            kernels.push(Self(InstructionSet::Avx2));
        }
        kernels.push(Self(InstructionSet::Portable));
        kernels
    }

    #[cfg(test)]
    pub fn fastest() -> Self {
        Self::available()[0]
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx512 => "avx512",
            #[cfg(target_arch = "x86_64")]
            InstructionSet::Avx2 => "avx2",
            InstructionSet::Portable => "portable",
        }
    }
}

/// Makes each listed kernel a method of [`Kernel`]. The constant is how many blocks a kernel may
/// keep in registers as running sums.
macro_rules! dispatch {
    ($($(#[$doc:meta])* fn $module:ident::$name:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {
        impl Kernel {$(
            $(#[$doc])*
            #[inline]
            pub fn $name(self, $($argument: $type),*) -> $output {
                #[cfg(target_arch = "x86_64")]
                #[target_feature(enable = "avx512f,avx512bw,avx2,fma")]
                fn avx512($($argument: $type),*) -> $output {
                    $module::$name::<x86::Avx512, 8>($($argument),*)
                }
                #[cfg(target_arch = "x86_64")]
                #[target_feature(enable = "avx2,fma")]
                fn avx2($($argument: $type),*) -> $output {
                    $module::$name::<x86::Avx2, 4>($($argument),*)
                }
                match self.0 {
                    // SAFETY: only `available` makes a `Kernel`, after detecting these features.
                    #[cfg(target_arch = "x86_64")]
                    InstructionSet::Avx512 => unsafe { avx512($($argument),*) },
                    // SAFETY: as above.
                    #[cfg(target_arch = "x86_64")]
                    InstructionSet::Avx2 => unsafe { avx2($($argument),*) },
                    InstructionSet::Portable => $module::$name::<lanes::Portable, 2>($($argument),*),
                }
            }
        )*}
    };
}

dispatch! {
    /// Adds `Σ leftᵢ·rightᵢᵀ` to the upper triangle of the padded square matrix `sum`. Meanwhile it
    /// prefetches the rows in `next`.
    fn dense::add_outer_products(sum: &mut [Block], left: &[Block], right: &[Block], width: usize, next: &[(&[Block], Term)]) -> ();
    /// Writes the upper triangle of `a + b`, both padded and square.
    fn dense::add_triangles(sum: &mut [Block], a: &Matrix, b: &Matrix) -> ();
    /// Copies rows into a panel, which is a batch of rows for `add_outer_products`: `plain = row`, `weighted
    /// = weight·row` and `sum += target·row`.
    fn dense::stage(rows: &[(&[Block], Term)], plain: &mut [Block], weighted: &mut [Block], sum: &mut [Block]) -> ();
    /// Writes the Cholesky factor of `square + diag(diagonal)`. Returns the smallest share of a
    /// diagonal entry that survived, which tells how many digits were lost.
    fn dense::factorise(square: &[Block], diagonal: &[f32], factor: &mut [Block]) -> f32;
    /// Replaces a right-hand side by the solution, given the result of `factorise`.
    fn dense::substitute(factor: &[Block], vector: &mut [Block], width: usize) -> ();
    /// Replaces every row `x` by `x·basis`.
    fn dense::transform(rows: &mut [Block], basis: &Matrix) -> ();
    fn dense::dot(a: &[Block], b: &[Block]) -> f32;
    /// The dot products of one row with four others, for little more than the cost of one.
    fn dense::four_dots(row: &[Block], others: [&[Block]; 4]) -> [f32; 4];
    /// Moves `row` towards the solution of `system`. Returns whether it stayed finite.
    fn conjugate_gradient::improve(system: &RowSystem<'_>, row: &mut [Block], steps: usize, scratch: &mut [Block]) -> bool;
    /// Writes the columns of a hidden layer: `max(0, bias + Σ weights·inputs)`.
    fn network::activate(inputs: &[Block], weights: &[[f32; HIDDEN]], bias: &[f32; HIDDEN], hidden: &mut [Block]) -> ();
    /// Adds each column, times its weight, to the column `sum`.
    fn network::add_columns(sum: &mut [Block], columns: &[Block], weights: &[f32]) -> ();
    /// Writes the dot product of each input's column with each hidden unit's.
    fn network::column_products(inputs: &[Block], hidden: &[Block], products: &mut [[f32; HIDDEN]]) -> ();
    /// Scores the sixteen rows that `columns` holds. Returns one bit for each that may reach `floor`.
    fn scan::score_bytes(columns: &[BytePairs], query: &[[i16; 2]], scales: &ByteScales, floor: f32, scores: &mut Block) -> u16;
}
