//! The problem as methods see it: counted, budgeted, and with missing derivatives supplied.
//!
//! Values come back as they are, NaN included, so that a line search can step back. A derivative
//! that is not finite is a `Stop` for which `is_not_finite` holds.

mod algebra;
mod at_once;
mod clock;
mod counts;
mod differences;
mod domain;
mod fixed_draws;
mod focus;
mod groups;
mod hessian;
mod hessian_parts;
mod jacobian;
mod meter;
mod sets;
mod stencil;
mod wide;

use std::cell::{Cell, RefCell};

pub use counts::Counts;
use meter::{Meter, Price};
use serde::{Deserialize, Serialize};
use sqp_core::{Batch, Estimate, Objective, Problem, Wanted, derive_seed};
pub(crate) use {
    differences::{Learnt, scatter},
    focus::{Focus, Model, Tangent},
    hessian::Hessian,
    meter::LAST_CHECK_PARTS,
    sets::{Set, split, within},
    wide::Source,
};

use crate::{Options, status::Stop};

/// An exact method sees an endless source of samples as the mean of this many, always the same.
const FIXED_BATCH: u64 = 10_000;

/// The most entries that a derivative gets as a dense array when the problem did not supply it so.
const DENSE_ENTRY_LIMIT: usize = 1 << 25;

/// The independent random streams of a run.
#[derive(Clone, Copy)]
enum Stream {
    Sampling = 0,
    Sketching = 1,
    Checking = 2,
    Fixed = 3,
}

/// What a checkpoint keeps of the oracle.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Ledger {
    counts: Counts,
    draws: [u64; 3],
    last_batch: u64,
    /// What recognising the problem has cost, over all restarts.
    #[serde(default)]
    recognition: Price,
    #[serde(default)]
    has_failed: bool,
}

pub(crate) struct Oracle<'a> {
    problem: &'a Problem<'a>,
    pub(crate) n: usize,
    pub(crate) m: usize,
    /// How many of the m constraints are exact; those of the sets follow.
    pub(crate) exact_rows: usize,
    pub(crate) sets: Vec<Set<'a>>,
    focus: RefCell<Focus>,
    /// A digest of what the objective was last asked for, if constraints share its runs.
    last_run: Cell<Option<u64>>,
    readings: RefCell<Vec<focus::Reading>>,
    seed: u64,
    meter: Meter,
    pub(crate) clock: clock::Clock,
    ledger: RefCell<Ledger>,
    gradient_missing: Cell<bool>,
    is_extrapolating: Cell<bool>,
    stencil: stencil::Stencil,
    differences: differences::Differences,
    second_order: hessian_parts::SecondOrder,
}

impl<'a> Oracle<'a> {
    pub(crate) fn new(problem: &'a Problem<'a>, options: &Options) -> Self {
        let (meter, clock) = Meter::new(problem, options);
        Self {
            problem,
            n: problem.variable_count(),
            m: problem.constraint_count(),
            exact_rows: problem.constraints().constraint_count(),
            sets: Set::all_of(problem),
            focus: RefCell::default(),
            last_run: Cell::new(None),
            readings: RefCell::default(),
            seed: options.seed(),
            meter,
            clock,
            ledger: RefCell::default(),
            gradient_missing: Cell::new(false),
            is_extrapolating: Cell::new(false),
            stencil: stencil::Stencil::new(problem),
            differences: differences::Differences::new(problem),
            second_order: hessian_parts::SecondOrder::new(problem),
        }
    }

    pub(crate) fn problem(&self) -> &'a Problem<'a> {
        self.problem
    }

    /// N, for a finite sum.
    pub(crate) fn population(&self) -> Option<u64> {
        self.problem.objective().population()
    }

    /// Whether the objective is a finite sum or an endless source.
    pub(crate) fn is_sampled(&self) -> bool {
        matches!(self.problem.objective(), Objective::Sampled(_))
    }

    /// Whether the problem's functions can be had exactly: unless one is an endless source.
    pub(crate) fn has_exact_values(&self) -> bool {
        (!self.is_sampled() || self.population().is_some())
            && self.sets.iter().all(|set| set.population.is_some())
    }

    /// Whether the objective on this batch, and the constraints, have no sampling error.
    pub(crate) fn is_exact(&self, batch: &Batch) -> bool {
        self.has_exact_values()
            && self.focus().model.is_none()
            && self.population().is_none_or(|rows| batch.covers(rows))
    }

