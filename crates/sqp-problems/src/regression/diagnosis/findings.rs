//! The two examinations of the data: a thorough one, and one column by column for wide data.

use std::cell::Cell;

use sqp_core::{Bounds, vector::norm_inf};
use sqp_data::{DataError, Dataset, rows::BLOCK};

use super::{
    design::Design,
    least_norm::HalfSpace,
    runaway::{self, Undecided},
    separation::{Search, Separation, without},
    subspace::{EVIDENT, Subspace, length, sparsified, support},
    wide::Wide,
};
use crate::regression::{Loss, Regression};

/// The thorough examination takes a few dozen Gram matrices and factorizations of this order.
pub(super) const MOST_COLUMNS: usize = 1000;

/// Under parity, a row that could be separated and has less margin than this is being held back.
pub(super) const HELD_BACK: f64 = 10.0;

/// A sum below this share of its terms is the rounding error of a zero.
const CANCELLED: f64 = 1e-10;

/// Directions in which the loss is constant.
#[derive(Default)]
pub(super) struct Flat {
    /// Columns that are zero throughout and in no linear constraint.
    pub(super) empty: Vec<usize>,
    /// The other directions, on the columns of `Findings::examined`.
    pub(super) space: Subspace,
    /// The columns that either kind involves.
    pub(super) columns: Vec<usize>,
}

impl Flat {
    fn of_empty(empty: Vec<usize>) -> Self {
        Self {
            columns: empty.clone(),
            empty,
            space: Subspace::default(),
        }
    }
}

pub(super) struct Separated {
    /// This process's part of them.
    pub(super) rows: Vec<usize>,
    /// The separating direction's entries that are not zero.
    pub(super) direction: Vec<(usize, f64)>,
    /// The columns that it involves, the weightiest first.
    pub(super) columns: Vec<usize>,
    /// What is flat without these rows.
    pub(super) flat: Flat,
}

#[derive(Default)]
pub(super) struct Findings {
    /// The columns of the thorough examination.
    pub(super) examined: Vec<usize>,
    /// The inequalities and bounds, on those columns.
    pub(super) half_spaces: Vec<HalfSpace>,
    pub(super) flat: Flat,
    pub(super) separated: Option<Separated>,
    pub(super) is_partial: bool,
}

/// Whether raising (+1) or lowering (−1) a row's score without end takes its loss to zero; 0 if neither.
pub(super) fn sign(regression: &Regression, row: usize) -> f64 {
    match (regression.loss, regression.data.response(row) > 0.0) {
        (Loss::Logistic, true) => 1.0,
        (Loss::Logistic | Loss::Poisson, false) => -1.0,
        _ => 0.0,
    }
}

pub(super) struct Examination<'a> {
    regression: &'a Regression,
    /// Rows that must not count as separated, in increasing order.
    held: &'a [usize],
    /// The rows that have a weight.
    rows: Vec<usize>,
    /// Whether each column is in a linear constraint.
    is_tied: Vec<bool>,
    rows_read: Cell<u64>,
}

impl<'a> Examination<'a> {
    pub(super) fn new(regression: &'a Regression, held: &'a [usize]) -> Self {
        let data = &regression.data;
        let mut is_tied = vec![false; data.feature_count()];
        for &(column, _) in regression.constraints.iter().flat_map(|row| row.terms()) {
            is_tied[column] = true;
        }
        Self {
            regression,
            held,
            rows: (0..data.row_count())
                .filter(|&row| data.weight(row) > 0.0)
                .collect(),
            is_tied,
            rows_read: Cell::new(0),
        }
    }

    pub(super) fn run(self) -> Result<Findings, DataError> {
        let (regression, findings) = (self.regression, self.findings());
        let counts = [
            self.rows_read.get() as f64,
            regression.data.row_count() as f64,
        ];
        let [read, rows] = counts.map(|count| regression.peers.total(count));
        regression
            .passes
            .set(regression.passes.get() + read / rows.max(1.0));
        findings
    }

    fn sign(&self, row: usize) -> f64 {
        match self.held.binary_search(&row) {
            Ok(_) => 0.0,
            Err(_) => sign(self.regression, row),
        }
    }

    fn findings(&self) -> Result<Findings, DataError> {
        let (data, sizes) = (&self.regression.data, self.column_sizes(&self.rows));
        let all = Vec::from_iter(0..data.feature_count());
        if all.len() <= MOST_COLUMNS {
            return self.thorough(data, all, &sizes, &[]);
        }
        let empty = self.empty_columns(&sizes);
        let used = without(&all, &empty);
        if !(1..=MOST_COLUMNS).contains(&used.len()) {
            return Ok(self.by_column(&sizes, empty));
        }
        let narrow = |row| {
            let position = |(column, value)| Some((used.binary_search(&column).ok()?, value));
            (false, data.row(row).filter_map(position))
        };
        let narrow = Dataset::from_rows(used.len(), (0..data.row_count()).map(narrow))?;
        self.thorough(&narrow, used, &sizes, &empty)
    }

