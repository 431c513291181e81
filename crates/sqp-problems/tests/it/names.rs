//! The names under which this crate gives the types of `sqp-data` and `sqp-tables`.

use sqp_problems::{
    data::{
        Category, ConstraintReader, DataError, Dataset, Generator, Groups, Label, Reader, Reading,
        Response, Schema, Shard, ShardSummary, read_constraints,
    },
    logistic::WeightConstraints,
    regression::LinearConstraint,
};

const fn printable<T: std::fmt::Debug>() {}

const _: () = {
    printable::<(Category, ConstraintReader, DataError, Dataset, Generator)>();
    printable::<(Groups, Label, Reader, Reading, Response, Schema)>();
    printable::<(Shard, ShardSummary, WeightConstraints, LinearConstraint)>();
    let _: fn(String, usize) -> Result<WeightConstraints, DataError> = read_constraints;
};
