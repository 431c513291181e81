#![doc = include_str!("../README.md")]

mod blas;
mod dense;
mod error;
mod huge_pages;
mod kkt;
pub mod krylov;
mod ldl;
pub mod sketch;
mod sparse;

pub use blas::stop_blas_threads;
pub use dense::{
    Cholesky, NullSpace, SymmetricIndefinite, gram_matrix, matrix_product,
    nonnegative_least_squares, rank, singular_values, symmetric_eigen, symmetric_eigenvalues,
};
pub use error::LinalgError;
pub use kkt::{HessianModification, KktMethod, KktSolver, LeastSquares};
pub use ldl::Inertia;
pub use sqp_core::{EvalError, Matrix, Pattern, ProblemError, SymmetricMatrix};
