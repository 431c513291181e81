//! An objective or constraints whose Python function returns the mean of a whole batch.
//!
//! Solvers also need the variance of one sample, which a mean does not show. So a batch is read in
//! a few groups, and the variance comes from the scatter of their means.

use numpy::PyArray1;
use pyo3::{IntoPyObjectExt, intern, prelude::*};
use sqp_algos::{
    Batch, Estimate, EvalError, Layout, Proceed, Request, SampledConstraints, SampledObjective,
    Wanted, derive_seed, vector::axpy,
};

use super::peer::{Peer, array, copy_into};

/// A batch has a group for each so many samples, within these limits.
const SAMPLES_PER_GROUP: u64 = 8;
const FEWEST_GROUPS: u64 = 2;
const MOST_GROUPS: u64 = 8;

/// The most row numbers and results that are on their way to and from the workers at once.
const NUMBERS_PER_WAVE: u64 = 1 << 25;

/// One call of the Python function: a group of one request's batch.
struct Part {
    request: usize,
    group: Batch,
    is_in_order: bool,
}

pub struct SampledFunction {
    peer: Peer,
    n: usize,
    /// The number of its values.
    size: usize,
    /// The rows of a `Mean`; `None` for an `Expectation`.
    rows: Option<u64>,
    /// The most samples in one call, which bounds the memory of the user's arrays.
    max_batch: u64,
    hessian_layout: Layout,
    has_jacobian: bool,
    has_products: bool,
    /// How often a sample is read for its gradient, and for its value and gradient together.
    reads: (u64, u64),
    is_statistic: bool,
    /// Whether the objective and constraints are entries of this one function.
    is_shared: bool,
}

impl SampledFunction {
    pub fn new(py: Python<'_>, peer: Peer, n: usize) -> PyResult<Self> {
        Ok(Self {
            size: peer.attribute(py, "size")?.extract()?,
            rows: peer.attribute(py, "rows")?.extract()?,
            max_batch: peer.attribute(py, "max_batch")?.extract::<u64>()?.max(1),
            hessian_layout: peer.layout(py, "hessian_layout", n)?,
            has_jacobian: peer.attribute(py, "has_jacobian")?.extract()?,
            has_products: peer.attribute(py, "has_products")?.extract()?,
            reads: peer.attribute(py, "reads")?.extract()?,
            is_statistic: peer.attribute(py, "is_statistic")?.extract()?,
            is_shared: peer.attribute(py, "is_shared")?.extract()?,
            peer,
            n,
        })
    }

    /// The parts in which a batch is read. They depend on nothing else, so that an `Expectation`
    /// makes the same draws for values and for derivatives, at every point.
    fn groups(&self, batch: &Batch) -> impl Iterator<Item = Batch> + use<> {
        let groups = (batch.size() / SAMPLES_PER_GROUP).clamp(FEWEST_GROUPS, MOST_GROUPS);
        self.split(batch, if batch.wants_scatter() { groups } else { 1 })
    }

    fn is_whole(&self, batch: &Batch) -> bool {
        self.rows.is_some_and(|rows| batch.covers(rows))
    }

    fn split(&self, batch: &Batch, parts: u64) -> impl Iterator<Item = Batch> + use<> {
        let (batch, size) = (*batch, batch.size());
        let parts = if self.is_statistic { 1 } else { parts };
        let count = parts.max(size.div_ceil(self.max_batch)).min(size);
        let edge = move |index: u64| {
            let offset = u128::from(size) * u128::from(index) / u128::from(count);
            batch.positions().start + offset as u64
        };
        (0..count).map(move |index| batch.with_positions(edge(index)..edge(index + 1)))
    }

