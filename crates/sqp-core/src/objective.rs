//! The three kinds of objective.

use std::fmt;

use crate::{Batch, Estimate, EvalError, Layout, Request, Wanted};

/// Asks the solver whether an evaluation may make its next call. Processes that share a problem
/// must all ask equally often.
pub type Proceed<'p> = &'p dyn Fn() -> Result<(), EvalError>;

/// Makes a call for each item, and asks `proceed` between them.
pub fn in_turn<T>(
    items: impl Iterator<Item = T>,
    proceed: Proceed,
    mut call: impl FnMut(T) -> Result<(), EvalError>,
) -> Result<(), EvalError> {
    items.enumerate().try_for_each(|(position, item)| {
        if position > 0 {
            proceed()?;
        }
        call(item)
    })
}

/// An objective that can be evaluated exactly. Only the value is required.
///
/// Methods overwrite the whole of the buffer they are given.
#[allow(unused_variables)]
pub trait ExactObjective {
    /// The number of variables, n.
    fn variable_count(&self) -> usize;

    /// f(x).
    fn value(&self, x: &[f64]) -> Result<f64, EvalError>;

    /// f at several points, which may be worked on at once. The result is that of `value` at each.
    fn value_each(
        &self,
        points: &[&[f64]],
        values: &mut [f64],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        in_turn(points.iter().zip(values), proceed, |(x, value)| {
            self.value(x).map(|found| *value = found)
        })
    }

    /// ∇f(x). Without it, solvers take differences.
    fn gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported("the objective's gradient"))
    }

    /// f(x) and ∇f(x), for objectives where the two share work.
    fn value_and_gradient(&self, x: &[f64], gradient: &mut [f64]) -> Result<f64, EvalError> {
        self.gradient(x, gradient)?;
        self.value(x)
    }

    /// How many calls of f one gradient makes: 1 if a single function returns both. They count
    /// against a limit on calls. The value at the same point is then taken to be remembered.
    fn calls_per_gradient(&self) -> u64 {
        0
    }

    /// How ∇²f is supplied. [`Layout::Dense`] or [`Layout::Products`] without its method asks for
    /// differences of the gradient.
    fn hessian_layout(&self) -> Layout {
        Layout::Missing
    }

    /// The values of ∇²f(x), for a dense or sparse layout.
    fn hessian(&self, x: &[f64], values: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported("the objective's Hessian"))
    }

    /// ∇²f(x) v. Required for [`Layout::Products`], optional otherwise.
    fn hessian_product(&self, x: &[f64], v: &[f64], out: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported(
            "products with the objective's Hessian",
        ))
    }
}

/// An objective E[F(x; ξ)] known through means over batches of samples.
///
/// A batch must name the same ξ at every x: take them from [`Batch::sample_seeds`], or from
/// [`Batch::rows`] for data. Solvers never pass an empty batch.
#[allow(unused_variables)]
pub trait SampledObjective {
    /// The number of variables, n.
    fn variable_count(&self) -> usize;

    /// The number of rows N if this is the mean of a finite sum; `None` for an endless source.
    fn population(&self) -> Option<u64> {
        None
    }

    /// Adds the batch's samples at x to `estimate`, which says what is [wanted](Estimate::wanted).
    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), EvalError>;

    /// Several requests, which may be worked on at once, with one estimate for each. The result is
    /// that of `accumulate_while` on each.
    fn accumulate_each(
        &self,
        requests: &[Request],
        estimates: &mut [Estimate],
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        in_turn(
            requests.iter().zip(estimates),
            proceed,
            |((x, batch), estimate)| self.accumulate_while(x, batch, estimate, proceed),
        )
    }

    /// True for a function of a whole batch that is no mean of its samples, such as a variance or a
    /// quantile. Its values on small batches are biased, and do not average to that on a large one.
    fn is_statistic(&self) -> bool {
        false
    }

    /// The same, for an objective that makes several calls of a slow function. It asks `proceed`
    /// between them and returns its error, so that a time limit can end a run within a batch.
    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        self.accumulate(x, batch, estimate)
    }

    /// How often `accumulate` asks a function for each sample: 2 if one gives the value and another
    /// the gradient. Each time counts against a limit on samples.
    fn reads_per_sample(&self, wanted: Wanted) -> u64 {
        1
    }

    /// False if `accumulate` takes its gradients by narrow differences of each sample. Where samples
    /// jump or do not replay, `auto` then asks for values alone, and takes wide differences itself.
    fn has_gradient(&self) -> bool {
        true
    }

    /// How the mean Hessian is supplied.
    fn hessian_layout(&self) -> Layout {
        Layout::Missing
    }

    /// The values of the batch's mean Hessian, for a dense or sparse layout.
    fn hessian(&self, x: &[f64], batch: &Batch, values: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported("the objective's Hessian"))
    }

    /// The batch's mean Hessian times v. Required for [`Layout::Products`], optional otherwise.
    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        Err(EvalError::unsupported(
            "products with the objective's Hessian",
        ))
    }

    /// The diagonal of the batch's mean Hessian. Optional: it scales problems too wide for a matrix.
    fn hessian_diagonal(&self, x: &[f64], batch: &Batch, out: &mut [f64]) -> Result<(), EvalError> {
        Err(EvalError::unsupported(
            "the diagonal of the objective's Hessian",
        ))
    }

    /// How many samples of the gradient cost as much as one of the Hessian matrix. An objective that has
    /// products and a diagonal too can say so, and `auto` tries those first if the matrix is dear.
    fn hessian_cost(&self) -> Option<f64> {
        None
    }

    /// The largest `vote` among the processes that share this objective.
    ///
    /// Solvers pass every decision that depends on one process (its clock, a signal) through here,
    /// so that all of them stop together.
    fn consensus(&self, vote: u64) -> Result<u64, EvalError> {
        Ok(vote)
    }
}

