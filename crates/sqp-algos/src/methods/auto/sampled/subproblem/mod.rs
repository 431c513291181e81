//! The quadratic programme of a step: min slopeᵀd + ½dᵀMd, with limits on d and on Ad − δλ.
//!
//! A soft row (δ > 0) gives way in proportion to its multiplier. The programme calls no function of the
//! user's. It begins from the last step's active set, which is nearly always right, and mends all of that
//! guess at once (Júdice and Pires's block pivoting). If that does not settle, it changes one limit at a time.

mod face;
mod general;
mod matrix;

use std::{borrow::Cow, cell::LazyCell};

use sqp_core::{
    Bounds, Matrix,
    vector::{axpy, norm_inf},
};

use self::face::Face;
pub(super) use self::{
    face::{Analysis, has_many_sparse_rows},
    matrix::{Factors, Form, ModelMatrix},
};
use crate::{
    methods::auto::{formulation::is_point, vectors::larger},
    oracle::Oracle,
    status::Stop,
};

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

/// What is wrong with a guess of the active set, beyond rounding.
#[derive(Default)]
struct Faults {
    /// The free variables and rows that are beyond a limit, with its side.
    crossed: Vec<(usize, i8)>,
    /// The held ones that the step would rather leave, with the strength of that pull.
    pulled: Vec<(usize, f64)>,
}

