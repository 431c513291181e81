//! Supplies the OpenBLAS routines that `sqp-linalg` calls, from the `scipy-openblas32` package.
//!
//! That library is opened when the package is imported, so nothing is needed to link, and it is not
//! the one that NumPy or SciPy computes with. Its routines have a prefix; each gets a forwarder
//! here under its plain name.

use std::{
    ffi::{c_int, c_void},
    path::PathBuf,
    sync::OnceLock,
};

use libloading::Library;
use pyo3::{exceptions::PyImportError, prelude::*};

/// Any pointer; the forwarders do not look behind them.
type Pointer = *mut c_void;

static ROUTINES: OnceLock<Routines> = OnceLock::new();

macro_rules! forward {
    ($(fn $name:ident($($($argument:ident)+: $kind:ty),*) $(-> $output:ty)?;)+) => {
        struct Routines {
            $($name: unsafe extern "C" fn($($($argument: $kind),+),*) $(-> $output)?,)+
            _library: Library,
        }

        impl Routines {
            fn find(library: Library) -> Result<Self, libloading::Error> {
                Ok(Self {
                    // SAFETY: the signature is the one in OpenBLAS's headers, and the pointer
                    // lives beside its library.
                    $($name: *unsafe {
                        library.get(concat!("scipy_", stringify!($name)).as_bytes())
                    }?,)+
                    _library: library,
                })
            }
        }

        $(
            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name($($($argument: $kind),+),*) $(-> $output)? {
                let routines = ROUTINES.get().expect("importing stosqp loads OpenBLAS");
                // SAFETY: the caller keeps the routine's own contract.
                unsafe { (routines.$name)($($($argument),+),*) }
            }
        )+
    };
}

forward! {
    fn openblas_get_num_threads() -> c_int;
    fn openblas_get_parallel() -> c_int;
    fn openblas_set_num_threads(count: c_int);
    fn cblas_dgemm(layout op_a op_b m n k: c_int, alpha: f64, a: Pointer, lda: c_int,
        b: Pointer, ldb: c_int, beta: f64, c: Pointer, ldc: c_int);
    fn cblas_dsymv(layout uplo n: c_int, alpha: f64, a: Pointer, lda: c_int,
        x: Pointer, incx: c_int, beta: f64, y: Pointer, incy: c_int);
    fn cblas_dsyrk(layout uplo op n k: c_int, alpha: f64, a: Pointer, lda: c_int,
        beta: f64, c: Pointer, ldc: c_int);
    fn cblas_dtrsm(layout side uplo op diag m n: c_int, alpha: f64, a: Pointer, lda: c_int,
        b: Pointer, ldb: c_int);
    fn dgeqp3_(m n a lda pivots tau work lwork info: Pointer);
    fn dgesvd_(jobu jobvt m n a lda s u ldu vt ldvt work lwork info: Pointer);
    fn dorgqr_(m n k a lda tau work lwork info: Pointer);
    fn dpotrf_(uplo n a lda info: Pointer);
    fn dsyev_(jobz uplo n a lda w work lwork info: Pointer);
    fn dsyevd_(jobz uplo n a lda w work lwork iwork liwork info: Pointer);
    fn dsytrf_rk_(uplo n a lda e pivots work lwork info: Pointer);
}

/// Opens the library, without adding its symbols to the process's global scope.
pub fn load(py: Python<'_>) -> PyResult<()> {
    let path: PathBuf = (py.import("stosqp._openblas")?)
        .call_method0("library_path")?
        .extract()?;
    // SAFETY: OpenBLAS's initialisers have no preconditions.
    let routines = unsafe { Library::new(&path) }
        .and_then(Routines::find)
        .map_err(|error| {
            PyImportError::new_err(format!("cannot load {}: {error}", path.display()))
        })?;
    ROUTINES.get_or_init(|| routines);
    Ok(())
}
