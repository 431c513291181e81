//! The problem in the one form that every path solves: equalities, and bounds on the unknowns.
//!
//! The unknowns are the n variables, followed by a slack for each inequality: l ≤ cᵢ(x) ≤ u becomes
//! cᵢ(x) − s = 0 with l ≤ s ≤ u. A variable with equal bounds stays among them, and is held.

use sqp_core::Bounds;

use crate::oracle::Oracle;

/// Among more sides than this, some always block a step or sit on the wrong face.
const MANY_SIDES: usize = 1000;

/// One finite bound of an unknown that is not fixed.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub(super) index: usize,
    /// 1 for a lower bound and −1 for an upper one.
    pub(super) sign: f64,
    pub(super) bound: f64,
}

impl Side {
    /// The distance of the unknown from this bound.
    pub(super) fn gap(self, x: &[f64]) -> f64 {
        self.sign * (x[self.index] - self.bound)
    }
}

pub(super) struct Formulation {
    /// The number of variables, n.
    pub(super) variables: usize,
    /// The row of each slack.
    pub(super) slack_rows: Vec<usize>,
    /// What each equality's function must equal; zero for an inequality.
    pub(super) targets: Vec<f64>,
    /// The interval of each unknown; empty if all are free and there is no slack.
    pub(super) bounds: Vec<Bounds>,
    pub(super) sides: Vec<Side>,
    pub(super) identities: Vec<(usize, f64)>,
}

impl Formulation {
    pub(super) fn new(oracle: &Oracle) -> Self {
        Self::widened(oracle, Vec::new())
    }

    /// With each of the `identities`, a row and its rounding error, taken as an inequality that wide.
    pub(super) fn widened(oracle: &Oracle, identities: Vec<(usize, f64)>) -> Self {
        let problem = oracle.problem();
        let mut bounds: Vec<_> = problem.variable_bounds().map(Bounds::effective).collect();
        let (mut slack_rows, mut targets) = (Vec::new(), Vec::new());
        for (row, mut interval) in oracle.constraint_bounds().enumerate() {
            if let Ok(found) = identities.binary_search_by_key(&row, |identity| identity.0) {
                let error = identities[found].1;
                interval = Bounds::new(interval.lower() - error, interval.upper() + error);
            }
            targets.push(if is_point(interval) {
                interval.lower()
            } else {
                0.0
            });
            if !is_point(interval) {
                slack_rows.push(row);
                bounds.push(interval.effective());
            }
        }
        if slack_rows.is_empty() && bounds.iter().all(|&bounds| bounds == Bounds::FREE) {
            bounds = Vec::new();
        }
        let sides = (bounds.iter().enumerate())
            .filter(|(_, bounds)| !is_point(**bounds))
            .flat_map(|(index, bounds)| {
                [(1.0, bounds.lower()), (-1.0, bounds.upper())].map(|(sign, bound)| Side {
                    index,
                    sign,
                    bound,
                })
            })
            .filter(|side| side.bound.is_finite())
            .collect();
        Self {
            variables: problem.variable_count(),
            slack_rows,
            targets,
            bounds,
            sides,
            identities,
        }
    }

    /// The number of unknowns.
    pub(super) fn size(&self) -> usize {
        self.variables + self.slack_rows.len()
    }

    pub(super) fn has_many_sides(&self) -> bool {
        self.sides.len() > MANY_SIDES
    }

    /// The (unknown, row) of each slack.
    pub(super) fn slacks(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        (self.variables..).zip(self.slack_rows.iter().copied())
    }

    pub(super) fn interval(&self, index: usize) -> Bounds {
        self.bounds.get(index).copied().unwrap_or(Bounds::FREE)
    }

    pub(super) fn is_fixed(&self, index: usize) -> bool {
        is_point(self.interval(index))
    }

    /// The row of an unknown that is a slack.
    pub(super) fn row_of(&self, index: usize) -> Option<usize> {
        index
            .checked_sub(self.variables)
            .map(|slack| self.slack_rows[slack])
    }

    /// The distance of an unknown from its nearer bound, if it has one.
    pub(super) fn room(&self, index: usize, value: f64) -> Option<f64> {
        let bounds = self.interval(index);
        Some((value - bounds.lower()).min(bounds.upper() - value)).filter(|room| room.is_finite())
    }

    /// A size for an unknown, cut to the width of its interval unless that is a point.
    pub(super) fn within_width(&self, index: usize, size: f64) -> f64 {
        let width = self.interval(index).upper() - self.interval(index).lower();
        if width > 0.0 && width < size {
            width
        } else {
            size
        }
    }

    /// The unknowns for the nearest x within the bounds, with the slacks still to be set.
    pub(super) fn embed(&self, x: &[f64]) -> Vec<f64> {
        let entry = |index: usize| {
            self.interval(index)
                .nearest(x.get(index).copied().unwrap_or(0.0))
        };
        (0..self.size()).map(entry).collect()
    }
}

pub(super) fn is_point(bounds: Bounds) -> bool {
    bounds.lower() == bounds.upper()
}
