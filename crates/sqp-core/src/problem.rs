//! An objective, its constraints and a start point, checked against each other.

use std::{fmt, ops::Range};

use crate::{
    Bounds, Constraints, DifferenceStep, Domain, Layout, Matrix, Objective, ProblemError,
    SampledConstraints, constraints::Unconstrained, error::expect_size,
};

type Names<'a> = Box<dyn Fn(usize) -> Option<String> + 'a>;

/// Minimise an objective subject to l ≤ c(x) ≤ u and bounds on x, from a start point. Unless
/// bounds are stated, the variables are free and the constraints are c(x) = 0.
///
/// The exact constraints come first, and then the [sampled ones](Self::with_sampled_constraints).
///
/// Its functions need not be `Send` or `Sync`, so neither is the problem: make it on the thread
/// that solves it.
pub struct Problem<'a> {
    objective: Objective<'a>,
    constraints: Box<dyn Constraints + 'a>,
    sampled: Vec<Box<dyn SampledConstraints + 'a>>,
    start: Vec<f64>,
    start_multipliers: Option<Vec<f64>>,
    start_bound_multipliers: Option<Vec<f64>>,
    variable_bounds: Option<Vec<Bounds>>,
    constraint_bounds: Option<Vec<Bounds>>,
    difference_step: DifferenceStep,
    domain: Option<Domain>,
    reported_sum: Option<(usize, Vec<(usize, f64)>)>,
    variable_names: Names<'a>,
    constraint_names: Names<'a>,
}

impl<'a> Problem<'a> {
    /// Joins the parts, and checks that their sizes and patterns agree.
    pub fn new(
        objective: Objective<'a>,
        constraints: impl Constraints + 'a,
        start: Vec<f64>,
    ) -> Result<Self, ProblemError> {
        let (n, m) = (objective.variable_count(), constraints.constraint_count());
        check_objective(&objective)?;
        expect_size(
            "variables of the constraints",
            n,
            constraints.variable_count(),
        )?;
        check_vector("the start point", n, &start)?;
        check_hessian(
            "order of the constraints' Hessian",
            n,
            &constraints.hessian_layout(),
        )?;
        if let Layout::Sparse(pattern) = constraints.jacobian_layout() {
            expect_size("rows of the Jacobian", m, pattern.rows())?;
            expect_size("columns of the Jacobian", n, pattern.columns())?;
        }
        check_differenced(&constraints)?;
        Ok(Self {
            objective,
            constraints: Box::new(constraints),
            sampled: Vec::new(),
            start,
            start_multipliers: None,
            start_bound_multipliers: None,
            variable_bounds: None,
            constraint_bounds: None,
            difference_step: DifferenceStep::Measured,
            domain: None,
            reported_sum: None,
            variable_names: Box::new(|_| None),
            constraint_names: Box::new(|_| None),
        })
    }

    /// A problem with no constraints.
    pub fn unconstrained(objective: Objective<'a>, start: Vec<f64>) -> Result<Self, ProblemError> {
        let constraints = Unconstrained(objective.variable_count());
        Self::new(objective, constraints, start)
    }

