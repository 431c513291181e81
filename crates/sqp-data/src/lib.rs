#![doc = include_str!("../README.md")]

mod dataset;
mod error;
mod generator;
mod groups;
mod linear_constraint;
mod response;
pub mod rows;
mod weight_constraints;

pub use dataset::Dataset;
pub use error::DataError;
pub use generator::Generator;
pub use groups::Groups;
pub use linear_constraint::LinearConstraint;
pub use response::Response;
pub use weight_constraints::WeightConstraints;
