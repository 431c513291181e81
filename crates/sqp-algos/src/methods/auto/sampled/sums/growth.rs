//! When a stage is solved, and how the next one begins.

use serde::{Deserialize, Serialize};
use sqp_core::vector::{dot, norm_inf};
use sqp_sampling::variance_of_mean;

use super::{super::site::Site, Sums, curvature::Source, direction::Direction, point::Point};
use crate::{driver::Run, oracle::Oracle, status::Stop};

pub(super) const SMALLEST_STAGE: u64 = 128;

/// The ratio of one stage's rows to the last's. The small stages cost a quarter of a pass together.
pub(super) const GROWTH: u64 = 5;

/// Iterations on one stage, after which it grows whatever the variance test says.
pub(super) const MOST_ITERATIONS: u32 = 30;

/// So many standard errors above the start's value, a point may be worse than the start.
const CLEAR: f64 = 3.0;

/// The first stage that holds the rows already `seen`. Fewer rows than variables would only be overfitted.
pub(super) fn first_size(population: u64, variables: usize, seen: u64) -> u64 {
    let (least, mut size) = (
        SMALLEST_STAGE.max(2 * variables as u64).max(seen),
        population,
    );
    while size > least && size.div_ceil(GROWTH) >= least {
        size = size.div_ceil(GROWTH);
    }
    size
}

pub(super) fn next_size(size: u64, population: u64) -> u64 {
    size.saturating_mul(GROWTH).min(population)
}

/// The first point on the exact constraints, which the later rows may send the run back to.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Origin {
    pub(super) x: Vec<f64>,
    /// What f is there at most, by the rows that have been read. Infinite unless it is sampled and feasible.
    ceiling: f64,
}

impl Origin {
    pub(super) fn at(oracle: &Oracle, point: &Point) -> Self {
        let (sum, violations) = (&point.sums[0], point.site.violations(oracle));
        let error = variance_of_mean(sum.value_variance(), sum.count(), oracle.population()).sqrt();
        let is_rival = oracle.is_sampled() && norm_inf(&violations[oracle.exact_rows..]) == 0.0;
        Self {
            x: point.site.x.clone(),
            ceiling: if is_rival {
                sum.value() + CLEAR * error
            } else {
                f64::INFINITY
            },
        }
    }
}

impl Sums {
    /// The variance test: whether the residuals are no larger than their sampling errors.
    pub(super) fn is_stage_solved(
        &self,
        run: &Run,
        direction: Option<&mut Direction>,
    ) -> Result<bool, Stop> {
        let (oracle, point, rows) = (&run.oracle, &self.point, self.rows as f64);
        let is_over =
            self.progress.failures > 0 || self.stage_iterations >= MOST_ITERATIONS || self.is_far();
        let Some(direction) = direction.filter(|_| !is_over) else {
            return Ok(true);
        };
        let (objective, violations) = (&point.sums[0], point.site.violations(oracle));
        let mut noise = variance_of_mean(
            objective.gradient_variance(),
            objective.count(),
            oracle.population(),
        );
        let mut deviation = objective.value_variance().sqrt();
        for ((row, set), sum) in oracle.sampled_rows().zip(&point.sums[1..]) {
            let (multiplier, of_mean) = (run.multipliers()[row], |variance| {
                variance_of_mean(variance, sum.count(), set.population)
            });
            // A set that has been read whole, or gives no variance, adds nothing.
            noise += multiplier.powi(2) * of_mean(sum.gradient_variance()).max(0.0);
            deviation += multiplier.abs() * sum.value_variance().sqrt().max(0.0);
            if violations[row].abs()
                > of_mean(sum.value_variance())
                    .sqrt()
                    .max(point.site.terms(row, &point.site.x) / rows)
            {
                return Ok(false);
            }
        }
        let is_small = dot(&self.residual, &self.residual) <= noise;
        if !is_small || self.curvature.source != Source::Secants || deviation == 0.0 {
            return Ok(is_small);
        }
        // That test sees only the largest derivatives. Sampling costs f about this much, in any units.
        let (rest, step) = direction
            .model
            .reduced(oracle, &direction.holds, &self.residual)?;
        let fall = -0.5 * dot(&rest, &step);
        Ok(fall <= deviation * oracle.n as f64 / rows)
    }

    /// Begins the next stage. Its new rows did not choose the iterate, and so can judge it.
    pub(super) fn grow(&mut self, run: &mut Run, rows: u64) -> Result<(), Stop> {
        let (oracle, reached) = (&run.oracle, self.point.site.x.clone());
        self.rows = rows;
        loop {
            match self.spread.read(oracle, &mut self.point, self.rows) {
                Err(stop) if stop.is_not_finite() && self.step_back(oracle)? => break,
                Err(stop) if stop.is_not_finite() && self.rows < oracle.largest_population() => {
                    self.point = Point::new(oracle, self.point.site.clone());
                    self.rows = next_size(self.rows, oracle.largest_population());
                }
                outcome => break outcome?,
            }
        }
        if self.point.objective() > self.origin.ceiling && self.point.site.x != self.origin.x {
            self.face_origin(oracle)?;
        }
        if self.point.site.x == reached && self.curvature.has_learnt() {
            self.scales = self
                .spread
                .scales(self.unit, self.curvature.source, &self.point.site.x);
        } else {
            self.measure_units(oracle);
        }
        (self.stage_iterations, self.kinks) = (0, <_>::default());
        self.progress.renew();
        run.move_to(&self.point.site.x);
        self.record(run)
    }

    /// Goes back to the start if all is finite there on the stage's rows, and says whether it did.
    fn step_back(&mut self, oracle: &Oracle) -> Result<bool, Stop> {
        if self.point.site.x == self.origin.x {
            return Ok(false);
        }
        Ok(self
            .at_origin(oracle)?
            .map(|start| self.point = start)
            .is_some())
    }

    /// Compares the iterate with the start on the same rows, and keeps the better.
    fn face_origin(&mut self, oracle: &Oracle) -> Result<(), Stop> {
        let Some(start) = self.at_origin(oracle)? else {
            self.origin.ceiling = f64::INFINITY;
            return Ok(());
        };
        self.origin = Origin::at(oracle, &start);
        if start.objective() < self.point.objective() && self.origin.ceiling.is_finite() {
            self.point = start;
        }
        Ok(())
    }

    fn at_origin(&self, oracle: &Oracle) -> Result<Option<Point>, Stop> {
        Point::of_site(oracle, Site::at(oracle, self.origin.x.clone())?, self.rows)
    }
}
