//! The shape of B in the directions that the steps do not take.
//!
//! A probe replays a few samples at two nearby points, a distance v ~ N(0, M⁻¹) apart, and notes the
//! change u of their gradient. In coordinates where M is the identity, a round of probes replaces B by
//! the root of Σuuᵀ. Its fixed point is a multiple of |H|, in any units (Li, "Preconditioned stochastic
//! gradient descent"). One sample's Hessian may have rank one, and a few n samples are still enough.

use ndarray::{Array1, Array2, Axis};
use serde::{Deserialize, Serialize};
use sqp_core::{
    Bounds,
    vector::{axpy, dot, norm_2, norm_inf, scale},
};
use sqp_linalg::{gram_matrix, matrix_product, symmetric_eigen};
use sqp_sampling::Moments;

use super::{
    super::{
        super::symmetric,
        reader::{Ask, Cursor, Reader},
        site::Site,
        subproblem::{Factors, Form, ModelMatrix},
    },
    metric::Metric,
};
use crate::{
    methods::auto::vectors::{difference, random_vector},
    status::Stop,
};

/// The probes in a round: for a diagonal, and more for each variable of a full matrix.
const PROBES: usize = 24;
const PROBES_PER_VARIABLE: usize = 3;

/// The first rounds follow each other at once: so many for the diagonal, and then so many in full.
const DIAGONAL_ROUNDS: u32 = 3;
const EARLY_ROUNDS: u32 = 4;

/// The later ones wait this many times as long as their samples ask for, since pairs follow slow changes.
const PAUSE: u64 = 4;

/// A round takes at most one part in this many of the samples that are left, and of those until the next.
const SAMPLES_PER_PROBE: f64 = 24.0;

/// One round lowers the curvature of a direction to no less than this share of the mean; or that
/// share, if no probe has shown any, as happens between kinks.
const LEAST_SEEN: f64 = 1e-3;
const LEAST_UNSEEN: f64 = 0.25;

/// Eigenvalues of Σuuᵀ below this share of the largest are rounding error.
const UNSEEN: f64 = 1e-13;

/// The relative error of a gradient's entry: as given, and from differences.
const ROUNDING: (f64, f64) = (1e-14, 1e-6);

/// The probes set the size of B too, if their mean curvature is this many standard errors above zero.
const CLEAR: f64 = 4.0;

const ASK: Ask = Ask {
    sloped: 2,
    objective_value: false,
    levels: false,
};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Rounds {
    count: u32,
    /// The samples at which the next is due.
    next: u64,
}

/// Where a round of probes looks.
pub(in super::super) struct Probe<'p> {
    pub(in super::super) reader: Reader<'p>,
    pub(in super::super) site: &'p Site,
    /// The weight of each function, and of each exact constraint that is not linear.
    pub(in super::super) prices: Vec<f64>,
    pub(in super::super) bent_multipliers: &'p [f64],
}

impl Rounds {
    /// The probes of a round that is due, the samples of each, and whether it is for a full matrix.
    pub(super) fn due(
        &mut self,
        reader: &Reader,
        may_be_dense: bool,
    ) -> Option<(usize, u64, bool)> {
        let (spent, left) = (
            reader.oracle.counts().samples(),
            reader.oracle.remaining_samples(),
        );
        let group = reader.stencil.least_group;
        let least = |probes: usize| {
            (SAMPLES_PER_PROBE * probes as f64) as u64 * group * reader.cost(2, ASK)
        };
        let full = PROBES + PROBES_PER_VARIABLE * reader.oracle.n;
        let is_full = may_be_dense && self.count >= DIAGONAL_ROUNDS && least(full) <= left;
        let probes = if is_full { full } else { PROBES };
        let is_needed = is_full
            || self.count < DIAGONAL_ROUNDS
            || !may_be_dense
            || least(full) > spent.saturating_add(left);
        if spent < self.next || least(probes) > left || !is_needed {
            return None;
        }
        self.count += 1;
        let gap = least(probes).max(spent / 2);
        let is_early = self.count
            < DIAGONAL_ROUNDS
                + EARLY_ROUNDS * u32::from(is_full)
                + u32::from(!is_full && least(full) <= left);
        self.next = spent + if is_early { 0 } else { PAUSE * gap };
        Some((probes, gap.min(left) / least(probes) * group, is_full))
    }
}

