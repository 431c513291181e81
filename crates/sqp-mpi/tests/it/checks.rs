//! Sharded objectives against the same objective on one process.

use sqp_core::{
    Batch, Bounds, Estimate, Objective, Problem, SampledConstraints, SampledObjective, Simulation,
    Wanted,
};
use sqp_mpi::{Communicator, ShardError, Sharded, ShardedConstraints};

use crate::terms::Terms;

const ROWS: u64 = 40;
const X: [f64; 2] = [1.0, 0.0];

/// Sorted, very unequal shards of 0..ROWS. With three ranks or more, rank 1 has no rows.
fn shard(ranks: &dyn Communicator) -> Terms {
    let edge = |rank: usize| {
        if rank == ranks.rank_count() {
            ROWS
        } else {
            [0, 3, 3, 4, 31][rank]
        }
    };
    Terms::of(edge(ranks.rank())..edge(ranks.rank() + 1))
}

fn estimate(objective: &dyn SampledObjective, batch: &Batch) -> Estimate {
    let mut estimate = Estimate::new(2, Wanted::ValueAndGradient);
    objective.accumulate(&X, batch, &mut estimate).unwrap();
    estimate
}

fn figures(objective: &dyn SampledObjective, batch: &Batch) -> Vec<f64> {
    let (estimate, mut hessian, mut product) =
        (estimate(objective, batch), [f64::NAN; 4], [f64::NAN; 2]);
    objective.hessian(&X, batch, &mut hessian).unwrap();
    objective
        .hessian_product(&X, batch, &[2.0, 3.0], &mut product)
        .unwrap();
    let scalars = [
        estimate.count() as f64,
        estimate.value(),
        estimate.value_variance(),
        estimate.gradient_variance(),
    ];
    [&scalars, estimate.gradient(), &hessian, &product].concat()
}

/// Close to `expected`, and the same bits on every rank.
fn assert_shared(ranks: &dyn Communicator, found: &[f64], expected: &[f64], tolerance: f64) {
    let is_close =
        |(found, expected): (&f64, &f64)| (found - expected).abs() <= tolerance * expected.abs();
    assert!(
        found.iter().zip(expected).all(is_close),
        "{found:?} is not {expected:?}"
    );
    let bytes: Vec<u8> = found.iter().flat_map(|value| value.to_le_bytes()).collect();
    assert!(ranks.gather(&bytes).iter().all(|other| *other == bytes));
}

pub fn a_full_batch_is_the_whole_sum_in_one_reduction(ranks: &dyn Communicator) {
    let sharded = Sharded::new(Objective::sampled(shard(ranks)), ranks).unwrap();
    let batch = Batch::new(5, sharded.population().unwrap());
    assert_shared(
        ranks,
        &figures(&sharded, &batch),
        &figures(&Terms::of(0..ROWS), &batch),
        1e-14,
    );
    // An estimate is n + 7 numbers, a Hessian n(n + 1)/2 + 4 and a product n + 4.
    assert_eq!(
        (sharded.traffic().reductions, sharded.traffic().bytes),
        (3, 8 * (9 + 7 + 6))
    );
}

pub fn constraints_are_means_over_the_rows_of_all_ranks(ranks: &dyn Communicator) {
    let of = |numbers: std::ops::Range<u64>| {
        let number = move |row| (numbers.start + row) as f64;
        Problem::builder(X)
            .with_objective(|_| 0.0)
            // The large offset makes the second scatter cancel.
            .with_finite_sum_constraints(
                numbers.end - numbers.start,
                [Bounds::ZERO; 2],
                move |x, row, c| {
                    c.copy_from_slice(&[number(row) * x[0] * x[0], 1e6 + number(row) + x[1]])
                },
            )
            .with_sampled_jacobian(move |x, row, jacobian| {
                jacobian.copy_from_slice(&[2.0 * number(row) * x[0], 0.0, 0.0, 1.0])
            })
            .with_sampled_constraint_hessian(move |_, row, multipliers, hessian| {
                hessian[0] = 2.0 * number(row) * multipliers[0]
            })
            .build()
            .unwrap()
    };
    let figures = |constraints: &dyn SampledConstraints| {
        let (batch, mut hessian) = (
            Batch::new(5, constraints.population().unwrap()),
            vec![0.0; 4],
        );
        let mut estimates = vec![Estimate::new(2, Wanted::ValueAndGradient); 2];
        constraints.accumulate(&X, &batch, &mut estimates).unwrap();
        constraints
            .hessian(&X, &batch, &[3.0, 1.0], &mut hessian)
            .unwrap();
        hessian.extend(estimates.iter().flat_map(|estimate| {
            [
                estimate.value(),
                estimate.value_variance(),
                estimate.gradient()[0],
            ]
        }));
        hessian
    };
    let (own, whole) = (of(shard(ranks).numbers.unwrap()), of(0..ROWS));
    let [own, whole] =
        [&own, &whole].map(|problem| problem.sampled_constraints().next().unwrap().1);
    assert_shared(
        ranks,
        &figures(&ShardedConstraints::new(own, ranks).unwrap()),
        &figures(whole),
        1e-9,
    );
}

