//! Bounds-checked calls into OpenBLAS. Matrices are column-major.
//!
//! `sqp-python` forwards each routine by name, so one that is added here must be added there.

mod threads;

use std::ffi::{c_char, c_int};

use cblas_sys::{CBLAS_LAYOUT::CblasColMajor, CBLAS_TRANSPOSE, CBLAS_UPLO};
#[cfg(any(feature = "openblas-system", feature = "openblas-static"))]
use openblas_src as _;
pub(crate) use threads::one_thread;
pub use threads::stop_blas_threads;

const LOWER: &c_char = &(b'L' as c_char);

fn int(size: usize) -> c_int {
    c_int::try_from(size).expect("a dense dimension fits LAPACK's integers")
}

/// A read-only matrix operand, possibly transposed.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    values: &'a [f64],
    rows: usize,
    columns: usize,
    stride: usize,
    transposed: bool,
}

impl<'a> View<'a> {
    /// Columns that follow each other without a gap. A row-major matrix is the transpose of one.
    pub(crate) fn new(values: &'a [f64], rows: usize, columns: usize) -> Self {
        Self::strided(values, rows, columns, rows)
    }

    /// Columns that start `stride` apart.
    pub(crate) fn strided(values: &'a [f64], rows: usize, columns: usize, stride: usize) -> Self {
        assert_fits(values, rows, columns, stride);
        Self {
            values,
            rows,
            columns,
            stride: stride.max(1),
            transposed: false,
        }
    }

    /// The transpose.
    pub(crate) fn t(self) -> Self {
        Self {
            rows: self.columns,
            columns: self.rows,
            transposed: !self.transposed,
            ..self
        }
    }

    fn flag(self) -> CBLAS_TRANSPOSE {
        if self.transposed {
            CBLAS_TRANSPOSE::CblasTrans
        } else {
            CBLAS_TRANSPOSE::CblasNoTrans
        }
    }
}

fn assert_fits(values: &[f64], rows: usize, columns: usize, stride: usize) {
    let fits = rows == 0 || columns == 0 || values.len() >= (columns - 1) * stride + rows;
    assert!(fits && stride >= rows, "shape of a BLAS operand");
}

/// C ← αAB + βC, where the columns of C start `stride` apart.
pub(crate) fn gemm(alpha: f64, a: View, b: View, beta: f64, c: &mut [f64], stride: usize) {
    assert_eq!(a.columns, b.rows, "shape of a product");
    assert_fits(c, a.rows, b.columns, stride);
    let _held = one_thread();
    // SAFETY: the extents of all three operands were checked.
    unsafe {
        cblas_sys::cblas_dgemm(
            CblasColMajor,
            a.flag(),
            b.flag(),
            int(a.rows),
            int(b.columns),
            int(a.columns),
            alpha,
            a.values.as_ptr(),
            int(a.stride),
            b.values.as_ptr(),
            int(b.stride),
            beta,
            c.as_mut_ptr(),
            int(stride.max(1)),
        );
    }
}

/// y ← Ax for a symmetric A, of which only the lower triangle is read.
pub(crate) fn symv(a: &[f64], x: &[f64], y: &mut [f64]) {
    let order = x.len();
    assert_fits(a, order, order, order);
    assert_eq!(y.len(), order, "shape of a product");
    let _held = one_thread();
    y.fill(0.0);
    // SAFETY: the extents of all three operands were checked.
    unsafe {
        cblas_sys::cblas_dsymv(
            CblasColMajor,
            CBLAS_UPLO::CblasLower,
            int(order),
            1.0,
            a.as_ptr(),
            int(order.max(1)),
            x.as_ptr(),
            1,
            1.0,
            y.as_mut_ptr(),
            1,
        );
    }
}

/// The lower triangle of C ← αAAᵀ + βC.
pub(crate) fn syrk(alpha: f64, a: View, beta: f64, c: &mut [f64], stride: usize) {
    assert_fits(c, a.rows, a.rows, stride);
    let _held = one_thread();
    // SAFETY: the extents of both operands were checked.
    unsafe {
        cblas_sys::cblas_dsyrk(
            CblasColMajor,
            CBLAS_UPLO::CblasLower,
            a.flag(),
            int(a.rows),
            int(a.columns),
            alpha,
            a.values.as_ptr(),
            int(a.stride),
            beta,
            c.as_mut_ptr(),
            int(stride.max(1)),
        );
    }
}

/// Overwrites the lower triangle with its Cholesky factor; false if it is not positive definite.
#[must_use]
pub(crate) fn potrf(a: &mut [f64], order: usize, stride: usize) -> bool {
    assert_fits(a, order, order, stride);
    let _held = one_thread();
    let mut info = 0;
    // SAFETY: the extent was checked.
    unsafe {
        lapack_sys::dpotrf_(
            LOWER,
            &int(order),
            a.as_mut_ptr(),
            &int(stride.max(1)),
            &mut info,
        )
    };
    info == 0
}

