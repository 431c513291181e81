//! Gradients of an endless source by wide differences of its values.
//!
//! A narrow difference of one sample is useless if the sample jumps, or is another at every call. The
//! mean may be smooth all the same.

use sqp_core::{Batch, Estimate, Wanted};

use super::{Oracle, split};
use crate::status::Stop;

/// A batch is differenced in this many groups, whose spread shows the variance.
const GROUPS: u64 = 8;

/// The objective (`None`), or one of the sets of constraints.
pub(crate) type Source = Option<usize>;

impl Oracle<'_> {
    /// Half the width of a source's difference by each variable, if it takes wide ones.
    pub(crate) fn widths(&self, source: Source) -> Option<Vec<f64>> {
        let focus = self.focus();
        focus
            .widths
            .iter()
            .find(|entry| entry.0 == source)
            .map(|entry| entry.1.clone())
    }

    pub(crate) fn set_widths(&self, source: Source, widths: Vec<f64>) {
        self.refocus(|focus| {
            focus.widths.retain(|entry| entry.0 != source);
            focus.widths.push((source, widths));
        });
    }

    /// The most samples that one sample of a gradient takes.
    pub(crate) fn gradient_cost(&self) -> u64 {
        if self.focus().widths.is_empty() {
            1
        } else {
            2 * self.n as u64 + 1
        }
    }

    /// Runs `work` with wide differences that take twice the samples, and have no bias of the second order.
    pub(crate) fn extrapolating<T>(&self, work: impl FnOnce() -> T) -> T {
        self.is_extrapolating.set(true);
        let outcome = work();
        self.is_extrapolating.set(false);
        outcome
    }

    /// The means of a source's values. They may be NaN.
    pub(crate) fn mean_values(
        &self,
        source: Source,
        x: &[f64],
        batch: &Batch,
    ) -> Result<Vec<f64>, Stop> {
        let mut estimates = vec![Estimate::new(self.n, Wanted::Value)];
        match source {
            Some(set) => {
                estimates = self.read_unchecked(&self.sets[set], x, batch, Wanted::Value)?
            }
            None => self.accumulate_unchecked(x, batch, &mut estimates[0])?,
        }
        Ok(estimates.iter().map(Estimate::value).collect())
    }

    /// Adds the batch to one estimate for each of the source's values.
    pub(super) fn accumulate_widely(
        &self,
        source: Source,
        widths: &[f64],
        (x, batch): (&[f64], &Batch),
        estimates: &mut [Estimate],
    ) -> Result<(), Stop> {
        let (groups, wanted) = (GROUPS.min(batch.size()), estimates[0].wanted());
        let mut means = vec![Estimate::new(self.n, wanted); estimates.len()];
        let batches = Vec::from_iter(split(*batch, groups));
        for group in self.read_widely(source, widths, (x, &batches), wanted)? {
            (means.iter_mut().zip(&group)).for_each(|(means, group)| means.merge(group));
        }
        // The scatter of k groups' means has the expectation (k − 1)σ², and that of S samples (S − 1)σ².
        let factor = (batch.size() - 1) as f64 / (groups.max(2) - 1) as f64;
        for (estimate, means) in estimates.iter_mut().zip(means) {
            estimate.push_group(
                batch.size(),
                (means.value(), factor * means.value_scatter()),
                (means.gradient(), factor * means.gradient_scatter()),
            );
        }
        Ok(())
    }

    /// For each group, an estimate of each of the source's values. All the points that are known
    /// beforehand are asked for at once.
    pub(super) fn read_widely(
        &self,
        source: Source,
        widths: &[f64],
        (x, groups): (&[f64], &[Batch]),
        wanted: Wanted,
    ) -> Result<Vec<Vec<Estimate>>, Stop> {
        // Richardson: the bias at twice the width is four times as large.
        let terms: &[(f64, f64)] = match self.is_extrapolating.get() {
            true => &[(1.0, 4.0 / 3.0), (2.0, -1.0 / 3.0)],
            false => &[(1.0, 1.0)],
        };
        let mut points = Vec::from_iter(wanted.value().then(|| x.to_vec()));
        for (factor, _) in terms {
            let rehearse = |point: &[f64], out: &mut [f64]| {
                if !points.iter().any(|known| known == point) {
                    points.push(point.to_vec());
                }
                out[0] = points.len() as f64;
                Ok(())
            };
            (self.stencil).with_steps((x, 1), |j| factor * widths[j], rehearse, |_, _| {})?;
        }
        let requests = groups
            .iter()
            .flat_map(|&group| points.iter().map(move |x| (&x[..], group)));
        let read = self.read_each(source, &Vec::from_iter(requests), Wanted::Value)?;
        let rows = source.map_or(1, |set| self.sets[set].rows.len());
        let estimates = |(index, group): (usize, &Batch)| {
            let values = |x: &[f64]| match points.iter().position(|known| known == x) {
                Some(point) => Ok(read[index * points.len() + point]
                    .iter()
                    .map(Estimate::value)
                    .collect()),
                None => self.mean_values(source, x, group),
            };
            let mut jacobian = vec![vec![0.0; self.n]; rows];
            for (factor, weight) in terms {
                self.stencil.with_steps(
                    (x, rows),
                    |j| factor * widths[j],
                    |x, out| values(x).map(|values| out.copy_from_slice(&values)),
                    |j, slopes| {
                        (jacobian.iter_mut().zip(slopes))
                            .for_each(|(row, slope)| row[j] += weight * slope)
                    },
                )?;
            }
            let centre = if wanted.value() {
                values(x)?
            } else {
                vec![0.0; rows]
            };
            let estimate = |(value, gradient): (f64, Vec<f64>)| {
                let mut estimate = Estimate::new(self.n, wanted);
                estimate.push_group(group.size(), (value, 0.0), (&gradient, 0.0));
                estimate
            };
            Ok(centre.into_iter().zip(jacobian).map(estimate).collect())
        };
        groups.iter().enumerate().map(estimates).collect()
    }
}
