//! How far the objective at x may be above the local minimum.
//!
//! For an error e of x, and errors m of the active sampled constraints, that gap is ½eᵀHe − λᵀm to
//! second order. Both errors are about normal, so the gap is a weighted sum of squares plus a normal term.

use sqp_core::{
    SymmetricMatrix,
    vector::{axpy, dot, scale},
};

/// There are at most so many buckets, with at most that many numbers in all.
const MOST_BUCKETS: usize = 512;
const FEWEST_BUCKETS: usize = 8;
const BUCKET_NUMBERS: usize = 1 << 24;

/// The errors of groups of samples, summed in turn into a few buckets. Those show enough of their
/// covariance, without a matrix.
pub(super) struct Buckets {
    /// Each has its samples, and the sum of their errors.
    sums: Vec<(f64, Vec<f64>)>,
    length: usize,
    groups: usize,
}

impl Buckets {
    pub(super) fn new(length: usize) -> Self {
        Self {
            sums: Vec::new(),
            length,
            groups: 0,
        }
    }

    pub(super) fn push(&mut self, size: f64, error: &[f64]) {
        let bucket =
            self.groups % (BUCKET_NUMBERS / self.length).clamp(FEWEST_BUCKETS, MOST_BUCKETS);
        if bucket == self.sums.len() {
            self.sums.push((0.0, vec![0.0; self.length]));
        }
        self.sums[bucket].0 += size;
        axpy(size, error, &mut self.sums[bucket].1);
        self.groups += 1;
    }

    pub(super) fn samples(&self) -> f64 {
        self.sums.iter().map(|bucket| bucket.0).sum()
    }

    pub(super) fn mean(&self) -> Vec<f64> {
        let (mut mean, share) = (vec![0.0; self.length], self.samples().recip());
        self.sums
            .iter()
            .for_each(|(_, sum)| axpy(share, sum, &mut mean));
        mean
    }

    /// Vectors whose outer products add up to about one sample's covariance, times `factor`.
    pub(super) fn roots(&self, factor: f64) -> Vec<Vec<f64>> {
        let mean = self.mean();
        let root = |(size, sum): &(f64, Vec<f64>)| {
            let mut root = sum.clone();
            axpy(-size, &mean, &mut root);
            scale(
                (factor / size / (self.sums.len() - 1) as f64).sqrt(),
                &mut root,
            );
            root
        };
        self.sums.iter().map(root).collect()
    }
}

/// The law of the gap. An error is a vector that holds e, and then λᵀm.
#[derive(Default)]
pub(super) struct Gap {
    /// The mean and the variance of ½eᵀHe, and the variance of λᵀm.
    mean: f64,
    variance: f64,
    linear_variance: f64,
}

impl Gap {
    /// For errors whose covariance is the sum of the outer products of `roots`.
    pub(super) fn new(hessian: &SymmetricMatrix, roots: &[Vec<f64>]) -> Self {
        let (order, mut gap) = (hessian.order(), Self::default());
        let mut bent = vec![0.0; order];
        for (index, root) in roots.iter().enumerate() {
            hessian.apply(&root[..order], &mut bent);
            let own = dot(&bent, &root[..order]);
            let others = roots[..index]
                .iter()
                .map(|other| dot(&bent, &other[..order]).powi(2));
            gap.mean += 0.5 * own;
            gap.variance += 0.5 * own * own + others.sum::<f64>();
            gap.linear_variance += root[order].powi(2);
        }
        gap
    }

    /// The gap that one error causes.
    pub(super) fn of(hessian: &SymmetricMatrix, error: &[f64]) -> f64 {
        Self::new(hessian, &[error.to_vec()]).mean - error[hessian.order()]
    }

    /// The quantile that z is of a normal law. It is that of the gamma law with the gap's first three
    /// moments, whose cube root is about normal.
    pub(super) fn quantile(&self, z: f64) -> f64 {
        let deviation = (self.variance + self.linear_variance).sqrt();
        if deviation == 0.0 {
            return 0.0;
        }
        // That of a sum of equal squares. A single square has the most.
        let skew = 2.0 * (self.variance / deviation.powi(2)).powi(2) * deviation / self.mean;
        let sixth = (skew / 6.0).max(0.0).min(8.0_f64.sqrt() / 6.0);
        let shift = z - sixth;
        self.mean + deviation * shift * (1.0 + sixth * shift + (sixth * shift).powi(2) / 3.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_those_of_the_chi_square_and_normal_laws() {
        let quantile = |curvature: f64, roots: &[Vec<f64>]| {
            let hessian = SymmetricMatrix::from_diagonal(&vec![curvature; roots[0].len() - 1]);
            Gap::new(&hessian, roots).quantile(1.645)
        };
        for (n, exact) in [(1, 3.841), (4, 9.488), (30, 43.773)] {
            let unit = |j| Vec::from_iter((0..=n).map(|i| f64::from(i == j)));
            let found = quantile(2.0, &Vec::from_iter((0..n).map(unit)));
            assert!((found / exact - 1.0).abs() < 0.03, "{found} for {exact}");
        }
        assert!((quantile(0.0, &[vec![1.0, 2.0]]) - 3.29).abs() < 1e-12);
    }
}
