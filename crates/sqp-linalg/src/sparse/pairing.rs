//! Pairs each constraint with one of its variables (Duff and Pralet, *Strategies for scaling and
//! pivoting for sparse symmetric indefinite problems*).
//!
//! A constraint has a zero diagonal, so it cannot be a pivot alone. The ordering treats a pair as
//! one vertex, which puts a 2×2 pivot within reach wherever it places the constraint.

use super::NONE;
use crate::kkt::System;

/// An entry dominates its row when it is this many times larger than the others.
const DOMINANCE: f64 = 1.5;
/// Values guide the pairing when at most one row in this many lacks a dominant entry.
const UNDOMINATED_ONE_IN: usize = 10;

/// The variable of each constraint, or [`NONE`].
pub(super) type Pairs = Vec<u32>;

/// Whether more rows differ than may lack a dominant entry. A few delayed pivots cost less than
/// another analysis, which a barrier's changing scales would otherwise ask for at every step.
pub(super) fn differ_widely(first: &Pairs, second: &Pairs) -> bool {
    let differing = first.iter().zip(second).filter(|(a, b)| a != b).count();
    differing * UNDOMINATED_ONE_IN > first.iter().filter(|&&pair| pair != NONE).count()
}

#[derive(Debug)]
pub(super) struct Pairing {
    /// Whether each row of the KKT matrix may join a pair.
    eligible: Vec<bool>,
    /// The entries of each, off the diagonal.
    degrees: Vec<u32>,
}

impl Pairing {
    /// Leaves out singleton columns, which cause no fill when eliminated first, dense rows and
    /// columns, which must come last, and relaxed rows, which have a diagonal entry of their own.
    pub(super) fn new(system: &System) -> Self {
        let mut degrees = vec![0_u32; system.order()];
        system.for_each_entry(|row, column, _| {
            degrees[row] += u32::from(row != column);
            degrees[column] += u32::from(row != column);
        });
        let dense = (10.0 * (system.order() as f64).sqrt()) as u32;
        let is_eligible = |(row, &degree): (usize, &u32)| {
            degree <= dense && (degree > 1 || row >= system.variable_count())
        };
        let mut eligible: Vec<bool> = degrees.iter().enumerate().map(is_eligible).collect();
        for row in &system.relaxed {
            eligible[system.variable_count() + row] = false;
        }
        Self { eligible, degrees }
    }

    /// Pairs without a look at the values.
    pub(super) fn by_structure(&self, system: &System) -> Pairs {
        let mut pairs = vec![NONE; system.constraint_count()];
        self.complete(system, &mut pairs, self.eligible.clone());
        pairs
    }

    /// Pairs by the dominant entries, if nearly every row has one, as in a discretised PDE.
    /// These stay put from one iteration to the next, so the analysis seldom has to be redone.
    pub(super) fn by_dominance(&self, system: &System) -> Option<Pairs> {
        let (mut pairs, mut free) = (vec![NONE; system.constraint_count()], self.eligible.clone());
        let mut undominated = 0_usize;
        for (row, pair) in pairs.iter_mut().enumerate() {
            let (mut best, mut largest, mut second) = (0, 0.0, 0.0_f64);
            for (column, value) in system
                .jacobian
                .row(row)
                .filter(|&(column, _)| self.eligible[column])
            {
                second = second.max(value.abs().min(largest));
                if value.abs() > largest {
                    (best, largest) = (column, value.abs());
                }
            }
            if largest > DOMINANCE * second
                && self.eligible[system.variable_count() + row]
                && free[best]
            {
                (*pair, free[best]) = (best as u32, false);
            } else {
                undominated += 1;
            }
        }
        let equalities = pairs.len() - system.relaxed.len();
        (undominated.saturating_sub(system.relaxed.len()) * UNDOMINATED_ONE_IN <= equalities).then(
            || {
                self.complete(system, &mut pairs, free);
                pairs
            },
        )
    }

    /// A pair's vertex has the neighbours of both. So short rows choose first, and each takes the free
    /// variable with the fewest: a row that defines a flow then gets that flow, and not a shared voltage.
    fn complete(&self, system: &System, pairs: &mut [u32], mut free: Vec<bool>) {
        let n = system.variable_count();
        let is_open = |&row: &usize| pairs[row] == NONE && self.eligible[n + row];
        let mut rows = Vec::from_iter((0..pairs.len()).filter(is_open));
        rows.sort_by_key(|&row| self.degrees[n + row]);
        for row in rows {
            let columns = system.jacobian.row(row).map(|(column, _)| column);
            let chosen = columns
                .filter(|&column| free[column])
                .min_by_key(|&column| self.degrees[column]);
            if let Some(column) = chosen {
                (pairs[row], free[column]) = (column as u32, false);
            }
        }
    }
}
