//! A regression as its user states it, and the problem that it makes.

use std::{cell::Cell, fmt, rc::Rc};

use sqp_core::{Bounds, Matrix, Objective, Pattern, Problem, ProblemError, vector::dot};
use sqp_data::{DataError, Dataset, WeightConstraints};

use super::{
    LinearConstraint, Loss, MeanLoss, Parity,
    centring::Centring,
    gaps::Gaps,
    peers::Peers,
    shared_pass::{SharedGaps, SharedPass},
};

/// Constraints with a smaller share of entries than this are kept sparse.
const SPARSE_BELOW: f64 = 0.1;
/// A centred problem starts this share off the stated one, so that neither takes the other's checkpoint.
const CENTRED_START: f64 = 1e-6;

/// Minimise Σ wᵢ loss(aᵢᵀx, yᵢ) / Σ wᵢ + ½ ridge ‖x‖² subject to constraints.
///
/// x has one coefficient for each feature, and then the intercept if there is one. The problem's
/// constraints are the linear ones in the order given, then the norm, then those of each parity.
///
/// ```
/// use sqp_core::Bounds;
/// use sqp_problems::{
///     data::Dataset,
///     regression::{LinearConstraint, Loss, Regression},
/// };
///
/// let features = vec![1.0, 0.5, 2.0, 0.0, 3.0, 1.5];
/// let data = Dataset::dense(2, features, &[false; 3])?.with_responses(vec![2.0, 0.0, 5.0])?;
/// let at_most_one = Bounds::new(f64::NEG_INFINITY, 1.0);
/// let problem = Regression::new(&data, Loss::Poisson)?
///     .with_intercept()
///     .with_ridge(0.1)?
///     .with_bounds(0, Bounds::new(0.0, f64::INFINITY))?
///     .with_constraint(LinearConstraint::new([(0, 1.0), (1, 1.0)], at_most_one)?)?
///     .problem()?;
/// assert_eq!((problem.variable_count(), problem.constraint_count()), (3, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Regression {
    /// With the intercept's column.
    pub(super) data: Dataset,
    pub(super) loss: Loss,
    /// The coefficients before the intercept.
    pub(super) feature_count: usize,
    pub(super) ridge: f64,
    /// Empty while every coefficient is free.
    pub(super) bounds: Vec<Bounds>,
    pub(super) constraints: Vec<LinearConstraint>,
    pub(super) norm: Option<f64>,
    pub(super) parities: Vec<Parity>,
    pub(super) centring: Centring,
    pub(super) peers: Peers,
    pub(super) passes: Rc<Cell<f64>>,
}

impl Regression {
    /// The loss on `data`, whose rows are shared and not copied, with no intercept.
    pub fn new(data: &Dataset, loss: Loss) -> Result<Self, DataError> {
        loss.check(data)?;
        Ok(Self {
            data: data.clone(),
            loss,
            feature_count: data.feature_count(),
            ridge: 0.0,
            bounds: Vec::new(),
            constraints: Vec::new(),
            norm: None,
            parities: Vec::new(),
            centring: Centring::default(),
            peers: Peers::default(),
            passes: Rc::default(),
        })
    }

    /// Adds an intercept as the last coefficient. The ridge and the norm leave it out.
    #[must_use]
    pub fn with_intercept(mut self) -> Self {
        if !self.has_intercept() {
            self.data = self.data.with_ones();
            self.bounds
                .extend(self.bounds.first().map(|_| Bounds::FREE));
        }
        self
    }

    /// Adds ½ `strength` ‖x‖² to the mean loss.
    pub fn with_ridge(self, strength: f64) -> Result<Self, DataError> {
        if !(strength >= 0.0 && strength.is_finite()) {
            return Err(DataError::new(format!(
                "the ridge must be zero or more, not {strength}"
            )));
        }
        Ok(Self {
            ridge: strength,
            ..self
        })
    }

