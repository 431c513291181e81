//! The errors of x, from the sandwich covariance of the KKT system.
//!
//! An error e in the gradient moves the solution by −We, where W is the upper left block of the
//! inverse KKT matrix. So Cov(x) = WΣW/S for S samples with gradient covariance Σ, and that is the
//! covariance of W applied to each sample's gradient. For a finite sum it is the estimate of White,
//! "Maximum likelihood estimation of misspecified models". An error in an active sampled constraint
//! moves the solution too, by the block beside W.

mod curvature;
mod gap;
mod kinks;
mod margins;
mod noise;
mod replicate;
mod sensitivity;
mod spread;

use ndarray::Array2;
use sqp_core::vector::norm_inf;
use sqp_sampling::{Moments, normal_quantile};

use self::{
    gap::{Buckets, Gap},
    noise::Noise,
    sensitivity::Sensitivity,
    spread::Spread,
};
use super::run::Run;
use crate::{Status, oracle::Oracle, status::Stop};

/// An error this far below a typical one is the rounding error of a variable that constraints fix.
const FIXED: f64 = 1e-13;

/// The most samples for an endless source's covariance.
const SAMPLES: u64 = 65_536;

/// The most variables that get a covariance matrix.
const LARGEST_COVARIANCE: usize = 1000;

/// The probability with which the bound on the gap holds.
const CONFIDENCE: f64 = 0.95;

/// Fresh samples show that the steps have not settled once they ask for a move that chance explains
/// less often than this.
const CHANCE: f64 = 1e-3;

/// How far x may be from the solution.
#[derive(Clone, Debug)]
pub(super) struct ErrorBars {
    /// Zero for a variable on a bound, and NaN for one that can move at no cost.
    pub(super) errors: Vec<f64>,
    pub(super) covariance: Option<Vec<f64>>,
    pub(super) gap_bound: f64,
}

/// The sum of the noises' effects: on each free variable, in its unit.
struct Effects {
    variances: Vec<f64>,
    covariance: Option<Array2<f64>>,
    /// For the [`Gap`].
    roots: Vec<Vec<f64>>,
}

