#![doc = include_str!("../README.md")]

pub mod builtin;
pub mod data;
pub mod logistic;
mod noise;
mod pde;
pub mod regression;

pub use noise::{Noise, NoiseError};
pub use pde::PdeControl;
pub use sqp_model::{Model, ModelError};
