//! Restarted GMRES: Saad and Schultz, *GMRES: A Generalized Minimal Residual Algorithm for Solving
//! Nonsymmetric Linear Systems* (1986).

use sqp_core::vector::{axpy, norm_2};

use super::{
    Acceptance, IterativeError, Operator, Report,
    kernels::{self, normalizer},
    report::{finite, setting},
    session::{CycleEnd, PRODUCT, Session, public_solves},
};
use crate::LinalgError;

/// A pivot this small beside ‖A‖ means that A is singular on the Krylov space.
const NULL_RATIO: f64 = 1e-14;
/// A ratio ‖A‖‖y‖ / ‖r₀‖ above this calls for a look at what rounding did to the step.
const SUSPECT_GROWTH: f64 = 1e6;

/// Restarted GMRES for any square system, preconditioned on the right.
///
/// The value is a workspace: after the first solve of a size, solving allocates nothing.
#[derive(Clone, Debug)]
pub struct Gmres {
    restart: usize,
    residual: Vec<f64>,
    arnoldi: Arnoldi,
}

#[derive(Clone, Debug, Default)]
struct Arnoldi {
    /// The orthonormal vectors v₀, v₁, …, end to end.
    basis: Vec<f64>,
    /// The rotated Hessenberg matrix: a triangle, packed by columns.
    triangle: Vec<f64>,
    /// The cosine and sine of each rotation.
    rotations: Vec<(f64, f64)>,
    /// ‖r₀‖e₁ after the rotations. Its last entry is the residual's norm, up to sign.
    projected: Vec<f64>,
    coefficients: Vec<f64>,
    combination: Vec<f64>,
    preconditioned: Vec<f64>,
    trial: Vec<f64>,
    matrix_norm: f64,
}

impl Default for Gmres {
    fn default() -> Self {
        Self {
            restart: 30,
            residual: Vec::new(),
            arnoldi: Arnoldi::default(),
        }
    }
}

impl Gmres {
    /// An empty workspace that restarts every 30 iterations.
    pub fn new() -> Self {
        Self::default()
    }

    /// Restarts every `restart` iterations, and so keeps that many vectors and one more.
    pub fn with_restart(self, restart: usize) -> Result<Self, IterativeError> {
        setting(
            restart > 0,
            "the restart length",
            "at least 1",
            restart as f64,
        )?;
        Ok(Self { restart, ..self })
    }

    public_solves! {
        /// Improves `x` towards the solution of Ax = b.
        solve;
        /// As [`solve`](Self::solve); `preconditioner` applies M⁻¹, for any nonsingular M.
        solve_preconditioned;
    }

    fn run(&mut self, mut session: Session, x: &mut [f64]) -> Result<Report, IterativeError> {
        let length = self.restart.min(x.len());
        self.residual.resize(x.len(), 0.0);
        self.arnoldi.reserve(x.len(), length)?;
        session.run(x, &mut self.residual, |session, x, residual, norm| {
            let end = self.arnoldi.cycle(session, x, residual, norm, length)?;
            let singular = end != CycleEnd::Aborted && self.arnoldi.drop_exploded_columns(norm);
            self.arnoldi.form_trial(session, x)?;
            x.copy_from_slice(&self.arnoldi.trial);
            Ok(if singular { CycleEnd::Singular } else { end })
        })
    }
}

impl Arnoldi {
    /// Reserves without touching, so a solve that ends early pays only for the vectors it used.
    fn reserve(&mut self, order: usize, length: usize) -> Result<(), IterativeError> {
        let too_long = |_| {
            LinalgError::Failed("the GMRES basis does not fit in memory; restart sooner".into())
        };
        self.basis.clear();
        self.basis
            .try_reserve_exact(order.saturating_mul(length + 1))
            .map_err(too_long)?;
        crate::huge_pages::advise(&mut self.basis);
        self.clear_factors();
        self.triangle
            .try_reserve_exact(length * (length + 1) / 2)
            .map_err(too_long)?;
        self.rotations.reserve(length);
        self.projected.reserve(length + 1);
        self.coefficients.resize(length, 0.0);
        for vector in [
            &mut self.combination,
            &mut self.preconditioned,
            &mut self.trial,
        ] {
            vector.resize(order, 0.0);
        }
        self.matrix_norm = 0.0;
        Ok(())
    }

    fn clear_factors(&mut self) {
        self.triangle.clear();
        self.rotations.clear();
        self.projected.clear();
    }

    /// Builds a Krylov space of at most `length` vectors on the residual. Leaves `x` as it is.
    fn cycle(
        &mut self,
        session: &mut Session,
        x: &[f64],
        residual: &mut [f64],
        start_norm: f64,
        length: usize,
    ) -> Result<CycleEnd, IterativeError> {
        let n = x.len();
        self.clear_factors();
        self.projected.push(start_norm);
        self.basis.resize(self.basis.len().max(n), 0.0);
        self.basis
            .iter_mut()
            .zip(&*residual)
            .for_each(|(v, r)| *v = r / start_norm);
        for k in 0..session.iterations_left().min(length as u64) as usize {
            let height = self.extend_basis(session, n)?;
            session.iterations += 1;
            let Some((cosine, sine)) = self.rotate(height) else {
                return Ok(CycleEnd::Singular);
            };
            let signed_norm = self.projected[k + 1];
            let norm = signed_norm.abs();
            if session.has_test() {
                // r_k = s² r_{k−1} + c g_{k+1} v_{k+1}
                kernels::combine_squares(
                    cosine * signed_norm,
                    &self.basis[(k + 1) * n..][..n],
                    sine * sine,
                    residual,
                );
                session.count_vector_flops(3);
            }
            if norm <= session.bound {
                if !session.has_test() {
                    return Ok(CycleEnd::Solved);
                }
                self.form_trial(session, x)?;
                if let Some(end) = session.judge(&self.trial, residual, norm).cycle_end() {
                    return Ok(end);
                }
            }
            if norm <= f64::EPSILON * start_norm || height <= f64::EPSILON * self.matrix_norm {
                return Ok(CycleEnd::Solved);
            }
        }
        Ok(CycleEnd::Restart)
    }

