//! Each check is a program that every rank runs: on threads always, and under `mpirun` with the
//! feature `mpi`.

mod checks;
#[cfg(feature = "mpi")]
mod mpirun;
mod terms;

use sqp_mpi::ThreadRank;

macro_rules! on_threads {
    ($($check:ident),* $(,)?) => {
        $(#[test]
        fn $check() {
            for count in [1, 2, 3, 5] {
                ThreadRank::run(count, |ranks| checks::$check(ranks));
            }
        })*

        #[cfg(feature = "mpi")]
        const CHECKS: &[fn(&dyn sqp_mpi::Communicator)] = &[$(checks::$check),*];
    };
}

on_threads!(
    a_full_batch_is_the_whole_sum_in_one_reduction,
    a_growing_batch_visits_every_row_once,
    constraints_are_means_over_the_rows_of_all_ranks,
    small_batches_are_unbiased,
    an_endless_source_keeps_its_samples_and_a_tiny_variance,
    a_failure_on_one_rank_ends_all,
    a_statistic_is_refused_by_name,
    ranks_out_of_step_are_refused,
);