    /// A batch size within 1 and N.
    pub(crate) fn capped(&self, size: u64) -> u64 {
        size.clamp(1, self.population().unwrap_or(u64::MAX))
    }

    /// A fresh batch without replacement, of `capped(size)` samples.
    pub(crate) fn draw(&self, size: u64) -> Batch {
        self.draw_from(self.population(), size)
    }

    /// A fresh batch for the driver's own checks, which leave the method's draws unchanged.
    pub(crate) fn draw_for_check(&self, size: u64) -> Batch {
        self.draw_for_check_from(self.population(), size)
    }

    /// A fresh seed for sketches and other randomness that is not sampling.
    pub(crate) fn sketch_seed(&self) -> u64 {
        self.next_seed(Stream::Sketching)
    }

    fn next_seed(&self, stream: Stream) -> u64 {
        let draws = &mut self.ledger.borrow_mut().draws[stream as usize];
        *draws += 1;
        derive_seed(derive_seed(self.seed, stream as u64), *draws)
    }

    /// All the rows of a finite sum: the batch behind `value` and `gradient`.
    pub(crate) fn whole(&self) -> Batch {
        self.all_rows(self.population())
    }

    /// f(x).
    pub(crate) fn value(&self, x: &[f64]) -> Result<f64, Stop> {
        self.evaluate(x, Wanted::Value, &mut [])
    }

    /// ∇f(x).
    pub(crate) fn gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<(), Stop> {
        self.evaluate(x, Wanted::Gradient, gradient).map(drop)
    }

    /// The same, where f has this value.
    pub(crate) fn gradient_knowing(
        &self,
        (x, value): (&[f64], f64),
        gradient: &mut [f64],
    ) -> Result<(), Stop> {
        self.evaluate_knowing((x, Some(value)), Wanted::Gradient, gradient)
            .map(drop)
    }

    /// f(x) and ∇f(x), in one pass.
    pub(crate) fn value_and_gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<f64, Stop> {
        self.evaluate(x, Wanted::ValueAndGradient, gradient)
    }

    fn evaluate(&self, x: &[f64], wanted: Wanted, gradient: &mut [f64]) -> Result<f64, Stop> {
        self.evaluate_knowing((x, None), wanted, gradient)
    }

    /// The same, where differences may be spared the value at x.
    fn evaluate_knowing(
        &self,
        (x, known): (&[f64], Option<f64>),
        wanted: Wanted,
        gradient: &mut [f64],
    ) -> Result<f64, Stop> {
        if wanted.gradient() && self.gradient_missing.get() {
            let value = known.map_or_else(|| self.value(x), Ok)?;
            self.difference_objective((x, value), gradient)?;
            self.tally(Wanted::Gradient, u64::from(!self.is_sampled()));
            return self.expect_finite_gradient(value, gradient).map(|()| value);
        }
        match self.evaluate_as_offered(x, wanted, gradient)? {
            Some(value) => Ok(value),
            None => self.evaluate_knowing((x, known), wanted, gradient),
        }
    }

    /// ∇f(x), unless it takes differences. Says whether it has been written.
    pub(crate) fn offered_gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<bool, Stop> {
        Ok(!self.gradient_missing.get()
            && (self.evaluate_as_offered(x, Wanted::Gradient, gradient)?).is_some())
    }

    /// `None` if the gradient turns out to be missing.
    fn evaluate_as_offered(
        &self,
        x: &[f64],
        wanted: Wanted,
        gradient: &mut [f64],
    ) -> Result<Option<f64>, Stop> {
        let Objective::Exact(objective) = self.problem.objective() else {
            let mut estimate = Estimate::new(self.n, wanted);
            self.accumulate_unchecked(x, &self.whole(), &mut estimate)?;
            if wanted.gradient() {
                self.expect_finite_gradient(estimate.value(), estimate.gradient())?;
                gradient.copy_from_slice(estimate.gradient());
            }
            return Ok(Some(estimate.value()));
        };
        let within = |x: &[f64], gradient: &mut [f64]| self.evaluate(x, wanted, gradient);
        if let Some(value) = self.continued(x, within, gradient)? {
            return Ok(Some(value));
        }
        if !wanted.gradient() {
            let value = self.call_exact(&**objective, (x, wanted), || objective.value(x))?;
            self.watch(&[value]);
            self.tally(wanted, 1);
            return Ok(Some(value));
        }
        let supplied = self.call_exact(&**objective, (x, wanted), || match wanted.value() {
            true => objective.value_and_gradient(x, gradient),
            false => objective.gradient(x, gradient).map(|()| 0.0),
        });
        let value = match supplied {
            Err(stop) if stop.is_unsupported() => {
                self.gradient_missing.set(true);
                return Ok(None);
            }
            value => value?,
        };
        self.tally(wanted, 1);
        self.watch(&[value]);
        for &index in self.stencil.fixed() {
            gradient[index] = finite_or_zero(gradient[index]);
        }
        self.expect_finite_gradient(value, gradient)?;
        Ok(Some(value))
    }

