//! Newton-like steps on nested batches that grow until they are the whole data.
//!
//! A step is judged on the batch that chose it, and that evaluation is the start of the next,
//! larger batch. So no row is read twice at one point.

mod curvature;
mod search;
mod spikes;

use std::ops::ControlFlow;

use sqp_core::{
    Batch, Estimate, SymmetricMatrix, Wanted,
    vector::{dot, norm_2, norm_inf, scale},
};
use sqp_sampling::variance_of_mean;

pub(super) use self::curvature::Source;
use super::{
    feasible::Feasible,
    model::{Model, length},
    spread::{Spread, row_unit},
    start::shrink,
};
use crate::{
    Status,
    driver::Run,
    methods::auto::{
        CurvatureChoice, growth,
        iterate::Point,
        quasi_newton::{Secant, Secants},
        residuals::Residuals,
        vectors::{difference, times},
        verdict::{Demand, Standing},
        watch::Watch,
    },
    status::Stop,
};

/// The first region reaches the origin, and is at least this wide.
const LEAST_FIRST_RADIUS: f64 = 0.3;

/// Failed steps in a row, after which the exact path takes over.
const MAX_FAILURES: u32 = 3;

/// Once the rows' values are this share of their unit, as after a fall down an exponential, the scales
/// and the curvature from up there do not outlast a step that fails or is extended.
const OUTGROWN: f64 = 1e-3;

/// Iterations on one batch size, after which it grows whatever the variance test says.
const MAX_STAGE: u32 = 30;

/// An iterate this far out is left to the exact path, which can tell an unbounded problem.
const FAR: f64 = 1e10;

pub(crate) struct GrowingBatches {
    pub(super) at: Feasible,
    pub(super) batch: Batch,
    pub(super) estimate: Estimate,
    /// ∇f + Gᵀλ on the batch.
    pub(super) residual: Vec<f64>,
    pub(super) model: Model,
    pub(super) secants: Secants,
    pub(super) spread: Spread,
    pub(super) source: Source,
    pub(super) hessian_due: bool,
    /// How many times the usual rows a Hessian uses; it rises when the usual ones mislead.
    pub(super) hessian_factor: u64,
    pub(super) watch: Watch,
    /// Iterations on this batch size.
    pub(super) stage: u32,
    pub(super) failures: u32,
}

impl GrowingBatches {
    /// `None` where the exact path suits the problem better.
    pub(in crate::methods::auto) fn start(
        choice: CurvatureChoice,
        is_warm: bool,
        run: &mut Run,
    ) -> Result<Option<Self>, Stop> {
        let n = run.oracle.n;
        if !Point::has_jacobian_matrix(&run.oracle) {
            return Ok(None);
        }
        let mut at = match Feasible::find(run) {
            Err(stop) if stop.status == Status::Stalled => return Ok(None),
            found => found?,
        };
        let population = run.oracle.capped(u64::MAX);
        let source = Source::choose(choice, &run.oracle);
        // A diagonal cannot fit the rows as closely as a matrix, and so needs fewer.
        let fitted = if source == Source::Diagonal { n / 2 } else { n };
        let batch = run
            .oracle
            .draw(growth::first_size(population, fitted, is_warm));
        let (mut estimate, mut spread) =
            (Estimate::new(n, Wanted::ValueAndGradient), Spread::new(n));
        spread.accumulate(&run.oracle, &at.point.x, &batch, &mut estimate)?;
        run.oracle.expect_finite(estimate.value(), &[])?;
        if !is_warm {
            shrink(run, &mut at, &batch, &mut estimate, &mut spread)?;
        }
        let state = Self::new(run, at, batch, estimate, spread, source)?;
        // The exact path looks at the curvature of a start that is already stationary.
        let is_stationary = run.meets_tolerance() && state.slope() <= run.tolerance;
        Ok((!(is_stationary && run.oracle.is_exact(&state.batch))).then_some(state))
    }

