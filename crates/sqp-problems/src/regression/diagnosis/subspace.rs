//! Spaces of directions in which the coefficients can move.

use sqp_core::{
    derive_seed,
    vector::{axpy, dot},
};

use super::pivoted::Pivoted;

/// A basis, whose vectors are mostly zeros as long as the dependences involve few columns.
#[derive(Clone, Debug, Default)]
pub(super) struct Subspace {
    pub(super) basis: Vec<Vec<f64>>,
}

impl Subspace {
    /// Every direction, in units that give each column the same size.
    pub(super) fn whole(scales: &[f64]) -> Self {
        let unit = |(j, scale): (usize, &f64)| {
            let mut unit = vec![0.0; scales.len()];
            unit[j] = scale.recip();
            unit
        };
        Self {
            basis: scales.iter().enumerate().map(unit).collect(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.basis.is_empty()
    }

    /// Z c, for the basis Z, which must not be empty.
    pub(super) fn combine(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.basis[0].len()];
        for (&coordinate, vector) in coordinates.iter().zip(&self.basis) {
            if coordinate != 0.0 {
                axpy(coordinate, vector, &mut sum);
            }
        }
        sum
    }

    /// Zᵀv.
    pub(super) fn dots(&self, v: &[f64]) -> Vec<f64> {
        self.basis.iter().map(|vector| dot(vector, v)).collect()
    }

    /// A direction to which, almost surely, a row is orthogonal only if it is to the whole space.
    pub(super) fn probe(&self) -> Vec<f64> {
        let coordinate = |k| 1.0 + derive_seed(0, k as u64) as f64 / u64::MAX as f64;
        self.combine(&Vec::from_iter((0..self.basis.len()).map(coordinate)))
    }

    /// Factors ZᵀGZ for a full square G. `floor` is the least size that a direction is taken to have.
    pub(super) fn factor(&self, gram: &[f64], floor: f64) -> Pivoted {
        let entries = |vector: &Vec<f64>| {
            Vec::from_iter(
                vector
                    .iter()
                    .copied()
                    .enumerate()
                    .filter(|&(_, z)| z != 0.0),
            )
        };
        let sparse = Vec::from_iter(self.basis.iter().map(entries));
        let n = gram.len().isqrt();
        let row_and_size = |entries: &Vec<(usize, f64)>| {
            let (mut product, mut size) = (vec![0.0; n], floor);
            for &(j, z) in entries {
                axpy(z, &gram[j * n..][..n], &mut product);
                size += z * z * gram[j * n + j];
            }
            let entry =
                |other: &Vec<(usize, f64)>| other.iter().map(|&(j, z)| z * product[j]).sum();
            (Vec::from_iter(sparse.iter().map(entry)), size)
        };
        let (reduced, sizes): (Vec<Vec<f64>>, Vec<f64>) = sparse.iter().map(row_and_size).unzip();
        Pivoted::new(&reduced, &sizes)
    }

    /// The directions that the matrix behind [`factor`](Self::factor) maps to zero.
    pub(super) fn null_space(&self, factored: &Pivoted, scales: &[f64]) -> Self {
        let vector = |&free: &usize| tidied(self.combine(&factored.null_vector(free)), scales);
        Self {
            basis: factored.free().iter().map(vector).collect(),
        }
    }
}

/// In units of the columns' sizes, entries below this share of the largest are rounding error.
const NOISE: f64 = 1e-11;
/// Entries above this share are beyond doubt, and name their column.
pub(super) const EVIDENT: f64 = 1e-7;

/// The largest entry of a direction, in units of the columns' sizes.
pub(super) fn length(direction: &[f64], scales: &[f64]) -> f64 {
    let sizes = direction
        .iter()
        .zip(scales)
        .map(|(d, scale)| (d * scale).abs());
    sizes.fold(0.0, f64::max)
}

/// The direction with length 1 and without its rounding errors.
pub(super) fn tidied(mut direction: Vec<f64>, scales: &[f64]) -> Vec<f64> {
    let length = length(&direction, scales);
    for (entry, scale) in direction.iter_mut().zip(scales) {
        let is_noise = (*entry * scale).abs() <= NOISE * length;
        *entry = if is_noise { 0.0 } else { *entry / length };
    }
    direction
}

/// The columns that a direction involves.
pub(super) fn support(direction: &[f64], scales: &[f64]) -> Vec<usize> {
    let least = EVIDENT * length(direction, scales);
    (0..direction.len())
        .filter(|&j| (direction[j] * scales[j]).abs() > least)
        .collect()
}

/// Adds to `direction` such multiples of the vectors of `idle` as cancel the most of its entries.
pub(super) fn sparsified(mut direction: Vec<f64>, idle: &Subspace, scales: &[f64]) -> Vec<f64> {
    for vector in &idle.basis {
        let columns = support(vector, scales);
        let mut ratios = Vec::from_iter(columns.iter().map(|&j| direction[j] / vector[j]));
        ratios.sort_by(f64::total_cmp);
        let closeness = EVIDENT * length(&direction, scales);
        let runs = ratios.chunk_by(|a, b| b - a <= closeness);
        if let Some(commonest) = runs.max_by_key(|run| (run.len(), run[0].abs() <= closeness)) {
            axpy(-commonest[0], vector, &mut direction);
        }
    }
    tidied(direction, scales)
}
