//! The extension module `stosqp._native`.
//!
//! The Python half holds SciPy's contract: it checks what users give. This half runs the solver,
//! and calls back through a small protocol of flat arrays.

mod blas;
mod callbacks;
mod differences;
mod errors;
mod interrupt;
mod memory;
mod model;
mod native;
mod options;
mod recorder;
mod regression;
mod report;
mod solver;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    blas::load(module.py())?;
    native::remember_process();
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<model::Model>()?;
    module.add_class::<options::Options>()?;
    module.add_class::<recorder::Recorder>()?;
    module.add_class::<solver::Checkpoint>()?;
    module.add_class::<solver::Problem>()?;
    module.add_class::<solver::Solver>()?;
    module.add_function(wrap_pyfunction!(callbacks::problem_of_callbacks, module)?)?;
    module.add_function(wrap_pyfunction!(differences::column_groups, module)?)?;
    module.add_function(wrap_pyfunction!(differences::jacobian_of_batch, module)?)?;
    module.add_function(wrap_pyfunction!(regression::problem_of_regression, module)?)?;
    module.add_function(wrap_pyfunction!(options::methods, module)?)
}
