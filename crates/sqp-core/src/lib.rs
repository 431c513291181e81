#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod batch;
mod bounds;
mod builder;
mod check;
mod constraints;
mod differences;
mod domain;
mod error;
mod estimate;
mod forward;
mod matrix;
pub mod memory;
mod objective;
mod pattern;
mod problem;
mod sampled_constraints;
mod sphere;
mod symmetric;
pub mod vector;

pub use batch::{Batch, Request, derive_seed};
pub use bounds::Bounds;
pub use builder::{Outcome, ProblemBuilder, Simulation};
pub use check::{Derivative, DerivativeReport, Mismatch};
pub use constraints::Constraints;
pub use differences::{DifferenceStep, DifferencedRows};
pub use domain::Domain;
pub use error::{EvalError, ProblemError};
pub use estimate::{Estimate, Wanted};
pub use matrix::{Layout, Matrix};
pub use objective::{ExactObjective, FiniteSum, Objective, Proceed, SampledObjective, in_turn};
pub use pattern::Pattern;
pub use problem::Problem;
pub use sampled_constraints::SampledConstraints;
pub use sphere::Sphere;
pub use symmetric::SymmetricMatrix;
