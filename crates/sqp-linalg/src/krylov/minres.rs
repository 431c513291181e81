//! MINRES: Paige and Saunders, *Solution of Sparse Indefinite Systems of Linear Equations* (1975).
//!
//! The recurrences for the residual vector and for ‖Ar‖ follow Choi, Paige and Saunders,
//! *MINRES-QLP: A Krylov Subspace Method for Indefinite or Singular Symmetric Systems* (2011).

use std::mem;

use sqp_core::vector::norm_2;

use super::{
    Acceptance, IterativeError, Operator, Report,
    kernels::{self, normalizer},
    report::finite,
    session::{CycleEnd, PRODUCT, Session, public_solves},
};
use crate::LinalgError;

/// A ratio ‖Ar‖ / (‖A‖‖r‖) this small means that r is in the null space.
const NULL_RATIO: f64 = 1e-14;
/// Below this ratio an iterate may be the best that an inconsistent system allows, so it is kept.
const SUSPECT_RATIO: f64 = 1e-6;
/// How often a suspect run is compared with its true residual.
const AUDIT_INTERVAL: u64 = 8;

/// MINRES for symmetric systems, which may be indefinite or singular.
///
/// The value is a workspace: after the first solve of a size, solving allocates nothing.
#[derive(Clone, Debug, Default)]
pub struct Minres {
    residual: Vec<f64>,
    vectors: Vectors,
}

#[derive(Clone, Debug, Default)]
struct Vectors {
    /// The Lanczos vectors q_{k−1}, q_k and q_{k+1}.
    previous: Vec<f64>,
    current: Vec<f64>,
    next: Vec<f64>,
    /// M⁻¹q_k and M⁻¹q_{k+1}; unused without a preconditioner.
    preconditioned: Vec<f64>,
    next_preconditioned: Vec<f64>,
    /// The search directions w_{k−2} and w_{k−1}.
    older_direction: Vec<f64>,
    direction: Vec<f64>,
    /// The iterate nearest to a least-squares solution.
    fallback: Vec<f64>,
}

impl Minres {
    /// An empty workspace.
    pub fn new() -> Self {
        Self::default()
    }

    public_solves! {
        /// Improves `x` towards the solution of Ax = b, for a symmetric A.
        ///
        /// An inconsistent system leaves a least-squares solution in `x`.
        solve;
        /// As [`solve`](Self::solve); `preconditioner` applies M⁻¹, for a positive definite M.
        solve_preconditioned;
    }

    fn run(&mut self, mut session: Session, x: &mut [f64]) -> Result<Report, IterativeError> {
        self.residual.resize(x.len(), 0.0);
        let mut matrix_norm = 0.0;
        session.run(x, &mut self.residual, |session, x, residual, norm| {
            self.vectors
                .cycle(session, x, residual, norm, &mut matrix_norm)
        })
    }
}

impl Vectors {
    /// Iterates from the true residual until the recurrences have no more to give.
    fn cycle(
        &mut self,
        session: &mut Session,
        x: &mut [f64],
        residual: &mut [f64],
        start_norm: f64,
        matrix_norm: &mut f64,
    ) -> Result<CycleEnd, IterativeError> {
        let first_beta = self.start(session, residual, start_norm)?;
        let mut qr = Rotations::new(first_beta);
        let (mut beta, mut norm) = (0.0, start_norm);
        let mut kept: Option<Kept> = None;
        while session.iterations_left() > 0 {
            let (alpha, next_beta) = self.lanczos_step(session, beta)?;
            *matrix_norm = matrix_norm.max(alpha.abs()).max(next_beta);
            beta = next_beta;
            session.iterations += 1;

            let column = qr.reduce(alpha, beta);
            if column.image_ratio <= NULL_RATIO * *matrix_norm {
                return self.fall_back(session, kept, x, residual, CycleEnd::Singular);
            }
            if column.image_ratio
                < kept.map_or(SUSPECT_RATIO * *matrix_norm, |kept| kept.image_ratio)
            {
                let length = norm_2(x);
                if kept.is_none_or(|kept| length <= 2.0 * kept.length) {
                    self.fallback.copy_from_slice(x);
                    kept = Some(Kept {
                        image_ratio: column.image_ratio,
                        residual_norm: norm,
                        length,
                    });
                }
            }

            let v = if session.is_preconditioned() {
                &self.preconditioned
            } else {
                &self.current
            };
            kernels::recur_and_step(
                column.weights,
                v,
                &self.direction,
                &mut self.older_direction,
                x,
            );
            norm = qr.phi;
            if session.has_test() || session.is_preconditioned() {
                // r_k = s² r_{k−1} − φ_k c q_{k+1}
                let squares = kernels::combine_squares(
                    -qr.phi * qr.cosine,
                    &self.next,
                    qr.sine * qr.sine,
                    residual,
                );
                norm = kernels::norm(squares, residual);
                session.count_vector_flops(5);
            }
            session.count_vector_flops(15);
            self.advance();

            if let Some(end) = session.judge(x, residual, norm).cycle_end() {
                return self.fall_back(
                    session,
                    kept.filter(|_| end == CycleEnd::Solved),
                    x,
                    residual,
                    end,
                );
            }
            if qr.phi <= f64::EPSILON * first_beta || beta <= f64::EPSILON * *matrix_norm {
                return self.fall_back(session, kept, x, residual, CycleEnd::Solved);
            }
            if kept.is_some()
                && session.iterations.is_multiple_of(AUDIT_INTERVAL)
                && session.true_residual(x, &mut self.next)? > 2.0 * norm
            {
                return self.fall_back(session, kept, x, residual, CycleEnd::Solved);
            }
        }
        self.fall_back(session, kept, x, residual, CycleEnd::Restart)
    }

