//! Least squares with weights that may not be negative, by Lawson and Hanson's active-set method.

use sqp_core::vector::{axpy, dot, norm_2, scale};

/// A column with less than this share of its length outside the chosen ones, or along the residual, adds
/// only rounding error.
const NEGLIGIBLE: f64 = 1e-12;

/// The most columns that enter, for each that there is.
const ENTRIES_PER_COLUMN: usize = 3;

/// The w ≥ 0 that minimises ‖Σ wₖ `columns[k]` − `target`‖. Each column has the target's length.
///
/// ```
/// let columns = [vec![1.0, 0.0], vec![0.0, 2.0]];
/// let weights = sqp_linalg::nonnegative_least_squares(&columns, &[-1.0, 1.0]);
/// assert_eq!(weights, [0.0, 0.5]);
/// ```
pub fn nonnegative_least_squares(columns: &[Vec<f64>], target: &[f64]) -> Vec<f64> {
    let lengths = Vec::from_iter(columns.iter().map(|column| norm_2(column)));
    let (mut weights, mut chosen) = (vec![0.0; columns.len()], Chosen::default());
    let mut is_useless = vec![false; columns.len()];
    for _ in 0..ENTRIES_PER_COLUMN * columns.len() {
        let mut residual = target.to_vec();
        chosen.take_out(&mut residual);
        let is_open = |&k: &usize| weights[k] == 0.0 && !is_useless[k] && lengths[k] > 0.0;
        let pulls = (0..columns.len())
            .filter(is_open)
            .map(|k| (k, dot(&columns[k], &residual) / lengths[k]));
        let least = NEGLIGIBLE * norm_2(&residual);
        let Some((entering, _)) = pulls
            .filter(|pull| pull.1 > least)
            .max_by(|a, b| a.1.total_cmp(&b.1))
        else {
            break;
        };
        if norm_2(&residual) <= f64::EPSILON * norm_2(target) {
            break;
        }
        chosen.push(entering, &columns[entering]);
        loop {
            // Move towards the best weights of the chosen columns, as far as all stay positive.
            let aims = chosen.fit(target);
            let pairs = || chosen.indices.iter().copied().zip(aims.iter().copied());
            let blocks = pairs()
                .filter(|pair| pair.1 <= 0.0)
                .map(|(k, aim)| (k, weights[k] / (weights[k] - aim).max(f64::MIN_POSITIVE)));
            let first = blocks.min_by(|a, b| a.1.total_cmp(&b.1));
            let share = first.map_or(1.0, |first| first.1);
            pairs().for_each(|(k, aim)| {
                weights[k] = (weights[k] + share * (aim - weights[k])).max(0.0)
            });
            let Some((leaving, _)) = first else { break };
            weights[leaving] = 0.0;
            chosen.remove(leaving);
        }
        is_useless[entering] = weights[entering] == 0.0;
    }
    weights
}

/// Some columns, as QR.
#[derive(Default)]
struct Chosen {
    indices: Vec<usize>,
    basis: Vec<Vec<f64>>,
    /// The columns of R, down to the diagonal.
    triangle: Vec<Vec<f64>>,
}

impl Chosen {
    /// Takes out of v its parts along the basis, and returns them. The second sweep mends cancellation.
    fn take_out(&self, v: &mut [f64]) -> Vec<f64> {
        let mut parts = vec![0.0; self.basis.len()];
        for _ in 0..2 {
            for (unit, part) in self.basis.iter().zip(&mut parts) {
                let along = dot(unit, v);
                axpy(-along, unit, v);
                *part += along;
            }
        }
        parts
    }

    /// Leaves out a column that depends on the others.
    fn push(&mut self, index: usize, column: &[f64]) {
        let mut rest = column.to_vec();
        let mut parts = self.take_out(&mut rest);
        let length = norm_2(&rest);
        if length > NEGLIGIBLE * norm_2(column) {
            scale(length.recip(), &mut rest);
            parts.push(length);
            self.indices.push(index);
            self.basis.push(rest);
            self.triangle.push(parts);
        }
    }

    /// Rotations make R triangular again.
    fn remove(&mut self, index: usize) {
        let position = self
            .indices
            .iter()
            .take_while(|&&other| other != index)
            .count();
        self.indices.remove(position);
        self.triangle.remove(position);
        for k in position..self.indices.len() {
            let (upper, lower) = (self.triangle[k][k], self.triangle[k][k + 1]);
            let (cosine, sine) = (upper / upper.hypot(lower), lower / upper.hypot(lower));
            let rotate = |a: f64, b: f64| (cosine * a + sine * b, cosine * b - sine * a);
            for column in &mut self.triangle[k..] {
                (column[k], column[k + 1]) = rotate(column[k], column[k + 1]);
            }
            self.triangle[k].pop();
            let (before, after) = self.basis.split_at_mut(k + 1);
            for (a, b) in before[k].iter_mut().zip(&mut after[0]) {
                (*a, *b) = rotate(*a, *b);
            }
        }
        self.basis.pop();
    }

    fn fit(&self, target: &[f64]) -> Vec<f64> {
        let mut weights = self.take_out(&mut target.to_vec());
        for (k, column) in self.triangle.iter().enumerate().rev() {
            weights[k] /= column[k];
            axpy(-weights[k], &column[..k], &mut weights[..k]);
        }
        weights
    }
}

#[cfg(test)]
mod tests {
    use sqp_core::{
        derive_seed,
        vector::{axpy, dot},
    };

    /// The optimality conditions prove a convex programme's answer.
    #[test]
    fn random_fits_meet_their_optimality_conditions() {
        for seed in 0..300 {
            let (height, width) = (1 + seed % 9, 1 + seed % 23);
            // Entries of −1, 0 and 1 make columns that depend on each other.
            let entry = |column, row| (derive_seed(seed, 16 * column + row) % 3) as f64 - 1.0;
            let vector = |column| Vec::from_iter((0..height).map(|row| entry(column, row)));
            let (columns, mut residual) = (Vec::from_iter((0..width).map(vector)), vector(width));
            let weights = super::nonnegative_least_squares(&columns, &residual);
            (columns.iter().zip(&weights))
                .for_each(|(column, weight)| axpy(-weight, column, &mut residual));
            for (column, &weight) in columns.iter().zip(&weights) {
                let pull = dot(column, &residual);
                assert!(
                    weight >= 0.0 && pull < 1e-9 && (weight * pull).abs() < 1e-9,
                    "{seed}"
                );
            }
        }
    }
}
