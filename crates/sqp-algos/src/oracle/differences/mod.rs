//! First derivatives of exact functions by differences, with steps from what each function has shown.
//! docs/derivatives.md describes them.

mod columns;
mod completed;
mod function;
mod noise;
mod resolution;
mod sums;
mod survey;

use std::{
    cell::{Cell, RefCell},
    ops::Range,
};

use serde::{Deserialize, Serialize};
use sqp_core::{DifferenceStep, Layout, Pattern, Problem};

pub(crate) use self::noise::scatter;
use self::{
    columns::{Centre, Order, Structure},
    function::{Function, Knowledge},
};
use super::Oracle;
use crate::status::Stop;

pub(super) struct Differences {
    objective: RefCell<Function>,
    pieces: Vec<Piece>,
    /// The sets of constraints that have no derivatives, and whether they are differenced here.
    sums: Vec<Piece>,
    takes_sums: Cell<bool>,
    trusts_gradient: Cell<bool>,
    doubts_jacobian: Cell<bool>,
    is_forward: Cell<bool>,
    /// The noise of f and of each row as a method last had it measured, differenced or not.
    heard: RefCell<Vec<f64>>,
}

/// Constraints that are differenced together.
struct Piece {
    rows: Range<usize>,
    /// Their place among the Jacobian's values.
    entries: Range<usize>,
    /// Its number among the problem's own pieces, if that states any.
    stated: Option<usize>,
    function: RefCell<Function>,
}

/// What a checkpoint keeps: the objective's knowledge, and then each piece's.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Learnt {
    functions: Vec<Knowledge>,
    is_forward: bool,
    heard: Vec<f64>,
    takes_sums: bool,
    trusts_gradient: bool,
    doubts_jacobian: bool,
    lacks_gradient: bool,
}

impl Differences {
    pub(super) fn new(problem: &Problem) -> Self {
        let (constraints, n) = (problem.constraints(), problem.variable_count());
        let function = |rows: usize, pattern: Option<Pattern>, step: &DifferenceStep| {
            RefCell::new(Function {
                structure: Structure::new(rows, n, pattern),
                stated: match step {
                    DifferenceStep::Measured => problem.difference_step().clone(),
                    own => own.clone(),
                },
                is_objective: false,
                is_sounded: false,
                known: Knowledge::default(),
            })
        };
        let layout = constraints.jacobian_layout();
        let piece = |rows: Range<usize>, step: &DifferenceStep, stated: Option<usize>| {
            let (mut entries, mut own) = (rows.start * n..rows.end * n, None);
            if let Layout::Sparse(pattern) = &layout {
                let offsets = &pattern.offsets()[rows.start..=rows.end];
                entries = offsets[0]..offsets[rows.len()];
                let offsets = offsets.iter().map(|offset| offset - entries.start);
                let indices = pattern.indices()[entries.clone()].to_vec();
                own = Pattern::new(n, offsets.collect(), indices).ok();
            }
            Piece {
                function: function(rows.len(), own, step),
                rows,
                entries,
                stated,
            }
        };
        let stated = constraints.differenced_rows().into_iter().enumerate();
        let mut pieces =
            Vec::from_iter(stated.map(|(index, each)| piece(each.rows, &each.step, Some(index))));
        if pieces.is_empty() && layout == Layout::Missing {
            let all = 0..constraints.constraint_count();
            pieces.push(piece(all, &DifferenceStep::Measured, None));
        }
        pieces.retain(|piece| !piece.rows.is_empty());
        let sets = problem
            .sampled_constraints()
            .filter(|set| !set.1.has_gradients());
        let sum = |(rows, _): (Range<usize>, _)| Piece {
            function: function(rows.len(), None, &DifferenceStep::Measured),
            rows,
            entries: 0..0,
            stated: None,
        };
        let objective = function(1, None, &DifferenceStep::Measured);
        objective.borrow_mut().is_objective = true;
        Self {
            sums: sets.map(sum).collect(),
            takes_sums: Cell::new(false),
            trusts_gradient: Cell::new(false),
            doubts_jacobian: Cell::new(false),
            objective,
            pieces,
            is_forward: Cell::new(false),
            heard: RefCell::default(),
        }
    }

    fn functions(&self) -> impl Iterator<Item = &RefCell<Function>> {
        let pieces = self.pieces.iter().chain(&self.sums);
        std::iter::once(&self.objective).chain(pieces.map(|piece| &piece.function))
    }

    fn order(&self) -> Order {
        match self.is_forward.get() {
            true => Order::Forward,
            false => Order::Central,
        }
    }

    /// Whether any exact constraint is differenced.
    pub(super) fn has_rows(&self) -> bool {
        !self.pieces.is_empty()
    }

