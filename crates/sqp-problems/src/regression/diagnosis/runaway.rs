//! Finds separation in data that are too wide for Gram matrices, from a solution x.
//!
//! On separated data x is a finite fit plus a long step in a separating direction. So x is projected
//! on the directions that move none of the rows which it gets wrong, by conjugate gradients. Rows that
//! the projection harms join those, until it harms none, and then separates, or nothing is left of it.

use sqp_core::{
    Bounds,
    vector::{axpy, dot, scale},
};
use sqp_data::rows::BLOCK;

use super::{findings::sign, separation::Separation};
use crate::regression::Regression;

/// Harm below this share of the gains is rounding error.
const EXACT: f64 = 1e-10;
/// A margin above this share of them is a gain beyond doubt.
const GAINED: f64 = 1e-7;
/// Once the held rows move this little beside the harm to others, that harm is real.
const SETTLED: f64 = 1e-2;
/// No row has run away if this share of the margins is left, or this much of a margin of 1.
const VANISHED: f64 = 1e-2;
const MAX_STEPS: usize = 2000;

/// The projection has not settled in its steps.
pub(super) struct Undecided;

type Outcome = Result<Option<Separation>, Undecided>;

/// The rows that have a weight, and then the constraints and bounds, which every process has.
struct Projection<'a> {
    regression: &'a Regression,
    rows: &'a [usize],
    normals: Vec<Vec<(usize, f64)>>,
    /// The way in which each may move; 0 if it is held.
    signs: Vec<f64>,
}

/// `sizes` are those of the columns. Only rows whose margin at x is above `least` may be separated.
pub(super) fn search(
    regression: &Regression,
    rows: &[usize],
    sizes: &[f64],
    x: &[f64],
    least: f64,
) -> Outcome {
    let mut projection = Projection {
        regression,
        rows,
        normals: Vec::new(),
        signs: rows.iter().map(|&row| sign(regression, row)).collect(),
    };
    let scores = projection.moves(x);
    for (sign, (score, &row)) in projection.signs.iter_mut().zip(scores.iter().zip(rows)) {
        if *sign * (score + regression.data.offset(row)) <= least {
            *sign = 0.0;
        }
    }
    for constraint in &regression.constraints {
        projection.add_limit(constraint.terms(), constraint.bounds(), sizes);
    }
    for (column, &bounds) in regression.bounds.iter().enumerate() {
        projection.add_limit(&[(column, 1.0)], bounds, sizes);
    }
    projection.run(x.to_vec())
}

impl Projection<'_> {
    fn add_limit(&mut self, terms: &[(usize, f64)], bounds: Bounds, sizes: &[f64]) {
        let sign = match (bounds.lower().is_finite(), bounds.upper().is_finite()) {
            (false, false) => return,
            (lower, upper) => f64::from(i8::from(lower) - i8::from(upper)),
        };
        let length = terms
            .iter()
            .map(|&(j, a)| (a / sizes[j]).abs())
            .fold(0.0, f64::max);
        self.normals
            .push(terms.iter().map(|&(j, a)| (j, a / length)).collect());
        self.signs.push(sign);
    }

    fn moves(&self, direction: &[f64]) -> Vec<f64> {
        let Regression { data, passes, .. } = self.regression;
        let mut moves = vec![0.0; self.rows.len()];
        data.rows().dots(self.rows, direction, &mut moves);
        passes.set(passes.get() + 1.0);
        let along =
            |normal: &Vec<(usize, f64)>| normal.iter().map(|&(j, a)| a * direction[j]).sum::<f64>();
        moves.extend(self.normals.iter().map(along));
        moves
    }

    /// Σ wᵢaᵢ over the held rows, or Σ wᵢaᵢ² by entry.
    fn held_sum(&self, weights: &[f64], is_squared: bool) -> Vec<f64> {
        let (stored, mut sum) = (
            self.regression.data.rows(),
            vec![0.0; self.regression.coefficient_count()],
        );
        let held = (0..self.rows.len()).filter(|&k| self.signs[k] == 0.0);
        let (rows, factors): (Vec<usize>, Vec<f64>) =
            held.map(|k| (self.rows[k], weights[k])).unzip();
        for (rows, factors) in rows.chunks(BLOCK).zip(factors.chunks(BLOCK)) {
            match is_squared {
                true => stored.add_squares(rows, factors, &mut sum),
                false => stored.add_rows(rows, factors, &mut sum),
            }
        }
        self.regression.peers.sum(&mut sum);
        for (normal, k) in self.normals.iter().zip(self.rows.len()..) {
            for &(j, a) in normal.iter().filter(|_| self.signs[k] == 0.0) {
                sum[j] += weights[k] * if is_squared { a * a } else { a };
            }
        }
        sum
    }

    /// The lengths of the held rows' moves, of all losses of margin, and of the data's gains.
    fn lengths(&self, moves: &[f64]) -> [f64; 3] {
        let (mut own, mut shared) = ([0.0; 3], [0.0; 3]);
        for (k, (sign, moved)) in self.signs.iter().zip(moves).enumerate() {
            let kind = if *sign == 0.0 {
                0
            } else {
                1 + usize::from(sign * moved > 0.0)
            };
            let squares = if k < self.rows.len() {
                &mut own
            } else {
                &mut shared
            };
            squares[kind] += moved * moved;
        }
        self.regression.peers.sum(&mut own);
        [own[0] + shared[0], own[1] + shared[1], own[2]].map(f64::sqrt)
    }

    fn run(mut self, mut direction: Vec<f64>) -> Outcome {
        let mut moves = self.moves(&direction);
        let vanished = VANISHED * self.lengths(&moves)[2].min(1.0);
        let (mut squares, mut step, mut last_slope) =
            (Vec::new(), vec![0.0; direction.len()], f64::INFINITY);
        for _ in 0..MAX_STEPS {
            let [noise, harm, gain] = self.lengths(&moves);
            if gain <= vanished {
                return Ok(None);
            }
            if noise + harm <= EXACT * gain {
                let gains =
                    (0..self.rows.len()).filter(|&k| self.signs[k] * moves[k] > GAINED * gain);
                let rows = gains.map(|k| self.rows[k]).collect();
                return Ok(Some(Separation { rows, direction }));
            }
            if noise <= SETTLED * harm || squares.is_empty() {
                for (sign, moved) in self.signs.iter_mut().zip(&moves) {
                    if *sign * moved < 0.0 {
                        *sign = 0.0;
                    }
                }
                (squares, last_slope) =
                    (self.held_sum(&vec![1.0; moves.len()], true), f64::INFINITY);
            }
            let gradient = self.held_sum(&moves, false);
            let scaled = gradient
                .iter()
                .zip(&squares)
                .map(|(g, square)| g / square.max(f64::MIN_POSITIVE));
            let scaled = Vec::from_iter(scaled);
            let slope = dot(&gradient, &scaled);
            scale(slope / std::mem::replace(&mut last_slope, slope), &mut step);
            axpy(-1.0, &scaled, &mut step);
            let changes = self.moves(&step);
            let size = slope / self.lengths(&changes)[0].powi(2);
            if !size.is_finite() {
                break;
            }
            axpy(size, &step, &mut direction);
            axpy(size, &changes, &mut moves);
        }
        Err(Undecided)
    }
}
