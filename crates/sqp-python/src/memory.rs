//! Tells a lack of memory from other failures, so that it can be a `MemoryError`.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
};

use pyo3::{exceptions::PyMemoryError, prelude::*};

static REFUSALS: AtomicUsize = AtomicUsize::new(0);
static REFUSED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// The system's allocator, which also counts its refusals.
struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that `System` needs.
        counted(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        counted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        counted(unsafe { System.realloc(block, layout, size) }, size)
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn counted(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() {
        REFUSED_BYTES.store(size, Relaxed);
        REFUSALS.fetch_add(1, Relaxed);
    }
    block
}

/// The refusals before some work.
pub struct Refusals(usize);

impl Refusals {
    pub fn so_far() -> Self {
        Self(REFUSALS.load(Relaxed))
    }

    /// The error for work that has failed, if memory was refused meanwhile.
    pub fn error(&self) -> Option<PyErr> {
        let bytes = REFUSED_BYTES.load(Relaxed);
        (REFUSALS.load(Relaxed) != self.0)
            .then(|| PyMemoryError::new_err(format!("the solver was refused {bytes} more bytes")))
    }
}
