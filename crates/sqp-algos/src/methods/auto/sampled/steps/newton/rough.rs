//! Curvature where samples jump or do not replay, so that a pair along one step shows little but noise.
//!
//! The slopes at the two ends of a stretch of steps serve instead, once it is long enough for their
//! difference to stand out. The wide differences give B's diagonal for nothing.

use serde::{Deserialize, Serialize};
use sqp_core::vector::dot;

use super::{
    super::{
        means::Means,
        model::Minimum,
        reader::{Reading, Sheet},
        site::Site,
    },
    metric::{Metric, Secant},
};
use crate::{methods::auto::vectors::difference, oracle::Oracle, status::Stop};

/// A change of slope stands out at this many times the variance of its noise.
const CLEAR: f64 = 4.0;

/// The weight of the latest second differences in their means.
const RECENCY: f64 = 0.2;

/// B's diagonal is kept within so many standard errors of those means.
const ERRORS: f64 = 2.0;

/// One step leaves at least this share of an entry, since its samples may have missed every jump.
const DEEPEST_CUT: f64 = 0.7;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Stretch {
    /// Where it began.
    anchor: Option<(Site, Reading)>,
    /// For each variable, the running mean of the second difference, and the variance of that mean.
    bends: Vec<[f64; 2]>,
}

impl Stretch {
    /// Takes in the reading at a new site. `noise` is the squared length of the step that its noise asks for.
    pub(super) fn teach(
        &mut self,
        oracle: &Oracle,
        (metric, minimum): (&mut Metric, &mut Minimum),
        (site, reading): (&Site, &Reading),
        (means, noise): (&Means, f64),
    ) -> Result<(), Stop> {
        if let Some((from, earlier)) = &self.anchor {
            let step = &difference(&site.x, &from.x);
            let change = &difference(
                &means.fresh_lagrangian(site, reading),
                &means.fresh_lagrangian(from, earlier),
            );
            let (error, misses) = (difference(change, &metric.apply(step)), vec![0.0; oracle.m]);
            let surprise = minimum
                .subproblem
                .effect(oracle, &minimum.holds, (&error, &misses))?
                .1;
            let (energy, noise) = (minimum.subproblem.matrix.energy(step), 2.0 * noise);
            if !energy.is_normal() || energy.max(dot(step, change)) < CLEAR * noise {
                return Ok(());
            }
            let secant = Secant {
                step,
                change,
                energy,
                noise: (energy * noise / step.len() as f64).sqrt(),
                surprise: [surprise, noise],
            };
            metric.learn(&secant, &minimum.subproblem.matrix);
        }
        self.anchor = Some((site.clone(), reading.clone()));
        Ok(())
    }

    /// Scales the variables of B so that its diagonal agrees with the second differences.
    pub(super) fn fit_diagonal(&mut self, metric: &mut Metric, reading: &Reading, prices: &[f64]) {
        let recency = if self.bends.is_empty() { 1.0 } else { RECENCY };
        self.bends.resize(reading.mean.slopes[0].len(), [0.0; 2]);
        let diagonal = metric.diagonal(self.bends.len());
        let factor = |(j, [mean, variance]): (usize, &mut [f64; 2])| {
            let priced = |sheet: &Sheet| {
                (sheet.bends.iter().zip(prices))
                    .map(|(bends, price)| price * bends.get(j).unwrap_or(&0.0))
                    .sum::<f64>()
            };
            // At a bound, or where no sample has jumped, there is nothing to go by.
            if priced(&reading.mean) == 0.0 {
                return 1.0;
            }
            let miss = priced(&reading.mean) - *mean;
            *mean += recency * miss;
            *variance = (1.0 - recency).powi(2) * *variance
                + recency * recency * priced(&reading.contrast).powi(2).max(0.5 * miss * miss);
            let room = ERRORS * variance.sqrt();
            let fitted = diagonal[j].max(*mean - room).min(mean.abs() + room);
            Some((fitted / diagonal[j]).max(DEEPEST_CUT).sqrt())
                .filter(|factor| factor.is_normal())
                .unwrap_or(1.0)
        };
        let factors = Vec::from_iter(self.bends.iter_mut().enumerate().map(factor));
        metric.entries = metric.stretched(&factors);
    }
}