/// The mean of N terms, stated one row at a time.
///
/// This is the short way to state a finite sum. For speed, implement [`SampledObjective`] with a
/// [`population`](SampledObjective::population), which sees a whole batch at once.
#[allow(unused_variables)]
pub trait FiniteSum {
    /// The number of variables, n.
    fn variable_count(&self) -> usize;

    /// The number of terms, N.
    fn row_count(&self) -> u64;

    /// The value of one term; if asked, also writes its gradient into a buffer of zeros.
    fn term(&self, x: &[f64], row: u64, gradient: Option<&mut [f64]>) -> Result<f64, EvalError>;

    /// Whether [`add_hessian_product`](Self::add_hessian_product) is supplied.
    fn has_hessian_products(&self) -> bool {
        false
    }

    /// Adds one term's Hessian times v to `sum`.
    fn add_hessian_product(
        &self,
        x: &[f64],
        row: u64,
        v: &[f64],
        sum: &mut [f64],
    ) -> Result<(), EvalError> {
        Err(EvalError::unsupported(
            "products with the objective's Hessian",
        ))
    }
}

/// An objective of any kind.
#[non_exhaustive]
pub enum Objective<'a> {
    /// Evaluated exactly.
    Exact(Box<dyn ExactObjective + 'a>),
    /// Evaluated on batches: a finite sum or an endless source.
    Sampled(Box<dyn SampledObjective + 'a>),
}

impl<'a> Objective<'a> {
    /// An exact objective.
    pub fn exact(objective: impl ExactObjective + 'a) -> Self {
        Self::Exact(Box::new(objective))
    }

    /// A sampled objective.
    pub fn sampled(objective: impl SampledObjective + 'a) -> Self {
        Self::Sampled(Box::new(objective))
    }

    /// A finite sum stated by rows.
    pub fn finite_sum(objective: impl FiniteSum + 'a) -> Self {
        Self::sampled(RowByRow(objective))
    }

    /// The number of variables, n.
    pub fn variable_count(&self) -> usize {
        match self {
            Self::Exact(objective) => objective.variable_count(),
            Self::Sampled(objective) => objective.variable_count(),
        }
    }

    /// How the Hessian is supplied.
    pub fn hessian_layout(&self) -> Layout {
        match self {
            Self::Exact(objective) => objective.hessian_layout(),
            Self::Sampled(objective) => objective.hessian_layout(),
        }
    }

    /// The number of rows, if this is a finite sum.
    pub fn population(&self) -> Option<u64> {
        match self {
            Self::Exact(_) => None,
            Self::Sampled(objective) => objective.population(),
        }
    }
}

impl fmt::Debug for Objective<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self {
            Self::Exact(_) => "Exact",
            Self::Sampled(_) => "Sampled",
        };
        f.debug_struct(kind)
            .field("variables", &self.variable_count())
            .field("population", &self.population())
            .finish_non_exhaustive()
    }
}

struct RowByRow<F>(F);

impl<F: FiniteSum> SampledObjective for RowByRow<F> {
    fn variable_count(&self) -> usize {
        self.0.variable_count()
    }

    fn population(&self) -> Option<u64> {
        Some(self.0.row_count())
    }

    fn accumulate(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
    ) -> Result<(), EvalError> {
        self.accumulate_while(x, batch, estimate, &|| Ok(()))
    }

    fn accumulate_while(
        &self,
        x: &[f64],
        batch: &Batch,
        estimate: &mut Estimate,
        proceed: Proceed,
    ) -> Result<(), EvalError> {
        let mut gradient = vec![0.0; estimate.gradient().len()];
        in_turn(batch.rows(self.0.row_count()), proceed, |row| {
            gradient.fill(0.0);
            let value = self.0.term(
                x,
                row,
                estimate.wanted().gradient().then_some(&mut gradient),
            )?;
            estimate.push(value, &gradient);
            Ok(())
        })
    }

    fn hessian_layout(&self) -> Layout {
        if self.0.has_hessian_products() {
            Layout::Products
        } else {
            Layout::Missing
        }
    }

    fn hessian_product(
        &self,
        x: &[f64],
        batch: &Batch,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), EvalError> {
        out.fill(0.0);
        for row in batch.rows(self.0.row_count()) {
            self.0.add_hessian_product(x, row, v, out)?;
        }
        crate::vector::scale(1.0 / batch.size() as f64, out);
        Ok(())
    }
}
