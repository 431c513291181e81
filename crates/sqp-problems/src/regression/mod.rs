//! Logistic, linear and Poisson regression under constraints.
//!
//! A [`Regression`] states the problem: a [`Loss`] on a [data set](crate::data::Dataset), with an
//! intercept, a ridge, bounds, [linear constraints](LinearConstraint), a norm and [`Parity`]
//! between groups of rows. Its [`Diagnosis`] says which coefficients the data cannot give, and
//! [`predict`] applies the others.

mod centring;
mod diagnosis;
mod gaps;
mod link;
mod loss;
mod objective;
mod parity;
mod peers;
mod prediction;
mod shared_pass;
mod sparse_hessian;
mod statement;
mod sweep;

pub use diagnosis::Diagnosis;
pub use loss::Loss;
pub(crate) use objective::MeanLoss;
pub use parity::Parity;
pub use prediction::{Predictions, predict};
pub use sqp_data::LinearConstraint;
pub use statement::Regression;