/// In [L; B], with `width` columns and `height` rows, overwrites B with BL⁻ᵀ.
pub(crate) fn solve_rows_below(panel: &mut [f64], width: usize, height: usize) {
    assert_fits(panel, height, width, height);
    assert!(0 < width && width < height);
    let _held = one_thread();
    let start = panel.as_mut_ptr();
    // SAFETY: the extent was checked, and L and B are disjoint rows of it.
    unsafe {
        cblas_sys::cblas_dtrsm(
            CblasColMajor,
            cblas_sys::CBLAS_SIDE::CblasRight,
            CBLAS_UPLO::CblasLower,
            CBLAS_TRANSPOSE::CblasTrans,
            cblas_sys::CBLAS_DIAG::CblasNonUnit,
            int(height - width),
            int(width),
            1.0,
            start,
            int(height),
            start.add(width),
            int(height),
        );
    }
}

/// Overwrites each column b with L⁻¹b, or with L⁻ᵀb if `lower` is transposed.
pub(crate) fn solve_columns(lower: View, columns: &mut [f64]) {
    let order = lower.rows;
    assert!(order == lower.columns && order > 0 && columns.len().is_multiple_of(order));
    let _held = one_thread();
    // SAFETY: the extents of both operands were checked.
    unsafe {
        cblas_sys::cblas_dtrsm(
            CblasColMajor,
            cblas_sys::CBLAS_SIDE::CblasLeft,
            CBLAS_UPLO::CblasLower,
            lower.flag(),
            cblas_sys::CBLAS_DIAG::CblasNonUnit,
            int(order),
            int(columns.len() / order),
            1.0,
            lower.values.as_ptr(),
            int(lower.stride),
            columns.as_mut_ptr(),
            int(order),
        );
    }
}

/// Overwrites a symmetric matrix, of which the lower triangle is read, with its eigenvectors, by divide and
/// conquer; false if that fails.
#[must_use]
pub(crate) fn syevd(a: &mut [f64], values: &mut [f64]) -> bool {
    let order = values.len();
    assert_fits(a, order, order, order);
    let mut work = vec![0.0; 1 + (6 + BLOCK + 2 * order) * order];
    let (mut indices, mut info) = (vec![0; 3 + 5 * order], 0);
    let _held = one_thread();
    // SAFETY: the extent was checked, and the workspaces have the sizes that LAPACK documents.
    unsafe {
        lapack_sys::dsyevd_(
            &(b'V' as c_char),
            LOWER,
            &int(order),
            a.as_mut_ptr(),
            &int(order.max(1)),
            values.as_mut_ptr(),
            work.as_mut_ptr(),
            &int(work.len()),
            indices.as_mut_ptr(),
            &int(indices.len()),
            &mut info,
        )
    };
    info == 0
}

/// The block size for which workspaces are sized.
pub(crate) const BLOCK: usize = 64;

/// PAPᵀ = LDLᵀ of the lower triangle with rook pivoting, in the format of LAPACK's `dsytrf_rk`.
pub(crate) fn sytrf_rook(
    a: &mut [f64],
    subdiagonal: &mut [f64],
    swaps: &mut [c_int],
    work: &mut [f64],
) {
    let order = swaps.len();
    assert_fits(a, order, order, order);
    assert!(order > 0 && subdiagonal.len() == order && !work.is_empty());
    let _held = one_thread();
    let n = int(order);
    // SAFETY: the extents were checked. A zero pivot sets the status, but the factors are complete.
    unsafe {
        lapack_sys::dsytrf_rk_(
            LOWER,
            &n,
            a.as_mut_ptr(),
            &n,
            subdiagonal.as_mut_ptr(),
            swaps.as_mut_ptr(),
            work.as_mut_ptr(),
            &int(work.len()),
            &mut 0,
        );
    }
}

/// AP = QR with column pivoting. `order` receives the columns of P, counted from 1.
pub(crate) fn geqp3(
    a: &mut [f64],
    rows: usize,
    order: &mut [c_int],
    reflectors: &mut [f64],
    work: &mut [f64],
) {
    let columns = order.len();
    assert_fits(a, rows, columns, rows);
    assert!(rows > 0 && reflectors.len() >= rows.min(columns) && work.len() > 3 * columns);
    let _held = one_thread();
    order.fill(0);
    // SAFETY: the extents were checked.
    unsafe {
        lapack_sys::dgeqp3_(
            &int(rows),
            &int(columns),
            a.as_mut_ptr(),
            &int(rows),
            order.as_mut_ptr(),
            reflectors.as_mut_ptr(),
            work.as_mut_ptr(),
            &int(work.len()),
            &mut 0,
        );
    }
}

/// Expands the reflectors in the leading columns of the square `a` into all of Q.
pub(crate) fn orgqr(a: &mut [f64], order: usize, reflectors: &[f64], work: &mut [f64]) {
    assert_fits(a, order, order, order);
    assert!(order > 0 && reflectors.len() <= order && work.len() >= order);
    let _held = one_thread();
    let n = int(order);
    // SAFETY: the extents were checked.
    unsafe {
        lapack_sys::dorgqr_(
            &n,
            &n,
            &int(reflectors.len()),
            a.as_mut_ptr(),
            &n,
            reflectors.as_ptr(),
            work.as_mut_ptr(),
            &int(work.len()),
            &mut 0,
        );
    }
}
