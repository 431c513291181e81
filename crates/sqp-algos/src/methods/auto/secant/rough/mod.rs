//! Steps on rough functions, by models that are fitted to the values seen so far, within a trust region.
//!
//! A call goes to the models' minimum if the fall there stands clear of their errors, and otherwise to the
//! point that tells most about their slopes. The models judge each step, so no lucky value is followed.

mod opening;
mod proposal;
mod region;
mod regression;
mod sounding;

use sqp_core::vector::{axpy, norm_2, norm_inf};

use self::region::{Models, Sample};
pub(super) use self::{
    opening::{FIRST_WIDTH, coarse_noise},
    region::Region,
};
use super::{Flow, SecantSteps, line::merit, noise::DEVIATIONS, plan::Plan};
use crate::{
    driver::Run,
    methods::auto::{
        exact::Outset,
        formulation::is_point,
        iterate::Point,
        site::Site,
        vectors::{combination, difference},
    },
    status::Stop,
};

/// The steps end after so many calls for each variable, and so many more, without progress.
const PATIENCE: (usize, usize) = (20, 20);

/// A step that brings less than the first share of its forecast has failed. From the second the region grows.
const POOR: f64 = 0.1;
const GOOD: f64 = 0.7;

/// The share of a failed step that the region keeps.
const SHRINK: f64 = 0.5;

/// A value of f that is this many times further out than all others stands for a failure.
const WILD: f64 = 20.0;

/// The priors learn from every call while a fit has fewer points than this, and from fewer as it has more.
const CHEAP_FIT: usize = 40;

/// So many corrections may put an iterate on the constraints. An equality is then met to this share of the
/// tolerance, and an inequality is overshot by at least that share of its miss.
const CORRECTIONS: i32 = 5;
const MET: f64 = 1e-2;
const OVERSHOOT: f64 = 1e-3;

impl SecantSteps {
    /// One iteration: a call for each variable, and one at the new iterate.
    pub(super) fn step_on_models(
        &mut self,
        run: &mut Run,
        region: &mut Region,
    ) -> Result<Flow, Stop> {
        let calls = (region.axes.len() as u64).min(run.oracle.remaining_calls().saturating_sub(1));
        let n = self.form.variables;
        self.point.x[..n].copy_from_slice(&region.centre);
        let mut models = self.consult(run, region, false)?;
        let mut has_failed = false;
        for _ in 0..calls.max(1) {
            (models, has_failed) = self.call(run, region, &models, has_failed)?;
        }
        let hidden = self.hidden_by(&models);
        region.centre.copy_from_slice(&self.point.x[..n]);
        // A sum of the steps' falls would grow for ever as the models waver.
        let has_left =
            region.length(&difference(&region.mark, &region.centre)) > models.first().extent();
        if has_left
            || -self.fall_by(&models, region, &region.mark) > self.worthwhile_above(run, hidden)
        {
            (region.mark, self.memory.idle) = (region.centre.clone(), 0);
        }
        self.close_in(run, region, &models)?;
        self.measure_iterate(run, region, hidden)?;
        self.expect_bounded(run)?;
        // Noise below the tolerance is not worth averaging.
        let is_faint = self.worthwhile_above(run, 0.0) > hidden;
        let patience = if is_faint {
            2 * self.patience(run)
        } else {
            PATIENCE.0 * region.axes.len() + PATIENCE.1
        };
        if self.memory.idle < patience {
            return Ok(Flow::Continue(()));
        }
        let errors = models
            .each()
            .skip(1)
            .map(|(design, fit)| design.deviation(fit));
        let is_met = |(violation, error): (&f64, f64)| {
            violation.abs() <= (DEVIATIONS * error).max(run.tolerance)
        };
        if self.point.constraints.iter().zip(errors).all(is_met) {
            return Err(super::ending::hidden_fall(hidden));
        }
        match run.oracle.differences_rows() && !run.oracle.has_linear_constraints() {
            true => Err(Stop::stalled(
                "the functions are rough, and no point was found that meets the constraints",
            )),
            false => Ok(Flow::Break(Outset::Cold)),
        }
    }

