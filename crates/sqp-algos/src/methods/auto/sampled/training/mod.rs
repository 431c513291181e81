//! Finite sums like a network's loss: many preconditioned steps on small batches, along the constraints.
//!
//! The steps come in cycles of growing length. Once a cycle gains little, Newton-like steps on all the
//! rows take over, and every verdict is theirs.

mod cycle;
mod linearised;
mod probe;
mod step;
mod whitening;

use std::ops::ControlFlow;

use sqp_core::{
    Batch, Estimate, Layout, Wanted,
    vector::{axpy, norm_2, scale},
};

use self::linearised::Linearised;
pub(super) use self::{cycle::Cycle, whitening::Whitening};
use super::{
    feasible::{Feasible, NEGLIGIBLE},
    symmetric,
};
use crate::{
    Status,
    driver::Run,
    methods::auto::{exact::Outset, growth::SMALLEST_BATCH, residuals::Residuals},
    status::Stop,
};

/// With fewer variables Newton steps are quicker, and with more constraints a step costs too much.
const FEWEST_VARIABLES: usize = 16;
const MOST_CONSTRAINTS: usize = 64;

/// A budget must pay for this many samples.
const SMALLEST_BUDGET: u64 = 2048;

/// A cycle must lower f by this share of the spread of the rows' losses, or it is the last.
const WORTHWHILE: f64 = 0.02;

/// The last point of all is kept unless its estimate is worse by so many standard errors.
const LAST_POINT_ERRORS: f64 = 2.0;

/// What is left of the step size after values that were not finite, and the least that is of use.
const RETREAT: f64 = 0.5;
const LEAST_BOLDNESS: f64 = 1e-2;

/// The most steps that bring an iterate onto the constraints.
const MOST_CORRECTIONS: u32 = 30;

#[derive(Clone)]
pub(crate) struct Training {
    /// Where the steps are; the run's iterate is a mean of theirs, on the constraints.
    pub(super) position: Vec<f64>,
    pub(super) cycle: Cycle,
    /// The order of the rows in this pass, and how many of them have been read.
    pub(super) pass: Batch,
    pub(super) read: u64,
    pub(super) whitening: Whitening,
    /// Running means of ∇L, of the multipliers in it, of ∇LᵀP∇L and of the deviation of a row's loss.
    pub(super) momentum: Vec<f64>,
    pub(super) multipliers: Vec<f64>,
    pub(super) energy: f64,
    pub(super) spread: f64,
    /// The rows that held the last step back.
    pub(super) held: Vec<bool>,
    /// A factor on every step.
    pub(super) boldness: f64,
    /// f on all the rows at the end of the last cycle.
    pub(super) incumbent: Option<f64>,
}

impl Training {
    /// `None` where another path suits the problem better.
    pub(in crate::methods::auto) fn start(run: &mut Run) -> Result<Option<Self>, Stop> {
        let (oracle, x) = (&run.oracle, run.x());
        let (n, m, population) = (oracle.n, oracle.m, oracle.capped(u64::MAX));
        let may_suit = oracle.is_sampled()
            && population >= SMALLEST_BATCH
            && n >= FEWEST_VARIABLES
            && m <= MOST_CONSTRAINTS.min(n / 2)
            && !oracle.has_sampled_constraints()
            && Outset::of(oracle.problem()) == Outset::Cold
            && !matches!(
                oracle.problem().objective().hessian_layout(),
                Layout::Sparse(_)
            )
            && oracle.remaining_samples() >= SMALLEST_BUDGET
            && norm_2(x).is_normal();
        match may_suit.then(|| probe::has_saddles_for_rows(oracle, x, population)) {
            Some(Ok(true)) => {}
            Some(Err(stop)) if !stop.is_not_finite() => return Err(stop),
            _ => return Ok(None),
        }
        let (pass, mut first) = (
            oracle.draw(population),
            Estimate::new(n, Wanted::ValueAndGradient),
        );
        oracle.estimate(x, &pass.with_positions(0..SMALLEST_BATCH / 4), &mut first)?;
        oracle.expect_finite(first.value(), &[])?;
        let state = Self {
            position: x.to_vec(),
            cycle: Cycle::first(population, oracle.remaining_samples()),
            pass,
            read: 0,
            whitening: Whitening::identity(n),
            momentum: vec![0.0; n],
            multipliers: vec![0.0; m],
            energy: 0.0,
            spread: 0.0,
            held: vec![false; m],
            boldness: 1.0,
            incumbent: None,
        };
        state.record(
            run,
            &state.position,
            (first.value(), first.gradient()),
            false,
        )?;
        // A problem that does not give the values' variance leaves the steps without a size.
        Ok(first.value_variance().is_normal().then_some(state))
    }

