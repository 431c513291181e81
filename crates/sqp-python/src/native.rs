//! Running Rust code without the GIL.

use std::{
    any::Any,
    cell::Cell,
    panic::{AssertUnwindSafe, catch_unwind},
    process,
    sync::{Mutex, MutexGuard, OnceLock, TryLockError, mpsc},
    thread,
    time::Duration,
};

use pyo3::{exceptions::PyRuntimeError, prelude::*};

use crate::memory::Refusals;

/// How often a waiting thread looks for signals.
const POLL: Duration = Duration::from_millis(20);

/// That of a main thread on Linux, for which the readers' limits on nesting are set.
const STACK_BYTES: usize = 8 << 20;

static IMPORTING_PROCESS: OnceLock<u32> = OnceLock::new();

/// A problem, or a solver with its problem, that Python may use from one thread after another.
pub struct Movable<T>(T);

// SAFETY: a `Problem` is not `Send` because it may hold any user's functions. Those made in this
// crate hold Python objects, models and data sets, which are `Send`, and cells that nothing outside
// the problem refers to. A solver adds only numbers. Neither is tied to the thread that made it.
unsafe impl Send for Movable<sqp_algos::Problem<'static>> {}
// SAFETY: as above.
unsafe impl Send for Movable<sqp_algos::OwnedSolver> {}

impl<T> Movable<T> {
    pub fn new(value: T) -> Self {
        Self(value)
    }

    pub fn get(&mut self) -> &mut T {
        &mut self.0
    }

    pub fn into_inner(self) -> T {
        self.0
    }
}

/// Never waits: the holder may be this very thread, further up its stack.
pub fn exclusive<T>(mutex: &Mutex<T>) -> PyResult<MutexGuard<'_, T>> {
    match mutex.try_lock() {
        Ok(guard) => Ok(guard),
        Err(TryLockError::Poisoned(poisoned)) => Ok(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => Err(PyRuntimeError::new_err(
            "the solver is within a step, so neither its own functions nor another thread can use it",
        )),
    }
}

/// Runs `work` on this thread, so that callbacks see the caller's thread-local state.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    let refusals = Refusals::so_far();
    py.detach(|| guarded(work))
        .map_err(|panic| refusals.error().unwrap_or_else(|| internal_error(panic)))
}

/// Runs work that cannot be told to stop on another thread, and leaves it behind on a signal.
///
/// It must call neither Python nor OpenBLAS, since it may outlive both.
pub fn abandonable<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    let (sender, mut receiver) = mpsc::channel();
    thread::Builder::new()
        .stack_size(STACK_BYTES)
        .spawn(move || drop(sender.send(guarded(work))))?;
    loop {
        let waiting = &mut receiver;
        match py.detach(move || waiting.recv_timeout(POLL)) {
            Ok(outcome) => return outcome.map_err(internal_error),
            Err(mpsc::RecvTimeoutError::Timeout) => py.check_signals()?,
            Err(error) => return Err(PyRuntimeError::new_err(error.to_string())),
        }
    }
}

pub fn remember_process() {
    IMPORTING_PROCESS.get_or_init(process::id);
}

fn guarded<T>(work: impl FnOnce() -> T) -> thread::Result<T> {
    work_alone_if_forked();
    catch_unwind(AssertUnwindSafe(work))
}

/// A forked child has none of rayon's workers, and would wait for them for ever.
fn work_alone_if_forked() {
    thread_local!(static IS_ALONE: Cell<bool> = const { Cell::new(false) });
    if IMPORTING_PROCESS.get() != Some(&process::id()) && !IS_ALONE.replace(true) {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1);
        // The thread stays in this pool of one for as long as it lives.
        std::mem::forget(pool.use_current_thread().build());
    }
}

/// PyO3's own exception for a panic escapes `except Exception`.
fn internal_error(panic: Box<dyn Any + Send>) -> PyErr {
    let text = (panic.downcast_ref::<String>().map(String::as_str))
        .or_else(|| panic.downcast_ref::<&str>().copied())
        .unwrap_or("no message");
    PyRuntimeError::new_err(format!("internal error in stosqp: {text}"))
}