impl Run<'_> {
    /// At the last good iterate. A stop's message says why there are none.
    pub(super) fn error_bars(&mut self, status: Status) -> Result<ErrorBars, Stop> {
        let allowance = self.oracle.allowance_for_errors();
        let (bars, mut notes) = self.sandwich(status, allowance)?;
        let mut undetermined = (0..bars.errors.len()).filter(|&j| bars.errors[j].is_nan());
        if let Some(first) = undetermined.next() {
            let name = self.oracle.problem().variable_name(first);
            let others = match undetermined.count() {
                0 => String::new(),
                count => format!(" and {count} more"),
            };
            notes.push(format!(
                "there is no standard error for {name}{others}, which can move at no cost"
            ));
        }
        notes.iter().for_each(|note| self.note(note));
        Ok(bars)
    }

    /// The sources of noise in the last good iterate.
    fn noises(&self, status: Status) -> Result<Vec<Noise>, Stop> {
        use Status::*;
        let (oracle, none) = (&self.oracle, |reason: &str| Err(Stop::stalled(reason)));
        let mut noises = Noise::of_rows(oracle);
        if oracle.has_exact_values() {
            return match (self.record.averaged_samples, status) {
                _ if noises.is_empty() => none("the objective is exact"),
                (_, Converged) => Ok(noises),
                (Some(samples), SampleLimit) => {
                    let rows = oracle.largest_population() as f64;
                    Ok(vec![Noise::of_draws(oracle, samples.min(rows))])
                }
                _ => none("the run has not converged"),
            };
        }
        match (self.record.averaged_samples, status) {
            (Some(samples), Converged | SampleLimit | IterationLimit | TimeLimit) => {
                noises.push(Noise::of_draws(oracle, samples));
                Ok(noises)
            }
            (Some(_), _) | (None, Infeasible | Stalled | EvaluationError) => {
                none(&format!("the run ended as {status}"))
            }
            (None, _) => {
                none("on an endless source of samples only auto knows how many are behind x")
            }
        }
    }

    fn sandwich(&self, status: Status, allowance: u64) -> Result<(ErrorBars, Vec<String>), Stop> {
        let (oracle, noises, mut notes) = (&self.oracle, self.noises(status)?, Vec::new());
        let (measured, n) = (&self.record.measured, oracle.n);
        let at = (&measured.x[..], &measured.multipliers[..]);
        let before = oracle.counts().samples();
        let (sensitivity, is_learnt) = curvature::sensitivity(oracle, at, allowance / 2)?;
        if is_learnt {
            notes.push(
                "the errors rest on the curvature that the steps have learnt, so they are rough"
                    .into(),
            );
        }
        let mut bars = ErrorBars {
            errors: vec![0.0; n],
            covariance: (n <= LARGEST_COVARIANCE).then(|| vec![0.0; n * n]),
            gap_bound: self.price_of_margins(),
        };
        let Some(mut sensitivity) = sensitivity else {
            return Ok((bars, notes));
        };
        let length = sensitivity.free.len();
        let mut effects = Effects {
            variances: vec![0.0; length],
            covariance: bars
                .covariance
                .as_ref()
                .map(|_| Array2::zeros((length, length))),
            roots: Vec::new(),
        };
        for (index, noise) in noises.iter().enumerate() {
            let left = allowance.saturating_sub(oracle.counts().samples() - before);
            let mut share = left / (noises.len() - index) as u64;
            if noise.population.is_none() {
                share = share.min(SAMPLES.saturating_mul(noise.cost(oracle)));
            }
            if !effects.add(oracle, at, (noise, share), &mut sensitivity)? {
                notes.push("the steps have not settled; the errors include the way that is left, and a larger budget would shorten it".into());
            }
        }
        let gap = Gap::new(&sensitivity.hessian, &effects.roots);
        bars.gap_bound = (bars.gap_bound + gap.quantile(normal_quantile(CONFIDENCE))).max(0.0);
        effects.write(&sensitivity, &mut bars);
        Ok((bars, notes))
    }

    /// What it costs that active sampled constraints keep inside their bounds.
    fn price_of_margins(&self) -> f64 {
        let bounds = Vec::from_iter(self.oracle.problem().constraint_bounds());
        let price = |estimate: &crate::ConstraintEstimate| {
            let bounds = bounds[estimate.row];
            match self.record.measured.multipliers[estimate.row] {
                0.0 => 0.0,
                price @ ..0.0 => price * (bounds.lower() - estimate.value),
                price => price * (bounds.upper() - estimate.value),
            }
        };
        let prices = self.record.estimates.iter().map(price);
        prices
            .filter(|price| price.is_finite())
            .sum::<f64>()
            .max(0.0)
    }
}