    /// The state at a feasible point whose batch has been read.
    pub(super) fn new(
        run: &mut Run,
        mut at: Feasible,
        batch: Batch,
        estimate: Estimate,
        spread: Spread,
        source: Source,
    ) -> Result<Self, Stop> {
        load(&mut at.point, &estimate);
        at.units.objective = row_unit(&estimate);
        at.set_scales(run, &spread.scales(at.units.objective))?;
        let radius = length(at.site(run), &at.point.x).max(LEAST_FIRST_RADIUS);
        let state = Self {
            watch: Watch::new(&at.point, &at.units),
            residual: at.publish(run)?.stationarity,
            at,
            batch,
            estimate,
            model: Model::new(
                SymmetricMatrix::from_diagonal(&vec![0.0; run.oracle.n]),
                radius,
            ),
            secants: Secants::default(),
            spread,
            hessian_factor: 1,
            source,
            hessian_due: true,
            stage: 0,
            failures: 0,
        };
        state.record(run)?;
        Ok(state)
    }

    /// One iteration. It breaks if the exact path should take over.
    pub(in crate::methods::auto) fn step(
        &mut self,
        run: &mut Run,
    ) -> Result<ControlFlow<()>, Stop> {
        self.at.begin_step();
        self.model.factored = None;
        run.step.gradient_batch = Some(self.batch.size());
        if std::mem::take(&mut self.hessian_due) {
            self.sample_curvature(run)?;
        }
        let found = match self.model.minimise(self.at.site(run), &self.residual) {
            Err(stop) if stop.status == Status::Stalled => None,
            plain => {
                let direction = self.mended(run, plain?)?;
                self.search(run, &direction)?
            }
        };
        let before = self.slope();
        match found {
            Some((alpha, estimate)) => self.accept(run, alpha, estimate)?,
            None => {
                self.failures += 1;
                self.secants.0.clear();
                self.model.radius *= 0.01;
            }
        }
        if run.step.size.is_none_or(|alpha| alpha > 1.0) && self.has_outgrown_units(run) {
            self.start_afresh(run)?;
            return Ok(ControlFlow::Continue(()));
        }
        if run.step.size.is_none_or(|alpha| alpha < 1.0) {
            self.hessian_factor = self.hessian_factor.saturating_mul(2);
        }
        self.stage += 1;
        if run.oracle.is_exact(&self.batch) {
            self.review_curvature(run, self.slope() / before);
        } else {
            self.grow_if_solved(run, self.failures > 0)?;
        }
        self.assess(run)
    }

    fn has_outgrown_units(&self, run: &Run) -> bool {
        !run.meets_tolerance() && row_unit(&self.estimate) < OUTGROWN * self.at.units.objective
    }

    /// Keeps only the iterate and its batch.
    fn start_afresh(&mut self, run: &mut Run) -> Result<(), Stop> {
        let n = run.oracle.n;
        let (mut estimate, mut spread) =
            (Estimate::new(n, Wanted::ValueAndGradient), Spread::new(n));
        spread.accumulate(&run.oracle, run.x(), &self.batch, &mut estimate)?;
        let at = Feasible::at(run, run.x())?;
        *self = Self::new(run, at, self.batch, estimate, spread, self.source)?;
        Ok(())
    }

    /// The length of the residual, against the units.
    fn slope(&self) -> f64 {
        norm_2(&times(&self.residual, &self.at.units.scales)) / self.at.units.objective
    }

    /// The model's step for the residual, improved by the secants.
    fn mended(&mut self, run: &Run, plain: Vec<f64>) -> Result<Vec<f64>, Stop> {
        if self.secants.0.is_empty() {
            return Ok(plain);
        }
        let site = self.at.site(run);
        let mended = self.secants.direction(&self.residual, |gradient| {
            self.model.descend(site, gradient)
        })?;
        if !norm_inf(&mended).is_finite() {
            return Ok(plain);
        }
        // Old steps are not tangent to the constraints here.
        let mended = self.at.tangent(run, &mended)?;
        Ok(if dot(&mended, &self.residual) < 0.0 {
            mended
        } else {
            plain
        })
    }

