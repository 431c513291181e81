//! The quadratic programme of a step: min slopeᵀd + ½dᵀMd, with limits on d and on Ad − δλ.
//!
//! A soft row (δ > 0) gives way in proportion to its multiplier. The programme calls no function of the
//! user's. It begins from the last step's active set, which is nearly always right, and mends all of that
//! guess at once (Júdice and Pires's block pivoting). If that does not settle, it changes one limit at a time.

mod face;
mod general;
mod matrix;

use sqp_core::{
    Bounds, Matrix,
    vector::{axpy, norm_inf},
};

use self::face::Face;
pub(super) use self::{
    face::{Analysis, has_many_sparse_rows},
    matrix::{Factors, Form, ModelMatrix},
};
use crate::{methods::auto::formulation::is_point, oracle::Oracle, status::Stop};

/// The relative size of rounding error. Every row is this soft, so that rows may depend on each other.
const ROUNDING: f64 = 1e-12;

/// Block pivoting may fail this many times to shorten its list of changes.
const PATIENCE: u32 = 3;

/// The most single changes. Wherever they stop, the step is feasible and lowers the model.
const MOST_CHANGES: usize = 500;

/// For each variable and then each row: −1 if it is held at its lower limit, 1 at its upper, else 0.
pub(super) type Holds = Vec<i8>;

pub(super) struct Solved {
    /// d, and then Ad.
    pub(super) levels: Vec<f64>,
    /// z, and then λ.
    pub(super) multipliers: Vec<f64>,
}

pub(super) struct Subproblem {
    pub(super) matrix: ModelMatrix,
    pub(super) jacobian: Matrix,
    softness: Vec<f64>,
    /// For each variable and row, about how far a step of unit length in M moves it, or a soft row gives way.
    units: Vec<f64>,
    face: Option<Face>,
    analysis: Analysis,
}

impl Subproblem {
    pub(super) fn new(
        matrix: ModelMatrix,
        jacobian: Matrix,
        softness: Vec<f64>,
        analysis: Analysis,
    ) -> Self {
        let mut units = Vec::from_iter(matrix.diagonal.iter().map(|entry| entry.sqrt().recip()));
        for (row, softness) in softness.iter().enumerate() {
            let squares =
                (jacobian.row(row)).map(|(column, value)| (value * units[column]).powi(2));
            units.push((squares.sum::<f64>() + softness).sqrt());
        }
        Self {
            matrix,
            jacobian,
            softness,
            units,
            face: None,
            analysis,
        }
    }

    /// The same with other rows.
    pub(super) fn relinearise(&mut self, jacobian: Matrix) {
        self.release();
        let (matrix, softness) = (self.matrix.clone(), self.softness.clone());
        *self = Self::new(matrix, jacobian, softness, self.analysis.clone());
    }

    /// `holds` is a guess, and becomes the active set. The variables' limits must admit d = 0.
    pub(super) fn solve(
        &mut self,
        oracle: &Oracle,
        slope: &[f64],
        limits: &[Bounds],
        holds: &mut Holds,
    ) -> Result<Solved, Stop> {
        let found = match (&self.matrix.form, self.jacobian.rows()) {
            (Form::Diagonal, 0) => self.one_by_one(slope, limits, holds),
            _ => self.pivot(oracle, slope, limits, holds)?,
        };
        match norm_inf(&found.levels).is_finite() {
            true => Ok(found),
            false => Err(Stop::stalled("the step is not finite")),
        }
    }

    /// Without rows, a diagonal M leaves each variable a programme of its own.
    fn one_by_one(&self, slope: &[f64], limits: &[Bounds], holds: &mut Holds) -> Solved {
        let solved = |j: usize| {
            let (curvature, limit) = (self.matrix.diagonal[j], limits[j]);
            let aim = -slope[j] / curvature;
            holds[j] = match beyond(limit, aim) {
                0 if aim == end(limit, holds[j]) && holds[j] != 0 => holds[j],
                0 => i8::from(is_point(limit)),
                side => side,
            };
            match holds[j] {
                0 => (aim, 0.0),
                side => (end(limit, side), -slope[j] - curvature * end(limit, side)),
            }
        };
        let (levels, multipliers) = (0..slope.len()).map(solved).unzip();
        Solved {
            levels,
            multipliers,
        }
    }