    /// On an inconsistent system rounding makes the iterates explode after they pass the
    /// least-squares solution. Returns to the kept iterate if the later ones gained nothing.
    fn fall_back(
        &mut self,
        session: &mut Session,
        kept: Option<Kept>,
        x: &mut [f64],
        residual: &mut [f64],
        end: CycleEnd,
    ) -> Result<CycleEnd, IterativeError> {
        let Some(kept) = kept else { return Ok(end) };
        let norm = session.true_residual(x, residual)?;
        let gained = match end {
            CycleEnd::Restart => norm <= kept.residual_norm,
            _ => {
                norm < 0.5 * kept.residual_norm
                    || session.judge(x, residual, norm).cycle_end().is_some()
            }
        };
        if gained {
            return Ok(end);
        }
        x.copy_from_slice(&self.fallback);
        Ok(if end == CycleEnd::Restart {
            end
        } else {
            CycleEnd::Singular
        })
    }

    /// Makes q₁ from the residual and returns β₁, the residual's M⁻¹-norm.
    fn start(
        &mut self,
        session: &mut Session,
        residual: &[f64],
        norm: f64,
    ) -> Result<f64, IterativeError> {
        let n = residual.len();
        for vector in [
            &mut self.previous,
            &mut self.current,
            &mut self.older_direction,
            &mut self.direction,
        ] {
            vector.clear();
            vector.resize(n, 0.0);
        }
        self.fallback.resize(n, 0.0);
        if session.is_preconditioned() {
            self.preconditioned.resize(n, 0.0);
            self.next_preconditioned.resize(n, 0.0);
        }
        self.next.clear();
        self.next.extend(residual.iter().map(|r| r / norm));
        let beta = self.normalize_next(session, 1.0)?;
        if beta == 0.0 {
            return Err(LinalgError::NotPositiveDefinite("the preconditioner").into());
        }
        self.advance();
        Ok(norm * beta)
    }

    /// β_{k+1} q_{k+1} = A M⁻¹q_k − α_k q_k − β_k q_{k−1}; returns α_k and β_{k+1}.
    fn lanczos_step(
        &mut self,
        session: &mut Session,
        beta: f64,
    ) -> Result<(f64, f64), IterativeError> {
        let v = if session.is_preconditioned() {
            &self.preconditioned
        } else {
            &self.current
        };
        session.apply(v, &mut self.next)?;
        let alpha = finite(
            kernels::axpy_dot(-beta, &self.previous, &mut self.next, v),
            PRODUCT,
        )?;
        let squares = kernels::axpy_squares(-alpha, &self.current, &mut self.next);
        let norm = finite(kernels::norm(squares, &self.next), PRODUCT)?;
        Ok((alpha, self.normalize_next(session, norm)?))
    }

    /// Scales q_{k+1}, whose Euclidean length is `norm`, to unit M⁻¹-norm; returns the divisor.
    fn normalize_next(
        &mut self,
        session: &mut Session,
        mut norm: f64,
    ) -> Result<f64, IterativeError> {
        if session.precondition(&self.next, &mut self.next_preconditioned)? {
            let square = finite(
                kernels::dot(&self.next, &self.next_preconditioned),
                "a product with the preconditioner",
            )?;
            if square < 0.0 {
                return Err(LinalgError::NotPositiveDefinite("the preconditioner").into());
            }
            norm = square.sqrt();
            kernels::scale(normalizer(norm), &mut self.next_preconditioned);
            session.count_vector_flops(3);
        }
        kernels::scale(normalizer(norm), &mut self.next);
        Ok(norm)
    }

    fn advance(&mut self) {
        mem::swap(&mut self.previous, &mut self.current);
        mem::swap(&mut self.current, &mut self.next);
        mem::swap(&mut self.preconditioned, &mut self.next_preconditioned);
        mem::swap(&mut self.older_direction, &mut self.direction);
    }
}

/// What is known of the iterate in `Vectors::fallback`.
#[derive(Clone, Copy)]
struct Kept {
    image_ratio: f64,
    residual_norm: f64,
    /// Its norm. A much longer iterate has begun to explode, and never replaces it.
    length: f64,
}

/// The QR factorization of the Lanczos tridiagonal matrix, one column at a time.
struct Rotations {
    cosine: f64,
    sine: f64,
    /// The next column's two entries above the diagonal, after the rotation before last.
    epsilon: f64,
    delta_bar: f64,
    /// The residual's M⁻¹-norm.
    phi: f64,
}

struct Column {
    /// The weights of M⁻¹q_k, w_{k−1} and w_{k−2} in w_k, and of w_k in the step.
    weights: [f64; 4],
    /// ‖Ar‖ / ‖r‖ at the previous iterate.
    image_ratio: f64,
}

impl Rotations {
    fn new(phi: f64) -> Self {
        Self {
            cosine: -1.0,
            sine: 0.0,
            epsilon: 0.0,
            delta_bar: 0.0,
            phi,
        }
    }

    fn reduce(&mut self, alpha: f64, beta: f64) -> Column {
        let epsilon = self.epsilon;
        let delta = self.cosine * self.delta_bar + self.sine * alpha;
        let gamma_bar = self.sine * self.delta_bar - self.cosine * alpha;
        (self.epsilon, self.delta_bar) = (self.sine * beta, -self.cosine * beta);
        let inverse = normalizer(kernels::hypot(gamma_bar, beta));
        (self.cosine, self.sine) = (gamma_bar * inverse, beta * inverse);
        let step = self.cosine * self.phi;
        self.phi *= self.sine;
        Column {
            // The residual is Ax − b, so the step is subtracted.
            weights: [inverse, -delta * inverse, -epsilon * inverse, -step],
            image_ratio: kernels::hypot(gamma_bar, self.delta_bar),
        }
    }
}