    fn accept(&mut self, run: &mut Run, alpha: f64, estimate: Estimate) -> Result<(), Stop> {
        self.at.accept(run)?;
        (self.estimate, self.failures) = (estimate, 0);
        let mut modelled =
            std::mem::replace(&mut self.residual, self.at.publish(run)?.stationarity);
        scale(-alpha, &mut modelled);
        let (old, new, scales) = (&self.at.trial, &self.at.point, &self.at.units.scales);
        let step = difference(&new.x, &old.x);
        (run.step.size, run.step.length) = (Some(alpha), Some(norm_2(&step)));
        if self.source == Source::Secants {
            let change = difference(&new.gradient, &old.gradient);
            let size = norm_2(&times(&change, scales)).powi(2) / dot(&step, &change);
            if size > 0.0 && size.is_finite() {
                let diagonal: Vec<f64> = scales.iter().map(|scale| size / scale / scale).collect();
                self.model.curvature = SymmetricMatrix::from_diagonal(&diagonal);
            }
        }
        let change = difference(
            &self.residual,
            &self
                .at
                .site(run)
                .lagrangian_gradient(old, run.multipliers())?,
        );
        Secant::damped(step, change, &modelled, scales)
            .into_iter()
            .for_each(|secant| self.secants.push(secant));
        Ok(())
    }

    /// The variance test: the batch grows once its residual is no larger than its sampling error.
    fn grow_if_solved(&mut self, run: &mut Run, stuck: bool) -> Result<(), Stop> {
        let (size, population) = (self.batch.size(), run.oracle.population());
        let error = variance_of_mean(self.estimate.gradient_variance(), size, population);
        let solved = dot(&self.residual, &self.residual) <= error
            || norm_inf(&self.residual) <= 1e-8 * norm_inf(self.estimate.gradient());
        if solved || stuck || self.stage >= MAX_STAGE {
            let grown = run.oracle.capped(growth::next_size(size));
            self.spread.accumulate(
                &run.oracle,
                &self.at.point.x,
                &self.batch.with_positions(size..grown),
                &mut self.estimate,
            )?;
            self.batch = self.batch.with_positions(0..grown);
            run.oracle.expect_finite(self.estimate.value(), &[])?;
            load(&mut self.at.point, &self.estimate);
            self.at
                .set_scales(run, &self.spread.scales(self.at.units.objective))?;
            self.residual = self.at.publish(run)?.stationarity;
            (self.stage, self.failures) = (0, 0);
            self.model.radius = self
                .model
                .radius
                .max(0.1 * length(self.at.site(run), &self.at.point.x));
        }
        self.hessian_due = self.source == Source::Matrix || (self.stage + 1).is_power_of_two();
        Ok(())
    }

    fn record(&self, run: &mut Run) -> Result<Residuals, Stop> {
        let (point, residuals) = (
            &self.at.point,
            Residuals::at(self.at.site(run), run.multipliers())?,
        );
        residuals.record(
            run,
            point,
            Some(point.objective),
            run.oracle.is_exact(&self.batch),
        )?;
        Ok(residuals)
    }

    /// Records the iterate, and ends the run if it is a solution for the whole data.
    fn assess(&mut self, run: &mut Run) -> Result<ControlFlow<()>, Stop> {
        let residuals = self.record(run)?;
        self.watch
            .observe(self.at.site(run), self.slope(), f64::INFINITY);
        if run.oracle.is_exact(&self.batch)
            && run.meets_tolerance()
            && let Some((hessian, _)) = &self.model.factored
        {
            let site = self.at.site(run);
            let standing = Standing::of(
                site,
                &residuals,
                hessian,
                &self.spread.sizes(),
                Demand::of(run.tolerance),
            )?;
            let negligible = self
                .watch
                .is_stuck()
                .then(|| self.watch.negligible_fall(site));
            let plain = self.model.descend(site, &self.residual)?;
            let correction = self.mended(run, plain)?;
            if let Some(verdict) =
                standing.verdict(self.at.site(run), &residuals, &correction, negligible)?
            {
                // Only the exact path can leave a saddle.
                let is_concave = self.model.convexity > 0.0 && self.source == Source::Matrix;
                return if is_concave {
                    Ok(ControlFlow::Break(()))
                } else {
                    Err(verdict.grant(run))
                };
            }
        }
        let is_far = self.at.units.length(run.x())
            >= FAR * self.at.units.length(run.oracle.problem().start()).max(1.0);
        Ok(if self.failures >= MAX_FAILURES || is_far {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        })
    }
}

fn load(point: &mut Point, estimate: &Estimate) {
    point.objective = estimate.value();
    point.gradient[..estimate.gradient().len()].copy_from_slice(estimate.gradient());
}
