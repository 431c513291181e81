//! Which coefficients the data cannot give: those that are infinite, and those that are arbitrary.

mod design;
mod findings;
mod least_norm;
mod pivoted;
mod runaway;
mod separation;
mod subspace;
mod wide;

use std::fmt;

use sqp_core::{Objective, Problem};
use sqp_data::DataError;

use super::Regression;
use findings::{Examination, Findings, Flat, HELD_BACK, Separated, sign};

/// With this margin, a separated row's loss is 2·10⁻⁹: as good as its limit.
const SATURATED: f64 = 20.0;
/// The search for that margin starts this near, and goes this much further at each try.
const SHORTEST_MOVE: f64 = 1e-3;
const MOVE_GROWTH: f64 = 1.2;
const MAX_MOVES: usize = 400;

/// What the data, the bounds and the linear constraints of a [`Regression`] leave open.
///
/// Rows are *separated* if some direction of the coefficients takes their loss to zero and raises
/// no other row's. The coefficients that it involves have no finite estimate, and the others tend
/// to the fit of the remaining rows. Coefficients are *undetermined* if a direction that involves
/// them changes no score, as with empty or collinear columns. A ridge or a norm rules both out.
///
/// Solve the diagnosis's [problem](Self::problem), which has a minimum, and then
/// [settle](Self::settle) its x.
///
/// ```
/// use sqp_problems::{data::Dataset, regression::{Loss, Regression}};
///
/// // Only a positive row has the first feature, and no row has the second.
/// let features = vec![1.0, 0.0, 0.0, 0.0, 0.0, 0.0];
/// let data = Dataset::dense(2, features, &[true, true, false])?;
/// let diagnosis = Regression::new(&data, Loss::Logistic)?.with_intercept().diagnose()?;
/// assert_eq!((diagnosis.separated(), diagnosis.undetermined()), (&[0][..], vec![1]));
/// # Ok::<(), sqp_problems::data::DataError>(())
/// ```
pub struct Diagnosis {
    regression: Regression,
    findings: Findings,
    is_undecided: bool,
}

impl Regression {
    /// Examines the data. That takes one or two passes if they are many and ordinary.
    pub fn diagnose(&self) -> Result<Diagnosis, DataError> {
        let findings = match self.ridge > 0.0 || self.norm.is_some() {
            true => Findings::default(),
            false => Examination::new(self, &[]).run()?,
        };
        Ok(Diagnosis {
            regression: self.clone(),
            is_undecided: findings.is_partial,
            findings,
        })
    }
}

impl Diagnosis {
    /// With more columns than this that are not empty, the diagnosis is [partial](Self::is_partial).
    pub const MAX_COLUMNS: usize = findings::MOST_COLUMNS;

    /// Whether it has looked only for empty columns, and for single columns that separate.
    pub fn is_partial(&self) -> bool {
        self.findings.is_partial
    }

    /// Whether rows may be separated that it does not know of, as until a partial one has
    /// [examined a solution](Self::examine_solution).
    pub fn is_undecided(&self) -> bool {
        self.is_undecided
    }

    /// The coefficients that have no finite estimate, those that do most to separate first.
    pub fn separated(&self) -> &[usize] {
        self.findings
            .separated
            .as_ref()
            .map_or(&[], |found| &found.columns)
    }

    /// The number of separated rows.
    pub fn separated_row_count(&self) -> u64 {
        let found = self.findings.separated.as_ref();
        self.regression
            .peers
            .count(found.map_or(0, |found| found.rows.len()))
    }

    /// The other coefficients that the data do not determine, in increasing order.
    pub fn undetermined(&self) -> Vec<usize> {
        let mut separated = self.separated().to_vec();
        separated.sort_unstable();
        separation::without(&self.flat().columns, &separated)
    }