impl Effects {
    /// Adds a noise, from the samples that an allowance pays for. False if they show that x is further
    /// from the solution than that noise explains.
    fn add(
        &mut self,
        oracle: &Oracle,
        at: (&[f64], &[f64]),
        (noise, allowance): (&Noise, u64),
        sensitivity: &mut Sensitivity,
    ) -> Result<bool, Stop> {
        let (order, active) = (sensitivity.free.len(), sensitivity.sampled_rows.clone());
        let mut spread = Spread::new(order, self.covariance.is_some());
        let [mut fresh, mut weighed] = [(); 2].map(|()| Buckets::new(order + 1));
        let (mut squares, mut slopes) = (Moments::default(), Spread::new(oracle.n, false));
        let outcome = noise.for_each_group(oracle, at, allowance, Some(sensitivity), |group| {
            squares.push(group.size * norm_inf(&group.error[..order]).powi(2));
            let plain = (&mut fresh, [group.error, group.response]);
            let other = group.weighed.map(|pair| (&mut weighed, pair));
            for (buckets, [error, mut response]) in [plain].into_iter().chain(other) {
                let misses = active.iter().zip(&error[order..]);
                response.push(misses.map(|(&row, miss)| at.1[row] * miss).sum());
                buckets.push(group.size, &response);
            }
            spread.push(group.size, group.reported);
            slopes.push(group.size, group.slope);
        });
        match outcome {
            Err(stop) if !matches!(stop.status, Status::TimeLimit | Status::SampleLimit) => {
                return Err(stop);
            }
            _ if spread.groups() < 2 => return Err(Stop::stalled("there are too few samples")),
            _ => {}
        }
        // The sandwich of a finite sum divides its scatter by N, not by N − 1.
        let mut factor =
            noise.population.map_or(1.0, |rows| 1.0 - 1.0 / rows as f64) / noise.behind;
        // The slope of a quantile rests on the few draws near it, so the steps' large batches are noisier than small groups suggest.
        let of_groups: f64 = (0..oracle.n).map(|entry| slopes.variance(entry)).sum();
        let is_statistic = |&source| oracle.is_statistic(source);
        if noise.sources.iter().any(is_statistic) && noise.population.is_none() && of_groups > 0.0 {
            factor *= (oracle.focus().slope_variance / of_groups).max(1.0);
        }
        let negligible = FIXED * FIXED * squares.mean();
        for (entry, sum) in self.variances.iter_mut().enumerate() {
            let variance = spread.variance(entry);
            *sum += if variance < negligible {
                0.0
            } else {
                factor * variance
            };
        }
        if let (Some(sum), Some(covariance)) = (&mut self.covariance, spread.covariance()) {
            sum.scaled_add(factor, &covariance);
        }
        let of_steps = match weighed.samples() > 0.0 {
            true => &weighed,
            false => &fresh,
        };
        self.roots.extend(of_steps.roots(factor));
        if noise.population.is_some() || oracle.focus().solves_draws {
            return Ok(true);
        }
        // The mean of the fresh samples' moves is the error of x, with their own noise on top.
        let (way, hessian) = (fresh.mean(), &sensitivity.hessian);
        let chance = Gap::new(hessian, &fresh.roots(factor + fresh.samples().recip()));
        let is_settled = Gap::of(hessian, &way) <= chance.quantile(-normal_quantile(CHANCE));
        if !is_settled {
            let mut reported = way[..order].to_vec();
            sensitivity.as_reported(&mut reported);
            self.add_error(&reported, negligible);
            self.roots.push(way);
        }
        Ok(is_settled)
    }

    fn add_error(&mut self, error: &[f64], negligible: f64) {
        for (sum, entry) in self.variances.iter_mut().zip(error) {
            *sum += if entry * entry < negligible {
                0.0
            } else {
                entry * entry
            };
        }
        for ((row, column), sum) in self
            .covariance
            .iter_mut()
            .flat_map(|sum| sum.indexed_iter_mut())
        {
            *sum += error[row] * error[column];
        }
    }

    /// In the problem's own variables and units.
    fn write(&self, sensitivity: &Sensitivity, bars: &mut ErrorBars) {
        let (n, mut factors) = (bars.errors.len(), Vec::new());
        for (position, &(index, unit)) in sensitivity.free.iter().enumerate() {
            let factor = match self.variances[position] {
                _ if sensitivity.is_undetermined[position] => f64::NAN,
                0.0 => 0.0,
                _ => unit,
            };
            bars.errors[index] = factor * self.variances[position].sqrt();
            factors.push((index, factor));
        }
        let (Some(own), Some(covariance)) = (&self.covariance, &mut bars.covariance) else {
            return;
        };
        for (row, &(i, left)) in factors.iter().enumerate() {
            for (column, &(j, right)) in factors[..=row].iter().enumerate() {
                covariance[i * n + j] = left * own[(row, column)] * right;
                covariance[j * n + i] = covariance[i * n + j];
            }
        }
    }
}