    /// Gives differences along a direction a scale for each variable, in place of 1.
    pub(crate) fn set_scales(&self, scales: &[f64]) {
        self.stencil.set_scales(&scales[..self.n]);
    }

    /// A point so near to x that only a singularity tells them apart, within the bounds.
    pub(crate) fn beside(&self, x: &[f64]) -> Vec<f64> {
        const SHARE: f64 = 1e-7;
        let entry = |(index, &x): (usize, &f64)| {
            let step = SHARE * scatter(index) * if x == 0.0 { 1.0 } else { x.abs() };
            let [ahead, behind] =
                [step, -step].map(|step| self.stencil.bounds(index).nearest(x + step));
            if ahead == x { behind } else { ahead }
        };
        x.iter().enumerate().map(entry).collect()
    }

    /// Whether first derivatives have come from differences, and so have fewer correct digits.
    pub(crate) fn has_differenced(&self) -> bool {
        self.gradient_missing.get() || self.differences_rows()
    }

    /// The derivative of `function` along v, from its `value` at x and a difference within the bounds.
    pub(crate) fn forward_difference(
        &self,
        (x, value): (&[f64], &[f64]),
        v: &[f64],
        function: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
        slope: &mut [f64],
    ) -> Result<(), Stop> {
        self.directional_difference((x, value), v, self.has_differenced(), function, slope)
    }

    /// The same, with a wider step if the function `is_rough`.
    pub(crate) fn directional_difference(
        &self,
        at: (&[f64], &[f64]),
        v: &[f64],
        is_rough: bool,
        function: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
        slope: &mut [f64],
    ) -> Result<(), Stop> {
        self.stencil.forward(at, v, is_rough, function, slope)
    }

