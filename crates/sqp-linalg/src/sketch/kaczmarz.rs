//! Randomized Kaczmarz: S is a uniformly chosen unit vector, so a step reads one row.

use sqp_core::{Matrix, Pattern, vector::norm_2};

use super::{
    random::{Counter, Random},
    stepper::{Line, Point, Stepper, Witness, entries, fill_lines, keep_lines_whole, zero_lines},
};
use crate::{
    blas::{View, gemm},
    krylov::{
        IterativeError,
        kernels::{self, LANES, normalizer, simd},
        session::Session,
    },
};

/// For dense rows. Step i changes the residual by a multiple of row i of A², which is formed once.
/// The step is then a single pass, and x catches up only when it is wanted.
pub(super) struct DenseKaczmarz {
    order: usize,
    /// Row i is aᵢ / ‖aᵢ‖².
    directions: Vec<f64>,
    /// Row i is A aᵢ / ‖aᵢ‖².
    images: Vec<Line>,
    residual: Vec<Line>,
    /// The multiple of each direction that is still to be subtracted from x.
    pending: Vec<f64>,
}

impl DenseKaczmarz {
    pub fn new(matrix: &Matrix, session: &mut Session) -> Self {
        let order = matrix.rows();
        let mut directions = matrix.values().to_vec();
        for row in directions.chunks_exact_mut(order) {
            let factor = normalizer(norm_2(row));
            row.iter_mut()
                .for_each(|entry| *entry = *entry * factor * factor);
        }
        let stride = order.next_multiple_of(LANES);
        let mut product = sqp_core::memory::zeros(stride, order);
        gemm(
            1.0,
            View::new(matrix.values(), order, order).t(),
            View::new(&directions, order, order),
            0.0,
            &mut product,
            stride,
        );
        session.count_vector_flops(2 * order * (order + 2));
        let images = product
            .as_chunks()
            .0
            .iter()
            .map(|&lanes| Line(lanes))
            .collect();
        Self {
            order,
            directions,
            images,
            residual: zero_lines(order),
            pending: vec![0.0; order],
        }
    }
}

impl Stepper for DenseKaczmarz {
    fn advance(
        &mut self,
        _: &mut Session,
        random: &mut Random,
        point: Point,
        limit: u64,
        target: f64,
    ) -> Result<u64, IterativeError> {
        fill_lines(&mut self.residual, point.residual.iter().copied());
        let steps = dense_steps(
            &self.images,
            &mut self.residual,
            &mut self.pending,
            &mut random.counter,
            limit,
            target,
        );
        point
            .residual
            .iter_mut()
            .zip(entries(&self.residual))
            .for_each(|(r, entry)| *r = entry);
        for (weight, direction) in self
            .pending
            .iter_mut()
            .zip(self.directions.chunks_exact(self.order))
        {
            if *weight != 0.0 {
                kernels::axpy(-std::mem::take(weight), direction, point.x);
            }
        }
        Ok(steps)
    }

    fn step_flops(&self) -> u64 {
        2 * self.order as u64 + 1
    }
}

simd! {
    fn dense_steps(images: &[Line], residual: &mut [Line], pending: &mut [f64], counter: &mut Counter, limit: u64, target: f64) -> u64 {
        let (width, mut witness) = (residual.len(), Witness::default());
        let entry = |lines: &[Line], row: usize| lines[row / LANES].0[row % LANES];
        let mut row = counter.index(pending.len());
        let mut next_weight = entry(residual, row);
        for step in 1..limit + 1 {
            let (weight, image) = (next_weight, &images[row * width..][..width]);
            pending[row] += weight;
            // The next row's residual is worked out apart, so that it need not wait for the pass.
            row = counter.index(pending.len());
            next_weight = entry(residual, row) - weight * entry(image, row);
            for (line, image) in residual.iter_mut().zip(image) {
                *line = Line(std::array::from_fn(|lane| line.0[lane] - weight * image.0[lane]));
                keep_lines_whole();
            }
            if witness.is_within(residual, target) {
                return step;
            }
        }
        limit
    }
}

/// For sparse rows. A step costs only its row's entries; the residual is formed once a sweep.
pub(super) struct SparseKaczmarz {
    pattern: Pattern,
    /// The rows and the right-hand side, divided by the rows' norms.
    values: Vec<f64>,
    rhs: Vec<f64>,
}

impl SparseKaczmarz {
    pub fn new(pattern: Pattern, values: &[f64], rhs: &[f64]) -> Self {
        let (mut values, mut rhs) = (values.to_vec(), rhs.to_vec());
        for (row, rhs) in rhs.iter_mut().enumerate() {
            let entries = &mut values[pattern.row_range(row)];
            let factor = normalizer(norm_2(entries));
            sqp_core::vector::scale(factor, entries);
            *rhs *= factor;
        }
        Self {
            pattern,
            values,
            rhs,
        }
    }
}

impl Stepper for SparseKaczmarz {
    fn advance(
        &mut self,
        session: &mut Session,
        random: &mut Random,
        point: Point,
        limit: u64,
        _: f64,
    ) -> Result<u64, IterativeError> {
        let Point { x, residual } = point;
        let steps = limit.min(x.len() as u64);
        for _ in 0..steps {
            let row = random.counter.index(x.len());
            let entries = self
                .pattern
                .row(row)
                .iter()
                .zip(&self.values[self.pattern.row_range(row)]);
            let distance = entries
                .clone()
                .fold(-self.rhs[row], |sum, (&column, value)| {
                    sum + value * x[column]
                });
            entries.for_each(|(&column, value)| x[column] -= distance * value);
        }
        session.true_residual(x, residual)?;
        Ok(steps)
    }

    fn step_flops(&self) -> u64 {
        (4 * self.values.len()).div_ceil(self.rhs.len()) as u64
    }
}