    /// Replaces the objective by one made from it: a noisy or a sharded version, say.
    pub fn map_objective<E: From<ProblemError>>(
        self,
        map: impl FnOnce(Objective<'a>) -> Result<Objective<'a>, E>,
    ) -> Result<Self, E> {
        let objective = map(self.objective)?;
        expect_size(
            "variables of the objective",
            self.start.len(),
            objective.variable_count(),
        )?;
        check_objective(&objective)?;
        Ok(Self { objective, ..self })
    }

    /// Adds constraints on means after those that the problem has, with an interval for each.
    pub fn with_sampled_constraints(
        mut self,
        constraints: impl SampledConstraints + 'a,
        bounds: Vec<Bounds>,
    ) -> Result<Self, ProblemError> {
        check_sampled(&constraints, self.variable_count(), bounds.len())?;
        if bounds.is_empty() {
            return Ok(self);
        }
        if let Some(multipliers) = &mut self.start_multipliers {
            multipliers.resize(multipliers.len() + bounds.len(), 0.0);
        }
        self.constraint_bounds = Some(self.constraint_bounds().chain(bounds).collect());
        self.sampled.push(Box::new(constraints));
        Ok(self)
    }

    /// Replaces each set of sampled constraints by one made from it: a sharded version, say.
    pub fn map_sampled_constraints<S: SampledConstraints + 'a, E: From<ProblemError>>(
        mut self,
        mut map: impl FnMut(Box<dyn SampledConstraints + 'a>) -> Result<S, E>,
    ) -> Result<Self, E> {
        for old in std::mem::take(&mut self.sampled) {
            let count = old.constraint_count();
            let new = map(old)?;
            check_sampled(&new, self.variable_count(), count)?;
            self.sampled.push(Box::new(new));
        }
        Ok(self)
    }

    /// Replaces the start point.
    pub fn with_start(self, start: Vec<f64>) -> Result<Self, ProblemError> {
        check_vector("the start point", self.variable_count(), &start)?;
        Ok(Self { start, ..self })
    }

    /// Sets the multipliers to start from.
    pub fn with_start_multipliers(self, multipliers: Vec<f64>) -> Result<Self, ProblemError> {
        check_vector(
            "the start multipliers",
            self.constraint_count(),
            &multipliers,
        )?;
        Ok(Self {
            start_multipliers: Some(multipliers),
            ..self
        })
    }

    /// Sets the multipliers of the variables' bounds to start from: ≥ 0 at an upper bound, ≤ 0 at
    /// a lower one, and zero for a variable that no bound holds.
    pub fn with_start_bound_multipliers(self, multipliers: Vec<f64>) -> Result<Self, ProblemError> {
        check_vector(
            "the start multipliers of the bounds",
            self.variable_count(),
            &multipliers,
        )?;
        Ok(Self {
            start_bound_multipliers: Some(multipliers),
            ..self
        })
    }

    /// Drops the start multipliers of the constraints and of the bounds, for a cold start.
    #[must_use]
    pub fn without_start_multipliers(self) -> Self {
        Self {
            start_multipliers: None,
            start_bound_multipliers: None,
            ..self
        }
    }

    /// States an interval for each variable. No function is evaluated outside them.
    pub fn with_variable_bounds(self, bounds: Vec<Bounds>) -> Result<Self, ProblemError> {
        expect_size(
            "bounds of the variables",
            self.variable_count(),
            bounds.len(),
        )?;
        Ok(Self {
            variable_bounds: Some(bounds),
            ..self
        })
    }

    /// States an interval for each constraint's value, in place of [`Bounds::ZERO`].
    pub fn with_constraint_bounds(self, bounds: Vec<Bounds>) -> Result<Self, ProblemError> {
        expect_size(
            "bounds of the constraints",
            self.constraint_count(),
            bounds.len(),
        )?;
        Ok(Self {
            constraint_bounds: Some(bounds),
            ..self
        })
    }

    /// States the step of the differences for exact functions that have no derivatives.
    pub fn with_difference_step(self, step: DifferenceStep) -> Result<Self, ProblemError> {
        step.check(self.variable_count())?;
        Ok(Self {
            difference_step: step,
            ..self
        })
    }

    /// Says that variable `index` will be reported with Σ factor · xⱼ added, for these (j, factor),
    /// as the intercept of centred features is. Its standard error is then that of the sum. It must have no bounds.
    pub fn with_reported_sum(
        self,
        index: usize,
        terms: Vec<(usize, f64)>,
    ) -> Result<Self, ProblemError> {
        let (n, last) = (
            self.variable_count(),
            terms.iter().map(|term| term.0).fold(index, usize::max),
        );
        expect_size(
            "variables of the reported sum",
            n,
            n.max(last.saturating_add(1)),
        )?;
        Ok(Self {
            reported_sum: Some((index, terms)),
            ..self
        })
    }

    /// Keeps every call of an exact objective and of its gradient to points where `rows`·x is within `bounds`,
    /// and moves the start there.
    ///
    /// Call it after setting the start and the variables' bounds. It adds no constraint: state these rows
    /// among the constraints too.
    pub fn with_domain(mut self, rows: Matrix, bounds: Vec<Bounds>) -> Result<Self, ProblemError> {
        if !matches!(self.objective, Objective::Exact(_)) {
            return Err(ProblemError::Conflict("a sampled objective and a domain"));
        }
        check_vector("the domain's rows", rows.values().len(), rows.values())?;
        let limits = Vec::from_iter(self.variable_bounds().map(Bounds::effective));
        let start = Vec::from_iter(
            limits
                .iter()
                .zip(&self.start)
                .map(|(limits, &x)| limits.nearest(x)),
        );
        let (domain, start) = Domain::new((rows, bounds), &start, &limits)?;
        (self.domain, self.start) = (Some(domain), start);
        Ok(self)
    }

    /// Where the objective may be called, if not everywhere within the bounds.
    pub fn domain(&self) -> Option<&Domain> {
        self.domain.as_ref()
    }

    /// Names the variables for messages, by their index.
    #[must_use]
    pub fn with_variable_names<S: Into<String>>(
        self,
        names: impl Fn(usize) -> Option<S> + 'a,
    ) -> Self {
        Self {
            variable_names: Box::new(move |index| names(index).map(S::into)),
            ..self
        }
    }

    /// Names the constraints for messages, by their index.
    #[must_use]
    pub fn with_constraint_names<S: Into<String>>(
        self,
        names: impl Fn(usize) -> Option<S> + 'a,
    ) -> Self {
        Self {
            constraint_names: Box::new(move |index| names(index).map(S::into)),
            ..self
        }
    }

    /// The number of variables, n.
    pub fn variable_count(&self) -> usize {
        self.start.len()
    }

    /// The number of constraints, m, exact and sampled.
    pub fn constraint_count(&self) -> usize {
        let sampled = self.sampled.iter().map(|set| set.constraint_count());
        self.constraints.constraint_count() + sampled.sum::<usize>()
    }

    /// The objective.
    pub fn objective(&self) -> &Objective<'a> {
        &self.objective
    }

