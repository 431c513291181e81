//! Second derivatives, from whichever form the problem has.
//!
//! `batch` is the sample for the sampled parts; `None` is all their rows.

use sqp_core::{
    Batch, Estimate, EvalError, Layout, Objective, SymmetricMatrix, Wanted, vector::axpy,
};

use super::{
    Oracle, Price, expect_room, first_not_finite,
    hessian_parts::{Part, add_columns, expect_finite, sparse_zeros},
    sets::within,
};
use crate::status::Stop;

/// x, a set's own multipliers, and the batch.
type SetPoint<'p> = (&'p [f64], &'p [f64], Option<&'p Batch>);

impl Oracle<'_> {
    /// Whether the problem supplies every part of the Hessian as a matrix.
    pub(crate) fn has_hessian_matrix(&self) -> bool {
        self.second_order.parts().all(Part::is_matrix)
    }

    /// Whether it does so for the objective and the sampled constraints.
    pub(crate) fn has_sampled_hessian_matrices(&self) -> bool {
        self.second_order.objective.is_matrix()
            && self.second_order.sets.iter().all(Part::is_matrix)
    }

    /// Whether every sampled function has second derivatives, in some form.
    pub(crate) fn has_sampled_hessians(&self) -> bool {
        let objective = self.is_sampled().then_some(&self.second_order.objective);
        objective
            .into_iter()
            .chain(&self.second_order.sets)
            .all(|part| part.layout != Layout::Missing)
    }

    /// Whether the problem supplies every part of the Hessian, as a matrix or as products.
    pub(crate) fn has_hessian(&self) -> bool {
        self.second_order
            .parts()
            .all(|part| part.layout != Layout::Missing)
    }

    /// Whether the constraints have no second derivatives, as the problem states or their values show.
    pub(crate) fn has_linear_constraints(&self) -> bool {
        let have_proved =
            self.differences.has_rows() && self.differences.linear_rows() == self.exact_rows;
        (self.second_order.constraints.is_zero() || have_proved)
            && self.second_order.sets.iter().all(Part::is_zero)
    }

    /// A matrix for `hessian` to fill: sparse if all parts are, otherwise dense.
    pub(crate) fn new_hessian(&self) -> Result<SymmetricMatrix, Stop> {
        if let Some(union) = self.second_order.union() {
            return sparse_zeros(&union.pattern);
        }
        if !self.has_hessian_matrix() {
            expect_room("the Hessian", self.n, self.n)?;
        }
        Ok(SymmetricMatrix::zeros(self.n))
    }

    /// ∇²L(x, λ), into a matrix from `new_hessian`. A part that is no matrix costs n products.
    pub(crate) fn hessian(
        &self,
        x: &[f64],
        multipliers: &[f64],
        batch: Option<&Batch>,
        hessian: &mut SymmetricMatrix,
    ) -> Result<(), Stop> {
        hessian.values_mut().fill(0.0);
        // The sets come first, since one that shares the objective's rows can read them for both.
        self.add_set_hessians(x, multipliers, batch, hessian)?;
        let is_shared = self.second_order.objective.is_matrix()
            && self.curved_sets(multipliers).any(|set| {
                self.sets[set].population.is_some()
                    && self.sets[set].population == self.population()
            });
        match self.add_objective_hessian(x, batch, hessian) {
            // The second part reports it, and the finite entries of the sum are then whole.
            Err(stop) if stop.is_not_finite() && first_not_finite(hessian.values()).is_some() => {}
            outcome => outcome?,
        }
        if is_shared {
            let rows = self.hessian_batch(batch, self.population()).size();
            self.count(|counts| counts.samples_read -= rows);
        }
        self.add_exact_hessian(x, multipliers, hessian)
    }

    /// Adds ∇²f(x) to a matrix from `new_hessian`.
    pub(crate) fn add_objective_hessian(
        &self,
        x: &[f64],
        batch: Option<&Batch>,
        sum: &mut SymmetricMatrix,
    ) -> Result<(), Stop> {
        self.count(|counts| counts.hessians += 1);
        self.second_order.objective.add_to(
            sum,
            self.second_order.positions(0),
            |values| self.objective_hessian_values(x, batch, values),
            |v, out| self.objective_hessian_product(x, batch, v, out),
        )?;
        expect_finite(sum.values())
    }

    /// Adds Σ λᵢ ∇²cᵢ(x) to a matrix from `new_hessian`.
    pub(crate) fn add_constraint_hessian(
        &self,
        x: &[f64],
        multipliers: &[f64],
        sum: &mut SymmetricMatrix,
    ) -> Result<(), Stop> {
        self.add_set_hessians(x, multipliers, None, sum)?;
        self.add_exact_hessian(x, multipliers, sum)
    }

    fn add_exact_hessian(
        &self,
        x: &[f64],
        multipliers: &[f64],
        sum: &mut SymmetricMatrix,
    ) -> Result<(), Stop> {
        let exact = &multipliers[..self.exact_rows];
        self.second_order.constraints.add_to(
            sum,
            self.second_order.positions(1),
            |values| self.exact_hessian_values(x, exact, values),
            |v, out| self.exact_hessian_product(x, exact, v, out),
        )?;
        expect_finite(sum.values())
    }

    fn add_set_hessians(
        &self,
        x: &[f64],
        multipliers: &[f64],
        batch: Option<&Batch>,
        sum: &mut SymmetricMatrix,
    ) -> Result<(), Stop> {
        for index in self.curved_sets(multipliers) {
            let at = (x, &multipliers[self.sets[index].rows.clone()], batch);
            self.second_order.sets[index].add_to(
                sum,
                self.second_order.positions(2 + index),
                |values| self.set_hessian_values(index, at, values),
                |v, out| self.set_hessian_product(index, at, v, out),
            )?;
        }
        Ok(())
    }

    /// The sets that add to the Hessian.
    fn curved_sets<'s>(&'s self, multipliers: &'s [f64]) -> impl Iterator<Item = usize> + 's {
        (0..self.sets.len()).filter(|&index| {
            !self.second_order.sets[index].is_zero()
                && multipliers[self.sets[index].rows.clone()]
                    .iter()
                    .any(|&multiplier| multiplier != 0.0)
        })
    }

    fn set_hessian_values(
        &self,
        index: usize,
        (x, multipliers, batch): SetPoint,
        values: &mut [f64],
    ) -> Result<(), Stop> {
        let set = &self.sets[index];
        let batch = self.hessian_batch(batch, set.population);
        self.charge_hessian(batch.size(), || {
            set.functions.hessian(x, &batch, multipliers, values)
        })
    }

    /// A set's product, else its matrix, else a difference of its gradients.
    fn set_hessian_product(
        &self,
        index: usize,
        at: SetPoint,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let (set, part, (x, multipliers, batch)) =
            (&self.sets[index], &self.second_order.sets[index], at);
        let batch = self.hessian_batch(batch, set.population);
        if supplied(self.charge_hessian(batch.size(), || {
            set.functions
                .hessian_product(x, &batch, multipliers, v, out)
        }))? {
            self.count(|counts| counts.hessian_products += 1);
            Ok(())
        } else if part.is_matrix() {
            part.with_matrix(
                self.n,
                |values| self.set_hessian_values(index, at, values),
                |matrix| matrix.apply(v, out),
            )
        } else {
            let pull = |x: &[f64], out: &mut [f64]| {
                out.fill(0.0);
                self.add_pull(set, (x, &batch), multipliers, out)
            };
            self.stencil.along(x, v, pull, out)
        }
    }

    /// The samples behind one source's part.
    fn hessian_batch(&self, batch: Option<&Batch>, population: Option<u64>) -> Batch {
        match batch {
            Some(batch) if self.has_sampled_constraints() => within(batch, population),
            Some(batch) => *batch,
            None => self.all_rows(population),
        }
    }

    /// The batch's ∇²f(x) in the objective's own layout; dense, from n products, if that is no matrix.
    pub(crate) fn objective_hessian(
        &self,
        x: &[f64],
        batch: &Batch,
    ) -> Result<SymmetricMatrix, Stop> {
        self.count(|counts| counts.hessians += 1);
        self.second_order.objective.assemble(
            self.n,
            |values| self.objective_hessian_values(x, Some(batch), values),
            |v, out| self.objective_hessian_product(x, Some(batch), v, out),
        )
    }

    /// Σ λᵢ ∇²cᵢ(x) in the exact constraints' own layout. If that is no matrix: dense if `by_products`, else `None`.
    pub(crate) fn constraint_hessian(
        &self,
        x: &[f64],
        multipliers: &[f64],
        by_products: bool,
    ) -> Result<Option<SymmetricMatrix>, Stop> {
        let part = &self.second_order.constraints;
        let assemble = || {
            part.assemble(
                self.n,
                |values| self.exact_hessian_values(x, multipliers, values),
                |v, out| self.exact_hessian_product(x, multipliers, v, out),
            )
        };
        (part.is_matrix() || by_products).then(assemble).transpose()
    }

    /// Runs one second-order evaluation of the objective, and charges for it unless it is unsupported.
    fn charged(
        &self,
        batch: Option<&Batch>,
        evaluate: impl FnOnce(&Batch) -> Result<(), EvalError>,
    ) -> Result<(), Stop> {
        let batch = self.hessian_batch(batch, self.population());
        let size = if self.is_sampled() {
            batch.size()
        } else {
            self.exact_samples()
        };
        self.charge_hessian(size, || evaluate(&batch))
    }

    fn charge_hessian(
        &self,
        size: u64,
        evaluate: impl FnOnce() -> Result<(), EvalError>,
    ) -> Result<(), Stop> {
        self.metered(Price::samples(size), evaluate)?;
        self.count(|counts| {
            counts.hessian_samples = counts.hessian_samples.saturating_add(size);
            counts.samples_read = counts.samples_read.saturating_add(size);
        });
        Ok(())
    }

    fn objective_hessian_values(
        &self,
        x: &[f64],
        batch: Option<&Batch>,
        values: &mut [f64],
    ) -> Result<(), Stop> {
        let stated = self.charged(batch, |batch| match self.problem.objective() {
            Objective::Exact(objective) => objective.hessian(x, values),
            Objective::Sampled(objective) => objective.hessian(x, batch, values),
            _ => Err(EvalError::unsupported("the objective's Hessian")),
        });
        let may_difference =
            !self.is_sampled() && self.second_order.objective.layout == Layout::Dense;
        match stated {
            Err(stop) if stop.is_unsupported() && may_difference => {
                self.difference_hessian(x, |x, out| self.gradient(x, out), values)
            }
            stated => stated,
        }
    }

    fn exact_hessian_values(
        &self,
        x: &[f64],
        multipliers: &[f64],
        values: &mut [f64],
    ) -> Result<(), Stop> {
        let may_difference = self.second_order.constraints.layout == Layout::Dense;
        match self.call_constraints(|| self.problem.constraints().hessian(x, multipliers, values)) {
            Err(stop) if stop.is_unsupported() && may_difference => {
                let pull = |x: &[f64], out: &mut [f64]| {
                    self.jacobian_transpose_product(x, multipliers, out)
                };
                self.difference_hessian(x, pull, values)
            }
            stated => stated,
        }
    }

    /// A dense Hessian from forward differences of its gradient.
    fn difference_hessian(
        &self,
        x: &[f64],
        gradient: impl Fn(&[f64], &mut [f64]) -> Result<(), Stop>,
        values: &mut [f64],
    ) -> Result<(), Stop> {
        let mut here = vec![0.0; self.n];
        gradient(x, &mut here)?;
        values.fill(0.0);
        add_columns(self.n, values, |v, out| {
            self.forward_difference((x, &here), v, &gradient, out)
        })
    }

    /// The diagonal of a sampled objective's Hessian, if the problem supplies a finite one.
    pub(crate) fn objective_hessian_diagonal(
        &self,
        x: &[f64],
        batch: Option<&Batch>,
    ) -> Result<Option<Vec<f64>>, Stop> {
        let Objective::Sampled(objective) = self.problem.objective() else {
            return Ok(None);
        };
        let mut diagonal = vec![0.0; self.n];
        let is_given = supplied(self.charged(batch, |batch| {
            objective.hessian_diagonal(x, batch, &mut diagonal)
        }))?;
        Ok((is_given && first_not_finite(&diagonal).is_none()).then_some(diagonal))
    }

    /// ∇²L(x, λ) v, for a method that wants only a product or two at this point.
    pub(crate) fn hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        batch: Option<&Batch>,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Stop> {
        self.objective_hessian_product(x, batch, v, out)?;
        self.add_constraint_hessian_product(x, multipliers, batch, v, out)
    }

    /// Adds Σ λᵢ ∇²cᵢ(x) v.
    pub(crate) fn add_constraint_hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        batch: Option<&Batch>,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let mut constraint_part = vec![0.0; self.n];
        self.exact_hessian_product(x, &multipliers[..self.exact_rows], v, &mut constraint_part)?;
        axpy(1.0, &constraint_part, out);
        for index in self.curved_sets(multipliers) {
            let at = (x, &multipliers[self.sets[index].rows.clone()], batch);
            self.set_hessian_product(index, at, v, &mut constraint_part)?;
            expect_finite(&constraint_part)?;
            axpy(1.0, &constraint_part, out);
        }
        Ok(())
    }

    /// ∇²f(x) v: the problem's product, else its matrix, else a difference of gradients.
    pub(crate) fn objective_hessian_product(
        &self,
        x: &[f64],
        batch: Option<&Batch>,
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let part = &self.second_order.objective;
        let product = self.charged(batch, |batch| match self.problem.objective() {
            Objective::Exact(objective) => objective.hessian_product(x, v, out),
            Objective::Sampled(objective) => objective.hessian_product(x, batch, v, out),
            _ => Err(EvalError::unsupported(
                "products with the objective's Hessian",
            )),
        });
        if supplied(product)? {
            self.count(|counts| counts.hessian_products += 1);
        } else if part.is_matrix() {
            part.with_matrix(
                self.n,
                |values| self.objective_hessian_values(x, batch, values),
                |matrix| matrix.apply(v, out),
            )?;
        } else {
            let batch = self.hessian_batch(batch, self.population());
            let mut estimate = Estimate::new(self.n, Wanted::Gradient);
            let gradient = |x: &[f64], out: &mut [f64]| {
                self.estimate(x, &batch, &mut estimate)
                    .map(|()| out.copy_from_slice(estimate.gradient()))
            };
            self.stencil.along(x, v, gradient, out)?;
        }
        expect_finite(out)
    }

    /// Σ λᵢ ∇²cᵢ(x) v over the exact constraints: the problem's product, else its matrix, else a difference of Jacobians.
    pub(crate) fn exact_hessian_product(
        &self,
        x: &[f64],
        multipliers: &[f64],
        v: &[f64],
        out: &mut [f64],
    ) -> Result<(), Stop> {
        let (part, constraints) = (&self.second_order.constraints, self.problem.constraints());
        if supplied(self.call_constraints(|| constraints.hessian_product(x, multipliers, v, out)))?
        {
            self.count(|counts| counts.hessian_products += 1);
        } else if part.is_matrix() {
            part.with_matrix(
                self.n,
                |values| self.exact_hessian_values(x, multipliers, values),
                |matrix| matrix.apply(v, out),
            )?;
        } else {
            self.stencil.along(
                x,
                v,
                |x, out| self.jacobian_transpose_product(x, multipliers, out),
                out,
            )?;
        }
        expect_finite(out)
    }
}

