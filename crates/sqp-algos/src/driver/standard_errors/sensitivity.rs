//! How errors in the gradient and in the sampled constraints move a solution: by the inverse KKT matrix.

use sqp_core::{
    Matrix, Pattern, SymmetricMatrix, derive_seed,
    vector::{axpy, dot, norm_2, scale},
};
use sqp_linalg::KktSolver;

use crate::{oracle::Oracle, status::Stop};

/// Curvature below a few times the first of these, as a share of the diagonal's, is taken for none.
/// The second serves where rounding has left more negative curvature than that.
const FLAT: [f64; 2] = [1e-13, 1e-11];
/// Each round leaves δ/(δ + λ) of a direction with curvature λ, for a shift δ.
const ROUNDS: usize = 8;
/// What must be left of a variable after those rounds, from a start of size 1, for it to be flat.
const REMAINDER: f64 = 1e-5;
/// A row with less than this share of itself outside the others depends on them.
const INDEPENDENT: f64 = 1e-8;
const PROBES: u64 = 2;

/// The KKT system of the active constraints, in the variables that are not on a bound. Each has
/// the unit in which its own curvature is 1.
pub(super) struct Sensitivity<'a> {
    oracle: &'a Oracle<'a>,
    kkt: KktSolver,
    pub(super) hessian: SymmetricMatrix,
    pub(super) jacobian: Matrix,
    /// The index and the unit of each of those variables.
    pub(super) free: Vec<(usize, f64)>,
    /// For each of them, whether it can move at no cost.
    pub(super) is_undetermined: Vec<bool>,
    /// The sampled constraints that are active.
    pub(super) sampled_rows: Vec<usize>,
    /// The response to each entry of an error, once that is worth forming.
    columns: Option<Vec<Vec<f64>>>,
}

impl<'a> Sensitivity<'a> {
    /// `None` if every variable is on a bound.
    pub(super) fn new(
        oracle: &'a Oracle<'a>,
        x: &[f64],
        multipliers: &[f64],
        hessian: SymmetricMatrix,
    ) -> Result<Option<Self>, Stop> {
        let mut jacobian = oracle.new_jacobian()?;
        oracle.jacobian(x, &mut jacobian)?;
        let free = free_variables(oracle, x, &hessian);
        if free.is_empty() {
            return Ok(None);
        }
        let mut of_variables = vec![None; oracle.n];
        for (position, &(index, unit)) in free.iter().enumerate() {
            of_variables[index] = Some((position, unit));
        }
        let (mut active, limits) = (0, oracle.constraint_bounds().enumerate());
        // A sampled row that depends on others, as the gaps among three groups do, has their errors too.
        let mut basis = Vec::new();
        let mut is_new = |row: usize| {
            let is_sparse = row < oracle.exact_rows && jacobian.pattern().is_some();
            if is_sparse || !oracle.has_sampled_constraints() {
                return true;
            }
            let mut gradient = vec![0.0; free.len()];
            for (column, value) in jacobian.row(row) {
                of_variables[column].inspect(|&(position, unit)| gradient[position] = unit * value);
            }
            extend_basis(&mut basis, gradient)
        };
        let of_constraints =
            Vec::from_iter(limits.zip(multipliers).map(|((row, bounds), &multiplier)| {
                let is_active =
                    (bounds.lower() == bounds.upper() || multiplier != 0.0) && is_new(row);
                active += usize::from(is_active);
                is_active.then(|| (active - 1, 1.0))
            }));
        let is_sparse = hessian.pattern().is_some();
        let mirrored = hessian
            .lower_entries()
            .filter(|_| !is_sparse)
            .map(|(row, column, value)| (column, row, value));
        let entries = hessian.lower_entries().chain(mirrored);
        let hessian = SymmetricMatrix::new(reduced(entries, is_sparse, [&of_variables; 2])?)
            .map_err(|error| Stop::stalled(error.to_string()))?;
        let jacobian = reduced(
            jacobian.entries(),
            jacobian.pattern().is_some(),
            [&of_constraints, &of_variables],
        )?;

        let mut sensitivity = Self {
            oracle,
            kkt: KktSolver::new(Some(&hessian), &jacobian)?,
            hessian: SymmetricMatrix::zeros(0),
            jacobian: Matrix::zeros(0, 0),
            is_undetermined: vec![false; free.len()],
            free,
            sampled_rows: Vec::from_iter(
                (oracle.exact_rows..oracle.m).filter(|&row| of_constraints[row].is_some()),
            ),
            columns: None,
        };
        sensitivity.factor(&hessian, &jacobian)?;
        (sensitivity.hessian, sensitivity.jacobian) = (hessian, jacobian);
        Ok(Some(sensitivity))
    }

    /// Finds the undetermined variables, and keeps a shift in the factors only if there are some.
    fn factor(&mut self, hessian: &SymmetricMatrix, jacobian: &Matrix) -> Result<(), Stop> {
        let is_minimum = |this: &mut Self, shift| {
            let inertia = this
                .oracle
                .factor(&mut this.kkt, Some(hessian), jacobian, shift, 0.0)?;
            Ok::<_, Stop>(inertia.positive >= this.free.len())
        };
        for shift in FLAT {
            if !is_minimum(self, shift)? {
                continue;
            }
            self.mark_flat_variables(shift)?;
            let flat = self
                .is_undetermined
                .iter()
                .filter(|&&is_flat| is_flat)
                .count();
            if flat == 0 && is_minimum(self, 0.0)?
                || flat < self.free.len() && is_minimum(self, shift)?
            {
                return Ok(());
            }
        }
        Err(Stop::stalled(
            "the Hessian is not positive definite along the constraints, so x is not an isolated minimum",
        ))
    }