    /// The root mean square of each column.
    fn column_sizes(&self, rows: &[usize]) -> Vec<f64> {
        let Regression { data, peers, .. } = self.regression;
        let share = [1.0 / peers.count(rows.len()).max(1) as f64; BLOCK];
        let mut squares = vec![0.0; data.feature_count()];
        for rows in rows.chunks(BLOCK) {
            data.rows()
                .add_squares(rows, &share[..rows.len()], &mut squares);
        }
        self.rows_read.set(self.rows_read.get() + rows.len() as u64);
        peers.sum(&mut squares);
        squares.into_iter().map(f64::sqrt).collect()
    }

    fn empty_columns(&self, sizes: &[f64]) -> Vec<usize> {
        (0..sizes.len())
            .filter(|&j| sizes[j] == 0.0 && !self.is_tied[j])
            .collect()
    }

    /// The normals of the equalities, and the half-spaces of the rest, on the `examined` columns.
    fn constraints_on(&self, examined: &[usize]) -> (Vec<Vec<f64>>, Vec<HalfSpace>) {
        let (mut equalities, mut half_spaces) = (Vec::new(), Vec::new());
        let mut add = |terms: &[(usize, f64)], bounds: Bounds| {
            let mut normal = vec![0.0; examined.len()];
            for (column, factor) in terms {
                if let Ok(position) = examined.binary_search(column) {
                    normal[position] = *factor;
                }
            }
            if bounds.lower() == bounds.upper() {
                return equalities.push(normal);
            }
            for (sign, end) in [(1.0, bounds.lower()), (-1.0, bounds.upper())] {
                if end.is_finite() {
                    let normal = normal.iter().map(|factor| sign * factor).collect();
                    half_spaces.push(HalfSpace {
                        normal,
                        least: sign * end,
                    });
                }
            }
        };
        for constraint in &self.regression.constraints {
            add(constraint.terms(), constraint.bounds());
        }
        for &column in examined {
            add(&[(column, 1.0)], self.regression.bounds_of(column));
        }
        (equalities, half_spaces)
    }

    /// The positions of the stated coefficients that a direction on the `examined` columns moves.
    fn involved(&self, direction: &[f64], scales: &[f64], examined: &[usize]) -> Vec<usize> {
        let (mut moved, centres) = (
            support(direction, scales),
            &self.regression.centring.centres,
        );
        if centres.is_empty() {
            return moved;
        }
        let intercept = examined.len() - 1;
        moved.retain(|&j| j != intercept);
        let shift = |&j: &usize| {
            Some(direction[j] * centres.iter().find(|centre| centre.0 == examined[j])?.1)
        };
        let shifts = moved.iter().filter_map(shift);
        let rounding = EVIDENT * length(direction, scales)
            + CANCELLED * shifts.clone().map(f64::abs).sum::<f64>();
        let is_moved = (direction[intercept] - shifts.sum::<f64>()).abs() > rounding;
        moved.extend(is_moved.then_some(intercept));
        moved
    }

    /// Examines `data`, which holds the `examined` columns.
    fn thorough(
        &self,
        data: &Dataset,
        examined: Vec<usize>,
        sizes: &[f64],
        empty: &[usize],
    ) -> Result<Findings, DataError> {
        let scale = |&column: &usize| {
            Some(sizes[column])
                .filter(|size| size.is_normal())
                .unwrap_or(1.0)
        };
        let scales = Vec::from_iter(examined.iter().map(scale));
        let (equalities, half_spaces) = self.constraints_on(&examined);
        let normals = equalities
            .iter()
            .chain(half_spaces.iter().map(|half| &half.normal));
        let scaled = normals.map(|normal| {
            let length = norm_inf(&Vec::from_iter(
                normal.iter().zip(&scales).map(|(a, scale)| a / scale),
            ));
            let length = length.max(f64::MIN_POSITIVE);
            (false, normal.iter().map(move |a| a / length).enumerate())
        });
        let design = Design {
            data,
            constraints: Dataset::from_rows(examined.len(), scaled)?,
            scales,
            peers: &self.regression.peers,
            rows_read: &self.rows_read,
        };
        let (first, scales) = (data.row_count(), &design.scales);
        let (middle, end) = (
            first + equalities.len(),
            first + design.constraints.row_count(),
        );
        let [equalities, inequalities] = [first..middle, middle..end].map(Vec::from_iter);
        let allowed = design.orthogonal(Subspace::whole(scales), &equalities);
        let flat_on = |rows: &[usize]| {
            let space = design.orthogonal(allowed.clone(), rows);
            let involved = space
                .basis
                .iter()
                .flat_map(|vector| self.involved(vector, scales, &examined));
            let mut columns =
                Vec::from_iter(involved.map(|j| examined[j]).chain(empty.iter().copied()));
            columns.sort_unstable();
            columns.dedup();
            Flat {
                empty: empty.to_vec(),
                space,
                columns,
            }
        };
        let flat = flat_on(&self.rows);

        let sign = |row| {
            if row < first { self.sign(row) } else { 1.0 }
        };
        let (held, loose): (Vec<usize>, Vec<usize>) =
            self.rows.iter().partition(|&&row| sign(row) == 0.0);
        let search = Search {
            design: &design,
            sign: &sign,
        };
        let found = (design.peers.count(loose.len()) > 0).then(|| {
            search.run(
                design.orthogonal(allowed.clone(), &held),
                &[&loose[..], &inequalities].concat(),
            )
        });
        let separated = found.flatten().and_then(|found| {
            // A direction may do no more than leave a bound behind.
            let rows = without(&found.rows, &inequalities);
            if design.peers.count(rows.len()) == 0 {
                return None;
            }
            let idle = design.orthogonal(flat.space.clone(), &inequalities);
            let direction = sparsified(found.direction, &idle, scales);
            let flat = flat_on(&without(&self.rows, &rows));
            Some(self.separated(rows, &direction, scales, &examined, flat))
        });
        Ok(Findings {
            examined,
            half_spaces,
            flat,
            separated,
            is_partial: false,
        })
    }