    /// Keeps one coefficient within `bounds`, as well as within those given before.
    pub fn with_bounds(mut self, index: usize, bounds: Bounds) -> Result<Self, DataError> {
        self.check_index(index)?;
        LinearConstraint::check_interval(bounds)?;
        self.bounds.resize(self.coefficient_count(), Bounds::FREE);
        let earlier = self.bounds[index];
        self.bounds[index] = Bounds::new(
            earlier.lower().max(bounds.lower()),
            earlier.upper().min(bounds.upper()),
        );
        LinearConstraint::check_interval(self.bounds[index])?;
        Ok(self)
    }

    /// Adds a linear constraint, which gets a multiplier.
    pub fn with_constraint(mut self, constraint: LinearConstraint) -> Result<Self, DataError> {
        if let Some(&(last, _)) = constraint.terms().last() {
            self.check_index(last)?;
        }
        self.constraints.push(constraint);
        Ok(self)
    }

    /// Adds ‖x‖² = `norm`².
    pub fn with_norm(self, norm: f64) -> Result<Self, DataError> {
        let norm = WeightConstraints::none(1).with_norm(norm)?.norm();
        Ok(Self { norm, ..self })
    }

    /// Adds the constraints of a parity.
    pub fn with_parity(mut self, parity: Parity) -> Result<Self, DataError> {
        let (found, rows) = (parity.groups().row_count(), self.data.row_count());
        if found != rows {
            return Err(DataError::new(format!(
                "the groups are of {found} rows, but the data have {rows}"
            )));
        }
        self.parities.push(parity);
        Ok(self)
    }

    /// Says that other processes hold more rows. `sum` replaces each entry by its sum over all.
    ///
    /// Every method that reads rows is then collective. A problem's objective and its parities are
    /// this process's parts, to be joined by `sqp_mpi::Sharded` and `sqp_mpi::ShardedConstraints`.
    #[must_use]
    pub fn with_peers(self, sum: impl Fn(&mut [f64]) + 'static) -> Self {
        Self {
            peers: Peers::new(sum),
            ..self
        }
    }

    /// The number of coefficients, the intercept included.
    pub fn coefficient_count(&self) -> usize {
        self.data.feature_count()
    }

    /// Whether the last coefficient is an intercept.
    pub fn has_intercept(&self) -> bool {
        self.coefficient_count() > self.feature_count
    }

    /// The position of the norm among the problem's constraints.
    pub fn norm_row(&self) -> Option<usize> {
        self.norm.map(|_| self.constraints.len())
    }