/// Whether an optional derivative was there.
fn supplied(outcome: Result<(), Stop>) -> Result<bool, Stop> {
    match outcome {
        Ok(()) => Ok(true),
        Err(stop) if stop.is_unsupported() => Ok(false),
        Err(stop) => Err(stop),
    }
}

/// The Lagrangian's Hessian at one point, for methods that need only its products: a matrix if the
/// problem supplies one, otherwise the point at which to ask for them.
#[derive(Default)]
pub(crate) struct Hessian {
    matrix: Option<SymmetricMatrix>,
    x: Vec<f64>,
    multipliers: Vec<f64>,
    batch: Option<Batch>,
}

impl Hessian {
    pub(crate) fn update(
        &mut self,
        oracle: &Oracle,
        x: &[f64],
        multipliers: &[f64],
        batch: Option<&Batch>,
    ) -> Result<(), Stop> {
        if oracle.has_hessian_matrix() {
            return self.update_matrix(oracle, x, multipliers, batch);
        }
        self.update_point(x, multipliers, batch);
        Ok(())
    }

    /// Forms the matrix, even from products.
    pub(crate) fn update_matrix(
        &mut self,
        oracle: &Oracle,
        x: &[f64],
        multipliers: &[f64],
        batch: Option<&Batch>,
    ) -> Result<(), Stop> {
        let matrix = match &mut self.matrix {
            Some(matrix) => matrix,
            empty => empty.insert(oracle.new_hessian()?),
        };
        oracle.hessian(x, multipliers, batch, matrix)
    }

    /// Asks the problem for each product, even if it has a matrix.
    pub(crate) fn update_point(&mut self, x: &[f64], multipliers: &[f64], batch: Option<&Batch>) {
        x.clone_into(&mut self.x);
        multipliers.clone_into(&mut self.multipliers);
        (self.matrix, self.batch) = (None, batch.copied());
    }

    pub(crate) fn matrix(&self) -> Option<&SymmetricMatrix> {
        self.matrix.as_ref()
    }

    pub(crate) fn matrix_mut(&mut self) -> Option<&mut SymmetricMatrix> {
        self.matrix.as_mut()
    }

    /// out ← ∇²L v.
    pub(crate) fn apply(&self, oracle: &Oracle, v: &[f64], out: &mut [f64]) -> Result<(), Stop> {
        if let Some(matrix) = &self.matrix {
            matrix.apply(v, out);
            return Ok(());
        }
        oracle.hessian_product(&self.x, &self.multipliers, self.batch.as_ref(), v, out)
    }
}
