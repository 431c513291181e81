//! The move of x that a group of draws causes, found by minimising the statistic on those draws.
//!
//! In a flat problem a small group's gradient is far from linear in its noise, so one Newton step would
//! overstate the move many times over. Damped steps settle the steep directions first, which removes that.

use sqp_core::{
    Batch,
    vector::{axpy, dot, norm_2},
};
use sqp_linalg::KktSolver;

use super::{noise::Group, sensitivity::Sensitivity};
use crate::{
    oracle::{Oracle, split},
    status::Stop,
};

/// The gradients that a group takes, with its first.
const GRADIENTS: u64 = 6;

/// The damping starts at the size of the Hessian's diagonal. It falls by this factor after a step that lowers
/// the Lagrangian, and otherwise rises by it.
const DAMPING_FACTOR: f64 = 5.0;

/// The fresh groups that an allowance pays for. None unless x minimises a statistic on fixed draws, and each
/// group has more draws than it takes to fit the variables.
pub(super) fn batches(oracle: &Oracle, allowance: u64) -> Vec<Batch> {
    let draws = allowance / oracle.cost_on_draws().max(1) / GRADIENTS;
    match oracle.focus().solves_draws && draws.isqrt() >= 2 * oracle.n as u64 {
        true => split(oracle.draw_for_check(draws), Oracle::groups_apart(draws)).collect(),
        false => Vec::new(),
    }
}

pub(super) fn group(
    oracle: &Oracle,
    at: (&[f64], &[f64]),
    batch: &Batch,
    sensitivity: &Sensitivity,
) -> Result<Group, Stop> {
    let response = response(oracle, at, batch, sensitivity)?;
    let mut reported = response.clone();
    sensitivity.as_reported(&mut reported);
    Ok(Group {
        size: batch.size() as f64,
        rows: Vec::new(),
        slope: vec![0.0; oracle.n],
        error: response.clone(),
        weighed: None,
        response,
        reported,
    })
}

/// Minus the move of the free variables, along the active constraints' tangents.
fn response(
    oracle: &Oracle,
    at: (&[f64], &[f64]),
    batch: &Batch,
    sensitivity: &Sensitivity,
) -> Result<Vec<f64>, Stop> {
    let (mut matrix, jacobian) = (sensitivity.hessian.clone(), &sensitivity.jacobian);
    let (order, mut kkt) = (matrix.order(), KktSolver::new(Some(&matrix), jacobian)?);
    let (mut response, mut damping) = (vec![0.0; order], 1.0);
    let (mut value, mut slope) = lagrangian(oracle, at, batch, (&sensitivity.free, &response))?;
    for gradients in 1..=GRADIENTS {
        oracle.factor(&mut kkt, Some(&matrix), jacobian, damping, 0.0)?;
        let mut step = [slope.clone(), vec![0.0; jacobian.rows()]].concat();
        oracle.back_solve(&mut kkt, &mut step)?;
        step.truncate(order);
        if gradients == GRADIENTS {
            // Nothing judges the last step, so it is no longer than the way so far.
            let share = norm_2(&response) / norm_2(&step);
            axpy(
                if share > 0.0 { share.min(1.0) } else { 1.0 },
                &step,
                &mut response,
            );
            break;
        }
        let mut trial = response.clone();
        axpy(1.0, &step, &mut trial);
        let (next, next_slope) = match lagrangian(oracle, at, batch, (&sensitivity.free, &trial)) {
            Err(stop) if stop.is_not_finite() => (f64::INFINITY, slope.clone()),
            outcome => outcome?,
        };
        // The update of BFGS.
        let (mut change, mut image) = (slope.clone(), vec![0.0; order]);
        axpy(-1.0, &next_slope, &mut change);
        matrix.apply(&step, &mut image);
        let (met, expected) = (dot(&step, &change), dot(&step, &image));
        if met > f64::EPSILON.sqrt() * expected && expected > f64::EPSILON * dot(&slope, &slope) {
            for (index, row) in matrix.values_mut().chunks_exact_mut(order).enumerate() {
                axpy(change[index] / met, &change, row);
                axpy(-image[index] / expected, &image, row);
            }
        }
        match next < value {
            true => {
                (response, value, slope, damping) =
                    (trial, next, next_slope, damping / DAMPING_FACTOR)
            }
            false => damping *= DAMPING_FACTOR,
        }
    }
    Ok(response)
}

/// The Lagrangian on the batch with its gradient in the free variables, once those have moved by minus `response`.
fn lagrangian(
    oracle: &Oracle,
    (x, multipliers): (&[f64], &[f64]),
    batch: &Batch,
    (free, response): (&[(usize, f64)], &[f64]),
) -> Result<(f64, Vec<f64>), Stop> {
    let mut x = x.to_vec();
    (free.iter().zip(response)).for_each(|(&(j, unit), entry)| x[j] -= unit * entry);
    let mut bounds = oracle.problem().variable_bounds().zip(&x);
    if bounds.any(|(bounds, &x)| bounds.nearest(x) != x) {
        return Err(Stop::not_finite("a point beyond the bounds"));
    }
    let estimate = oracle.on_draws(&x, batch)?;
    let (mut values, mut jacobian) = (vec![0.0; oracle.m], oracle.new_jacobian()?);
    oracle.constraints(&x, &mut values)?;
    oracle.jacobian(&x, &mut jacobian)?;
    let mut slope = estimate.gradient().to_vec();
    jacobian.add_transpose_product(multipliers, &mut slope);
    Ok((
        estimate.value() + dot(multipliers, &values),
        free.iter().map(|&(j, unit)| unit * slope[j]).collect(),
    ))
}
