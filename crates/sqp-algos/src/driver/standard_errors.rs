//! Standard errors of x, from the sandwich covariance of the KKT system.
//!
//! An error e in the gradient moves the solution by −We, where W is the upper left block of the
//! inverse KKT matrix. So Cov(x) = WΣW/S for S samples with gradient covariance Σ. Only its
//! diagonal is wanted, and that is the variance of W applied to each sample's gradient. For a
//! finite sum it is the estimate of White, "Maximum likelihood estimation of misspecified models".
//! An error in an active sampled constraint moves the solution too, by the block beside W.

mod kinks;
mod margins;
mod noise;
mod sensitivity;

use sqp_core::{Batch, SymmetricMatrix, vector::norm_inf};
use sqp_sampling::Moments;

use super::run::Run;
use crate::{Status, oracle::Oracle, status::Stop};
use noise::Noise;
use sensitivity::Sensitivity;

/// An error this far below a typical one is the rounding error of a variable that constraints fix.
const FIXED: f64 = 1e-13;

/// The samples for an endless source's Hessian, and for its covariance, where the budget allows.
const SAMPLES: u64 = 65_536;

/// Those for each variable of a Hessian with kinks, which only a few of them pass.
const KINKED_SAMPLES: u64 = 32_768;

/// The covariance gets at most the samples that are left over this.
const COVARIANCE_SHARE: u64 = 4;

impl Run<'_> {
    /// At the last good iterate: zero for a variable on a bound, and NaN for one that can move at no
    /// cost. A stop's message says why there are none.
    pub(super) fn standard_errors(&mut self, status: Status) -> Result<Vec<f64>, Stop> {
        let errors = self.sandwich(status)?;
        let mut undetermined = (0..errors.len()).filter(|&j| errors[j].is_nan());
        if let Some(first) = undetermined.next() {
            let name = self.oracle.problem().variable_name(first);
            let others = match undetermined.count() {
                0 => String::new(),
                count => format!(" and {count} more"),
            };
            self.note(&format!(
                "there is no standard error for {name}{others}, which can move at no cost"
            ));
        }
        Ok(errors)
    }

    /// The sources of noise in the last good iterate.
    fn noises(&self, status: Status) -> Result<Vec<Noise>, Stop> {
        use Status::*;
        let (oracle, none) = (&self.oracle, |reason: &str| Err(Stop::stalled(reason)));
        let mut noises = Noise::of_rows(oracle);
        if oracle.has_exact_values() {
            return match status {
                _ if noises.is_empty() => none("the objective is exact"),
                Converged => Ok(noises),
                _ => none("the run has not converged"),
            };
        }
        match (self.record.averaged_samples, status) {
            (Some(_), Converged | SampleLimit | IterationLimit | TimeLimit)
                if oracle.has_sampled_constraints() =>
            {
                if oracle.focus().worth.is_empty() {
                    return none("there are too few samples");
                }
                noises.extend(Noise::of_streams(oracle, &oracle.focus().worth));
                Ok(noises)
            }
            (Some(samples), Converged | SampleLimit | IterationLimit | TimeLimit) => {
                Ok(Noise::of_streams(oracle, &[samples]))
            }
            (Some(_), _) | (None, Infeasible | Stalled | EvaluationError) => {
                none(&format!("the run ended as {status}"))
            }
            (None, _) => {
                none("on an endless source of samples only auto knows how many are behind x")
            }
        }
    }

    fn sandwich(&self, status: Status) -> Result<Vec<f64>, Stop> {
        let (oracle, noises) = (&self.oracle, self.noises(status)?);
        let at = (
            &self.record.measured.x[..],
            &self.record.measured.multipliers[..],
        );
        let (mut size, mut hessian_size, mut hessian) = (
            oracle.largest_population(),
            oracle.largest_population(),
            None,
        );
        if !oracle.has_exact_values() {
            let left = || oracle.remaining_samples() / oracle.gradient_cost();
            let (sources, costs) = (
                oracle.sets.len() as u64 + u64::from(oracle.is_sampled()),
                noises.iter().map(Noise::cost).sum::<u64>(),
            );
            size = SAMPLES.min(left() / COVARIANCE_SHARE / costs.max(1));
            let for_hessian = || (left() - size * costs) / sources;
            if size >= 2 && for_hessian() >= 4 * oracle.n as u64 {
                hessian = kinks::hessian(
                    oracle,
                    at,
                    for_hessian().min(KINKED_SAMPLES * oracle.n as u64),
                )?;
            }
            hessian_size = SAMPLES.min(for_hessian()) / hessian_reads(oracle);
        }
        if size < 2 || (hessian_size == 0 && hessian.is_none()) {
            return Err(Stop::stalled("there are too few samples"));
        }
        let hessian = hessian.map_or_else(
            || sampled_hessian(oracle, at, &oracle.draw_for_check_from(None, hessian_size)),
            Ok,
        )?;

        let mut errors = vec![0.0_f64; oracle.n];
        if let Some(mut sensitivity) = Sensitivity::new(oracle, at.0, at.1, hessian)? {
            for noise in &noises {
                let variances = variances(oracle, at, noise, size, &mut sensitivity)?;
                for (&(index, unit), variance) in sensitivity.free.iter().zip(variances) {
                    errors[index] = errors[index].hypot(unit * (variance / noise.behind).sqrt());
                }
            }
        }
        Ok(errors)
    }
}

/// The mean of the samples' own Hessians.
fn sampled_hessian(
    oracle: &Oracle,
    (x, multipliers): (&[f64], &[f64]),
    batch: &Batch,
) -> Result<SymmetricMatrix, Stop> {
    let mut hessian = oracle.new_hessian()?;
    oracle.hessian(x, multipliers, Some(batch), &mut hessian)?;
    Ok(hessian)
}

/// How often a Hessian reads its batch: up to 2n times if it is not a matrix.
fn hessian_reads(oracle: &Oracle) -> u64 {
    if oracle.has_hessian_matrix()
        || (oracle.has_sampled_constraints() && oracle.has_sampled_hessian_matrices())
    {
        1
    } else {
        2 * oracle.n as u64
    }
}

/// The variance of one sample's effect on each free variable: the diagonal of WΣW.
fn variances(
    oracle: &Oracle,
    at: (&[f64], &[f64]),
    noise: &Noise,
    size: u64,
    sensitivity: &mut Sensitivity,
) -> Result<Vec<f64>, Stop> {
    let order = sensitivity.free.len();
    let (mut moments, mut squares) = (vec![Moments::default(); order], Moments::default());
    noise.for_each_group(oracle, at, size, Some(sensitivity), |group| {
        // Times the root of its size, a group's mean varies as much as one sample.
        squares.push(group.size * norm_inf(&group.error[..order]).powi(2));
        for (moments, shift) in moments.iter_mut().zip(group.reported) {
            moments.push(group.size.sqrt() * shift);
        }
    })?;
    // The sandwich of a finite sum divides its scatter by N, not by N − 1.
    let share = noise.population.map_or(1.0, |rows| 1.0 - 1.0 / rows as f64);
    let negligible = FIXED * FIXED * squares.mean();
    let variance = |(moments, &is_undetermined): (&Moments, &bool)| match moments.variance() {
        _ if is_undetermined => f64::NAN,
        variance if variance < negligible => 0.0,
        variance => share * variance,
    };
    Ok(moments
        .iter()
        .zip(&sensitivity.is_undetermined)
        .map(variance)
        .collect())
}
