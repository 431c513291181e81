#![doc = include_str!("../README.md")]

mod agreement;
mod cell;
mod column;
mod constraint_reader;
mod constraints;
mod encoding;
mod figure;
mod format;
mod label;
mod levels;
mod libsvm;
mod piece;
mod place;
mod quotes;
mod reader;
mod reading;
mod relation;
mod schema;
mod shard;
mod table;
mod tally;
mod text;
mod totals;

pub use constraint_reader::ConstraintReader;
pub use constraints::read_constraints;
pub use figure::DecimalMark;
pub use label::Label;
pub use reader::Reader;
pub use reading::Reading;
pub use schema::{Category, Schema};
pub use shard::{Shard, ShardSummary};
pub use sqp_data::{DataError, Dataset, Groups, LinearConstraint, Response, WeightConstraints};
pub use tally::LeftOut;
pub use totals::Totals;
