//! Means over the samples of all ranks, for an objective or for constraints.

use sqp_core::{Batch, Estimate, EvalError, Layout, vector};

use crate::{
    Communicator, ShardError,
    exchange::{Exchange, TRAILER, fingerprint, hash},
    partition::Partition,
};

/// A scatter this small beside the squared means has lost half of its digits to cancellation.
const CANCELLED: f64 = 1e-8;

/// An estimate travels as its gradient and this many numbers: its value, and two sums of squares.
const SCALARS: usize = 3;

/// What this rank's function is like.
pub(crate) struct Shape {
    pub(crate) is_sampled: bool,
    pub(crate) is_statistic: bool,
    pub(crate) population: Option<u64>,
    pub(crate) variables: usize,
    /// Zero for an objective.
    pub(crate) constraints: usize,
    pub(crate) hessian: Layout,
}

pub(crate) struct Shards<'a> {
    pub(crate) partition: Partition,
    pub(crate) exchange: Exchange<'a>,
}

impl<'a> Shards<'a> {
    /// Collective.
    pub(crate) fn new(local: &Shape, ranks: impl Communicator + 'a) -> Result<Self, ShardError> {
        Ok(Self {
            partition: agree(local, &ranks)?,
            exchange: Exchange {
                ranks: Box::new(ranks),
                traffic: Default::default(),
            },
        })
    }

    /// Adds the batch to the estimates, from what `evaluate` adds to empty ones for a part of it.
    pub(crate) fn accumulate(
        &self,
        (x, batch, estimates): (&[f64], &Batch, &mut [Estimate]),
        evaluate: impl FnOnce(&Batch, &mut [Estimate]) -> Result<(), EvalError>,
    ) -> Result<(), EvalError> {
        let (part, weight) = self.part(batch);
        let mut locals = Vec::from_iter(
            estimates
                .iter()
                .map(|estimate| Estimate::new(x.len(), estimate.wanted())),
        );
        let outcome = if part.size() > 0 {
            evaluate(&part, &mut locals)
        } else {
            Ok(())
        };

        // Sums of squares about zero can travel with the means, in the same message.
        let n = locals.first().map_or(0, |local| local.gradient().len());
        let mut sent = Vec::with_capacity(locals.len() * (n + SCALARS) + TRAILER);
        for local in &locals {
            sent.extend(
                local
                    .gradient()
                    .iter()
                    .chain([&local.value()])
                    .map(|mean| weight * mean),
            );
            sent.extend(squares_about(local, 0.0, std::iter::repeat(0.0)));
        }
        self.exchange.sum_checked(
            &mut sent,
            outcome,
            fingerprint(x, batch),
            "the sampled values or gradients",
        )?;

        let (means, mut scatters, mut is_reliable) =
            (sent.chunks_exact(n + SCALARS), Vec::new(), true);
        for sums in means.clone() {
            let squared_means = [sums[n] * sums[n], vector::dot(&sums[..n], &sums[..n])];
            for (squares, squared_mean) in sums[n + 1..].iter().zip(squared_means) {
                let scatter = squares - batch.size() as f64 * squared_mean;
                is_reliable &= scatter.is_finite() && scatter >= CANCELLED * squares;
                scatters.push(scatter);
            }
        }
        if batch.size() == 1 {
            scatters.fill(0.0);
        } else if !is_reliable {
            let about_means = |(local, sums): (&Estimate, &[f64])| {
                squares_about(local, sums[n], sums[..n].iter().copied())
            };
            scatters = locals
                .iter()
                .zip(means.clone())
                .flat_map(about_means)
                .collect();
            self.exchange.sum(&mut scatters);
        }
        for ((estimate, sums), scatters) in estimates
            .iter_mut()
            .zip(means)
            .zip(scatters.chunks_exact(2))
        {
            estimate.push_group(
                batch.size(),
                (sums[n], scatters[0]),
                (&sums[..n], scatters[1]),
            );
        }
        Ok(())
    }

    /// This rank's part of a batch, and that part's weight in the batch's mean.
    fn part(&self, batch: &Batch) -> (Batch, f64) {
        let part = self
            .partition
            .local_batch(batch, self.exchange.ranks.rank());
        (part, part.size() as f64 / batch.size().max(1) as f64)
    }

