//! The figures of one iteration, in the user's terms.

use serde::{Deserialize, Serialize};
use sqp_algos::{Bounds, Counts, Objective, Problem, Progress, Solution};

/// A row of a trace. What the method has not measured is `None`, and an empty cell.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Row {
    /// Finished iterations.
    pub iteration: u64,
    /// The latest value of the objective.
    pub objective: Option<f64>,
    /// The latest violation of the constraints.
    pub feasibility: Option<f64>,
    /// The latest ‖∇L‖∞.
    pub stationarity: Option<f64>,
    /// α.
    pub step_size: Option<f64>,
    /// The Euclidean length of the step.
    pub step_length: Option<f64>,
    /// The batch for the gradient.
    pub batch_size: Option<u64>,
    /// The batch for function values.
    pub value_batch_size: Option<u64>,
    /// The merit function's parameter.
    pub penalty: Option<f64>,
    /// The samples so far.
    pub samples: u64,
    /// The passes over a finite sum so far.
    pub passes: Option<f64>,
    /// The steps of iterative linear solvers so far.
    pub inner_iterations: u64,
    /// The time so far.
    pub seconds: f64,
    /// With bounds or inequalities, that residual. The traces of earlier releases end before it.
    #[serde(default)]
    pub complementarity: Option<f64>,
    /// The barrier parameter of an interior-point step.
    #[serde(default)]
    pub barrier: Option<f64>,
}

/// Makes the rows of one problem's run.
#[derive(Clone, Copy, Debug)]
pub struct View {
    is_maximized: bool,
    is_sampled: bool,
    has_inequalities: bool,
    rows: Option<u64>,
}

impl View {
    /// For a problem whose objective is the user's own.
    pub fn of(problem: &Problem) -> Self {
        let is_bound = |bounds: Bounds| bounds.effective() != Bounds::FREE;
        let is_inequality = |bounds: Bounds| bounds.lower() != bounds.upper();
        Self {
            is_maximized: false,
            is_sampled: !matches!(problem.objective(), Objective::Exact(_)),
            has_inequalities: problem.variable_bounds().any(is_bound)
                || problem.constraint_bounds().any(is_inequality),
            rows: problem.objective().population(),
        }
    }

    /// Says whether the user maximises, so that the problem's objective is the negative of theirs.
    #[must_use]
    pub fn with_maximization(self, is_maximized: bool) -> Self {
        Self {
            is_maximized,
            ..self
        }
    }

    /// Whether the objective is sampled.
    pub fn is_sampled(&self) -> bool {
        self.is_sampled
    }

    /// Whether a variable has a bound, or a constraint is not an equality.
    pub fn has_inequalities(&self) -> bool {
        self.has_inequalities
    }

    /// The passes over the objective's rows, if it is a finite sum.
    pub fn passes(&self, counts: &Counts) -> Option<f64> {
        Some(counts.samples_read as f64 / self.rows? as f64)
    }

    /// The row of a run between two steps.
    pub fn row(&self, progress: &Progress) -> Row {
        let counts = progress.counts();
        Row {
            iteration: progress.iteration(),
            objective: progress.objective().map(|value| self.oriented(value)),
            feasibility: progress.feasibility(),
            stationarity: progress.stationarity(),
            step_size: progress.step_size(),
            step_length: progress.step_length(),
            batch_size: progress.gradient_batch().filter(|_| self.is_sampled),
            value_batch_size: progress.value_batch().filter(|_| self.is_sampled),
            penalty: progress.penalty(),
            samples: counts.samples(),
            passes: self.passes(&counts),
            inner_iterations: counts.inner_iterations,
            seconds: progress.seconds(),
            complementarity: progress.complementarity().filter(|_| self.has_inequalities),
            barrier: progress.detail("barrier"),
        }
    }

    /// The last row, with the figures of the result: the final point is measured after its step.
    pub fn concluded(&self, row: Row, solution: &Solution) -> Row {
        let measured = |value: f64| (!value.is_nan()).then_some(value);
        Row {
            objective: measured(self.oriented(solution.objective())),
            feasibility: measured(solution.feasibility()),
            stationarity: measured(solution.stationarity()),
            complementarity: measured(solution.complementarity()).filter(|_| self.has_inequalities),
            samples: solution.counts().samples(),
            passes: self.passes(&solution.counts()),
            seconds: solution.seconds(),
            ..row
        }
    }

    fn oriented(&self, value: f64) -> f64 {
        if self.is_maximized {
            0.0 - value
        } else {
            value
        }
    }
}