    /// The exact constraints.
    pub fn constraints(&self) -> &(dyn Constraints + 'a) {
        &*self.constraints
    }

    /// Each set of sampled constraints, with its positions among all the constraints.
    pub fn sampled_constraints(
        &self,
    ) -> impl Iterator<Item = (Range<usize>, &(dyn SampledConstraints + 'a))> {
        let first = self.constraints.constraint_count();
        self.sampled.iter().scan(first, |end, set| {
            let start = std::mem::replace(end, *end + set.constraint_count());
            Some((start..*end, &**set))
        })
    }

    /// The start point.
    pub fn start(&self) -> &[f64] {
        &self.start
    }

    /// The multipliers to start from, if any were given.
    pub fn start_multipliers(&self) -> Option<&[f64]> {
        self.start_multipliers.as_deref()
    }

    /// The multipliers of the variables' bounds to start from, if any were given.
    pub fn start_bound_multipliers(&self) -> Option<&[f64]> {
        self.start_bound_multipliers.as_deref()
    }

    /// The variable and the terms of a [reported sum](Self::with_reported_sum).
    pub fn reported_sum(&self) -> Option<(usize, &[(usize, f64)])> {
        self.reported_sum
            .as_ref()
            .map(|(index, terms)| (*index, &terms[..]))
    }

    /// The interval of each variable.
    pub fn variable_bounds(&self) -> impl Iterator<Item = Bounds> + '_ {
        or_default(&self.variable_bounds, self.variable_count(), Bounds::FREE)
    }

    /// The interval of each constraint.
    pub fn constraint_bounds(&self) -> impl Iterator<Item = Bounds> + '_ {
        or_default(
            &self.constraint_bounds,
            self.constraint_count(),
            Bounds::ZERO,
        )
    }

    /// The step of differences.
    pub fn difference_step(&self) -> &DifferenceStep {
        &self.difference_step
    }

    /// A variable's name; `x[index]` if it has none.
    pub fn variable_name(&self, index: usize) -> String {
        (self.variable_names)(index).unwrap_or_else(|| format!("x[{index}]"))
    }

    /// A constraint's name; `c[index]` if it has none.
    pub fn constraint_name(&self, index: usize) -> String {
        (self.constraint_names)(index).unwrap_or_else(|| format!("c[{index}]"))
    }
}

impl fmt::Debug for Problem<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Problem")
            .field("variables", &self.variable_count())
            .field("constraints", &self.constraint_count())
            .finish_non_exhaustive()
    }
}

fn or_default(
    stated: &Option<Vec<Bounds>>,
    count: usize,
    default: Bounds,
) -> impl Iterator<Item = Bounds> + '_ {
    (0..count).map(move |index| stated.as_ref().map_or(default, |bounds| bounds[index]))
}

fn check_objective(objective: &Objective) -> Result<(), ProblemError> {
    if objective.variable_count() == 0 {
        return Err(ProblemError::Missing("variables"));
    }
    if objective.population() == Some(0) {
        return Err(ProblemError::Missing("rows in its finite sum"));
    }
    check_hessian(
        "order of the objective's Hessian",
        objective.variable_count(),
        &objective.hessian_layout(),
    )
}

fn check_differenced(constraints: &impl Constraints) -> Result<(), ProblemError> {
    let (pieces, m) = (
        constraints.differenced_rows(),
        constraints.constraint_count(),
    );
    let (mut end, mut covered) = (0, 0);
    for piece in &pieces {
        piece.step.check(constraints.variable_count())?;
        let Range { start, end: next } = piece.rows;
        expect_size("first of the differenced rows", start.max(end), start)?;
        expect_size("end of the differenced rows", next.max(start).min(m), next)?;
        (end, covered) = (next, covered + piece.rows.len());
    }
    match constraints.jacobian_layout() {
        Layout::Missing | Layout::Products if !pieces.is_empty() => {
            expect_size("differenced rows", m, covered)
        }
        _ => Ok(()),
    }
}

fn check_sampled(
    constraints: &dyn SampledConstraints,
    n: usize,
    bounds: usize,
) -> Result<(), ProblemError> {
    expect_size(
        "variables of the sampled constraints",
        n,
        constraints.variable_count(),
    )?;
    expect_size(
        "bounds of the sampled constraints",
        constraints.constraint_count(),
        bounds,
    )?;
    check_hessian(
        "order of the sampled constraints' Hessian",
        n,
        &constraints.hessian_layout(),
    )
}

fn check_hessian(what: &'static str, n: usize, layout: &Layout) -> Result<(), ProblemError> {
    let Layout::Sparse(pattern) = layout else {
        return Ok(());
    };
    expect_size(what, n, pattern.rows())?;
    pattern.expect_lower_triangle()
}

pub(crate) fn check_vector(
    what: &'static str,
    length: usize,
    values: &[f64],
) -> Result<(), ProblemError> {
    expect_size(what, length, values.len())?;
    match values.iter().position(|value| !value.is_finite()) {
        Some(index) => Err(ProblemError::NotFinite { what, index }),
        None => Ok(()),
    }
}
