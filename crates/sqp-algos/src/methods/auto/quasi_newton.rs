//! Damped BFGS approximations of the Lagrangian's Hessian (Nocedal and Wright, *Numerical
//! Optimization*, procedures 18.2 and 7.6, and algorithm 7.4).

use serde::{Deserialize, Serialize};
use sqp_core::{
    SymmetricMatrix,
    vector::{axpy, dot, norm_2, scale},
};

use super::vectors::times;
use crate::status::Stop;

/// Up to this order the approximation is a matrix; beyond, it is `MEMORY` pairs of vectors.
pub(super) const DENSE_LIMIT: usize = 200;
const MEMORY: usize = 20;

/// Powell's damping keeps at least this share of the curvature along a step.
const DAMPING: f64 = 0.2;

/// A change nearer than this to right angles with its step would add an enormous term.
const LEAST_COSINE: f64 = 1e-8;

/// A step s and the change y of the Lagrangian's gradient along it, with sᵀy > 0.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Secant {
    pub(super) step: Vec<f64>,
    pub(super) change: Vec<f64>,
}

impl Secant {
    /// Mixes the measured change with the `modelled` one, Bs, as far as is needed to keep the
    /// curvature along the step positive. `None` if that leaves no useful pair.
    pub(super) fn damped(
        step: Vec<f64>,
        mut change: Vec<f64>,
        modelled: &[f64],
        scales: &[f64],
    ) -> Option<Self> {
        let (measured, expected) = (dot(&step, &change), dot(&step, modelled));
        if measured < DAMPING * expected {
            let share = (1.0 - DAMPING) * expected / (expected - measured);
            scale(share, &mut change);
            axpy(1.0 - share, modelled, &mut change);
        }
        let relative: Vec<f64> = step
            .iter()
            .zip(scales)
            .map(|(step, scale)| step / scale)
            .collect();
        let lengths = norm_2(&relative) * norm_2(&times(&change, scales));
        let curvature = dot(&step, &change);
        (curvature > LEAST_COSINE * lengths && curvature.is_finite())
            .then_some(Self { step, change })
    }

    fn curvature(&self) -> f64 {
        dot(&self.step, &self.change)
    }
}

/// The latest secants, oldest first: limited-memory BFGS over any first matrix B₀.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Secants(pub(super) Vec<Secant>);

impl Secants {
    pub(super) fn push(&mut self, secant: Secant) {
        if self.0.len() == MEMORY {
            self.0.remove(0);
        }
        self.0.push(secant);
    }

    /// −B⁻¹g by the two-loop recursion, where `descend` gives −B₀⁻¹v.
    pub(super) fn direction(
        &self,
        gradient: &[f64],
        descend: impl FnOnce(&[f64]) -> Result<Vec<f64>, Stop>,
    ) -> Result<Vec<f64>, Stop> {
        let (mut rest, mut shares) = (gradient.to_vec(), Vec::with_capacity(self.0.len()));
        for secant in self.0.iter().rev() {
            let share = dot(&secant.step, &rest) / secant.curvature();
            axpy(-share, &secant.change, &mut rest);
            shares.push(share);
        }
        let mut direction = descend(&rest)?;
        for (secant, share) in self.0.iter().zip(shares.iter().rev()) {
            let back = dot(&secant.change, &direction) / secant.curvature();
            axpy(-share - back, &secant.step, &mut direction);
        }
        Ok(direction)
    }
}

/// One update as B + bbᵀ − aaᵀ, with b = y/√(sᵀy) and a = Bs/√(sᵀBs).
#[derive(Clone)]
pub(super) struct Update {
    added: Vec<f64>,
    removed: Vec<f64>,
}

impl Update {
    fn new(secant: &Secant, mut modelled: Vec<f64>) -> Option<Self> {
        let (mut added, expected) = (secant.change.clone(), dot(&secant.step, &modelled));
        scale(secant.curvature().sqrt().recip(), &mut added);
        scale(expected.sqrt().recip(), &mut modelled);
        (expected > 0.0).then_some(Self {
            added,
            removed: modelled,
        })
    }
}

#[derive(Clone)]
pub(super) struct Bfgs {
    /// Whether any step has been taken in since the last restart.
    pub(super) updated: bool,
    pub(super) form: Form,
}

#[derive(Clone)]
pub(super) enum Form {
    Dense(SymmetricMatrix),
    Limited {
        /// B₀.
        diagonal: Vec<f64>,
        secants: Secants,
        /// The secants, unrolled for products.
        updates: Vec<Update>,
    },
}