    /// A part of a batch as the fields of `Rows` or of `Draws`, in `stosqp._sampled`.
    fn describe<'py>(
        &self,
        py: Python<'py>,
        (batch, is_whole): (&Batch, bool),
        part: &Batch,
    ) -> PyResult<Bound<'py, PyAny>> {
        let Some(rows) = self.rows else {
            let seed = derive_seed(part.seed(), part.positions().start);
            return (seed, part.size()).into_bound_py_any(py);
        };
        let mut index = Vec::new();
        index
            .try_reserve_exact(part.size() as usize)
            .map_err(|error| pyo3::exceptions::PyMemoryError::new_err(error.to_string()))?;
        if is_whole {
            index.extend(part.positions().map(|row| row as i64));
        } else {
            index.extend(part.rows(rows).map(|row| row as i64));
            // Rows in storage order are quicker to gather, and HDF5 takes no others.
            index.sort_unstable();
        }
        let stream = (!is_whole).then_some((part.seed(), part.has_replacement()));
        // Standard errors read every row alone, which would push all else out of the memory.
        let key = (batch.size() > 1).then_some((stream, part.positions().start, part.size()));
        (PyArray1::from_vec(py, index), key).into_bound_py_any(py)
    }

    /// The batch's mean of what `call` returns for each part.
    fn average(
        &self,
        batch: &Batch,
        out: &mut [f64],
        call: impl for<'py> Fn(&Bound<'py, PyAny>, Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<(), EvalError> {
        let parts: Box<dyn Iterator<Item = Batch>> = match self.rows {
            Some(_) => Box::new(self.split(batch, 1)),
            None => Box::new(self.groups(batch)),
        };
        let mut values = vec![0.0; out.len()];
        out.fill(0.0);
        for part in parts {
            self.peer.with(|peer| {
                let described = self.describe(peer.py(), (batch, self.is_whole(batch)), &part)?;
                copy_into(&mut values, &call(peer, described)?)
            })?;
            axpy(part.size() as f64 / batch.size() as f64, &values, out);
        }
        Ok(())
    }

    /// Adds each request's batch to one estimate for each value. All the rows of a `Mean` are quickest
    /// read `in_order`, which shows nothing of their scatter: that is then the given number.
    fn add(
        &self,
        requests: &[Request],
        estimates: &mut [Estimate],
        in_order: Option<f64>,
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let Some(wanted) = estimates.first().map(Estimate::wanted) else {
            return Ok(());
        };
        let in_order = |batch: &Batch| in_order.filter(|_| self.is_whole(batch));
        let (mut parts, mut counts) = (Vec::new(), Vec::new());
        for (request, (_, batch)) in requests.iter().enumerate() {
            let is_in_order = in_order(batch).is_some();
            let groups = match is_in_order {
                true => Vec::from_iter(self.split(batch, 1)),
                false => Vec::from_iter(self.groups(batch)),
            };
            counts.push(groups.len());
            parts.extend(groups.into_iter().map(|group| Part {
                request,
                group,
                is_in_order,
            }));
        }
        let means = self.means_of_groups((requests, &parts), wanted, proceed)?;
        for (index, (estimate, means)) in estimates.iter_mut().zip(means).enumerate() {
            let (batch, groups) = (&requests[index / self.size].1, counts[index / self.size]);
            // The scatter of k groups' means has the expectation (k − 1)σ², and that of S samples (S − 1)σ².
            let factor = match self.is_statistic {
                true => f64::NAN,
                false => batch.size().saturating_sub(1) as f64 / (groups.max(2) - 1) as f64,
            };
            let scatter = |of_means: f64| in_order(batch).unwrap_or(factor * of_means);
            estimate.push_group(
                batch.size(),
                (means.value(), scatter(means.value_scatter())),
                (means.gradient(), scatter(means.gradient_scatter())),
            );
        }
        Ok(())
    }

    /// For each request and each value, an estimate that has the groups' means for its samples.
    fn means_of_groups(
        &self,
        (requests, parts): (&[Request], &[Part]),
        wanted: Wanted,
        proceed: Proceed,
    ) -> Result<Vec<Estimate>, EvalError> {
        let width = if wanted.gradient() { self.n } else { 0 };
        let mut means = vec![Estimate::new(self.n, wanted); requests.len() * self.size];
        let (mut values, mut jacobian) = (vec![0.0; self.size], vec![0.0; self.size * width]);
        if self.is_shared {
            self.peer
                .with(|peer| peer.call_method0("begin").map(drop))?;
        }
        let room = |parts: &[Part]| {
            let mut numbers = 0;
            let fits = |part: &&Part| {
                numbers += self.rows.map_or(0, |_| part.group.size());
                numbers += (self.n + self.size * width) as u64;
                numbers <= NUMBERS_PER_WAVE
            };
            parts.iter().take_while(fits).count()
        };
        let foresee = |peer: &Bound<'_, PyAny>, wave: &[Part]| {
            let wave = wave.iter().map(|part| self.arguments(peer, requests, part));
            let wave = wave.collect::<PyResult<Vec<_>>>()?;
            (peer.call_method1("foresee", (wave, wanted.value(), wanted.gradient()))).map(drop)
        };
        (self.peer).in_waves((parts, room), proceed, foresee, |peer, part| {
            let (x, described) = self.arguments(peer, requests, part)?;
            let arguments = (x, described, wanted.value(), wanted.gradient());
            let returned: (Bound<PyAny>, Bound<PyAny>) = peer
                .call_method1(intern!(peer.py(), "estimate"), arguments)?
                .extract()?;
            if wanted.value() {
                copy_into(&mut values, &returned.0)?;
            }
            if wanted.gradient() {
                copy_into(&mut jacobian, &returned.1)?;
            }
            let own = means[part.request * self.size..].iter_mut();
            for (row, (means, &value)) in own.zip(&values).enumerate() {
                let gradient = &jacobian[row * width..][..width];
                means.push_group(part.group.size(), (value, 0.0), (gradient, 0.0));
            }
            Ok(())
        })?;
        Ok(means)
    }

    fn arguments<'py>(
        &self,
        peer: &Bound<'py, PyAny>,
        requests: &[Request],
        part: &Part,
    ) -> PyResult<(Bound<'py, PyArray1<f64>>, Bound<'py, PyAny>)> {
        let (x, batch) = &requests[part.request];
        let described = self.describe(peer.py(), (batch, part.is_in_order), &part.group)?;
        Ok((array(peer, x), described))
    }
}