pub fn a_growing_batch_visits_every_row_once(ranks: &dyn Communicator) {
    for seed in 0..10 {
        let local = shard(ranks);
        let sharded = Sharded::new(Objective::sampled(&local), ranks).unwrap();
        let mut grown = Estimate::new(2, Wanted::ValueAndGradient);
        for positions in [0..1, 1..2, 2..9, 9..30] {
            sharded
                .accumulate(
                    &X,
                    &Batch::new(seed, 0).with_positions(positions),
                    &mut grown,
                )
                .unwrap();
        }
        estimate(&sharded, &Batch::new(seed, 0).with_positions(30..ROWS));
        let mut visited = local.visited.take();
        visited.sort_by(f64::total_cmp);
        assert!(
            visited
                .into_iter()
                .eq(local.numbers.clone().unwrap().map(|a| a as f64))
        );
        let whole = estimate(&sharded, &Batch::new(seed, 30));
        assert_shared(
            ranks,
            &[grown.value(), grown.value_scatter()],
            &[whole.value(), whole.value_scatter()],
            1e-13,
        );
    }
}

pub fn small_batches_are_unbiased(ranks: &dyn Communicator) {
    const TRIALS: u64 = 400;
    for (positions, replacement) in [(0..1, false), (2..7, false), (0..3, true)] {
        let local = shard(ranks);
        let sharded = Sharded::new(Objective::sampled(&local), ranks).unwrap();
        let mut means = Estimate::new(0, Wanted::Value);
        for seed in 0..TRIALS {
            let batch = Batch::new(seed, 0)
                .with_positions(positions.clone())
                .with_replacement(replacement);
            means.push(estimate(&sharded, &batch).value(), &[]);
        }
        let error = (means.value_variance() / TRIALS as f64).sqrt();
        assert!(
            (means.value() - 19.5).abs() < 3.5 * error,
            "{} ± {error}",
            means.value()
        );
        // Even a shard of one row, far less than one sample's worth, gets its share.
        let expected = (TRIALS * (positions.end - positions.start) * local.population().unwrap())
            as f64
            / ROWS as f64;
        assert!((local.visited.borrow().len() as f64 - expected).abs() <= 3.0 * expected.sqrt());
    }
}

pub fn an_endless_source_keeps_its_samples_and_a_tiny_variance(ranks: &dyn Communicator) {
    let sharded = Sharded::new(Objective::sampled(Terms::default()), ranks).unwrap();
    assert_eq!(sharded.population(), None);
    for batch in [Batch::new(1, 2), Batch::new(2, 0).with_positions(7..1000)] {
        // Samples near 10⁹ are themselves rounded to 10⁻⁷.
        assert_shared(
            ranks,
            &figures(&sharded, &batch),
            &figures(&Terms::default(), &batch),
            1e-5,
        );
    }
}

pub fn a_failure_on_one_rank_ends_all(ranks: &dyn Communicator) {
    let (last, batch) = (ranks.rank_count() - 1, Batch::new(0, ROWS));
    let local = Terms {
        fails: ranks.rank() == last,
        ..shard(ranks)
    };
    let sharded = Sharded::new(Objective::sampled(local), ranks).unwrap();
    let outcomes = [
        sharded.accumulate(&X, &batch, &mut Estimate::new(2, Wanted::Value)),
        sharded.hessian(&X, &batch, &mut [0.0; 4]),
    ];
    for error in outcomes.map(Result::unwrap_err) {
        if ranks.rank() == last {
            assert!(error.downcast_ref::<std::fmt::Error>().is_some());
        } else {
            assert_eq!(
                error.to_string(),
                format!("rank {last}: {}", std::fmt::Error)
            );
        }
    }
    // Also on the rank without rows, which never asks its own objective.
    assert!(
        sharded
            .hessian_diagonal(&X, &batch, &mut [0.0; 2])
            .unwrap_err()
            .is_unsupported()
    );
    assert_eq!(sharded.consensus(ranks.rank() as u64).unwrap(), last as u64);
    assert_eq!(
        sharded
            .consensus(if ranks.rank() == 0 { u64::MAX } else { 1 })
            .unwrap(),
        u64::MAX
    );
}

pub fn ranks_out_of_step_are_refused(ranks: &dyn Communicator) {
    let is_odd_one = ranks.rank() == 1;
    let sharded = Sharded::new(Objective::sampled(shard(ranks)), ranks).unwrap();
    let x = [if is_odd_one { 1f64.next_up() } else { 1.0 }, 0.0];
    let moved = sharded.accumulate(&x, &Batch::new(0, 4), &mut Estimate::new(2, Wanted::Value));
    let mixed = Sharded::new(
        Objective::sampled(if is_odd_one {
            Terms::default()
        } else {
            shard(ranks)
        }),
        ranks,
    );
    if ranks.rank_count() == 1 {
        assert!(moved.is_ok() && mixed.is_ok());
    } else {
        assert!(moved.unwrap_err().to_string().contains("different points"));
        assert!(matches!(mixed, Err(ShardError::Mismatch { rank: 1, .. })));
    }
}

pub fn a_statistic_is_refused_by_name(ranks: &dyn Communicator) {
    let spread = Simulation::statistic(1, |x, _, out| out[0] = x[0]);
    let problem = Problem::builder(X).with_objective(|x| x[0]);
    let problem = problem
        .with_simulated_constraints(spread, [Bounds::ZERO])
        .build()
        .unwrap();
    let own = problem.sampled_constraints().next().unwrap().1;
    let refusal = ShardedConstraints::new(own, ranks).err().unwrap();
    assert!(refusal.to_string().contains("Statistic"), "{refusal}");
}
