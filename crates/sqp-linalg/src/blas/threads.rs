//! Holds OpenBLAS to one thread during our calls, and leaves the host's setting alone otherwise.
//!
//! Its threaded kernels round differently for each thread count, and its workers spin between
//! calls on the cores that rayon needs.

use std::{
    ffi::{CStr, c_int, c_void},
    marker::PhantomData,
    sync::{
        Mutex, MutexGuard, OnceLock, PoisonError,
        atomic::{AtomicBool, Ordering, fence},
    },
};

unsafe extern "C" {
    safe fn openblas_get_num_threads() -> c_int;
    safe fn openblas_set_num_threads(count: c_int);
    safe fn openblas_get_parallel() -> c_int;
}

/// What `openblas_get_parallel` returns in a build on OpenMP.
const OPENMP: c_int = 2;

/// While it lives, this thread's calls into OpenBLAS start no other thread.
#[must_use]
pub(crate) struct OneThread {
    hold: Hold,
    stays_on_its_thread: PhantomData<*const ()>,
}

enum Hold {
    /// The host has set one thread itself.
    Needless,
    /// With this thread's own count before, which OpenBLAS reads from OpenMP.
    Local(OpenMp, c_int),
    Shared,
}

/// Must be held over every call into OpenBLAS.
pub(crate) fn one_thread() -> OneThread {
    let hold = if let Some(openmp) = OpenMp::in_use() {
        let count = (openmp.get_count)();
        (openmp.set_count)(1);
        Hold::Local(openmp, count)
    } else if SharedCount::is_one_by_the_host() {
        Hold::Needless
    } else {
        SharedCount::lock().hold();
        Hold::Shared
    };
    OneThread {
        hold,
        stays_on_its_thread: PhantomData,
    }
}

impl Drop for OneThread {
    fn drop(&mut self) {
        match self.hold {
            Hold::Needless => {}
            Hold::Local(openmp, count) => (openmp.set_count)(count),
            Hold::Shared => SharedCount::lock().release(),
        }
    }
}

/// Set before the shared count is first lowered, and never cleared.
static WAS_EVER_LOWERED: AtomicBool = AtomicBool::new(false);

/// A build on pthreads has one count for the process: the first call in lowers it, and the last
/// one out restores it.
struct SharedCount {
    holders: usize,
    hosts_count: c_int,
}

impl SharedCount {
    /// Takes no lock, for which small solves on many threads would queue.
    fn is_one_by_the_host() -> bool {
        let is_one = openblas_get_num_threads() == 1;
        fence(Ordering::Acquire);
        is_one && !WAS_EVER_LOWERED.load(Ordering::Relaxed)
    }

    fn lock() -> MutexGuard<'static, Self> {
        static SHARED: Mutex<SharedCount> = Mutex::new(SharedCount {
            holders: 0,
            hosts_count: 1,
        });
        SHARED.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn hold(&mut self) {
        let count = openblas_get_num_threads();
        // A count above 1 while it is held means that the host has set it anew.
        if self.holders == 0 || count != 1 {
            self.hosts_count = count;
        }
        // Setting it, even to 1, would restart workers that `stop_blas_threads` has ended.
        if count != 1 {
            WAS_EVER_LOWERED.store(true, Ordering::Relaxed);
            fence(Ordering::Release);
            openblas_set_num_threads(1);
        }
        self.holders += 1;
    }

    fn release(&mut self) {
        self.holders -= 1;
        if self.holders == 0 && self.hosts_count != 1 && openblas_get_num_threads() == 1 {
            openblas_set_num_threads(self.hosts_count);
        }
    }
}

/// A build on OpenMP takes its count from the calling thread, whatever was set for the process.
#[derive(Clone, Copy)]
struct OpenMp {
    get_count: extern "C" fn() -> c_int,
    set_count: extern "C" fn(c_int),
}

impl OpenMp {
    fn in_use() -> Option<Self> {
        static FOUND: OnceLock<Option<OpenMp>> = OnceLock::new();
        *FOUND.get_or_init(|| {
            if openblas_get_parallel() != OPENMP {
                return None;
            }
            // SAFETY: these are the signatures in the OpenMP standard.
            unsafe {
                Some(Self {
                    get_count: loaded_routine(c"omp_get_max_threads")?,
                    set_count: loaded_routine(c"omp_set_num_threads")?,
                })
            }
        })
    }
}

/// Ends the worker threads that OpenBLAS starts when it is loaded, and holds it to one thread for
/// the rest of the process.
///
/// This crate never gives them work, but they spin for some milliseconds before they sleep.
/// A short-lived program saves that time by calling this first in `main`.
///
/// # Safety
/// No other thread may be inside an OpenBLAS routine.
pub unsafe fn stop_blas_threads() {
    if openblas_get_num_threads() != 1 {
        openblas_set_num_threads(1);
    }
    // SAFETY: the routine, which builds without threads lack, is OpenBLAS's own fork handler and
    // has this signature.
    let found = unsafe { loaded_routine::<extern "C" fn() -> c_int>(c"blas_thread_shutdown_") };
    if let Some(stop) = found {
        stop();
    }
}

/// A routine of any loaded library.
///
/// # Safety
/// `F` must be the type of a pointer to that routine.
unsafe fn loaded_routine<F: Copy>(name: &CStr) -> Option<F> {
    let address = loaded_symbol(name);
    // SAFETY: the caller vouches for the type.
    (!address.is_null()).then(|| unsafe { std::mem::transmute_copy(&address) })
}

#[cfg(unix)]
fn loaded_symbol(name: &CStr) -> *mut c_void {
    // SAFETY: the name ends in a zero byte.
    unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }
}

#[cfg(not(unix))]
fn loaded_symbol(_: &CStr) -> *mut c_void {
    std::ptr::null_mut()
}