impl Metric {
    /// One round of probes of this length in M. Says whether they have seen clear curvature.
    pub(super) fn probe(
        &mut self,
        probe: &Probe,
        (matrix, length): (&ModelMatrix, f64),
        (count, group, is_full): (usize, u64, bool),
    ) -> Result<bool, Stop> {
        let (oracle, n) = (probe.reader.oracle, probe.site.x.len());
        let (root, seed) = (Root::of(matrix, is_full)?, oracle.sketch_seed());
        // An entry uniform on [−1, 1] has variance 1/3.
        let (size, mut whitened) = (length * (3.0 / n as f64).sqrt(), Array2::zeros((count, n)));
        for (index, mut row) in (0..).zip(whitened.rows_mut()) {
            row.assign(&(size * Array1::from(random_vector(n, seed.wrapping_add(index)))));
        }
        let (mut changes, mut bending) = (root.divide(whitened, true)?, Moments::default());
        let mut steps = Vec::new();
        for mut row in changes.rows_mut() {
            let (share, change) = probe.along(&row.to_vec(), group)?;
            let step = (share * &row).to_vec();
            bending.push(dot(&step, &change));
            steps.extend((steps.len() < PROBES).then_some(step));
            row.assign(&Array1::from(change));
        }
        oracle.check_clock()?;
        let mut changes = root.divide(changes, false)?;
        if !even_out(&mut changes) {
            return Ok(false);
        }
        let shape = match &root {
            Root::Diagonal(_) => {
                let squares = changes.mapv(|entry| entry * entry).sum_axis(Axis(0));
                let stretches = curvatures(&squares.to_vec(), 0.0);
                self.stretched(&stretches.mapv(f64::sqrt).to_vec())
            }
            Root::Dense(factors) => {
                let (squares, mut vectors) =
                    symmetric_eigen(&symmetric(&gram_matrix(changes.t()))?)?;
                vectors *= &curvatures(&squares, UNSEEN).mapv(f64::sqrt);
                let half = matrix_product(factors.lower().view(), vectors.view());
                gram_matrix(half.view()).into_iter().collect()
            }
        };
        let before = self.mean_curvature(&steps);
        self.entries = shape;
        let is_clear = bending.mean() > CLEAR * (bending.variance() / count as f64).sqrt();
        let wanted = if is_clear { bending.mean() } else { before };
        let factor = wanted / self.mean_curvature(&steps);
        scale(
            if factor.is_normal() { factor } else { 1.0 },
            &mut self.entries,
        );
        Ok(is_clear)
    }

    /// The mean of vᵀBv.
    fn mean_curvature(&self, steps: &[Vec<f64>]) -> f64 {
        let of_step = |step: &Vec<f64>| dot(step, &self.apply(step));
        steps.iter().map(of_step).sum::<f64>() / steps.len() as f64
    }
}

/// L with LLᵀ = M, or with M's diagonal.
enum Root {
    Diagonal(Array1<f64>),
    Dense(Factors),
}

impl Root {
    fn of(matrix: &ModelMatrix, is_full: bool) -> Result<Self, Stop> {
        let diagonal = Array1::from(matrix.diagonal.clone());
        Ok(match &matrix.form {
            _ if !is_full => Self::Diagonal(diagonal.sqrt()),
            Form::Dense(dense) => Self::Dense(Factors::of((**dense).clone())?),
            _ => Self::Dense(Factors::of(Array2::from_diag(&diagonal))?),
        })
    }

