//! One function with several outputs, whose runs are spread over threads.

use std::{cell::RefCell, fmt, rc::Rc};

use super::{Outcome, ProblemBuilder, samples::Source, waves::in_waves};
use crate::{
    Batch, Bounds, DifferenceStep, Estimate, EvalError, Objective, ProblemError, Proceed, Request,
    SampledConstraints, SampledObjective, Wanted,
};

type Call<'a> = Box<dyn Fn(&[f64], &[u64], &mut [f64]) -> Result<(), EvalError> + Sync + 'a>;

/// A sampled function whose outputs may serve as the objective and as constraints at once.
///
/// Its runs are spread over rayon's current pool, and the answer does not depend on the number of
/// threads. A closure returns nothing, or a `Result`; its buffer arrives filled with zeros.
///
/// ```
/// use sqp_core::{Bounds, Problem, Simulation};
///
/// let demand = |seed: u64| 10.0 * (seed >> 11) as f64 / (1_u64 << 53) as f64;
/// let day = Simulation::mean(2, |stock, seed, out| {
///     out[0] = (stock[0] - demand(seed)).max(0.0); // left over
///     out[1] = (demand(seed) - stock[0]).max(0.0); // short
/// });
/// let problem = Problem::builder([5.0]).with_simulation(day, [Bounds::at_most(0.5)]).build()?;
/// assert_eq!(problem.constraint_count(), 1);
/// # Ok::<(), sqp_core::ProblemError>(())
/// ```
#[must_use]
pub struct Simulation<'a> {
    outputs: usize,
    source: Source,
    is_statistic: bool,
    values: Call<'a>,
    jacobian: Option<Call<'a>>,
}

impl<'a> Simulation<'a> {
    /// `|x, seed, out|` writes the outputs of one run, whose expectations are the functions. Draw all
    /// its randomness from the seed.
    pub fn mean<R: Outcome<()>>(
        outputs: usize,
        run: impl Fn(&[f64], u64, &mut [f64]) -> R + Sync + 'a,
    ) -> Self {
        Self {
            is_statistic: false,
            ..Self::statistic(outputs, move |x, seeds, out| run(x, seeds[0], out))
        }
    }

    /// `|x, seeds, out|` writes functions of a whole batch that are no means, such as a variance or a
    /// quantile. They must settle as the batch grows, and the problem is that of their limit.
    pub fn statistic<R: Outcome<()>>(
        outputs: usize,
        of_batch: impl Fn(&[f64], &[u64], &mut [f64]) -> R + Sync + 'a,
    ) -> Self {
        Self {
            outputs,
            source: Source::Seeds,
            is_statistic: true,
            values: Box::new(move |x, samples, out| of_batch(x, samples, out).into_result()),
            jacobian: None,
        }
    }

    /// Gives the closures rows of a data set in place of seeds. The problem is that of all the rows.
    pub fn over_rows(self, row_count: u64) -> Self {
        Self {
            source: Source::Rows(row_count),
            ..self
        }
    }

    /// `|x, samples, jacobian|` writes ∂outᵢ/∂xⱼ at `i * n + j`. For a mean, `samples` holds one seed
    /// or row. Without it, differences are taken.
    pub fn with_jacobian<R: Outcome<()>>(
        self,
        f: impl Fn(&[f64], &[u64], &mut [f64]) -> R + Sync + 'a,
    ) -> Self {
        Self {
            jacobian: Some(Box::new(move |x, samples, out| {
                f(x, samples, out).into_result()
            })),
            ..self
        }
    }

    fn samples(&self, batch: &Batch) -> Box<dyn Iterator<Item = u64>> {
        match self.source {
            Source::Seeds => Box::new(batch.sample_seeds()),
            Source::Rows(count) => Box::new(batch.rows(count)),
        }
    }