    /// One iteration. It breaks if Newton-like steps should take over.
    pub(in crate::methods::auto) fn step(
        &mut self,
        run: &mut Run,
    ) -> Result<ControlFlow<()>, Stop> {
        if self.cycle.stride() == 0 {
            return Err(Stop::new(Status::SampleLimit, "the samples are spent"));
        }
        (run.step.gradient_batch, run.step.size) = (
            Some(self.cycle.batch),
            Some(self.boldness * self.cycle.share()),
        );
        match self.iterate(run) {
            Err(stop) if stop.is_not_finite() => {
                tracing::debug!(reason = stop.message, "steps taken back");
                (self.position, self.boldness) = (run.x().to_vec(), RETREAT * self.boldness);
                (self.whitening, self.energy, self.spread) =
                    (Whitening::identity(run.oracle.n), 0.0, 0.0);
                self.momentum.fill(0.0);
                self.multipliers.fill(0.0);
                // The next step measures the spread again.
                self.cycle.taken = self.cycle.taken.next_multiple_of(cycle::STEPS_PER_VALUE);
                let is_spent = self.boldness < LEAST_BOLDNESS || self.cycle.stride() == 0;
                Ok(if is_spent {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                })
            }
            outcome => outcome,
        }
    }

    fn iterate(&mut self, run: &mut Run) -> Result<ControlFlow<()>, Stop> {
        let (n, steps) = (run.oracle.n, self.cycle.stride());
        let (mut x, mut gradient, mut values) = (vec![0.0; n], vec![0.0; n], Vec::new());
        for _ in 0..steps {
            let estimate = self.advance(run)?;
            axpy(1.0, &self.position, &mut x);
            axpy(1.0, estimate.gradient(), &mut gradient);
            if estimate.wanted().value() {
                values.push(estimate.value());
                run.check_clock()?;
            }
        }
        [&mut x, &mut gradient]
            .into_iter()
            .for_each(|sum| scale((steps as f64).recip(), sum));
        let is_over = self.cycle.stride() == 0;
        if is_over {
            x.clone_from(&self.position);
        }
        let (value, is_feasible) = (
            values.iter().sum::<f64>() / values.len() as f64,
            self.correct(run, &mut x)?,
        );
        if is_over && !self.cycle.is_last {
            return self.end_cycle(run, &x, is_feasible);
        }
        // A cycle's first, long steps lose some of what the last has gained.
        let error = self.spread / ((values.len() as u64 * self.cycle.batch) as f64).sqrt();
        let allowance = if is_over {
            LAST_POINT_ERRORS * error
        } else {
            0.0
        };
        if self
            .incumbent
            .is_none_or(|incumbent| is_feasible && value < incumbent + allowance)
        {
            self.record(run, &x, (value, &gradient), false)?;
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Judges the cycle's last point on all the rows.
    fn end_cycle(
        &mut self,
        run: &mut Run,
        x: &[f64],
        is_feasible: bool,
    ) -> Result<ControlFlow<()>, Stop> {
        let mut whole = Estimate::new(x.len(), Wanted::ValueAndGradient);
        run.complete_estimate(x, &run.oracle.whole(), &mut whole)?;
        run.oracle.expect_finite(whole.value(), &[])?;
        let fall = self
            .incumbent
            .replace(whole.value())
            .map_or(f64::INFINITY, |last| last - whole.value());
        if fall > 0.0 && is_feasible {
            self.record(run, x, (whole.value(), whole.gradient()), true)?;
        }
        if !is_feasible
            || run.meets_tolerance()
            || fall <= WORTHWHILE * whole.value_variance().sqrt()
        {
            return Ok(ControlFlow::Break(()));
        }
        self.cycle = self
            .cycle
            .next(run.oracle.capped(u64::MAX), run.oracle.remaining_samples());
        Ok(ControlFlow::Continue(()))
    }

    /// Brings x onto the constraints by Gauss–Newton steps, and says whether they are met.
    fn correct(&self, run: &Run, x: &mut [f64]) -> Result<bool, Stop> {
        let oracle = &run.oracle;
        // A mean is within the bounds, but for rounding.
        step::keep_within_bounds(oracle, x);
        let mut last = f64::INFINITY;
        for _ in 0..MOST_CORRECTIONS {
            let rows = Linearised::at(oracle, x, &self.whitening, &self.momentum, &[])?;
            let violation = rows.violation();
            if violation <= NEGLIGIBLE * run.tolerance
                || violation >= std::mem::replace(&mut last, violation)
            {
                return Ok(violation <= run.tolerance);
            }
            step::add_within_reach(oracle, &step::approach(&rows, x.len())?, 1.0, x);
        }
        Ok(false)
    }

    /// Makes x the run's iterate, with the multipliers that fit this gradient best.
    fn record(
        &self,
        run: &mut Run,
        x: &[f64],
        (value, gradient): (f64, &[f64]),
        is_exact: bool,
    ) -> Result<(), Stop> {
        let rows = Linearised::at(&run.oracle, x, &self.whitening, &self.momentum, &[gradient])?;
        let multipliers = rows.fit(&rows.descents[0], &self.held)?;
        let mut at = Feasible::at(run, x)?;
        at.point.gradient[..x.len()].copy_from_slice(gradient);
        let residuals = Residuals::at(at.site(run), &multipliers)?;
        run.move_to(x);
        residuals.record(run, &at.point, Some(value), is_exact)
    }
}
