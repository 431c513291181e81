//! Whether a stationary point has a way down: conjugate gradients along its face, from a random start,
//! meet any clearly negative curvature.
//!
//! Part of the rows will do, since their least curvature is on average below that of all.

use sqp_core::vector::{axpy, dot, scale};

use super::{
    Sums,
    direction::Direction,
    growth::{SMALLEST_STAGE, next_size},
    point::positions,
};
use crate::{
    driver::Run,
    methods::auto::{iterate::finite, vectors::random_vector},
    status::Stop,
};

/// The first search reads one row in so many.
const ROWS_PER_SEARCHED: u64 = 128;

const MOST_PRODUCTS: usize = 16;

/// Curvature above minus this share of the model's is taken for rounding, or for a flat minimum.
const THRESHOLD: f64 = 1e-4;

/// A random start has the share 1/n of its square along any direction, and no residual loses that
/// while the curvature there is negative. The search ends at this share of it.
const LEFT: f64 = 1e-2;

impl Sums {
    pub(super) fn has_way_down(&self, run: &Run, direction: &mut Direction) -> Result<bool, Stop> {
        self.scale_differences(&run.oracle);
        let mut rows = (self.rows / ROWS_PER_SEARCHED)
            .max(SMALLEST_STAGE)
            .min(self.rows);
        while let Some(way) = self.downward(run, direction, rows)? {
            if rows == self.rows || dot(&way, &self.product(run, direction, self.rows, &way)?) < 0.0
            {
                return Ok(true);
            }
            rows = next_size(rows, self.rows);
        }
        Ok(false)
    }

    fn downward(
        &self,
        run: &Run,
        direction: &mut Direction,
        rows: u64,
    ) -> Result<Option<Vec<f64>>, Stop> {
        let (oracle, n) = (&run.oracle, run.oracle.n);
        // A limit without a multiplier holds nothing.
        let multipliers = run
            .bound_multipliers()
            .iter()
            .chain(std::iter::repeat(&0.0))
            .take(n)
            .chain(run.multipliers());
        let room = self.point.site.room(oracle).into_iter();
        let holds = Vec::from_iter(multipliers.zip(room).map(|(&multiplier, room)| {
            i8::from(multiplier != 0.0 || room.lower() == room.upper())
        }));
        if holds.iter().filter(|&&hold| hold != 0).count() >= n {
            return Ok(None);
        }
        let roots = direction
            .model
            .matrix
            .diagonal
            .iter()
            .map(|entry| entry.sqrt());
        let mut slope = Vec::from_iter(
            random_vector(n, 0)
                .into_iter()
                .zip(roots)
                .map(|(entry, root)| entry * root),
        );
        let (mut way, mut last, mut enough) = (vec![0.0; n], f64::INFINITY, 0.0);
        for _ in 0..MOST_PRODUCTS {
            let steepest;
            (slope, steepest) = direction.model.reduced(oracle, &holds, &slope)?;
            let energy = -dot(&slope, &steepest);
            if last == f64::INFINITY {
                enough = LEFT * energy / n as f64;
            }
            if energy <= enough {
                break;
            }
            scale(energy / std::mem::replace(&mut last, energy), &mut way);
            axpy(1.0, &steepest, &mut way);
            let image = self.product(run, direction, rows, &way)?;
            if dot(&way, &image) <= 0.0 {
                return Ok(Some(way));
            }
            axpy(energy / dot(&way, &image), &image, &mut slope);
        }
        Ok(None)
    }

    /// The Lagrangian's Hessian on the first rows, with the threshold added, times v.
    fn product(
        &self,
        run: &Run,
        direction: &Direction,
        rows: u64,
        v: &[f64],
    ) -> Result<Vec<f64>, Stop> {
        let (oracle, mut image) = (&run.oracle, vec![0.0; v.len()]);
        let batch = positions(oracle, 0, rows);
        if !finite(oracle.hessian_product(run.x(), run.multipliers(), Some(&batch), v, &mut image))?
        {
            image.fill(0.0);
        }
        axpy(THRESHOLD, &direction.model.matrix.apply(v), &mut image);
        Ok(image)
    }
}