    fn pivot(
        &mut self,
        oracle: &Oracle,
        slope: &[f64],
        limits: &[Bounds],
        holds: &mut Holds,
    ) -> Result<Solved, Stop> {
        let n = slope.len();
        let usable = |(index, &limit): (usize, &Bounds)| match self.is_idle(index) {
            true => Bounds::FREE,
            false => limit,
        };
        let limits = &Vec::from_iter(limits.iter().enumerate().map(usable));
        for (hold, &limit) in holds.iter_mut().zip(limits) {
            *hold = i8::from(is_point(limit) && *hold == 0)
                + *hold * i8::from(end(limit, *hold).is_finite());
        }
        let (mut fewest, mut patience) = (usize::MAX, PATIENCE);
        let mut found = loop {
            let found = self.on_face(oracle, slope, limits, holds)?;
            let slack = self.rounding(&found, slope);
            let crossed = self.crossed(&found, slack, limits, holds);
            let pulled = self.pulled(&found, slack, limits, holds);
            match crossed.len() + pulled.len() {
                0 => break found,
                count if count < fewest => (fewest, patience) = (count, PATIENCE),
                _ if patience == 0 => break self.change_singly(oracle, slope, limits, holds)?,
                _ => patience -= 1,
            }
            crossed
                .into_iter()
                .for_each(|(index, side)| holds[index] = side);
            pulled.into_iter().for_each(|(index, _)| holds[index] = 0);
        };
        for (entry, limit) in found.levels[..n].iter_mut().zip(limits) {
            *entry = limit.nearest(*entry);
        }
        Ok(found)
    }

    /// The step that an error in the slope and in the rows would cause, with its squared length in M.
    pub(super) fn effect(
        &mut self,
        oracle: &Oracle,
        holds: &Holds,
        (slope, misses): (&[f64], &[f64]),
    ) -> Result<(Vec<f64>, f64), Stop> {
        let targets = Vec::from_iter(misses.iter().map(|miss| -miss));
        let step = self.face(oracle, holds)?.solve(oracle, slope, &targets)?.0;
        let energy = self.matrix.energy(&step);
        Ok((step, energy))
    }

    /// The shortest step in M that changes each held row by its target.
    pub(super) fn shortest(
        &mut self,
        oracle: &Oracle,
        holds: &Holds,
        targets: &[f64],
    ) -> Result<Vec<f64>, Stop> {
        let slope = vec![0.0; self.jacobian.columns()];
        Ok(self.face(oracle, holds)?.solve(oracle, &slope, targets)?.0)
    }

    /// What is left of a slope once the held limits have taken up their part, with the step that it asks for.
    pub(super) fn reduced(
        &mut self,
        oracle: &Oracle,
        holds: &Holds,
        slope: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>), Stop> {
        let (mut rest, targets) = (slope.to_vec(), vec![0.0; self.softness.len()]);
        let (step, multipliers) = self.face(oracle, holds)?.solve(oracle, slope, &targets)?;
        self.jacobian.add_transpose_product(&multipliers, &mut rest);
        Ok((rest, step))
    }

    /// A hard row without a gradient, which no step can move.
    fn is_idle(&self, index: usize) -> bool {
        index >= self.jacobian.columns() && !(ROUNDING * self.units[index].powi(2)).is_normal()
    }

