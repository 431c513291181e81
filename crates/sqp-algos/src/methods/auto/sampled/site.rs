//! A point with its linearised constraints, and the way from there onto the exact ones.

use serde::{Deserialize, Serialize};
use sqp_core::{
    Bounds, Matrix,
    vector::{axpy, norm_2},
};

use super::subproblem::{Holds, Subproblem, end};
use crate::{
    methods::auto::vectors::{difference, row_range},
    oracle::Oracle,
    status::Stop,
};

/// A correction that leaves more than this share of the violation needs a fresh Jacobian; and one that
/// has had it and leaves more than that share has failed.
const CHORD_CONTRACTION: f64 = 0.2;
const NEWTON_CONTRACTION: f64 = 0.8;

/// The relative error of a constraint's value, and that of a change that a Jacobian foretells.
pub(super) const ROUNDING: f64 = 1e-14;
const DIFFERENCE_ERROR: f64 = 1e-6;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Site {
    pub(super) x: Vec<f64>,
    /// The exact constraints, and then the estimates of the sampled ones.
    pub(super) values: Vec<f64>,
    pub(super) jacobian: Matrix,
}

/// How near to the exact constraints a point must come, and at what effort.
#[derive(Clone, Copy)]
pub(super) struct Landing<'l> {
    pub(super) sizes: &'l [f64],
    /// The distance that may be left, against the variables' sizes.
    pub(super) accuracy: f64,
    pub(super) rounds: u32,
    /// The longest correction, against ‖x‖.
    pub(super) longest: f64,
}

impl<'l> Landing<'l> {
    /// As near as rounding allows.
    pub(super) fn exact(sizes: &'l [f64], longest: f64) -> Self {
        const CORRECTIONS: u32 = 40;
        Self {
            sizes,
            accuracy: 0.0,
            rounds: CORRECTIONS,
            longest,
        }
    }
}

impl Site {
    /// With zeros for the sampled constraints.
    pub(super) fn at(oracle: &Oracle, x: Vec<f64>) -> Result<Self, Stop> {
        let mut site = Self {
            x,
            values: vec![0.0; oracle.m],
            jacobian: oracle.new_jacobian()?,
        };
        site.evaluate(oracle)?;
        site.differentiate(oracle)?;
        Ok(site)
    }

    pub(super) fn evaluate(&mut self, oracle: &Oracle) -> Result<(), Stop> {
        if oracle.exact_rows > 0 {
            oracle.exact_constraints(&self.x, &mut self.values[..oracle.exact_rows])?;
        }
        oracle.expect_finite(0.0, &self.values)
    }

    pub(super) fn differentiate(&mut self, oracle: &Oracle) -> Result<(), Stop> {
        if oracle.exact_rows > 0 {
            if oracle.exact_rows == oracle.m {
                return oracle.jacobian(&self.x, &mut self.jacobian);
            }
            let mut exact = oracle.new_rows(oracle.exact_rows)?;
            oracle.jacobian(&self.x, &mut exact)?;
            self.jacobian.values_mut()[..exact.values().len()].copy_from_slice(exact.values());
        }
        Ok(())
    }

    /// The gradient of a sampled constraint.
    pub(super) fn gradient(&self, row: usize) -> &[f64] {
        &self.jacobian.values()[row_range(&self.jacobian, row)]
    }

    pub(super) fn gradient_mut(&mut self, row: usize) -> &mut [f64] {
        let range = row_range(&self.jacobian, row);
        &mut self.jacobian.values_mut()[range]
    }

    /// Σⱼ|Aᵢⱼvⱼ|.
    pub(super) fn terms(&self, row: usize, v: &[f64]) -> f64 {
        (self.jacobian.row(row))
            .map(|(column, entry)| (entry * v[column]).abs())
            .sum()
    }

    /// How far each constraint is above or below its interval.
    pub(super) fn violations(&self, oracle: &Oracle) -> Vec<f64> {
        let pairs = self.values.iter().zip(oracle.constraint_bounds());
        pairs
            .map(|(&value, bounds)| value - bounds.effective().nearest(value))
            .collect()
    }

    /// The limits on a step d, and then on Ad.
    pub(super) fn room(&self, oracle: &Oracle) -> Vec<Bounds> {
        let bounds = oracle
            .problem()
            .variable_bounds()
            .chain(oracle.constraint_bounds());
        let levels = self.x.iter().chain(&self.values);
        bounds
            .zip(levels)
            .map(|(bounds, &level)| shifted(bounds.effective(), -level))
            .collect()
    }

    /// Takes a step within the bounds, and carries the sampled constraints along their tangents. A variable
    /// whose step is all of its room ends exactly on its bound.
    pub(super) fn shift(&mut self, oracle: &Oracle, step: &[f64]) {
        for ((x, step), bounds) in self
            .x
            .iter_mut()
            .zip(step)
            .zip(oracle.problem().variable_bounds())
        {
            *x = match *step {
                step if step == bounds.lower() - *x => bounds.lower(),
                step if step == bounds.upper() - *x => bounds.upper(),
                step => bounds.effective().nearest(*x + step),
            };
        }
        let mut changes = vec![0.0; oracle.m];
        self.jacobian.apply(step, &mut changes);
        axpy(1.0, &changes, &mut self.values);
    }

    /// The side of its bounds that each variable is on.
    pub(super) fn touched(&self, oracle: &Oracle) -> Holds {
        let side = |(&x, bounds): (&f64, Bounds)| match x {
            _ if x <= bounds.lower() => -1,
            _ => i8::from(x >= bounds.upper()),
        };
        self.x
            .iter()
            .zip(oracle.problem().variable_bounds())
            .map(side)
            .collect()
    }