    /// L⁻¹ or L⁻ᵀ times each row.
    fn divide(&self, rows: Array2<f64>, is_transposed: bool) -> Result<Array2<f64>, Stop> {
        Ok(match self {
            Self::Diagonal(root) => rows / root,
            Self::Dense(factors) => factors.divide(rows, is_transposed)?,
        })
    }
}

impl Probe<'_> {
    /// The share of v that is no longer than x, and the change of ∇L along that; zero where it is not finite.
    fn along(&self, v: &[f64], group: u64) -> Result<(f64, Vec<f64>), Stop> {
        let (oracle, x) = (self.reader.oracle, &self.site.x);
        let share = super::super::length(v, self.reader.sizes).recip().min(1.0);
        // The pair goes at most halfway to a bound, where a function may be steep. It moves inside instead.
        let (mut ahead, mut behind) = (x.clone(), x.clone());
        for (j, bounds) in oracle.problem().variable_bounds().enumerate() {
            let half = 0.5 * share * v[j];
            let bounds = Bounds::new(bounds.lower().midpoint(x[j]), bounds.upper().midpoint(x[j]));
            let centre = x[j]
                .max(bounds.lower() + half.abs())
                .min(bounds.upper() - half.abs());
            (ahead[j], behind[j]) = (bounds.nearest(centre + half), bounds.nearest(centre - half));
        }
        let slopes = || {
            let sheets =
                self.reader
                    .groups(&[&ahead, &behind], Cursor::new(oracle).draw(1, group), ASK)?;
            let mut slopes = [0, 1].map(|end| sheets[end][0].slope(&self.prices));
            for (slope, x) in slopes.iter_mut().zip([&ahead, &behind]) {
                if norm_inf(self.bent_multipliers) > 0.0 {
                    let mut pull = vec![0.0; x.len()];
                    oracle.jacobian_transpose_product(x, self.bent_multipliers, &mut pull)?;
                    axpy(1.0, &pull, slope);
                }
            }
            Ok::<_, Stop>(slopes)
        };
        let [ahead, behind] = match slopes() {
            Err(stop) if stop.is_not_finite() => return Ok((share, vec![0.0; x.len()])),
            slopes => slopes?,
        };
        // Between kinks the rounding of a linear function would pass for all the curvature there is.
        let is_differenced =
            oracle.has_differenced() || super::super::reader::differenced(oracle).next().is_some();
        let rounding = if is_differenced {
            ROUNDING.1
        } else {
            ROUNDING.0
        };
        let (sizes, mut change) = (self.reader.sizes, difference(&ahead, &behind));
        let largest = crate::methods::auto::vectors::largest_product(&ahead, sizes);
        for (change, size) in change.iter_mut().zip(sizes) {
            *change *= f64::from(change.abs() * size > rounding * largest);
        }
        Ok((share, change))
    }
}

/// Gives the rows one length, so that heavy tails cannot give a few probes all the weight. False if all are zero.
fn even_out(changes: &mut Array2<f64>) -> bool {
    for mut row in changes.rows_mut() {
        match norm_2(&row.to_vec()) {
            length if length.is_normal() => row /= length,
            _ => row.fill(0.0),
        }
    }
    changes.iter().any(|&entry| entry != 0.0)
}

/// The curvatures, with a mean of 1, that these eigenvalues of Σuuᵀ call for.
fn curvatures(squares: &[f64], unseen: f64) -> Array1<f64> {
    let least = unseen * norm_inf(squares);
    let roots = Array1::from_iter(
        squares
            .iter()
            .map(|&square| if square > least { square.sqrt() } else { 0.0 }),
    );
    let mean = roots.sum() / roots.iter().filter(|&&root| root > 0.0).count() as f64;
    let curvature = |root: f64| match root > 0.0 {
        true => (root / mean).max(LEAST_SEEN),
        false => LEAST_UNSEEN,
    };
    roots.mapv(curvature)
}
