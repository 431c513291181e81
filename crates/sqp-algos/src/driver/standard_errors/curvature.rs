//! The Hessian of the Lagrangian behind the errors, from what the samples that are left can pay for.

use sqp_core::{Batch, SymmetricMatrix, Wanted};

use super::{kinks, sensitivity::Sensitivity};
use crate::{Status, oracle::Oracle, status::Stop};

/// The most samples for an endless source's Hessian.
const SAMPLES: u64 = 65_536;

/// Those for each variable of a Hessian with kinks, which only a few of them pass.
const KINKED_SAMPLES: u64 = 32_768;

/// With fewer samples than this for each variable, a Hessian is worse than the steps' own.
const FEWEST_SAMPLES: u64 = 4;

/// With this many for each, a Hessian that shows no minimum is believed.
const AMPLE_SAMPLES: u64 = 64;

/// The system at a solution, and whether it rests on the curvature that the steps have learnt.
pub(super) fn sensitivity<'a>(
    oracle: &'a Oracle<'a>,
    at: (&[f64], &[f64]),
    allowance: u64,
) -> Result<(Option<Sensitivity<'a>>, bool), Stop> {
    let learnt = oracle.focus().metric.clone();
    // Other draws have their minimum elsewhere, and in a flat problem their Hessian at x is often indefinite.
    if let Some(learnt) = learnt.clone().filter(|_| oracle.focus().solves_draws) {
        return Ok((Sensitivity::new(oracle, at.0, at.1, learnt)?, false));
    }
    let fewest = match learnt {
        None => 1,
        Some(_) => FEWEST_SAMPLES * oracle.n as u64,
    };
    let is_scant = allowance / hessian_cost(oracle) < AMPLE_SAMPLES * oracle.n as u64;
    let measured = measure(oracle, at, (allowance, fewest))
        .and_then(|hessian| Sensitivity::new(oracle, at.0, at.1, hessian));
    match (measured, learnt) {
        (Err(stop), Some(learnt))
            if stop.is_not_finite() || (stop.status == Status::Stalled && is_scant) =>
        {
            Ok((Sensitivity::new(oracle, at.0, at.1, learnt)?, true))
        }
        (measured, _) => Ok((measured?, false)),
    }
}

fn measure(
    oracle: &Oracle,
    at: (&[f64], &[f64]),
    (allowance, fewest): (u64, u64),
) -> Result<SymmetricMatrix, Stop> {
    let (gradient, n) = (gradient_cost(oracle), oracle.n as u64);
    let (before, mut most) = (oracle.counts().samples(), oracle.largest_population());
    if !oracle.has_exact_values() {
        let samples = (allowance / gradient).min(KINKED_SAMPLES * n);
        if let Some(hessian) = kinks::hessian(oracle, at, samples)? {
            return Ok(hessian);
        }
        most = SAMPLES / hessian_reads(oracle);
    } else if oracle.focus().may_have_kinks && !oracle.has_sampled_hessians() {
        let samples = (allowance / gradient).min((2 * n * most).saturating_add(KINKED_SAMPLES));
        if let Some(hessian) = kinks::hessian(oracle, at, samples)? {
            return Ok(hessian);
        }
    }
    let left = allowance.saturating_sub(oracle.counts().samples() - before);
    match most.max(fewest).min(left / hessian_cost(oracle)) {
        size if size < fewest => Err(Stop::stalled("there are too few samples")),
        size => sampled_hessian(oracle, at, &oracle.draw_for_check_from(None, size)),
    }
}

/// What one sample of the gradient takes, if no run is shared.
fn gradient_cost(oracle: &Oracle) -> u64 {
    let alone = |source| oracle.cost_of(&[source], Wanted::Gradient);
    oracle.sampled_sources().map(alone).sum()
}

fn hessian_cost(oracle: &Oracle) -> u64 {
    let sources = oracle.sampled_sources().count() as u64;
    match hessian_reads(oracle) {
        1 => sources,
        _ if oracle.has_sampled_hessians() => oracle.n as u64 * sources,
        reads => reads * gradient_cost(oracle),
    }
}

/// The mean of the samples' own Hessians.
pub(super) fn sampled_hessian(
    oracle: &Oracle,
    (x, multipliers): (&[f64], &[f64]),
    batch: &Batch,
) -> Result<SymmetricMatrix, Stop> {
    let mut hessian = oracle.new_hessian()?;
    oracle.hessian(x, multipliers, Some(batch), &mut hessian)?;
    Ok(hessian)
}

/// How often a Hessian reads its batch: up to 2n times if it is not a matrix.
pub(super) fn hessian_reads(oracle: &Oracle) -> u64 {
    if oracle.has_hessian_matrix()
        || (oracle.has_sampled_constraints() && oracle.has_sampled_hessian_matrices())
    {
        1
    } else {
        2 * oracle.n as u64
    }
}