    /// The separation that a solution x points to, among the rows that are not `known` to be separated.
    pub(super) fn at_solution(
        mut self,
        x: &[f64],
        known: &[usize],
    ) -> Result<Option<Separated>, Undecided> {
        self.rows = without(&self.rows, known);
        let regression = self.regression;
        if regression.loss == Loss::Squared || regression.peers.count(self.rows.len()) == 0 {
            return Ok(None);
        }
        let sizes = self.column_sizes(&self.rows);
        let scales = Vec::from_iter(
            sizes
                .iter()
                .map(|&size| if size.is_normal() { size } else { 1.0 }),
        );
        let Some(Separation { rows, direction }) =
            runaway::search(&Wide::new(regression, &self.rows, &scales), x)?
        else {
            return Ok(None);
        };
        let all = Vec::from_iter(0..x.len());
        let empty = self.empty_columns(&self.column_sizes(&without(&self.rows, &rows)));
        Ok(Some(self.separated(
            rows,
            &direction,
            &scales,
            &all,
            Flat::of_empty(empty),
        )))
    }

    /// `direction` is on the `examined` columns.
    fn separated(
        &self,
        rows: Vec<usize>,
        direction: &[f64],
        scales: &[f64],
        examined: &[usize],
        flat: Flat,
    ) -> Separated {
        let mut columns = self.involved(direction, scales, examined);
        let weight = |j: usize| (direction[j] * scales[j]).abs();
        columns.sort_by(|&a, &b| weight(b).total_cmp(&weight(a)));
        let entries = examined.iter().copied().zip(direction.iter().copied());
        Separated {
            flat,
            rows,
            columns: columns.into_iter().map(|j| examined[j]).collect(),
            direction: entries.filter(|&(_, d)| d != 0.0).collect(),
        }
    }

    /// Finds the empty columns, and those that separate rows all by themselves.
    fn by_column(&self, sizes: &[f64], empty: Vec<usize>) -> Findings {
        let (regression, n) = (self.regression, sizes.len());
        // For each column, the rows that raising its coefficient harms, and those that lowering does.
        let mut harmed = vec![[0.0; 2]; n];
        for &row in &self.rows {
            let sign = self.sign(row);
            for (column, value) in regression.data.row(row) {
                harmed[column][0] += f64::from(u8::from(sign * value <= 0.0));
                harmed[column][1] += f64::from(u8::from(sign * value >= 0.0));
            }
        }
        regression.peers.sum(harmed.as_flattened_mut());
        let entry = |column: usize| {
            let bounds = regression.bounds_of(column);
            match harmed[column].map(|count| count > 0.0) {
                _ if self.is_tied[column] => None,
                [false, true] if bounds.upper().is_infinite() => {
                    Some((column, sizes[column].recip()))
                }
                [true, false] if bounds.lower().is_infinite() => {
                    Some((column, -sizes[column].recip()))
                }
                _ => None,
            }
        };
        let direction = Vec::from_iter((0..n).filter_map(entry));
        let separated = (!direction.is_empty()).then(|| {
            let is_hit = |&row: &usize| {
                regression
                    .data
                    .row(row)
                    .any(|(column, _)| entry(column).is_some())
            };
            let (rows, others): (Vec<usize>, Vec<usize>) =
                self.rows.iter().copied().partition(is_hit);
            Separated {
                rows,
                columns: direction.iter().map(|&(column, _)| column).collect(),
                direction,
                flat: Flat::of_empty(self.empty_columns(&self.column_sizes(&others))),
            }
        });
        let passes = 1 + u64::from(separated.is_some());
        self.rows_read
            .set(self.rows_read.get() + passes * self.rows.len() as u64);
        Findings {
            is_partial: empty.len() < n,
            flat: Flat::of_empty(empty),
            separated,
            ..Findings::default()
        }
    }
}
