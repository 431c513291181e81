//! Finite sums that have no derivatives and only coarse values, as a rate over rows has.
//!
//! The difference of one row is then zero or huge. The mean of all rows is a rough exact function, and is
//! differenced as one.

use sqp_core::{Batch, Estimate, Objective, Wanted};

use crate::{
    oracle::{Oracle, Set, Source},
    status::Stop,
};

/// A mean of so many rows that count 0 or 1, being a power of two, fits in single precision.
const TESTED_ROWS: u64 = 64;

impl Oracle<'_> {
    /// Finds out whether a sum without derivatives has such values near x. If so, all those sums are
    /// differenced whole from now on.
    pub(crate) fn take_coarse_sums_whole(&self, x: &[f64]) -> Result<bool, Stop> {
        let is_bare =
            matches!(self.problem.objective(), Objective::Sampled(f) if !f.has_gradient());
        let sets = (0..self.sets.len()).filter(|&set| !self.sets[set].functions.has_gradients());
        let is_single = |value: f64| {
            (f64::from(value as f32) - value).abs() <= 16.0 * f64::EPSILON * value.abs()
        };
        for source in is_bare.then_some(None).into_iter().chain(sets.map(Some)) {
            let rows = self.rows_of(source);
            let few = rows.with_positions(0..1 << rows.size().clamp(1, TESTED_ROWS).ilog2());
            let means = self.read_each(source, &[(&self.beside(x)[..], few)], Wanted::Value)?;
            if means[0].iter().any(|mean| is_single(mean.value())) {
                self.differences.takes_sums.set(true);
                self.gradient_missing.set(is_bare);
                break;
            }
        }
        Ok(self.takes_sums_whole())
    }

    pub(in crate::oracle) fn takes_sums_whole(&self) -> bool {
        self.differences.takes_sums.get()
    }

    fn rows_of(&self, source: Source) -> Batch {
        let population = source.map_or(self.population(), |set| self.sets[set].population);
        self.all_rows(population)
    }

    /// A set's means over all its rows at the first point, then at the second, and so on.
    pub(super) fn set_each(&self, set: usize, points: &[&[f64]]) -> Result<Vec<f64>, Stop> {
        let requests = Vec::from_iter(points.iter().map(|&x| (x, self.rows_of(Some(set)))));
        let means = self.read_each(Some(set), &requests, Wanted::Value)?;
        Ok(means.iter().flatten().map(Estimate::value).collect())
    }

    /// c at the first point, then at the second, and so on, with every sum taken whole.
    pub(crate) fn constraints_each(&self, points: &[&[f64]]) -> Result<Vec<f64>, Stop> {
        let mut parts = vec![(self.exact_rows, self.exact_constraints_each(points)?)];
        for (index, set) in self.sets.iter().enumerate() {
            parts.push((set.rows.len(), self.set_each(index, points)?));
        }
        let at = |point: usize| {
            parts
                .iter()
                .flat_map(move |(rows, all)| &all[point * rows..][..*rows])
        };
        Ok((0..points.len()).flat_map(at).copied().collect())
    }

    /// The set's means with their gradients, if it is differenced whole and the batch is all of it.
    pub(in crate::oracle) fn difference_set(
        &self,
        set: &Set,
        (x, batch): (&[f64], &Batch),
        wanted: Wanted,
    ) -> Result<Option<Vec<Estimate>>, Stop> {
        let applies =
            self.takes_sums_whole() && wanted.gradient() && set.population == Some(batch.size());
        let mut pieces = self.differences.sums.iter();
        let Some(piece) = pieces.find(|piece| applies && piece.rows == set.rows) else {
            return Ok(None);
        };
        let means = self.read_unchecked(set, x, batch, Wanted::Value)?;
        let values = Vec::from_iter(means.iter().map(Estimate::value));
        let mut slopes = vec![0.0; values.len() * self.n];
        self.difference_piece(piece, (x, &values), &mut slopes)?;
        let joined = |(mean, slopes): (&Estimate, &[f64])| {
            let mut estimate = Estimate::new(self.n, wanted);
            estimate.push_group(
                mean.count(),
                (mean.value(), mean.value_scatter()),
                (slopes, f64::NAN),
            );
            estimate
        };
        Ok(Some(
            means
                .iter()
                .zip(slopes.chunks(self.n))
                .map(joined)
                .collect(),
        ))
    }
}