    /// Writes the outputs and then their Jacobian, as far as they are wanted.
    fn call(
        &self,
        (x, bounds): (&[f64], &[Bounds]),
        (samples, wanted): (&[u64], Wanted),
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        let (values, jacobian) = out.split_at_mut(self.outputs);
        if wanted.value() {
            (self.values)(x, samples, values)?;
        }
        match &self.jacobian {
            _ if !wanted.gradient() => Ok(()),
            Some(stated) => stated(x, samples, jacobian),
            None => {
                DifferenceStep::Measured.jacobian_of_sample((x, bounds), jacobian, |x, side| {
                    side.fill(0.0);
                    (self.values)(x, samples, side)
                })
            }
        }
    }

    /// For each request, an estimate of each output.
    fn estimates(
        &self,
        (requests, bounds): (&[Request], &[Bounds]),
        wanted: Wanted,
        proceed: Proceed,
    ) -> Result<Vec<Estimate>, EvalError> {
        let (n, outputs) = (bounds.len(), self.outputs);
        let mut estimates = vec![Estimate::new(n, wanted); requests.len() * outputs];
        // A call is a request with one of its samples, or with all of them.
        let calls = (0..requests.len()).flat_map(|request| {
            let whole = self.is_statistic.then_some(None);
            let each = (!self.is_statistic).then(|| self.samples(&requests[request].1).map(Some));
            (whole.into_iter().chain(each.into_iter().flatten())).map(move |part| (request, part))
        });
        let width = n * usize::from(wanted.gradient());
        in_waves(
            (calls, outputs * (1 + width)),
            proceed,
            |&(request, sample), out| {
                let (x, batch) = &requests[request];
                match sample {
                    Some(sample) => self.call((x, bounds), (&[sample], wanted), out),
                    None => {
                        let samples = Vec::from_iter(self.samples(batch));
                        self.call((x, bounds), (&samples, wanted), out)
                    }
                }
            },
            |&(request, sample), out| {
                let (count, scatter) =
                    sample.map_or((requests[request].1.size(), f64::NAN), |_| (1, 0.0));
                let own = estimates[request * outputs..][..outputs].iter_mut();
                for (output, estimate) in own.enumerate() {
                    let gradient = &out[outputs + output * width..][..width];
                    estimate.push_group(count, (out[output], scatter), (gradient, scatter));
                }
            },
        )?;
        Ok(estimates)
    }
}

impl fmt::Debug for Simulation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation")
            .field("outputs", &self.outputs)
            .field("is_statistic", &self.is_statistic)
            .finish_non_exhaustive()
    }
}

/// Simulations. Their constraints follow all the others, and the objective's own come first.
impl<'a> ProblemBuilder<'a> {
    /// The first output is the objective, and each further one is to lie within its `bounds`. One run
    /// serves them all.
    pub fn with_simulation(
        mut self,
        simulation: Simulation<'a>,
        bounds: impl Into<Vec<Bounds>>,
    ) -> Self {
        self.simulation = Some((simulation, bounds.into()));
        self
    }

    /// Each output is to lie within its `bounds`.
    pub fn with_simulated_constraints(
        mut self,
        simulation: Simulation<'a>,
        bounds: impl Into<Vec<Bounds>>,
    ) -> Self {
        self.simulated_constraints.push((simulation, bounds.into()));
        self
    }
}

/// A simulation within a problem.
pub(super) struct Runs<'a> {
    simulation: Simulation<'a>,
    variable_bounds: Vec<Bounds>,
    /// 1 if the first output is the objective, and otherwise 0.
    first_constraint: usize,
    /// What the objective was last asked for, with every output's estimates.
    latest: RefCell<Option<Latest>>,
}

struct Latest {
    requests: Vec<(Vec<f64>, Batch)>,
    estimates: Vec<Estimate>,
}

impl<'a> Runs<'a> {
    pub fn new(
        simulation: Simulation<'a>,
        variable_bounds: Vec<Bounds>,
        has_objective: bool,
    ) -> Result<Rc<Self>, ProblemError> {
        if simulation.outputs == 0 {
            return Err(ProblemError::Missing("output of its simulation"));
        }
        Ok(Rc::new(Self {
            simulation,
            variable_bounds,
            first_constraint: usize::from(has_objective),
            latest: RefCell::default(),
        }))
    }