    /// The regression's problem, with each separated row's loss and prediction at their limits.
    pub fn problem(&self) -> Result<Problem<'static>, DataError> {
        self.problem_with(Ok)
    }

    /// That problem, with `wrap` applied to its objective as in [`Regression::problem_with`].
    pub fn problem_with<E: From<DataError>>(
        &self,
        wrap: impl FnOnce(Objective<'static>) -> Result<Objective<'static>, E>,
    ) -> Result<Problem<'static>, E> {
        let Some(found) = &self.findings.separated else {
            return self.regression.problem_with(wrap);
        };
        let data = &self.regression.data;
        let mut weights = Vec::from_iter((0..data.row_count()).map(|row| data.weight(row)));
        found.rows.iter().for_each(|&row| weights[row] = 0.0);
        self.regression
            .problem_on(&data.clone().with_weights(weights)?, wrap)
    }

    /// Whether, at these multipliers of its problem, every separated row is best at its limit.
    ///
    /// Only parity can make it otherwise: a worse prediction may be worth the gap that it closes.
    /// If so, solve the regression's own problem, and [revise](Self::revise) the diagnosis.
    pub fn limits_hold(&self, multipliers: &[f64]) -> bool {
        let (regression, Some(found)) = (&self.regression, &self.findings.separated) else {
            return true;
        };
        let prices = regression.parity_prices(multipliers);
        let is_pulled_back = |&&row: &&usize| {
            let price: f64 = prices
                .iter()
                .map(|(parity, prices)| {
                    prices[parity.groups().of(row)] * parity.weight(&regression.data, row)
                })
                .sum();
            sign(regression, row) * price > regression.data.weight(row)
        };
        regression
            .peers
            .count(found.rows.iter().filter(is_pulled_back).count())
            == 0
    }

    /// Keeps as separated only what a solution x of the regression's own problem takes to the limit.
    pub fn revise(&mut self, x: &[f64]) -> Result<(), DataError> {
        if let Some(found) = &self.findings.separated {
            let margins = found.rows.iter().zip(self.margins(&found.rows, x));
            let held = margins
                .filter(|&(_, margin)| margin < HELD_BACK)
                .map(|(&row, _)| row);
            self.findings = Examination::new(&self.regression, &Vec::from_iter(held)).run()?;
        }
        Ok(())
    }

    /// Gives the undetermined coefficients of a solution the least norm that the constraints
    /// allow, and makes the separated ones large enough to predict their rows. Neither changes the
    /// loss of the diagnosis's problem.
    ///
    /// A partial diagnosis should [examine the solution](Self::examine_solution) next.
    pub fn settle(&mut self, x: &mut [f64]) {
        let (regression, flat, examined) = (&self.regression, self.flat(), &self.findings.examined);
        flat.empty.iter().for_each(|&column| x[column] = 0.0);
        let mut part = Vec::from_iter(examined.iter().map(|&column| x[column]));
        let measured = examined.partition_point(|&column| column < regression.feature_count);
        least_norm::shorten(&mut part, &flat.space, measured, &self.findings.half_spaces);
        for (&column, value) in examined.iter().zip(part) {
            x[column] = value;
        }
        if let Some(found) = &self.findings.separated {
            self.saturate(found, x);
        }
        for (value, bounds) in x.iter_mut().zip(&regression.bounds) {
            *value = value.clamp(bounds.lower(), bounds.upper());
        }
    }

    /// Completes a partial diagnosis: a settled solution x shows whether several columns together
    /// separate more rows. That takes some tens of passes, and more for nearly collinear columns.
    ///
    /// If they do, it returns true; then solve the diagnosis's problem again, and settle and examine that.
    pub fn examine_solution(&mut self, x: &[f64]) -> bool {
        if !self.is_partial() {
            return false;
        }
        let known = self
            .findings
            .separated
            .as_ref()
            .map_or(&[][..], |found| &found.rows);
        let outcome = Examination::new(&self.regression, &[]).at_solution(x, known);
        self.is_undecided = outcome.is_err();
        let Ok(Some(mut found)) = outcome else {
            return false;
        };
        if let Some(earlier) = self.findings.separated.take() {
            found = self.joined(earlier, found);
        }
        self.findings.separated = Some(found);
        true
    }

    fn flat(&self) -> &Flat {
        let separated = self.findings.separated.as_ref();
        separated.map_or(&self.findings.flat, |found| &found.flat)
    }

    fn margins(&self, rows: &[usize], x: &[f64]) -> Vec<f64> {
        let offset = |row| self.regression.data.offset(row) * sign(&self.regression, row);
        self.rates(rows, x)
            .into_iter()
            .zip(rows)
            .map(|(rate, &row)| rate + offset(row))
            .collect()
    }

    /// How fast the rows' margins grow along x.
    fn rates(&self, rows: &[usize], x: &[f64]) -> Vec<f64> {
        let mut scores = vec![0.0; rows.len()];
        self.regression.data.rows().dots(rows, x, &mut scores);
        let signed = |(score, &row): (f64, &usize)| score * sign(&self.regression, row);
        scores.into_iter().zip(rows).map(signed).collect()
    }

    /// Moves x along the separating direction until each separated row is at its limit.
    fn saturate(&self, found: &Separated, x: &mut [f64]) {
        let direction = self.direction_of(found);
        let (margins, rates) = (
            self.margins(&found.rows, x),
            self.rates(&found.rows, &direction),
        );
        let is_enough = |distance: &f64| {
            let is_short = |(margin, rate): &(&f64, &f64)| *margin + distance * *rate < SATURATED;
            self.regression
                .peers
                .count(margins.iter().zip(&rates).filter(is_short).count())
                == 0
        };
        let distances = std::iter::successors(Some(SHORTEST_MOVE), |last| Some(last * MOVE_GROWTH));
        if let Some(distance) = distances.take(MAX_MOVES).find(is_enough) {
            sqp_core::vector::axpy(distance, &direction, x);
        }
    }

    /// `later` was found without the rows of `earlier`, whose direction must make up for it there.
    fn joined(&self, earlier: Separated, later: Separated) -> Separated {
        let (first, mut direction) = (self.direction_of(&earlier), self.direction_of(&later));
        let rates = [&first, &direction].map(|along| self.rates(&earlier.rows, along));
        let needed = rates[0]
            .iter()
            .zip(&rates[1])
            .map(|(gain, rate)| (-rate / gain).max(0.0));
        // The processes' sum is at least what any of them needs.
        let factor = 1.0 + 2.0 * self.regression.peers.total(needed.fold(0.0, f64::max));
        sqp_core::vector::axpy(factor, &first, &mut direction);
        let mut rows = [earlier.rows, later.rows].concat();
        rows.sort_unstable();
        let mut is_named = vec![false; direction.len()];
        let mut columns = [earlier.columns, later.columns].concat();
        columns.retain(|&column| !std::mem::replace(&mut is_named[column], true));
        Separated {
            rows,
            columns,
            direction: direction
                .into_iter()
                .enumerate()
                .filter(|&(_, d)| d != 0.0)
                .collect(),
            flat: later.flat,
        }
    }

    fn direction_of(&self, found: &Separated) -> Vec<f64> {
        let mut direction = vec![0.0; self.regression.coefficient_count()];
        found
            .direction
            .iter()
            .for_each(|&(column, entry)| direction[column] = entry);
        direction
    }
}

impl fmt::Debug for Diagnosis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diagnosis")
            .field("separated", &self.separated())
            .field("undetermined", &self.undetermined())
            .finish_non_exhaustive()
    }
}