    /// The primal active-set method, from d = 0.
    fn change_singly(
        &mut self,
        oracle: &Oracle,
        slope: &[f64],
        limits: &[Bounds],
        holds: &mut Holds,
    ) -> Result<Solved, Stop> {
        for (hold, &limit) in holds.iter_mut().zip(limits) {
            let is_touched = *hold != 0 && end(limit, *hold) == 0.0;
            *hold = match beyond(limit, 0.0) {
                0 if is_touched => *hold,
                0 => i8::from(is_point(limit)),
                side => side,
            };
        }
        let mut at = Solved {
            levels: vec![0.0; limits.len()],
            multipliers: Vec::new(),
        };
        for _ in 0..MOST_CHANGES {
            let found = self.on_face(oracle, slope, limits, holds)?;
            let slack = self.rounding(&found, slope);
            let share = |(index, side): (usize, i8)| {
                let room = end(limits[index], side) - at.levels[index];
                (
                    (room / (found.levels[index] - at.levels[index])).max(0.0),
                    index,
                    side,
                )
            };
            let crossed = self
                .crossed(&found, slack, limits, holds)
                .into_iter()
                .map(share);
            if let Some((share, index, side)) = crossed.min_by(|a, b| a.0.total_cmp(&b.0)) {
                for (level, aim) in at.levels.iter_mut().zip(found.levels) {
                    *level += share.min(1.0) * (aim - *level);
                }
                (holds[index], at.multipliers) = (side, found.multipliers);
                continue;
            }
            let pulled = self.pulled(&found, slack, limits, holds).into_iter();
            at = found;
            match pulled.max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((index, _)) => holds[index] = 0,
                None => break,
            }
        }
        Ok(at)
    }

    /// The free variables and rows that are beyond a limit, with its side.
    fn crossed(
        &self,
        found: &Solved,
        slack: f64,
        limits: &[Bounds],
        holds: &Holds,
    ) -> Vec<(usize, i8)> {
        let crossing = |index: usize| {
            let (level, limit) = (found.levels[index], limits[index]);
            let is_out = (level - limit.nearest(level)).abs() > slack * self.units[index];
            (holds[index] == 0 && is_out).then(|| (index, beyond(limit, level)))
        };
        (0..limits.len()).filter_map(crossing).collect()
    }

    /// The held ones that the step would rather leave, with the strength of that pull.
    fn pulled(
        &self,
        found: &Solved,
        slack: f64,
        limits: &[Bounds],
        holds: &Holds,
    ) -> Vec<(usize, f64)> {
        let pull = |index: usize| {
            let pull = -f64::from(holds[index]) * found.multipliers[index] * self.units[index];
            (pull > slack && !is_point(limits[index])).then_some((index, pull))
        };
        (0..limits.len()).filter_map(pull).collect()
    }

    /// The error of a step in M. One that limits cancel has that of the step that the slope asks for.
    fn rounding(&self, found: &Solved, slope: &[f64]) -> f64 {
        let step = Vec::from_iter(
            (found.levels.iter().zip(slope).zip(&self.units))
                .map(|((level, slope), unit)| level.abs() / unit + slope.abs() * unit),
        );
        ROUNDING * norm_inf(&step)
    }

    /// The minimum with the held variables and rows at their limits.
    fn on_face(
        &mut self,
        oracle: &Oracle,
        slope: &[f64],
        limits: &[Bounds],
        holds: &Holds,
    ) -> Result<Solved, Stop> {
        let n = slope.len();
        let mut step = Vec::from_iter(
            limits
                .iter()
                .zip(holds)
                .map(|(&limit, &hold)| end(limit, hold)),
        );
        let targets = step.split_off(n);
        let (mut multipliers, mut changes) = (vec![0.0; targets.len()], vec![0.0; targets.len()]);
        let mut pull = slope.to_vec();
        if norm_inf(&step) != 0.0 {
            axpy(1.0, &self.matrix.apply(&step), &mut pull);
            self.jacobian.apply(&step, &mut changes);
        }
        // The second round takes out what the softness against rounding has left of the rows.
        for _ in 0..1 + usize::from(holds[n..].iter().any(|&hold| hold != 0)) {
            let left =
                |row: usize| targets[row] - changes[row] + self.softness[row] * multipliers[row];
            let left = Vec::from_iter((0..targets.len()).map(left));
            let more = self.face(oracle, holds)?.solve(oracle, &pull, &left)?;
            axpy(1.0, &more.0, &mut step);
            axpy(1.0, &more.1, &mut multipliers);
            self.jacobian.apply(&step, &mut changes);
            pull.fill(0.0);
        }
        if holds[..n].iter().any(|&hold| hold != 0) {
            pull = self.matrix.apply(&step);
            axpy(1.0, slope, &mut pull);
            self.jacobian.add_transpose_product(&multipliers, &mut pull);
        }
        let pressures =
            (pull.iter().zip(holds)).map(|(pull, &hold)| if hold == 0 { 0.0 } else { -pull });
        Ok(Solved {
            multipliers: pressures.chain(multipliers).collect(),
            levels: [step, changes].concat(),
        })
    }

    fn face(&mut self, oracle: &Oracle, holds: &Holds) -> Result<&mut Face, Stop> {
        let is_held = Vec::from_iter(holds.iter().map(|&hold| hold != 0));
        let face = match self.face.take_if(|face| face.is_held == is_held) {
            Some(face) => face,
            None => {
                self.release();
                let n = self.jacobian.columns();
                let compliance = |row: usize| match self.is_idle(n + row) {
                    true => 1.0,
                    false => self.softness[row] + ROUNDING * self.units[n + row].powi(2),
                };
                let compliances = Vec::from_iter((0..self.softness.len()).map(compliance));
                let system = (&self.matrix, &self.jacobian, &compliances[..]);
                Face::new(oracle, system, is_held, &self.analysis)?
            }
        };
        Ok(self.face.insert(face))
    }

    fn release(&mut self) {
        if let Some(face) = self.face.take() {
            face.release(&self.analysis);
        }
    }
}