    /// Powers of δ(H + δI)⁻¹ tend to the projection onto the null space of H.
    fn mark_flat_variables(&mut self, shift: f64) -> Result<(), Stop> {
        for probe in 0..PROBES {
            let entry = |j| derive_seed(probe, j as u64) as i64 as f64 / i64::MAX as f64;
            let mut v = Vec::from_iter((0..self.free.len()).map(entry));
            for _ in 0..ROUNDS {
                v = self.apply(&v)?;
                scale(shift, &mut v);
            }
            self.as_reported(&mut v);
            for (is_flat, left) in self.is_undetermined.iter_mut().zip(v) {
                *is_flat |= left.abs() > REMAINDER;
            }
        }
        Ok(())
    }

    /// Turns a move of the free variables into that of the variables as the problem reports them.
    pub(super) fn as_reported(&self, moves: &mut [f64]) {
        let position = |index| self.free.binary_search_by_key(&index, |free| free.0).ok();
        if let Some((index, terms)) = self.oracle.problem().reported_sum()
            && let Some(sum) = position(index)
        {
            let term = |&(index, factor): &(usize, f64)| {
                position(index).map(|at| factor * self.free[at].1 * moves[at])
            };
            moves[sum] += terms.iter().filter_map(term).sum::<f64>() / self.free[sum].1;
        }
    }

    /// Forms the responses, after which a product costs less than a solve, and far less for a sparse vector.
    pub(super) fn form(&mut self) -> Result<(), Stop> {
        if self.columns.is_some() {
            return Ok(());
        }
        let order = self.free.len() + self.sampled_rows.len();
        let unit = |j: usize| Vec::from_iter((0..order).map(|i| f64::from(u8::from(i == j))));
        self.columns = Some(
            (0..order)
                .map(|j| self.apply(&unit(j)))
                .collect::<Result<_, _>>()?,
        );
        Ok(())
    }

    /// Minus the move of the free variables for an error v: in their gradient, and then, if v goes on,
    /// in the active sampled constraints.
    pub(super) fn apply(&mut self, v: &[f64]) -> Result<Vec<f64>, Stop> {
        let order = self.free.len();
        let mut product = vec![0.0; order];
        if let Some(columns) = &self.columns {
            for (column, &entry) in columns.iter().zip(v).filter(|(_, entry)| **entry != 0.0) {
                axpy(entry, column, &mut product);
            }
            return Ok(product);
        }
        product.copy_from_slice(&v[..order]);
        product.resize(2 * order + self.kkt.constraint_count() - v.len(), 0.0);
        product.extend(&v[order..]);
        self.oracle.back_solve(&mut self.kkt, &mut product)?;
        product.truncate(order);
        Ok(product)
    }
}

/// Adds the part of v that is outside an orthonormal basis, and says whether there was one.
fn extend_basis(basis: &mut Vec<Vec<f64>>, mut v: Vec<f64>) -> bool {
    let whole = norm_2(&v);
    // The second sweep removes what cancellation leaves of the first.
    for unit in basis.iter().chain(&*basis) {
        axpy(-dot(unit, &v), unit, &mut v);
    }
    let is_new = norm_2(&v) > INDEPENDENT * whole;
    scale(norm_2(&v).recip(), &mut v);
    basis.extend(is_new.then_some(v));
    is_new
}

/// The index and the unit of each variable that is not on a bound.
fn free_variables(oracle: &Oracle, x: &[f64], hessian: &SymmetricMatrix) -> Vec<(usize, f64)> {
    let mut diagonal = vec![0.0; x.len()];
    for (row, _, value) in hessian
        .lower_entries()
        .filter(|(row, column, _)| row == column)
    {
        diagonal[row] = value.abs();
    }
    // A variable with no curvature of its own may get some through the constraints.
    let least = diagonal
        .iter()
        .copied()
        .filter(|value| value.is_normal())
        .reduce(f64::min);
    let unit = |j: usize| diagonal[j].max(least.unwrap_or(1.0)).sqrt().recip();
    let bounds = oracle.problem().variable_bounds().enumerate();
    bounds
        .filter(|&(j, bounds)| bounds.lower() < x[j] && x[j] < bounds.upper())
        .map(|(j, _)| (j, unit(j)))
        .collect()
}

/// For each row or column that is kept, its new position and a factor.
type Selection = [Option<(usize, f64)>];

fn reduced(
    entries: impl Iterator<Item = (usize, usize, f64)>,
    is_sparse: bool,
    [rows, columns]: [&Selection; 2],
) -> Result<Matrix, Stop> {
    let kept = entries.filter_map(|(row, column, value)| {
        let ((row, left), (column, right)) = (rows[row]?, columns[column]?);
        Some((row, column, left * value * right))
    });
    let [height, width] = [rows, columns].map(|selection| selection.iter().flatten().count());
    if !is_sparse {
        let mut matrix = Matrix::zeros(height, width);
        kept.for_each(|(row, column, value)| matrix.values_mut()[row * width + column] = value);
        return Ok(matrix);
    }
    // The entries come row by row, which is also the order of the new matrix's values.
    let (places, values): (Vec<_>, Vec<_>) = kept
        .map(|(row, column, value)| ((row, column), value))
        .unzip();
    Pattern::from_entries(height, width, places)
        .and_then(|pattern| Matrix::sparse(pattern, values))
        .map_err(|error| Stop::stalled(error.to_string()))
}