    /// Spends one call. Returns the new models, and whether that was a step that failed.
    fn call(
        &mut self,
        run: &Run,
        region: &mut Region,
        models: &Models,
        has_failed: bool,
    ) -> Result<(Models, bool), Stop> {
        let proposal = self.propose(run, region, models)?;
        let (n, hidden) = (self.form.variables, self.hidden_by(models));
        let is_step = !has_failed && proposal.is_worth_a_call(hidden);
        let target = match is_step {
            true => self.moved(&proposal.step, 1.0),
            false => self.most_telling(region, models, &proposal),
        };
        if !is_step && !has_failed && proposal.forecast > 0.0 && proposal.forecast <= hidden {
            // No value could judge this step, and half of it is right more often than not.
            let x = self.ventured(region, &proposal.step, 0.5);
            self.point.x[..n].copy_from_slice(&x);
        }
        region.reshape(&proposal.curvatures, &proposal.directions);
        (region.calls, self.memory.idle) = (region.calls + 1, self.memory.idle + 1);
        let (step, sample) = (
            difference(&target, &self.point.x),
            self.sample(run, target, &region.samples)?,
        );
        let length = region.length(&step);
        let Some(sample) = sample else {
            region.radius = SHRINK * length.min(region.radius);
            return Ok((self.consult(run, region, false)?, false));
        };
        let x = sample.x.clone();
        region.samples.push(sample);
        let learns = region
            .calls
            .is_multiple_of(1 + (models.first().len() / CHEAP_FIT) as u64);
        let mut models = self.consult(run, region, learns)?;
        if !is_step {
            return Ok((models, false));
        }
        let fall = self.fall_by(&models, region, &x);
        region.radius = match fall / proposal.forecast {
            GOOD.. => region.radius.max(2.0 * length),
            POOR.. => length.max(GOOD * region.radius),
            _ => SHRINK * length,
        };
        if fall > 0.0 {
            self.point.x[..n].copy_from_slice(&x);
            models = self.consult(run, region, false)?;
        }
        Ok((models, fall < POOR * proposal.forecast))
    }

    /// Fits the models around the iterate, and gives it their values and slopes.
    fn consult(&mut self, run: &Run, region: &mut Region, learns: bool) -> Result<Models, Stop> {
        let n = self.form.variables;
        let rows = self.memory.weights.iter().zip(&self.point.constraints);
        let counts = Vec::from_iter(
            [true]
                .into_iter()
                .chain(rows.map(|(&weight, &miss)| weight > 0.0 || miss != 0.0)),
        );
        let models = (region.fit(&self.point.x[..n], &counts, self.memory.idle, learns))
            .ok_or_else(|| {
                Stop::stalled("the functions are rough, and too few of their values are usable")
            })?;
        let slopes =
            (models.each()).flat_map(|(_, fit)| combination(&fit.plane[1..], &region.duals));
        let slopes = Vec::from_iter(slopes);
        self.point.gradient[..n].copy_from_slice(&slopes[..n]);
        if let Some(jacobian) = &mut self.point.jacobian {
            jacobian.values_mut().copy_from_slice(&slopes[n..]);
        }
        self.point = self.valued(&Vec::from_iter(models.each().map(|(_, fit)| fit.plane[0])));
        self.point.terms = self
            .point
            .row_sizes(&run.oracle, &self.point.x, |sum, term| sum + term)?;
        self.units.follow(&run.oracle, &self.form, &self.point)?;
        self.units.reweigh();
        self.units.measure_objective(&self.point, &[]);
        run.oracle.count(|counts| counts.factorizations += 1);
        Ok(models)
    }

    /// The iterate, if f and the rows had these values there.
    fn valued(&self, values: &[f64]) -> Point {
        let mut point = self.point.clone();
        (point.objective, point.constraints) = (values[0], values[1..].to_vec());
        for (index, row) in self.form.slacks() {
            point.x[index] = self.form.interval(index).nearest(point.constraints[row]);
            point.constraints[row] -= point.x[index];
        }
        point
    }

    /// How far the merit of these values is below the iterate's.
    fn fall_to(&self, values: &[f64]) -> f64 {
        merit(&self.point, &self.memory.weights) - merit(&self.valued(values), &self.memory.weights)
    }

    /// The same for the values that the models expect at x.
    fn fall_by(&self, models: &Models, region: &Region, x: &[f64]) -> f64 {
        let at = region.coordinates(&difference(x, &self.point.x));
        self.fall_to(&Vec::from_iter(
            models.each().map(|(design, fit)| design.mean(fit, &at)),
        ))
    }

    /// 1, and then the multipliers.
    fn prices(&self) -> impl Iterator<Item = f64> {
        std::iter::once(1.0).chain(self.memory.multipliers.iter().copied())
    }

    /// The standard deviation of the Lagrangian's noise.
    fn hidden_by(&self, models: &Models) -> f64 {
        (models.each().zip(self.prices())).fold(0.0, |sum: f64, ((design, fit), price)| {
            sum.hypot(price * design.deviation(fit))
        })
    }

    /// The variables after this share of a step, within the bounds.
    fn moved(&self, step: &[f64], share: f64) -> Vec<f64> {
        let entry = |index: usize| {
            (self.form.interval(index)).nearest(self.point.x[index] + share * step[index])
        };
        (0..self.form.variables).map(entry).collect()
    }

    /// The same for a move that no value will judge. A variable without effect would wander off for ever.
    fn ventured(&self, region: &Region, step: &[f64], share: f64) -> Vec<f64> {
        let sizes = self.units.first.iter().zip(&region.mark);
        let rates = sizes
            .zip(step)
            .map(|((first, x), step)| (share * step).abs() / first.max(x.abs()));
        self.moved(step, share / rates.fold(1.0, f64::max))
    }