    /// Replaces `estimate` by that of the batch. An exact objective has no variance.
    pub(crate) fn estimate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), Stop> {
        estimate.clear();
        self.accumulate(x, batch, estimate)
    }

    /// Adds the batch's samples at x to `estimate`.
    pub(crate) fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), Stop> {
        self.accumulate_unchecked(x, batch, estimate)?;
        self.expect_finite_gradient(estimate.value(), estimate.gradient())
    }

    fn accumulate_unchecked(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), Stop> {
        if batch.size() == 0 {
            return Ok(());
        }
        let Objective::Sampled(objective) = self.problem.objective() else {
            let mut gradient = vec![0.0; estimate.gradient().len()];
            let value = self.evaluate(x, estimate.wanted(), &mut gradient)?;
            estimate.push_group(batch.size(), (value, 0.0), (&gradient, 0.0));
            return Ok(());
        };
        if let Some(widths) = self.widths(None).filter(|_| estimate.wanted().gradient()) {
            return self.accumulate_widely(
                None,
                &widths,
                (x, batch),
                std::slice::from_mut(estimate),
            );
        }
        let (wanted, expected) = (
            estimate.wanted(),
            estimate.count().saturating_add(batch.size()),
        );
        let price = Price {
            samples: batch
                .size()
                .saturating_mul(objective.reads_per_sample(wanted)),
            calls: 1,
        };
        self.metered(price, || {
            objective.accumulate_while(x, batch, estimate, &|| self.proceed(1))
        })?;
        self.note_run(&[(x, *batch)], wanted);
        self.tally(wanted, batch.size());
        self.watch(&[estimate.value()]);
        if estimate.count() != expected {
            let message = format!(
                "the objective did not add exactly the {} samples of its batch",
                batch.size()
            );
            return Err(sqp_core::EvalError::new(message).into());
        }
        if estimate.wanted().gradient() {
            self.ledger.borrow_mut().last_batch = expected;
        }
        Ok(())
    }

    fn expect_finite_gradient(&self, value: f64, gradient: &[f64]) -> Result<(), Stop> {
        match first_not_finite(gradient) {
            None => Ok(()),
            Some(_) if !value.is_finite() => Err(Stop::not_finite("the objective")),
            Some(index) => Err(Stop::not_finite(format_args!(
                "the objective's derivative by {}",
                self.problem.variable_name(index)
            ))),
        }
    }

    /// c(x).
    pub(crate) fn constraints(&self, x: &[f64], values: &mut [f64]) -> Result<(), Stop> {
        if self.takes_sums_whole() {
            values.copy_from_slice(&self.constraints_each(&[x])?);
            return Ok(());
        }
        let (exact, sampled) = values.split_at_mut(self.exact_rows);
        self.exact_constraints(x, exact)?;
        if self.has_sampled_constraints() {
            for (value, tangent) in sampled.iter_mut().zip(self.tangents(x)?) {
                *value = tangent.value;
            }
        }
        Ok(())
    }

    /// The exact constraints alone.
    pub(crate) fn exact_constraints(&self, x: &[f64], values: &mut [f64]) -> Result<(), Stop> {
        self.call_constraints(|| self.problem.constraints().values(x, values))?;
        self.count(|counts| counts.constraint_values += 1);
        self.watch(values);
        Ok(())
    }

    fn watch(&self, values: &[f64]) {
        if first_not_finite(values).is_some() {
            self.ledger.borrow_mut().has_failed = true;
        }
    }

    /// Whether the objective or an exact constraint has had a value that is not finite.
    pub(crate) fn has_failed(&self) -> bool {
        self.ledger.borrow().has_failed
    }

    /// Names the objective, or else the first constraint, that is not finite.
    pub(crate) fn expect_finite(&self, objective: f64, constraints: &[f64]) -> Result<(), Stop> {
        if !objective.is_finite() {
            return Err(Stop::not_finite("the objective"));
        }
        match first_not_finite(constraints) {
            Some(index) => Err(Stop::not_finite(format_args!(
                "constraint {}",
                self.problem.constraint_name(index)
            ))),
            None => Ok(()),
        }
    }

    /// Counts an estimate of the objective by its kind.
    fn tally(&self, wanted: Wanted, size: u64) {
        let (values, gradients) = (u64::from(wanted.value()), u64::from(wanted.gradient()));
        self.count(|counts| {
            counts.objective_values += values;
            counts.gradients += gradients;
            counts.value_samples = counts.value_samples.saturating_add(values * size);
            counts.gradient_samples = counts.gradient_samples.saturating_add(gradients * size);
            counts.samples_read = counts.samples_read.saturating_add(size);
        });
    }

    /// Records work that the oracle does not see: inner iterations, factorizations, flops.
    pub(crate) fn count(&self, add: impl FnOnce(&mut Counts)) {
        add(&mut self.ledger.borrow_mut().counts);
    }

    pub(crate) fn counts(&self) -> Counts {
        self.ledger.borrow().counts
    }

    /// The size of the latest gradient estimate.
    pub(crate) fn last_batch(&self) -> u64 {
        self.ledger.borrow().last_batch
    }

    pub(crate) fn ledger(&self) -> Ledger {
        *self.ledger.borrow()
    }

    pub(crate) fn restore(&self, mut ledger: Ledger) {
        let counts = &mut ledger.counts;
        // Before format 3 these two were not counted apart.
        if counts.samples == 0 && counts.objective_calls == 0 {
            (counts.samples, counts.objective_calls) =
                (counts.estimated(), counts.objective_values);
        }
        *self.ledger.borrow_mut() = ledger;
    }
}

/// A fixed variable may sit where its derivative is infinite, and no step needs that derivative.
fn finite_or_zero(derivative: f64) -> f64 {
    if derivative.is_finite() {
        derivative
    } else {
        0.0
    }
}

fn first_not_finite(values: &[f64]) -> Option<usize> {
    if sqp_core::vector::norm_inf(values).is_finite() {
        return None;
    }
    values.iter().position(|value| !value.is_finite())
}

fn expect_room(what: &str, rows: usize, columns: usize) -> Result<(), Stop> {
    if rows.saturating_mul(columns) <= DENSE_ENTRY_LIMIT {
        return Ok(());
    }
    Err(Stop::stalled(format!(
        "this method needs {what} as a matrix, and {rows} by {columns} is too large to hold densely; supply it in sparse form"
    )))
}