impl Bfgs {
    /// The matrix whose curvature is `size` for a move of any variable by its scale.
    pub(super) fn new(scales: &[f64], size: f64) -> Self {
        let n = scales.len();
        let diagonal: Vec<f64> = scales.iter().map(|scale| size / scale / scale).collect();
        if n > DENSE_LIMIT {
            return Self {
                updated: false,
                ..Self::limited(diagonal, Secants::default())
            };
        }
        let mut matrix = SymmetricMatrix::zeros(n);
        let entries = matrix.values_mut().iter_mut().step_by(n + 1);
        entries
            .zip(diagonal)
            .for_each(|(entry, value)| *entry = value);
        Self {
            updated: false,
            form: Form::Dense(matrix),
        }
    }

    pub(super) fn limited(diagonal: Vec<f64>, secants: Secants) -> Self {
        let mut updates = Vec::new();
        for secant in &secants.0 {
            let mut modelled = vec![0.0; diagonal.len()];
            apply_updates(&diagonal, &updates, &secant.step, &mut modelled);
            updates.extend(Update::new(secant, modelled));
        }
        Self {
            updated: true,
            form: Form::Limited {
                diagonal,
                secants,
                updates,
            },
        }
    }

    pub(super) fn matrix(&self) -> Option<&SymmetricMatrix> {
        match &self.form {
            Form::Dense(matrix) => Some(matrix),
            Form::Limited { .. } => None,
        }
    }

    /// B₀, if the approximation is not a matrix.
    pub(super) fn diagonal(&self) -> Option<&[f64]> {
        match &self.form {
            Form::Dense(_) => None,
            Form::Limited { diagonal, .. } => Some(diagonal),
        }
    }

    pub(super) fn apply(&self, v: &[f64], out: &mut [f64]) {
        match &self.form {
            Form::Dense(matrix) => matrix.apply(v, out),
            Form::Limited {
                diagonal, updates, ..
            } => apply_updates(diagonal, updates, v, out),
        }
    }

    /// Takes in a step and the change of the Lagrangian's gradient along it.
    pub(super) fn update(&mut self, step: Vec<f64>, change: Vec<f64>, scales: &[f64]) {
        let relative = step
            .iter()
            .zip(scales)
            .map(|(step, scale)| (step / scale).powi(2));
        let size = dot(&step, &change) / relative.sum::<f64>();
        if !self.updated && size > 0.0 && size.is_finite() {
            *self = Self::new(scales, size);
        }
        let mut modelled = vec![0.0; step.len()];
        self.apply(&step, &mut modelled);
        let Some(secant) = Secant::damped(step, change, &modelled, scales) else {
            return;
        };
        match &mut self.form {
            Form::Dense(matrix) => {
                let Some(Update { added, removed }) = Update::new(&secant, modelled) else {
                    return;
                };
                for (index, row) in matrix
                    .values_mut()
                    .chunks_exact_mut(added.len())
                    .enumerate()
                {
                    axpy(added[index], &added, row);
                    axpy(-removed[index], &removed, row);
                }
                self.updated = true;
            }
            Form::Limited {
                diagonal, secants, ..
            } => {
                learn_diagonal(diagonal, &secant);
                secants.push(secant);
                *self = Self::limited(std::mem::take(diagonal), std::mem::take(secants));
            }
        }
    }
}

/// Sizes a diagonal matrix to the secant, and replaces it by the diagonal of its BFGS update (Gilbert
/// and Lemaréchal, "Some numerical experiments with variable-storage quasi-Newton algorithms").
pub(super) fn learn_diagonal(diagonal: &mut [f64], secant: &Secant) {
    let Secant { step, change } = secant;
    let along = dot(&times(diagonal, step), step);
    let across: f64 = change.iter().zip(&*diagonal).map(|(y, d)| y * y / d).sum();
    // Between sᵀy/sᵀDs and yᵀD⁻¹y/sᵀy: the latter suffers from y's part across the constraints.
    let (size, curvature) = ((across / along).sqrt(), secant.curvature());
    for ((entry, s), y) in diagonal.iter_mut().zip(step).zip(change) {
        let updated = size * *entry * (1.0 - *entry * s * s / along) + y * y / curvature;
        if updated > 0.0 && updated.is_finite() {
            *entry = updated;
        }
    }
}

fn apply_updates(diagonal: &[f64], updates: &[Update], v: &[f64], out: &mut [f64]) {
    out.iter_mut()
        .zip(diagonal.iter().zip(v))
        .for_each(|(out, (entry, v))| *out = entry * v);
    for Update { added, removed } in updates {
        axpy(dot(added, v), added, out);
        axpy(-dot(removed, v), removed, out);
    }
}