impl Drop for Subproblem {
    fn drop(&mut self) {
        self.release();
    }
}

/// The limit on this side, and 0 for neither.
pub(super) fn end(limits: Bounds, side: i8) -> f64 {
    [limits.lower(), 0.0, limits.upper()][(side + 1) as usize]
}

/// The side on which a level is outside its limits, and 0 for neither.
fn beyond(limits: Bounds, level: f64) -> i8 {
    i8::from(level > limits.upper()) - i8::from(level < limits.lower())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use ndarray::Array2;
    use sqp_core::{Bounds, Matrix};

    use super::{Form, ModelMatrix, Subproblem, end};
    use crate::{Options, Problem, methods::auto::vectors::random_vector, oracle::Oracle};

    #[test]
    fn a_soft_row_without_a_gradient_is_let_go_once_it_is_met() {
        let problem = Problem::builder([0.0])
            .with_objective(|x| x[0])
            .build()
            .unwrap();
        let oracle = Oracle::new(&problem, &Options::default());
        let matrix = ModelMatrix {
            diagonal: vec![1.0],
            form: Form::Diagonal,
        };
        let jacobian = Matrix::dense(1, 1, vec![0.0]).unwrap();
        let found = Subproblem::new(matrix, jacobian, vec![0.1], <_>::default())
            .solve(
                &oracle,
                &[2.0],
                &[Bounds::FREE, Bounds::at_least(-1.0)],
                &mut vec![0, -1],
            )
            .unwrap();
        assert_eq!((found.levels[0], found.multipliers[1]), (-2.0, 0.0));
    }

    /// The optimality conditions prove a convex programme's answer.
    #[test]
    fn random_programmes_meet_their_optimality_conditions() {
        let problem = Problem::builder([0.0])
            .with_objective(|x| x[0])
            .build()
            .unwrap();
        let oracle = Oracle::new(&problem, &Options::default());
        for seed in 0..1000_u64 {
            let (n, m) = (2 + seed as usize % 7, seed as usize % 11);
            let random = |size, stream: u64| random_vector(size, 8 * seed + stream);
            let root = Array2::from_shape_vec((n, n), random(n * n, 0)).unwrap();
            let dense = (0.01 * Array2::<f64>::eye(n) + root.dot(&root.t()))
                * 0.1_f64.powi(seed as i32 % 5);
            let spike = [vec![0.6, 0.8], vec![0.0; n - 2]].concat();
            let matrix = ModelMatrix {
                diagonal: dense.diag().to_vec(),
                form: match seed % 3 {
                    0 => Form::Diagonal,
                    1 => Form::Dense(Arc::new(dense)),
                    _ => Form::Spiked(Arc::new(spike), vec![30.0]),
                },
            };
            // Entries of −1, 0 and 1 make rows that depend on each other, and many limits meet at 0.
            let entries = random(m * n, 1).iter().map(|entry| entry.round()).collect();
            let jacobian = Matrix::dense(m, n, entries).unwrap();
            let limits = Vec::from_iter(random(n + m, 2).iter().map(|&kind| match kind {
                ..-0.85 => Bounds::ZERO,
                ..0.0 => Bounds::at_least(0.0),
                _ => Bounds::new(-kind, 1.0),
            }));
            let (slope, mut holds) = (random(n, 3), vec![0; n + m]);
            let mut programme = Subproblem::new(
                matrix.clone(),
                jacobian.clone(),
                vec![0.0; m],
                <_>::default(),
            );
            let found = programme
                .solve(&oracle, &slope, &limits, &mut holds)
                .unwrap();

            let mut residual = matrix.apply(&found.levels[..n]);
            jacobian.add_transpose_product(&found.multipliers[n..], &mut residual);
            for j in 0..n {
                assert!(
                    (residual[j] + slope[j] + found.multipliers[j]).abs() < 1e-6,
                    "{seed}"
                );
            }
            for ((level, multiplier), limit) in
                found.levels.iter().zip(found.multipliers).zip(limits)
            {
                assert!((level - limit.nearest(*level)).abs() < 1e-6, "{seed}");
                let side = multiplier.signum() as i8;
                assert!(
                    multiplier.abs() < 1e-6 || (level - end(limit, side)).abs() < 1e-6,
                    "{seed}: {multiplier} at {level} in {limit}"
                );
            }
        }
    }
}
