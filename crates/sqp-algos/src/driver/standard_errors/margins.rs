//! How far inside its bounds a finite sum must keep, for its population's mean to be inside them.
//!
//! That is z standard errors, and two terms of the next order. One is for skewness (Hall, *The Bootstrap
//! and Edgeworth Expansion*, section 2.6). The other is optimism: x was fitted to these very rows, so a
//! constraint looks better on them, by the covariance of its gradient with each row's effect on x, over N.

use sqp_core::vector::axpy;

use super::{
    curvature::{hessian_reads, sampled_hessian},
    noise::Noise,
    sensitivity::Sensitivity,
};
use crate::{Status, driver::Run, status::Stop};

/// A Hessian from products or differences gets this many rows for each variable.
const HESSIAN_ROWS: u64 = 200;

/// Sums over the groups of rows, for one constraint.
#[derive(Clone, Default)]
struct Sums {
    squares: f64,
    cubes: f64,
    /// Of the gradient's deviation times the response.
    products: f64,
}

impl Run<'_> {
    /// The margins at the lower and the upper bound of each sampled constraint, at a solution on all
    /// the rows, for a confidence of z standard errors.
    pub(crate) fn margins(&mut self, z: f64) -> Result<Vec<[f64; 2]>, Stop> {
        let (oracle, at) = (&self.oracle, (self.x(), self.multipliers()));
        let rows = if hessian_reads(oracle) == 1 {
            u64::MAX
        } else {
            HESSIAN_ROWS * oracle.n as u64
        };
        let batch = oracle.draw_for_check_from(Some(oracle.largest_population()), rows);
        let means = oracle.tangents(at.0)?;
        let (mut sensitivity, doubt) = match sampled_hessian(oracle, at, &batch)
            .and_then(|hessian| Sensitivity::new(oracle, at.0, at.1, hessian))
        {
            Err(stop) if stop.status == Status::Stalled => (None, Some(stop.message)),
            found => (found?, None),
        };
        let free = sensitivity
            .as_ref()
            .map_or(Vec::new(), |sensitivity| sensitivity.free.clone());
        let mut margins = vec![[0.0; 2]; means.len()];
        for noise in Noise::of_rows(oracle)
            .iter()
            .filter(|noise| noise.sources != [None])
        {
            let (mut sums, mut groups) = (vec![Sums::default(); means.len()], 0.0_f64);
            noise.for_each_group(oracle, at, u64::MAX, sensitivity.as_mut(), |group| {
                groups += 1.0;
                for (row, estimate) in &group.rows {
                    let (sums, mean) = (
                        &mut sums[row - oracle.exact_rows],
                        &means[row - oracle.exact_rows],
                    );
                    let (miss, mut tilt) =
                        (estimate.value() - mean.value, estimate.gradient().to_vec());
                    axpy(-1.0, &mean.gradient, &mut tilt);
                    sums.squares += group.size * miss.powi(2);
                    sums.cubes += group.size.powi(2) * miss.powi(3);
                    for (&(index, unit), response) in free.iter().zip(&group.response) {
                        sums.products += group.size * tilt[index] * unit * response;
                    }
                }
            })?;
            if groups < 2.0_f64.min(noise.behind) {
                return Err(Stop::new(
                    Status::SampleLimit,
                    "too few samples are left to measure the margins of `confidence`",
                ));
            }
            for row in noise
                .sources
                .iter()
                .flatten()
                .flat_map(|&set| oracle.sets[set].rows.clone())
            {
                let (sums, freedom) = (&sums[row - oracle.exact_rows], (groups - 1.0).max(1.0));
                let (variance, rows) = (sums.squares / freedom, noise.behind);
                let plain = z * (variance / rows).sqrt();
                let skew = sums.cubes / groups / variance.max(f64::MIN_POSITIVE)
                    * (2.0 * z * z + 1.0)
                    / (6.0 * rows);
                let bias = skew + sums.products / freedom / rows;
                // The expansion is not trusted so far as to give the whole margin away.
                margins[row - oracle.exact_rows] =
                    [plain - bias, plain + bias].map(|margin| margin.max(0.5 * plain));
            }
        }
        if let Some(reason) = doubt {
            self.note(&format!(
                "`confidence` makes no allowance for x having been fitted to the rows: {reason}"
            ));
        }
        Ok(margins)
    }
}