    /// The problem. It starts from all ones under a norm and for the logistic loss without an
    /// intercept, as in the papers; otherwise from the fit of the intercept alone.
    pub fn problem(&self) -> Result<Problem<'static>, DataError> {
        self.problem_with(Ok)
    }

    /// The problem, with `wrap` applied to its objective: to join it with those of the peers, say.
    pub fn problem_with<E: From<DataError>>(
        &self,
        wrap: impl FnOnce(Objective<'static>) -> Result<Objective<'static>, E>,
    ) -> Result<Problem<'static>, E> {
        self.problem_on(&self.data, wrap)
    }

    /// The problem in which the rows that have lost their weight in `weighted` are predicted perfectly.
    pub(super) fn problem_on<E: From<DataError>>(
        &self,
        weighted: &Dataset,
        wrap: impl FnOnce(Objective<'static>) -> Result<Objective<'static>, E>,
    ) -> Result<Problem<'static>, E> {
        let (rows, weight) = (self.peers.count(self.data.row_count()), self.total_weight());
        if !weight.is_normal() {
            let cause = match rows {
                0 => "the data have no rows".into(),
                _ => format!("the weights of the rows sum to {weight:?}"),
            };
            return Err(DataError::new(cause).into());
        }
        let mut objective = MeanLoss::new(weighted, self.loss)
            .with_weight_factor(rows as f64 / weight)
            .with_ridge(self.ridge, self.feature_count);
        // Processes would find different patterns, and a parity or a norm fills the system anyway.
        if self.has_sparse_constraints()
            && self.peers.are_none()
            && self.parities.is_empty()
            && self.norm.is_none()
        {
            objective = objective.beside_constraints(self.constraints.len());
        }
        let gaps = self
            .parities
            .iter()
            .map(|parity| self.gaps(parity, weighted));
        let pass = Rc::new(SharedPass::new(
            objective.clone(),
            gaps.collect::<Result<_, _>>()?,
        ));
        let objective = wrap(match self.parities.is_empty() {
            true => Objective::sampled(objective),
            false => Objective::sampled(Rc::clone(&pass)),
        })?;
        let (mut names, bounds) = self.exact_rows();
        let mut problem = Problem::new(objective, self.exact_constraints()?, self.start())
            .and_then(|problem| problem.with_constraint_bounds(bounds));
        for (index, parity) in self.parities.iter().enumerate() {
            let (own, bounds): (Vec<_>, _) = parity.rows().unzip();
            names.extend(own.into_iter().map(Some));
            problem = problem.and_then(|problem| {
                problem.with_sampled_constraints(SharedGaps(Rc::clone(&pass), index), bounds)
            });
        }
        let problem = problem.and_then(|problem| match self.bounds.is_empty() {
            true => Ok(problem),
            false => problem.with_variable_bounds(self.bounds.clone()),
        });
        let shifts = self
            .centring
            .centres
            .iter()
            .map(|&(j, centre)| (j, -centre));
        let problem = problem.and_then(|problem| match self.is_centred() {
            true => problem.with_reported_sum(self.feature_count, shifts.collect()),
            false => Ok(problem),
        });
        Ok(problem
            .map_err(invalid)?
            .with_constraint_names(move |row| names.get(row).cloned().flatten()))
    }

    /// The deviance 2 Σ wᵢ lossᵢ at x, given the problem's objective there.
    pub fn deviance(&self, x: &[f64], objective: f64) -> f64 {
        let penalised = &x[..self.feature_count];
        let loss = objective - 0.5 * self.ridge * dot(penalised, penalised);
        2.0 * self.total_weight() * loss
    }

    /// The deviance of the intercept alone, or without one of x = 0, as R's `glm` has it.
    pub fn null_deviance(&self) -> f64 {
        let score = self.lone_intercept();
        if !score.is_finite() {
            return 0.0;
        }
        let loss = |response, offset| self.loss.value_and_slope(score + offset, response).0;
        let of_labels = [0.0, 1.0].map(|label| loss(label, 0.0));
        if self.loss == Loss::Logistic && score == 0.0 {
            return 2.0 * self.total_weight() * of_labels[0];
        }
        2.0 * self.weighted_sum(|response, offset| match self.loss {
            Loss::Logistic => of_labels[response as usize],
            _ => loss(response, offset),
        })
    }

    /// Each parity, with the mean prediction of each of its groups at x.
    pub fn group_means(&self, x: &[f64]) -> Result<Vec<(&Parity, Vec<f64>)>, DataError> {
        let means = |parity| {
            Ok((
                parity,
                self.gaps(parity, &self.data)?.group_means(x, &self.peers),
            ))
        };
        self.parities.iter().map(means).collect()
    }

    /// The passes over the rows that no solver counts: those of the diagnosis.
    pub fn own_passes(&self) -> f64 {
        self.passes.get()
    }

    fn check_index(&self, index: usize) -> Result<(), DataError> {
        match self.coefficient_count() {
            count if index < count => Ok(()),
            count => Err(DataError::new(format!(
                "coefficient {index} is not below the number of coefficients, {count}"
            ))),
        }
    }

    /// Σ wᵢ term(yᵢ, offsetᵢ).
    fn weighted_sum(&self, term: impl Fn(f64, f64) -> f64) -> f64 {
        let rows = 0..self.data.row_count();
        let terms = rows.map(|row| {
            self.data.weight(row) * term(self.data.response(row), self.data.offset(row))
        });
        self.peers.total(terms.sum())
    }

    fn total_weight(&self) -> f64 {
        match self.data.weights() {
            Some(weights) => self.peers.total(weights.iter().sum()),
            None => self.peers.total(self.data.row_count() as f64),
        }
    }

    /// The best intercept when the other coefficients are zero; zero if there is no intercept.
    fn lone_intercept(&self) -> f64 {
        if !self.has_intercept() {
            return 0.0;
        }
        let mean_exposure = match self.loss {
            Loss::Poisson => self.weighted_sum(|_, offset| offset.exp()) / self.total_weight(),
            _ => 1.0,
        };
        self.loss.score(self.mean_response() / mean_exposure)
    }

    fn mean_response(&self) -> f64 {
        self.weighted_sum(|response, _| response) / self.total_weight()
    }

    fn start(&self) -> Vec<f64> {
        let is_ones = self.norm.is_some() || self.loss == Loss::Logistic && !self.has_intercept();
        let mut start = vec![f64::from(u8::from(is_ones)); self.coefficient_count()];
        if self.has_intercept() {
            let intercept = Some(self.lone_intercept()).filter(|score| score.is_finite());
            let intercept = intercept.unwrap_or(0.0);
            let mark = if self.is_centred() {
                CENTRED_START
            } else {
                0.0
            };
            start[self.feature_count] = intercept + mark * (1.0 + intercept.abs());
        }
        start
    }

    pub(super) fn bounds_of(&self, index: usize) -> Bounds {
        self.bounds.get(index).copied().unwrap_or(Bounds::FREE)
    }

    /// For each parity and each of its groups, what the Lagrangian charges for a row's prediction,
    /// where it charges 1 for the row's loss.
    pub(super) fn parity_prices(&self, multipliers: &[f64]) -> Vec<(&Parity, Vec<f64>)> {
        let mut rest = &multipliers[self.constraints.len() + usize::from(self.norm.is_some())..];
        let (weight, mut prices) = (self.total_weight(), Vec::new());
        for parity in &self.parities {
            let totals = parity.group_weights(&self.data, &self.peers);
            let factors = parity.factors(rest).into_iter().zip(totals);
            prices.push((
                parity,
                factors
                    .map(|(factor, total)| factor * weight / total)
                    .collect(),
            ));
            rest = &rest[parity.rows().count()..];
        }
        prices
    }

    fn gaps(&self, parity: &Parity, weighted: &Dataset) -> Result<Gaps, DataError> {
        Gaps::new(
            parity,
            [&self.data, weighted],
            self.loss,
            self.mean_response(),
            &self.peers,
        )
    }

    fn has_sparse_constraints(&self) -> bool {
        let entries: usize = self.constraints.iter().map(|row| row.terms().len()).sum();
        (entries as f64)
            < SPARSE_BELOW * self.constraints.len() as f64 * self.coefficient_count() as f64
    }

    fn exact_constraints(&self) -> Result<WeightConstraints, DataError> {
        let rows = self.constraints.iter().enumerate();
        let entries =
            rows.flat_map(|(i, row)| row.terms().iter().map(move |&(j, factor)| ((i, j), factor)));
        let (places, factors): (Vec<_>, Vec<_>) = entries.unzip();
        let mut matrix =
            Pattern::from_entries(self.constraints.len(), self.coefficient_count(), places)
                .and_then(|pattern| Matrix::sparse(pattern, factors))
                .map_err(invalid)?;
        if !self.has_sparse_constraints() {
            matrix = matrix.to_array().view().into();
        }
        let sides = self.constraints.iter().map(|row| row.standard_form().0);
        let linear = WeightConstraints::linear(matrix, sides.collect())?;
        match self.norm {
            Some(norm) => linear.with_norm_of_first(norm, self.feature_count),
            None => Ok(linear),
        }
    }

    /// The name and the interval of each of those.
    fn exact_rows(&self) -> (Vec<Option<String>>, Vec<Bounds>) {
        let linear = self.constraints.iter();
        linear
            .map(|row| (row.name().map(String::from), row.standard_form().1))
            .chain(self.norm.map(|_| (Some("norm".into()), Bounds::ZERO)))
            .unzip()
    }
}

fn invalid(error: ProblemError) -> DataError {
    DataError::new(error.to_string())
}

impl fmt::Debug for Regression {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Regression")
            .field("data", &self.data)
            .field("loss", &self.loss)
            .finish_non_exhaustive()
    }
}