    pub fn objective(self: &Rc<Self>) -> Objective<'a> {
        Objective::sampled(Rc::clone(self))
    }

    fn run(
        &self,
        requests: &[Request],
        wanted: Wanted,
        proceed: Proceed,
    ) -> Result<Vec<Estimate>, EvalError> {
        (self.simulation).estimates((requests, &self.variable_bounds), wanted, proceed)
    }

    fn reads(&self, wanted: Wanted) -> u64 {
        let is_stated = self.simulation.jacobian.is_some();
        super::samples::reads(wanted, is_stated, self.variable_bounds.len())
    }
}

impl SampledObjective for Runs<'_> {
    fn variable_count(&self) -> usize {
        self.variable_bounds.len()
    }

    fn population(&self) -> Option<u64> {
        self.simulation.source.population()
    }

    fn accumulate(&self, x: &[f64], batch: &Batch, sum: &mut Estimate) -> Result<(), EvalError> {
        SampledObjective::accumulate_while(self, x, batch, sum, &|| Ok(()))
    }

    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        sum: &mut Estimate,
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        SampledObjective::accumulate_each(self, &[(x, *batch)], std::slice::from_mut(sum), proceed)
    }

    fn accumulate_each(
        &self,
        requests: &[Request],
        sums: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let Some(wanted) = sums.first().map(Estimate::wanted) else {
            return Ok(());
        };
        let estimates = self.run(requests, wanted, proceed)?;
        let own = estimates.iter().step_by(self.simulation.outputs);
        (sums.iter_mut().zip(own)).for_each(|(sum, estimate)| sum.merge(estimate));
        if self.simulation.outputs > 1 {
            let requests = Vec::from_iter(requests.iter().map(|(x, batch)| (x.to_vec(), *batch)));
            self.latest.replace(Some(Latest {
                requests,
                estimates,
            }));
        }
        Ok(())
    }

    fn is_statistic(&self) -> bool {
        self.simulation.is_statistic
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        self.reads(wanted)
    }

    fn has_gradient(&self) -> bool {
        self.simulation.jacobian.is_some()
    }
}

impl SampledConstraints for Runs<'_> {
    fn variable_count(&self) -> usize {
        self.variable_bounds.len()
    }

    fn constraint_count(&self) -> usize {
        self.simulation.outputs - self.first_constraint
    }

    fn population(&self) -> Option<u64> {
        self.simulation.source.population()
    }

    fn accumulate(&self, x: &[f64], batch: &Batch, sums: &mut [Estimate]) -> Result<(), EvalError> {
        SampledConstraints::accumulate_while(self, x, batch, sums, &|| Ok(()))
    }

    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        sums: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        SampledConstraints::accumulate_each(self, &[(x, *batch)], sums, proceed)
    }

    fn accumulate_each(
        &self,
        requests: &[Request],
        sums: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let Some(wanted) = sums.first().map(Estimate::wanted) else {
            return Ok(());
        };
        let is_asked = |latest: &&Latest| {
            let known = latest.requests.iter().map(|(x, batch)| (&x[..], *batch));
            latest.estimates[0].wanted() == wanted && known.eq(requests.iter().copied())
        };
        let known = (self.latest.borrow().iter().find(is_asked)).map(|each| each.estimates.clone());
        let estimates = known.map_or_else(|| self.run(requests, wanted, proceed), Ok)?;
        let of_requests = estimates.chunks(self.simulation.outputs);
        let own = of_requests.flat_map(|outputs| &outputs[self.first_constraint..]);
        (sums.iter_mut().zip(own)).for_each(|(sum, estimate)| sum.merge(estimate));
        Ok(())
    }

    fn is_statistic(&self) -> bool {
        self.simulation.is_statistic
    }

    fn shares_objective_runs(&self) -> bool {
        self.first_constraint > 0
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        self.reads(wanted)
    }

    fn has_gradients(&self) -> bool {
        self.simulation.jacobian.is_some()
    }
}