impl SampledConstraints for SampledFunction {
    fn variable_count(&self) -> usize {
        self.n
    }

    fn constraint_count(&self) -> usize {
        self.size
    }

    fn population(&self) -> Option<u64> {
        self.rows
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
    ) -> Result<(), EvalError> {
        SampledConstraints::accumulate_while(self, x, batch, estimates, &|| Ok(()))
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        match wanted {
            Wanted::Value => 1,
            Wanted::Gradient => self.reads.0,
            _ => self.reads.1,
        }
    }

    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        SampledConstraints::accumulate_each(self, &[(x, *batch)], estimates, proceed)
    }

    fn accumulate_each(
        &self,
        requests: &[Request],
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        // Values alone are cheap, and are asked for where their standard errors matter. Shared runs
        // must be split as the objective splits them.
        let is_cheap = estimates.iter().all(|each| each.wanted() == Wanted::Value);
        let is_split = is_cheap && !self.is_shared && !self.is_statistic;
        self.add(
            requests,
            estimates,
            (!is_split).then_some(f64::NAN),
            proceed,
        )
    }

    fn is_statistic(&self) -> bool {
        self.is_statistic
    }

    fn shares_objective_runs(&self) -> bool {
        self.is_shared
    }

    fn has_gradients(&self) -> bool {
        self.has_jacobian
    }

    fn hessian_layout(&self) -> Layout {
        self.hessian_layout.clone()
    }

    fn hessian(
        &self,
        x: &[f64],
        batch: &Batch,
        weights: &[f64],
        values: &mut [f64],
    ) -> Result<(), EvalError> {
        self.average(batch, values, |peer, part| {
            peer.call_method1(
                intern!(peer.py(), "hessian"),
                (array(peer, x), array(peer, weights), part),
            )
        })
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        weights: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        if !self.has_products {
            return Err(EvalError::unsupported("products with the Hessian"));
        }
        self.average(batch, out, |peer, part| {
            let arguments = (array(peer, x), array(peer, weights), array(peer, v), part);
            peer.call_method1(intern!(peer.py(), "hessian_product"), arguments)
        })
    }
}

impl SampledObjective for SampledFunction {
    fn variable_count(&self) -> usize {
        self.n
    }

    fn population(&self) -> Option<u64> {
        self.rows
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), EvalError> {
        SampledObjective::accumulate_while(self, x, batch, estimate, &|| Ok(()))
    }

    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let estimates = std::slice::from_mut(estimate);
        SampledObjective::accumulate_each(self, &[(x, *batch)], estimates, proceed)
    }

    fn accumulate_each(
        &self,
        requests: &[Request],
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        self.add(requests, estimates, Some(0.0), proceed)
    }

    fn is_statistic(&self) -> bool {
        self.is_statistic
    }

    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        SampledConstraints::reads_per_sample(self, wanted)
    }

    fn has_gradient(&self) -> bool {
        self.has_jacobian
    }

    fn hessian_layout(&self) -> Layout {
        self.hessian_layout.clone()
    }

    fn hessian(&self, x: &[f64], batch: &Batch, values: &mut [f64]) -> Result<(), EvalError> {
        SampledConstraints::hessian(self, x, batch, &[1.0], values)
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        SampledConstraints::hessian_product(self, x, batch, &[1.0], v, out)
    }
}