    fn rows_at(&self, run: &Run, x: &[f64]) -> Result<Vec<f64>, Stop> {
        let mut values = vec![0.0; run.oracle.m];
        run.oracle.constraints(x, &mut values)?;
        axpy(-1.0, &self.form.targets, &mut values);
        Ok(values)
    }

    /// The functions at x, unless one fails there.
    fn sample(&self, run: &Run, x: Vec<f64>, others: &[Sample]) -> Result<Option<Sample>, Stop> {
        if !norm_inf(&x).is_finite() {
            return Ok(None);
        }
        let values = [vec![run.oracle.value(&x)?], self.rows_at(run, &x)?].concat();
        // The first few values say little about the range of the rest.
        let (first, range) = (others[0].values[0], opening::range(others, 0));
        let most = match others.len() > 2 * self.form.variables {
            true => WILD * range,
            false => WILD * WILD * range.max(first.abs()),
        };
        let is_wild = most > 0.0 && values[0] - first > most;
        Ok((norm_inf(&values).is_finite() && !is_wild).then_some(Sample { x, values }))
    }

    /// Moves the iterate onto the rows as they are measured, where their values can be taken at their word.
    fn close_in(&mut self, run: &Run, region: &Region, models: &Models) -> Result<(), Stop> {
        let (n, mut is_equality) = (self.form.variables, vec![true; run.oracle.m]);
        (self.form.slacks())
            .for_each(|(index, row)| is_equality[row] = is_point(self.form.interval(index)));
        let (mut best, mut least) = (self.point.x.clone(), f64::INFINITY);
        for attempt in (0..=CORRECTIONS).filter(|_| run.oracle.m > 0) {
            let mut values = [vec![0.0], self.rows_at(run, &self.point.x[..n])?].concat();
            let mut misses = self.valued(&values).constraints;
            for (row, (design, fit)) in models.each().skip(1).enumerate() {
                let (miss, error) = (&mut misses[row], design.deviation(fit));
                if region.is_random[row] {
                    (values[row + 1], *miss) = (fit.plane[0], 0.0);
                } else if is_equality[row]
                    && miss.abs() <= MET * run.tolerance * self.units.rows[row].min(1.0)
                {
                    *miss = 0.0;
                } else if !is_equality[row] && *miss != 0.0 {
                    // A stair may be wider than the miss.
                    values[row + 1] += (error * 2_f64.powi(attempt - 2))
                        .max(OVERSHOOT * miss.abs())
                        .copysign(*miss);
                }
            }
            let violation = self.units.violation(&misses);
            if violation < least {
                (best, least) = (self.point.x.clone(), violation);
            }
            let mut point = self.valued(&values);
            point.gradient.fill(0.0);
            let site = Site {
                point: &point,
                ..self.site(run)
            };
            let plan = (violation > 0.0).then(|| {
                Plan::on_basis(
                    site,
                    region.axes.clone(),
                    &vec![0.0; misses.len()],
                    &values[1..],
                    false,
                )
            });
            match plan
                .flatten()
                .filter(|plan| region.length(&plan.step) <= region.radius)
            {
                Some(plan) => {
                    let x = self.moved(&plan.step, 1.0);
                    self.point.x[..n].copy_from_slice(&x);
                }
                None => break,
            }
        }
        self.point.x = best;
        Ok(())
    }

    /// Reports the iterate with the functions' own values. If they fail there, the nearest sample takes its place.
    fn measure_iterate(
        &mut self,
        run: &mut Run,
        region: &mut Region,
        hidden: f64,
    ) -> Result<(), Stop> {
        let (n, x) = (
            self.form.variables,
            self.point.x[..self.form.variables].to_vec(),
        );
        let distance = |sample: &&Sample| region.length(&difference(&sample.x, &x)).to_bits();
        let mut sample = region
            .samples
            .iter()
            .min_by_key(distance)
            .unwrap_or(&region.samples[0])
            .clone();
        if sample.x != x {
            // The fits do not get it: a heap of points at the centre would crowd out those that show the slopes.
            match self.sample(run, x, &region.samples)? {
                Some(found) => sample = found,
                None => region.centre.clone_from(&sample.x),
            }
        }
        self.point.x[..n].copy_from_slice(&sample.x);
        self.point = self.valued(&sample.values);
        if !run.oracle.differences_objective() {
            run.oracle
                .gradient(&self.point.x[..n], &mut self.point.gradient[..n])?;
        }
        run.step.length = Some(norm_2(&difference(run.x(), &self.point.x)));
        run.move_to(&self.point.x[..n]);
        self.record(run)?;
        let rise = self.fall_to(&region.lowest);
        if rise <= 0.0 {
            region.lowest = sample.values;
        }
        if rise <= 2.0 * DEVIATIONS * hidden {
            run.forget_lucky_incumbent();
        }
        Ok(())
    }
}
