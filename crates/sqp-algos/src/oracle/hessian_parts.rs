//! The objective's and the constraints' parts of the Hessian, and how they are summed.

use std::cell::{OnceCell, RefCell};

use sqp_core::{EvalError, Layout, Matrix, Pattern, Problem, SymmetricMatrix, vector::axpy};

use super::first_not_finite;
use crate::status::Stop;

/// The layouts of the objective's and the constraints' parts, and how their sum is put together.
pub(super) struct SecondOrder {
    pub(super) objective: Part,
    pub(super) constraints: Part,
    pub(super) sets: Vec<Part>,
    union: OnceCell<Option<Union>>,
}

pub(super) struct Part {
    pub(super) layout: Layout,
    values: RefCell<Option<SymmetricMatrix>>,
}

/// The pattern of the sum of sparse parts, and where each part's entries lie in it.
pub(super) struct Union {
    pub(super) pattern: Pattern,
    pub(super) positions: Vec<Vec<usize>>,
}

impl SecondOrder {
    pub(super) fn new(problem: &Problem) -> Self {
        let part = |layout| Part {
            layout,
            values: RefCell::new(None),
        };
        Self {
            objective: part(problem.objective().hessian_layout()),
            constraints: part(problem.constraints().hessian_layout()),
            sets: Vec::from_iter(
                problem
                    .sampled_constraints()
                    .map(|(_, set)| part(set.hessian_layout())),
            ),
            union: OnceCell::new(),
        }
    }

    /// The objective's, the exact constraints', and each set's.
    pub(super) fn parts(&self) -> impl Iterator<Item = &Part> {
        [&self.objective, &self.constraints]
            .into_iter()
            .chain(&self.sets)
    }

    /// Where the entries of one of the `parts` lie in a sparse sum.
    pub(super) fn positions(&self, part: usize) -> Option<&[usize]> {
        self.union().map(|union| &*union.positions[part])
    }

    pub(super) fn union(&self) -> Option<&Union> {
        let build = || {
            let patterns = self.parts().map(|part| match &part.layout {
                Layout::Sparse(pattern) => Some(pattern),
                _ => None,
            });
            let patterns: Vec<&Pattern> = patterns.collect::<Option<_>>()?;
            let (n, entries) = (
                patterns[0].rows(),
                patterns.iter().flat_map(|part| part.entries()),
            );
            let pattern = Pattern::from_entries(n, n, entries).ok()?;
            let positions = Vec::from_iter(patterns.iter().map(|part| {
                part.entries()
                    .filter_map(|(row, column)| pattern.position(row, column))
                    .collect()
            }));
            Some(Union { pattern, positions })
        };
        self.union.get_or_init(build).as_ref()
    }
}

impl Part {
    pub(super) fn is_matrix(&self) -> bool {
        matches!(self.layout, Layout::Dense | Layout::Sparse(_))
    }

    pub(super) fn is_zero(&self) -> bool {
        matches!(&self.layout, Layout::Sparse(pattern) if pattern.entry_count() == 0)
    }

    /// Has `fill` write this part's matrix, then hands it to `read`.
    pub(super) fn with_matrix(
        &self,
        n: usize,
        fill: impl FnOnce(&mut [f64]) -> Result<(), Stop>,
        read: impl FnOnce(&SymmetricMatrix),
    ) -> Result<(), Stop> {
        let mut slot = self.values.borrow_mut();
        let matrix = match (&mut *slot, &self.layout) {
            (Some(matrix), _) => matrix,
            (empty, Layout::Sparse(pattern)) => empty.insert(sparse_zeros(pattern)?),
            (empty, _) => empty.insert(SymmetricMatrix::zeros(n)),
        };
        if !matrix.values().is_empty() {
            fill(matrix.values_mut())?;
        }
        read(matrix);
        Ok(())
    }

    /// This part alone, as a new matrix.
    pub(super) fn assemble(
        &self,
        n: usize,
        fill: impl FnOnce(&mut [f64]) -> Result<(), Stop>,
        product: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
    ) -> Result<SymmetricMatrix, Stop> {
        let mut matrix = match &self.layout {
            Layout::Sparse(pattern) => sparse_zeros(pattern)?,
            _ => SymmetricMatrix::zeros(n),
        };
        if !self.is_matrix() {
            self.add_to(&mut matrix, None, fill, product)?;
        } else if !matrix.values().is_empty() {
            fill(matrix.values_mut())?;
        }
        expect_finite(matrix.values())?;
        Ok(matrix)
    }

    /// Adds this part to `sum`, by `positions` if that is sparse.
    pub(super) fn add_to(
        &self,
        sum: &mut SymmetricMatrix,
        positions: Option<&[usize]>,
        fill: impl FnOnce(&mut [f64]) -> Result<(), Stop>,
        product: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let (n, sum) = (sum.order(), sum.values_mut());
        if self.is_matrix() {
            return self.with_matrix(n, fill, |part| match (positions, part.pattern()) {
                (Some(positions), _) => positions
                    .iter()
                    .zip(part.values())
                    .for_each(|(&position, value)| sum[position] += value),
                (None, None) => axpy(1.0, part.values(), sum),
                (None, Some(_)) => part.lower_entries().for_each(|(row, column, value)| {
                    sum[row * n + column] += value;
                    sum[column * n + row] = sum[row * n + column];
                }),
            });
        }
        add_columns(n, sum, product)
    }
}

/// Adds to a dense matrix the symmetric part of the one that has these products.
pub(super) fn add_columns(
    n: usize,
    sum: &mut [f64],
    mut product: impl FnMut(&[f64], &mut [f64]) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let (mut unit, mut column_values) = (vec![0.0; n], vec![0.0; n]);
    for column in 0..n {
        unit[column] = 1.0;
        product(&unit, &mut column_values)?;
        unit[column] = 0.0;
        for (row, value) in column_values.iter().enumerate() {
            sum[row * n + column] += 0.5 * value;
            sum[column * n + row] += 0.5 * value;
        }
    }
    Ok(())
}

pub(super) fn sparse_zeros(pattern: &Pattern) -> Result<SymmetricMatrix, Stop> {
    Ok(SymmetricMatrix::new(Matrix::sparse_zeros(pattern.clone())).map_err(EvalError::new)?)
}

pub(super) fn expect_finite(values: &[f64]) -> Result<(), Stop> {
    first_not_finite(values).map_or(Ok(()), |_| {
        Err(Stop::not_finite("the Hessian of the Lagrangian"))
    })
}