    /// Fills `out` with the batch's mean of whatever `evaluate` writes for a part of it.
    pub(crate) fn mean(
        &self,
        (x, batch, out): (&[f64], &Batch, &mut [f64]),
        what: &'static str,
        packing: Packing,
        evaluate: impl FnOnce(&Batch, &mut [f64]) -> Result<(), EvalError>,
    ) -> Result<(), EvalError> {
        let (part, weight) = self.part(batch);
        out.fill(0.0);
        let outcome = if part.size() > 0 {
            evaluate(&part, out)
        } else {
            Ok(())
        };
        let mut sent = packing.pack(out);
        vector::scale(weight, &mut sent);
        self.exchange
            .sum_checked(&mut sent, outcome, fingerprint(x, batch), what)?;
        packing.unpack(&sent, out);
        Ok(())
    }
}

/// The samples' summed squared distances from a value, and from a gradient.
fn squares_about(samples: &Estimate, value: f64, gradient: impl Iterator<Item = f64>) -> [f64; 2] {
    if samples.count() == 0 {
        return [0.0; 2];
    }
    let gap: f64 = samples
        .gradient()
        .iter()
        .zip(gradient)
        .map(|(a, b)| (a - b) * (a - b))
        .sum();
    let count = samples.count() as f64;
    [
        samples.value_scatter() + count * (samples.value() - value).powi(2),
        samples.gradient_scatter() + count * gap,
    ]
}

/// Which entries of a result are sent.
#[derive(Clone, Copy)]
pub(crate) enum Packing {
    Whole,
    /// Of a symmetric matrix of this order.
    LowerTriangle(usize),
}

impl Packing {
    /// For the values of a Hessian of order n.
    pub(crate) fn of_hessian(layout: &Layout, n: usize, values: &[f64]) -> Self {
        match *layout == Layout::Dense && values.len() == n * n {
            true => Self::LowerTriangle(n),
            false => Self::Whole,
        }
    }

    fn pack(self, values: &[f64]) -> Vec<f64> {
        let mut packed = Vec::with_capacity(values.len() + TRAILER);
        match self {
            Self::Whole => packed.extend_from_slice(values),
            Self::LowerTriangle(n) => {
                (0..n).for_each(|row| packed.extend_from_slice(&values[row * n..][..=row]))
            }
        }
        packed
    }

    fn unpack(self, packed: &[f64], values: &mut [f64]) {
        let Self::LowerTriangle(n) = self else {
            return values.copy_from_slice(packed);
        };
        let entries = (0..n).flat_map(|row| (0..=row).map(move |column| (row, column)));
        for ((row, column), &value) in entries.zip(packed) {
            (values[row * n + column], values[column * n + row]) = (value, value);
        }
    }
}

/// Checks that the ranks' functions have one shape, and learns how many rows each holds.
fn agree(local: &Shape, ranks: &dyn Communicator) -> Result<Partition, ShardError> {
    const SHAPE: [&str; 4] = [
        "the kind of function",
        "the number of variables",
        "the number of constraints",
        "the Hessian's layout",
    ];
    let kind = u64::from(local.is_sampled)
        + u64::from(local.population.is_some())
        + 4 * u64::from(local.is_statistic);
    let layout = match &local.hessian {
        Layout::Sparse(pattern) => hash(
            pattern
                .offsets()
                .iter()
                .chain(pattern.indices())
                .map(|&word| word as u64),
        ),
        Layout::Dense => 1,
        Layout::Products => 2,
        _ => 0,
    };
    let words = [
        kind,
        local.variables as u64,
        local.constraints as u64,
        layout,
        local.population.unwrap_or(0),
    ];
    let messages = ranks.gather(words.map(u64::to_le_bytes).as_flattened());
    let word = |rank: usize, index: usize| u64::from_le_bytes(messages[rank].as_chunks().0[index]);

    let mut before = vec![0u64];
    for rank in 0..messages.len() {
        if let Some(index) = (0..SHAPE.len()).find(|&index| word(rank, index) != word(0, index)) {
            return Err(ShardError::Mismatch {
                rank,
                what: SHAPE[index],
            });
        }
        before.push(
            before[rank]
                .checked_add(word(rank, SHAPE.len()))
                .ok_or(ShardError::TooManyRows)?,
        );
    }
    if local.is_statistic {
        return Err(ShardError::Statistic);
    }
    Ok(local
        .population
        .map_or(Partition::Endless(messages.len()), |_| {
            Partition::Rows(before)
        }))
}