    /// Whether the exact constraints have changed since `from` by more than its Jacobian foretells.
    pub(super) fn has_bent(&self, oracle: &Oracle, from: &Self) -> bool {
        let (step, mut changes) = (difference(&self.x, &from.x), vec![0.0; oracle.m]);
        from.jacobian.apply(&step, &mut changes);
        (0..oracle.exact_rows).any(|row| {
            let rounding = ROUNDING * (from.terms(row, &from.x) + from.values[row].abs());
            let error = self.values[row] - from.values[row] - changes[row];
            error.abs() > DIFFERENCE_ERROR * from.terms(row, &step) + 16.0 * rounding
        })
    }

    /// Takes the shortest steps onto the exact constraints, and says whether they got there. Held rows end
    /// on their limits, and variables stay on their bounds if they can. `values` must be fresh.
    pub(super) fn land(
        &mut self,
        oracle: &Oracle,
        subproblem: &mut Subproblem,
        holds: &Holds,
        landing: Landing,
    ) -> Result<bool, Stop> {
        let (n, exact) = (oracle.n, oracle.exact_rows);
        let (mut last, mut is_fresh, mut is_pinned) = (f64::INFINITY, false, true);
        let (mut face, mut chord) = (Holds::new(), Chord::default());
        for round in 0..=landing.rounds {
            let rows = oracle
                .constraint_bounds()
                .zip(&self.values)
                .zip(&holds[n..]);
            let rows = Vec::from_iter(rows.enumerate().map(|(row, ((bounds, value), &hold))| {
                let limit = shifted(bounds.effective(), -value);
                match hold {
                    0 if row < exact => limit,
                    0 => Bounds::new(limit.lower().min(0.0), limit.upper().max(0.0)),
                    side if row < exact => Bounds::new(end(limit, side), end(limit, side)),
                    _ => Bounds::ZERO,
                }
            }));
            let sizes = Vec::from_iter((0..exact).map(|row| self.terms(row, landing.sizes)));
            let distance = (rows.iter().zip(&sizes))
                .map(|(limit, size)| limit.nearest(0.0).abs() / size)
                .fold(0.0, f64::max);
            if distance <= landing.accuracy.max(ROUNDING) || round == landing.rounds {
                return Ok(distance <= landing.accuracy.max(ROUNDING));
            }
            let contraction = distance / std::mem::replace(&mut last, distance);
            if contraction > NEWTON_CONTRACTION && is_fresh && !std::mem::take(&mut is_pinned) {
                break;
            }
            is_fresh = contraction > CHORD_CONTRACTION;
            if is_fresh {
                self.differentiate(oracle)?;
                subproblem.relinearise(&self.jacobian);
            }
            let misses = |face: &Holds| {
                Vec::from_iter(
                    (rows.iter().zip(&face[n..])).map(|(&limit, &side)| end(limit, side)),
                )
            };
            let mut step = if is_fresh || round == 0 {
                let mut limits = self.room(oracle);
                limits[n..].copy_from_slice(&rows);
                face = [&self.touched(oracle), &holds[n..]].concat();
                for j in (0..n).filter(|&j| is_pinned && face[j] != 0) {
                    limits[j] = Bounds::ZERO;
                }
                let solved = subproblem.solve(oracle, &vec![0.0; n], &limits, &mut face)?;
                chord = Chord::after(misses(&face));
                solved.levels
            } else {
                // While the corrections shrink fast, the last one's active set serves the next.
                subproblem.shortest(oracle, &face, chord.next(misses(&face), &sizes))?
            };
            step.truncate(n);
            cut(&mut step, landing.longest * norm_2(&self.x));
            self.shift(oracle, &step);
            self.evaluate(oracle)?;
        }
        Ok(false)
    }
}

/// The last correction on an old Jacobian: what the held rows lacked, and what it asked of them.
#[derive(Default)]
struct Chord {
    misses: Vec<f64>,
    targets: Vec<f64>,
}

impl Chord {
    fn after(misses: Vec<f64>) -> Self {
        Self {
            targets: misses.clone(),
            misses,
        }
    }

    /// What to ask of the rows, mended by what the last correction really did (Anderson's acceleration, which
    /// for one row is the secant method).
    fn next(&mut self, misses: Vec<f64>, sizes: &[f64]) -> &[f64] {
        let (done, mut along, mut square) = (difference(&self.misses, &misses), 0.0, 0.0);
        for ((miss, done), size) in misses.iter().zip(&done).zip(sizes) {
            along += (miss / size) * (done / size);
            square += (done / size).powi(2);
        }
        let lacking = difference(&self.targets, &done);
        self.targets.clone_from(&misses);
        if (along / square).is_finite() {
            axpy(along / square, &lacking, &mut self.targets);
        }
        self.misses = misses;
        &self.targets
    }
}

pub(super) fn shifted(bounds: Bounds, by: f64) -> Bounds {
    Bounds::new(bounds.lower() + by, bounds.upper() + by)
}

/// Shortens a step to this Euclidean length.
pub(super) fn cut(step: &mut [f64], longest: f64) {
    let share = longest / norm_2(step);
    if share < 1.0 {
        sqp_core::vector::scale(share, step);
    }
}

#[cfg(test)]
mod tests {
    use super::Chord;

    #[test]
    fn on_one_row_the_corrections_are_those_of_the_secant_method() {
        // The row moves by 0.8 of what is asked, so a plain chord would leave a fifth in each round.
        let mut chord = Chord::after(vec![1.0]);
        assert!((0.8 * chord.next(vec![0.2], &[3.0])[0] - 0.2).abs() < 1e-15);
    }
}
