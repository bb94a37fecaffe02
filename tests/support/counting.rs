//! An allocator that counts what each thread does with it.

#![allow(dead_code, reason = "each program uses its own part")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering};

/// What the calling thread has allocated so far.
#[derive(Clone, Copy, Debug)]
pub struct Counts {
    pub allocations: usize,
    /// Less what it has freed, which another thread may have allocated.
    pub live_bytes: isize,
    peak_bytes: isize,
}

thread_local! {
    static COUNTS: Cell<Counts> = const { Cell::new(Counts { allocations: 0, live_bytes: 0, peak_bytes: 0 }) };
}

pub fn counts() -> Counts {
    COUNTS.get()
}

static PROCESS_BYTES: AtomicIsize = AtomicIsize::new(0);

/// What all threads have allocated and not freed.
pub fn process_bytes() -> isize {
    PROCESS_BYTES.load(Ordering::Relaxed)
}

/// Runs `action`, and also returns the most memory that it had at one time.
pub fn with_peak<R>(action: impl FnOnce() -> R) -> (R, usize) {
    let before = counts();
    COUNTS.set(Counts { peak_bytes: before.live_bytes, ..before });
    (action(), (counts().peak_bytes - before.live_bytes) as usize)
}

fn count(allocations: usize, bytes: isize) {
    let so_far = counts();
    COUNTS.set(Counts {
        allocations: so_far.allocations + allocations,
        live_bytes: so_far.live_bytes + bytes,
        peak_bytes: so_far.peak_bytes.max(so_far.live_bytes + bytes),
    });
    PROCESS_BYTES.fetch_add(bytes, Ordering::Relaxed);
}

struct Counting;

// SAFETY: every call goes to the system's allocator unchanged, and counting allocates nothing.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(1, layout.size() as isize);
        // SAFETY: the caller's promises are those that this call needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, -(layout.size() as isize));
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(1, size as isize - layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.realloc(block, layout, size) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;
