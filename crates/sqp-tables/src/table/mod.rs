//! Tables: CSV, TSV and their relatives, and ARFF.

mod arff;
mod cells;
mod heading;
mod identifiers;
mod layout;
mod line;
mod matching;
mod numbers;
mod one_column;
mod records;
mod roles;
mod rows;
mod units;

pub(super) use arff::is_arff;
pub(super) use layout::{Layout, line_at};
pub(super) use matching::positions_by_name;
pub(super) use records::sample_lines;
pub(super) use rows::Table;
