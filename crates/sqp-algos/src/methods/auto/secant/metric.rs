//! The BFGS matrix B as RᵀR, with R upper triangular. Rounding cannot make it indefinite, although a kink
//! or a ray drives its eigenvalues twenty orders of magnitude apart.

use serde::{Deserialize, Serialize};
use sqp_core::{
    SymmetricMatrix,
    vector::{axpy, dot, norm_2, scale},
};

/// The rows of R.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Metric(Vec<Vec<f64>>);

impl Metric {
    pub(super) fn diagonal(entries: &[f64]) -> Self {
        let mut rows = vec![vec![0.0; entries.len()]; entries.len()];
        for (index, entry) in entries.iter().enumerate() {
            rows[index][index] = entry.sqrt();
        }
        Self(rows)
    }

    pub(super) fn scale(&mut self, factor: f64) {
        (self.0.iter_mut()).for_each(|row| scale(factor.sqrt(), row));
    }

    fn root_times(&self, v: &[f64]) -> Vec<f64> {
        self.0.iter().map(|row| dot(row, v)).collect()
    }

    fn transpose_times(&self, w: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; w.len()];
        (self.0.iter().zip(w)).for_each(|(row, share)| axpy(*share, row, &mut image));
        image
    }

    /// Bv.
    pub(super) fn apply(&self, v: &[f64]) -> Vec<f64> {
        self.transpose_times(&self.root_times(v))
    }

    /// vᵀBv.
    pub(super) fn energy(&self, v: &[f64]) -> f64 {
        norm_2(&self.root_times(v)).powi(2)
    }

    pub(super) fn diagonal_entries(&self) -> Vec<f64> {
        let mut entries = vec![0.0; self.0.len()];
        for row in &self.0 {
            (entries.iter_mut().zip(row)).for_each(|(entry, root)| *entry += root * root);
        }
        entries
    }

    pub(super) fn matrix(&self) -> SymmetricMatrix {
        let mut matrix = SymmetricMatrix::zeros(self.0.len());
        (self.0.iter()).for_each(|row| add_square(1.0, row, &mut matrix));
        matrix
    }

    /// The columns of R⁻¹.
    pub(super) fn inverse_root(&self) -> Vec<Vec<f64>> {
        let column = |last: usize| {
            let mut column = vec![0.0; self.0.len()];
            for (at, row) in self.0[..=last].iter().enumerate().rev() {
                let known = dot(&row[at..=last], &column[at..=last]);
                column[at] = (f64::from(at == last) - known) / row[at];
            }
            column
        };
        (0..self.0.len()).map(column).collect()
    }

    /// Makes B·`step` equal `change`, unless that would leave no positive definite matrix.
    pub(super) fn update(&mut self, step: &[f64], change: &[f64]) {
        // R + w(y/√(sᵀy) − Rᵀw)ᵀ is a root of the update, where w is Rs at length 1.
        let mut unit = self.root_times(step);
        scale(norm_2(&unit).recip(), &mut unit);
        let mut added = self.transpose_times(&unit);
        scale(-1.0, &mut added);
        axpy(dot(step, change).sqrt().recip(), change, &mut added);
        let mut rows = self.0.clone();
        for at in (0..rows.len() - 1).rev() {
            unit[at] = rotate([unit[at], unit[at + 1]], &mut rows[at..]);
        }
        axpy(unit[0], &added, &mut rows[0]);
        for at in 0..rows.len() - 1 {
            rotate([rows[at][at], rows[at + 1][at]], &mut rows[at..]);
            rows[at + 1][at] = 0.0;
        }
        if (rows.iter().enumerate()).all(|(at, row)| row[at].powi(2).is_normal()) {
            self.0 = rows;
        }
    }
}

/// Adds `weight`·vvᵀ to a dense matrix.
pub(super) fn add_square(weight: f64, v: &[f64], matrix: &mut SymmetricMatrix) {
    for (row, &entry) in matrix.values_mut().chunks_exact_mut(v.len()).zip(v) {
        if entry != 0.0 {
            axpy(weight * entry, v, row);
        }
    }
}

/// Turns the first two `vectors` by the rotation that takes (a, b) to (r, 0), and returns r.
pub(super) fn rotate([a, b]: [f64; 2], vectors: &mut [Vec<f64>]) -> f64 {
    let ([first, second, ..], true) = (vectors, b != 0.0) else {
        return a;
    };
    let length = a.hypot(b);
    let (cosine, sine) = (a / length, b / length);
    for (u, v) in first.iter_mut().zip(second) {
        (*u, *v) = (cosine * *u + sine * *v, cosine * *v - sine * *u);
    }
    length
}
