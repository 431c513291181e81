//! Tests of the driver and of every method, through the public API.

mod auto;
mod bbz;
mod budgets;
mod checkpoints;
mod driver;
mod hnmk;
mod interface;
mod nak;
mod paper_methods;
mod sphere;
mod studies;
mod support;