    /// How many rows have been linear wherever they were seen.
    pub(super) fn linear_rows(&self) -> usize {
        let is_linear = |piece: &&Piece| piece.function.borrow().known.plane.is_some();
        let linear = self.pieces.iter().filter(is_linear);
        linear.map(|piece| piece.rows.len()).sum()
    }
}

impl Oracle<'_> {
    pub(crate) fn learnt(&self) -> Learnt {
        let functions = self.differences.functions();
        Learnt {
            functions: functions.map(|each| each.borrow().known.clone()).collect(),
            is_forward: self.differences.is_forward.get(),
            heard: self.differences.heard.borrow().clone(),
            takes_sums: self.takes_sums_whole(),
            trusts_gradient: self.trusts_gradient(),
            doubts_jacobian: self.doubts_jacobian(),
            lacks_gradient: self.differences_objective(),
        }
    }

    pub(crate) fn recall(&self, learnt: &Learnt) {
        if learnt.functions.len() != self.differences.functions().count() {
            return;
        }
        for (function, known) in self.differences.functions().zip(&learnt.functions) {
            function.borrow_mut().known.clone_from(known);
        }
        self.differences.is_forward.set(learnt.is_forward);
        self.differences.heard.replace(learnt.heard.clone());
        self.differences.takes_sums.set(learnt.takes_sums);
        self.trust_gradient(learnt.trusts_gradient);
        self.doubt_jacobian(learnt.doubts_jacobian);
        self.gradient_missing.set(learnt.lacks_gradient);
    }

    /// Lets `work` use the objective, which has this value at x.
    fn on_objective<T>(
        &self,
        (x, value): (&[f64], f64),
        work: impl FnOnce(&mut Function, Centre) -> T,
    ) -> T {
        let centre = Centre {
            x,
            values: &[value],
            stencil: &self.stencil,
            evaluate: &|points| self.value_each(points),
        };
        work(&mut self.differences.objective.borrow_mut(), centre)
    }

    /// The same for a piece of the constraints.
    fn on_piece<T>(
        &self,
        piece: &Piece,
        (x, values): (&[f64], &[f64]),
        work: impl FnOnce(&mut Function, Centre) -> T,
    ) -> T {
        let centre = Centre {
            x,
            values,
            stencil: &self.stencil,
            evaluate: &|points| self.piece_each(piece, points),
        };
        work(&mut piece.function.borrow_mut(), centre)
    }

    fn piece_each(&self, piece: &Piece, points: &[&[f64]]) -> Result<Vec<f64>, Stop> {
        if let Some(set) = self.sets.iter().position(|set| set.rows == piece.rows) {
            return self.set_each(set, points);
        }
        let Some(index) = piece.stated else {
            return self.exact_constraints_each(points);
        };
        let mut values = vec![0.0; points.len() * piece.rows.len()];
        self.count(|counts| counts.constraint_values += points.len() as u64);
        self.call_constraints(|| {
            let constraints = self.problem.constraints();
            constraints.differenced_values(index, points, &mut values, &|| self.proceed(0))
        })?;
        Ok(values)
    }

    /// ∇f(x) from differences, where f has this value.
    pub(super) fn difference_objective(
        &self,
        at: (&[f64], f64),
        gradient: &mut [f64],
    ) -> Result<(), Stop> {
        self.expect_finite(at.1, &[])?;
        let order = self.differences.order();
        let slopes = self.on_objective(at, |function, centre| function.jacobian(centre, order))?;
        gradient.copy_from_slice(slopes.values());
        Ok(())
    }

    /// Writes the entries of the Jacobian that the problem leaves out. `known` may hold c(x).
    pub(super) fn difference_constraints(
        &self,
        (x, known): (&[f64], Option<&[f64]>),
        entries: &mut [f64],
    ) -> Result<(), Stop> {
        for piece in &self.differences.pieces {
            let values = match known {
                Some(values) => values[piece.rows.clone()].to_vec(),
                None => self.piece_each(piece, &[x])?,
            };
            self.difference_piece(piece, (x, &values), &mut entries[piece.entries.clone()])?;
        }
        Ok(())
    }

    fn difference_piece(
        &self,
        piece: &Piece,
        at: (&[f64], &[f64]),
        entries: &mut [f64],
    ) -> Result<(), Stop> {
        if super::first_not_finite(at.1).is_some() {
            entries.fill(f64::NAN);
            return Ok(());
        }
        let order = self.differences.order();
        let slopes = self.on_piece(piece, at, |function, centre| {
            function.jacobian(centre, order)
        })?;
        entries.copy_from_slice(slopes.values());
        Ok(())
    }
}
