//! The error for ranks that cannot work together.

/// Why the ranks cannot share an objective or constraints. Every rank gets the same error.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ShardError {
    /// A rank's function is not of the same shape as that of rank 0.
    #[error("ranks 0 and {rank} disagree on {what}")]
    #[non_exhaustive]
    Mismatch {
        /// The first rank that differs.
        rank: usize,
        /// What differs.
        what: &'static str,
    },
    /// The objective is exact, so it has no rows or samples to share out.
    #[error("only a finite sum or a sampled objective can be sharded")]
    NotSampled,
    /// The function is a statistic, whose value on a batch cannot be had from those on its parts.
    #[error("a Statistic cannot be sharded, since its batches are never split")]
    Statistic,
    /// The shards together hold more than 2⁶⁴ − 1 rows.
    #[error("the shards hold more rows than can be counted")]
    TooManyRows,
    /// MPI cannot be started a second time in one process.
    #[error("MPI has already been finalized in this process")]
    Finalized,
    /// The MPI library does not allow a second thread in a process, even one that never calls it.
    #[error("this MPI library does not grant MPI_THREAD_FUNNELED; use a build with thread support")]
    NoThreads,
}