pub(super) struct Subproblem {
    pub(super) matrix: ModelMatrix,
    pub(super) jacobian: Matrix,
    softness: Vec<f64>,
    /// For each row, the square of its [`Self::unit`].
    mobilities: Vec<f64>,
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
        Self {
            mobilities: mobilities(&matrix, &jacobian, &softness),
            matrix,
            jacobian,
            softness,
            face: None,
            analysis,
        }
    }

    /// The same with other values in its rows.
    pub(super) fn relinearise(&mut self, jacobian: &Matrix) {
        self.release();
        (self.jacobian.values_mut()).copy_from_slice(jacobian.values());
        self.mobilities = mobilities(&self.matrix, jacobian, &self.softness);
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
        let mut limits = Cow::from(limits);
        for row in (0..self.jacobian.rows()).filter(|&row| self.is_idle(row)) {
            limits.to_mut()[n + row] = Bounds::FREE;
        }
        let limits = &*limits;
        for (hold, &limit) in holds.iter_mut().zip(limits) {
            *hold = match *hold {
                0 => i8::from(is_point(limit)),
                side => side * i8::from(end(limit, side).is_finite()),
            };
        }
        let (mut fewest, mut patience) = (usize::MAX, PATIENCE);
        let mut found = loop {
            let found = self.on_face(oracle, slope, limits, holds)?;
            let Faults { crossed, pulled } = self.faults(&found, slope, limits, holds);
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
        Ok(self.face(oracle, holds)?.solve(oracle, &[], targets)?.0)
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
    fn is_idle(&self, row: usize) -> bool {
        !(ROUNDING * self.mobilities[row]).is_normal()
    }

    /// About how far a step of unit length in M moves a variable or a row, or a soft row gives way.
    fn unit(&self, index: usize) -> f64 {
        match index.checked_sub(self.jacobian.columns()) {
            Some(row) => self.mobilities[row].sqrt(),
            None => self.matrix.diagonal[index].sqrt().recip(),
        }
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
            let Faults { crossed, pulled } = self.faults(&found, slope, limits, holds);
            let share = |(index, side): (usize, i8)| {
                let room = end(limits[index], side) - at.levels[index];
                (
                    (room / (found.levels[index] - at.levels[index])).max(0.0),
                    index,
                    side,
                )
            };
            let crossed = crossed.into_iter().map(share);
            if let Some((share, index, side)) = crossed.min_by(|a, b| a.0.total_cmp(&b.0)) {
                for (level, aim) in at.levels.iter_mut().zip(found.levels) {
                    *level += share.min(1.0) * (aim - *level);
                }
                (holds[index], at.multipliers) = (side, found.multipliers);
                continue;
            }
            at = found;
            match pulled.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)) {
                Some((index, _)) => holds[index] = 0,
                None => break,
            }
        }
        Ok(at)
    }

    fn faults(&self, found: &Solved, slope: &[f64], limits: &[Bounds], holds: &Holds) -> Faults {
        // Most faces are right, and then need no measure of rounding.
        let (slack, mut faults) = (
            LazyCell::new(|| self.rounding(found, slope)),
            Faults::default(),
        );
        let entries = (found.levels.iter().zip(limits)).zip(holds).enumerate();
        for (index, ((&level, &limit), &hold)) in entries {
            if hold == 0 {
                let side = beyond(limit, level);
                if side != 0 && (level - end(limit, side)).abs() > *slack * self.unit(index) {
                    faults.crossed.push((index, side));
                }
            } else if f64::from(hold) * found.multipliers[index] < 0.0 && !is_point(limit) {
                let pull = found.multipliers[index].abs() * self.unit(index);
                if pull > *slack {
                    faults.pulled.push((index, pull));
                }
            }
        }
        faults
    }

    /// The error of a step in M. One that limits cancel has that of the step that the slope asks for.
    fn rounding(&self, found: &Solved, slope: &[f64]) -> f64 {
        let entries = (found.levels.iter().zip(slope)).zip(&self.matrix.diagonal);
        let step = entries.map(|((level, slope), curvature)| {
            (level.abs() * curvature + slope.abs()) / curvature.sqrt()
        });
        ROUNDING * step.fold(0.0, larger)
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
        let mut pull = Cow::from(slope);
        if norm_inf(&step) != 0.0 {
            axpy(1.0, &self.matrix.apply(&step), pull.to_mut());
            self.jacobian.apply(&step, &mut changes);
        }
        // The second round takes out what the softness against rounding has left of the rows.
        let rounds = 1 + usize::from(holds[n..].iter().any(|&hold| hold != 0));
        for pull in [&pull[..], &[]].into_iter().take(rounds) {
            let left =
                |row: usize| targets[row] - changes[row] + self.softness[row] * multipliers[row];
            let left = Vec::from_iter((0..targets.len()).map(left));
            let more = self
                .face(oracle, holds)?
                .add_step(oracle, (pull, &left), &mut step)?;
            axpy(1.0, &more, &mut multipliers);
            self.jacobian.apply(&step, &mut changes);
        }
        let mut pressures = vec![0.0; holds.len()];
        if holds[..n].iter().fold(0, |any, hold| any | hold) != 0 {
            let mut pull = self.matrix.apply(&step);
            axpy(1.0, slope, &mut pull);
            self.jacobian.add_transpose_product(&multipliers, &mut pull);
            for ((pressure, pull), &hold) in pressures.iter_mut().zip(pull).zip(holds) {
                *pressure = if hold == 0 { 0.0 } else { -pull };
            }
        }
        pressures[n..].copy_from_slice(&multipliers);
        step.extend(changes);
        Ok(Solved {
            levels: step,
            multipliers: pressures,
        })
    }

    fn face(&mut self, oracle: &Oracle, holds: &Holds) -> Result<&mut Face, Stop> {
        let is_held = Vec::from_iter(holds.iter().map(|&hold| hold != 0));
        let face = match self.face.take_if(|face| face.is_held == is_held) {
            Some(face) => face,
            None => {
                self.release();
                let compliance = |row: usize| match self.is_idle(row) {
                    true => 1.0,
                    false => self.softness[row] + ROUNDING * self.mobilities[row],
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

fn mobilities(matrix: &ModelMatrix, jacobian: &Matrix, softness: &[f64]) -> Vec<f64> {
    let mobility = |(row, softness): (usize, &f64)| {
        let terms =
            (jacobian.row(row)).map(|(column, value)| value / matrix.diagonal[column] * value);
        terms.sum::<f64>() + softness
    };
    softness.iter().enumerate().map(mobility).collect()
}

/// The limit on this side, and 0 for neither.
pub(super) fn end(limits: Bounds, side: i8) -> f64 {
    match side {
        0 => 0.0,
        ..0 => limits.lower(),
        _ => limits.upper(),
    }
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
