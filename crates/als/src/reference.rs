//! Plain `f64` solvers. They solve the systems that are too ill-conditioned for `f32`, and the tests check
//! the kernels against them.

use nalgebra::{DMatrix, DVector};

use super::Objective;

/// Solves `left·x = right`, with the factors at least zero if the objective asks for that. The
/// result is finite as an `f32`; it is zero if nothing better can be had.
pub fn solve_system(objective: &Objective, mut left: DMatrix<f64>, right: &DVector<f64>) -> DVector<f64> {
    // With no regularisation the system may be singular. Adding the smallest ridge that makes it solvable
    // gives nearly the minimum-norm solution. The first ridge tried is just above the rounding error of `f32`
    // sums.
    let scale = left.diagonal().max();
    let unregularised = objective.reg == 0.0 && objective.reg_flat == 0.0;
    for ridge in [if unregularised { 1e-6 } else { 0.0 }, 1e-6, 1e-4, 1e-2] {
        left.set_diagonal(&left.diagonal().add_scalar(ridge * scale));
        let solution = if objective.nonnegative {
            solve_nonnegative(&left, right, objective.rank)
        } else {
            left.clone().cholesky().map(|factor| factor.solve(right))
        };
        if let Some(solution) = solution.filter(|x| (x.norm_squared() as f32).is_finite()) {
            return solution;
        }
    }
    DVector::zeros(right.len())
}

/// Minimises `xᵀAx/2 - bᵀx` with the first `bounded` coordinates at least zero, by block principal
/// pivoting (Júdice and Pires, 1994): guess which are zero, solve for the rest, and swap the
/// wrong guesses. When that stops helping, it swaps one at a time, which must end.
fn solve_nonnegative(left: &DMatrix<f64>, right: &DVector<f64>, bounded: usize) -> Option<DVector<f64>> {
    let width = right.len();
    let tolerance = 1e-12 * right.amax();
    let mut is_free = vec![true; width];
    let (mut fewest_wrong, mut patience) = (usize::MAX, 0);
    for _ in 0..100 + 20 * width {
        let free: Vec<usize> = (0..width).filter(|&i| is_free[i]).collect();
        let part = left
            .select_rows(&free)
            .select_columns(&free)
            .cholesky()?
            .solve(&right.select_rows(&free));
        let mut x = DVector::zeros(width);
        for (&coordinate, &value) in free.iter().zip(&part) {
            x[coordinate] = value;
        }
        let gradient = left * &x - right;
        let wrong: Vec<usize> = (0..bounded)
            .filter(|&i| {
                if is_free[i] {
                    x[i] < 0.0
                } else {
                    gradient[i] < -tolerance
                }
            })
            .collect();
        if wrong.is_empty() {
            return Some(x);
        }
        if wrong.len() < fewest_wrong {
            (fewest_wrong, patience) = (wrong.len(), 4_u32);
        }
        let swapped = if patience > 0 {
            &wrong[..]
        } else {
            &wrong[wrong.len() - 1..]
        };
        patience = patience.saturating_sub(1);
        for &coordinate in swapped {
            is_free[coordinate] = !is_free[coordinate];
        }
    }
    None
}

/// The system for a row with these `(opposite row, value)` pairs, written as the maths is.
pub fn system(
    objective: &Objective,
    gram: &super::Matrix,
    pairs: &[(&[f32], f32)],
) -> (DMatrix<f64>, DVector<f64>) {
    let width = objective.width();
    let mut left = if objective.is_implicit() {
        gram.to_f64()
    } else {
        DMatrix::zeros(width, width)
    };
    let mut right = DVector::zeros(width);
    let mut n = 0;
    for &(row, value) in pairs {
        let y = DVector::from_fn(width, |i, _| {
            if i < objective.rank {
                f64::from(row[i])
            } else {
                1.0
            }
        });
        let value = f64::from(value);
        if objective.is_implicit() {
            left += value.abs() * &y * y.transpose();
            if value > 0.0 {
                right += (1.0 + value) * y;
                n += 1;
            }
        } else {
            left += &y * y.transpose();
            right += (value - f64::from(objective.mean + objective.bias(row))) * y;
            n += 1;
        }
    }
    for i in 0..width {
        left[(i, i)] += f64::from(objective.penalty(i, n));
    }
    (left, right)
}