    /// Modified Gram–Schmidt on AM⁻¹v_k; each pass also takes the next inner product.
    /// Appends the column to the triangle and returns its entry below the diagonal.
    fn extend_basis(&mut self, session: &mut Session, n: usize) -> Result<f64, IterativeError> {
        let k = self.rotations.len();
        self.basis.resize(self.basis.len().max((k + 2) * n), 0.0);
        let (known, next) = self.basis[..(k + 2) * n].split_at_mut((k + 1) * n);
        let vector = |i: usize| &known[i * n..][..n];
        if session.precondition(vector(k), &mut self.preconditioned)? {
            session.apply(&self.preconditioned, next)?;
        } else {
            session.apply(vector(k), next)?;
        }
        let mut entry = kernels::dot(vector(0), next);
        for i in 0..=k {
            self.triangle.push(entry);
            self.matrix_norm = self.matrix_norm.max(entry.abs());
            entry = if i < k {
                kernels::axpy_dot(-entry, vector(i), next, vector(i + 1))
            } else {
                kernels::axpy_squares(-entry, vector(i), next)
            };
        }
        let height = finite(kernels::norm(entry, next), PRODUCT)?;
        self.matrix_norm = self.matrix_norm.max(height);
        kernels::scale(normalizer(height), next);
        session.count_vector_flops(4 * k + 7);
        Ok(height)
    }

    /// Makes the newest column triangular, or drops it if it depends on the others.
    fn rotate(&mut self, height: f64) -> Option<(f64, f64)> {
        let k = self.rotations.len();
        let start = self.triangle.len() - (k + 1);
        let column = &mut self.triangle[start..];
        for (i, &(cosine, sine)) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[i], column[i + 1]);
            (column[i], column[i + 1]) =
                (cosine * upper + sine * lower, cosine * lower - sine * upper);
        }
        let pivot = kernels::hypot(column[k], height);
        if pivot <= NULL_RATIO * self.matrix_norm {
            return None;
        }
        let (cosine, sine) = (column[k] / pivot, height / pivot);
        column[k] = pivot;
        self.rotations.push((cosine, sine));
        self.projected.push(-sine * self.projected[k]);
        self.projected[k] *= cosine;
        Some((cosine, sine))
    }

    /// Finds the coefficients y of the first `count` basis vectors, and returns ‖y‖.
    fn solve_triangle(&mut self, count: usize) -> f64 {
        let y = &mut self.coefficients[..count];
        y.copy_from_slice(&self.projected[..count]);
        for k in (0..count).rev() {
            let column = &self.triangle[k * (k + 1) / 2..][..=k];
            y[k] /= column[k];
            axpy(-y[k], &column[..k], &mut y[..k]);
        }
        norm_2(y)
    }

    /// On an inconsistent system y explodes once the least residual is reached, with no small pivot
    /// to show it. Keeps the columns that give the least residual, rounding error included.
    fn drop_exploded_columns(&mut self, start_norm: f64) -> bool {
        let all = self.rotations.len();
        let full_length = self.solve_triangle(all);
        if self.matrix_norm * full_length <= SUSPECT_GROWTH * start_norm {
            return false;
        }
        let (mut least, mut kept) = (f64::INFINITY, all);
        for count in 0..=all {
            let length = self.solve_triangle(count);
            let rounding = 16.0 * f64::EPSILON * self.matrix_norm * length;
            let bound = norm_2(&self.projected[count..]) + rounding;
            if bound < least {
                least = bound;
                kept = if 100.0 * length < full_length {
                    count
                } else {
                    all
                };
            }
        }
        self.rotations.truncate(kept);
        kept < all
    }

    /// trial ← x − M⁻¹Vy, where y solves the triangular system.
    fn form_trial(&mut self, session: &mut Session, x: &[f64]) -> Result<(), IterativeError> {
        let count = self.rotations.len();
        self.solve_triangle(count);
        let y = &self.coefficients[..count];
        self.combination.fill(0.0);
        for (&weight, vector) in y.iter().zip(self.basis.chunks_exact(x.len())) {
            kernels::axpy(weight, vector, &mut self.combination);
        }
        let step = match session.precondition(&self.combination, &mut self.preconditioned)? {
            true => &self.preconditioned,
            false => &self.combination,
        };
        self.trial.copy_from_slice(x);
        let squares = kernels::axpy_squares(-1.0, step, &mut self.trial);
        session.count_vector_flops(2 * count + 1);
        finite(kernels::norm(squares, &self.trial), "the GMRES iterate")?;
        Ok(())
    }
}
