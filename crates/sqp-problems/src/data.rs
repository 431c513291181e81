//! Labelled data: in memory, generated, or with the feature `tables` from LIBSVM, CSV and ARFF files.

pub use sqp_data::{DataError, Dataset, Generator, Groups, Response};
#[cfg(feature = "tables")]
pub use sqp_tables::{
    Category, ConstraintReader, DecimalMark, Label, LeftOut, Reader, Reading, Schema, Shard,
    ShardSummary, Totals, read_constraints,
};
