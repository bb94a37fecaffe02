//! How many bytes a channel has queued, and whether it wants more, as every thread sees it.
//!
//! Any thread may mark the channel unwritable, but it does so before it queues its write, and
//! only the loop clears the mark, after each write. So a thread that has seen the mark can
//! count on the loop to look at it again, and to announce the change.

use crate::sync::{AtomicBool, AtomicUsize, Ordering};

pub(super) struct Writability {
    /// Bytes in the loop's task queue, on their way to the pipeline.
    in_transit: AtomicUsize,
    /// Bytes in handlers and in the outbound buffer. Only the loop stores it.
    on_loop: AtomicUsize,
    low: AtomicUsize,
    high: AtomicUsize,
    unwritable: AtomicBool,
    /// Set from the refusal of an unwatched write until handlers have heard of it. Later writes
    /// are refused meanwhile, so that the stream never goes on with a silent hole in it.
    overflowed: AtomicBool,
}

/// A write was over the cap.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// The caller must report it, and for an unwatched write call `forgive` afterwards.
    Report,
    /// It was unwatched, and the report of an earlier one covers it.
    Covered,
}

impl Writability {
    pub(super) fn new(low: usize, high: usize) -> Self {
        Self {
            in_transit: AtomicUsize::new(0),
            on_loop: AtomicUsize::new(0),
            low: AtomicUsize::new(low),
            high: AtomicUsize::new(high),
            unwritable: AtomicBool::new(false),
            overflowed: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(super) fn is_writable(&self) -> bool {
        !self.unwritable.load(Ordering::Acquire)
    }

    #[inline]
    pub(super) fn in_transit(&self) -> usize {
        self.in_transit.load(Ordering::Acquire)
    }

    pub(super) fn queued(&self) -> usize {
        self.in_transit().saturating_add(self.on_loop())
    }

    #[inline]
    pub(super) fn on_loop(&self) -> usize {
        self.on_loop.load(Ordering::Relaxed)
    }

    #[inline]
    pub(super) fn high(&self) -> usize {
        self.high.load(Ordering::Relaxed)
    }

    pub(super) fn set_watermarks(&self, low: usize, high: usize) {
        self.low.store(low, Ordering::Relaxed);
        self.high.store(high, Ordering::Relaxed);
    }

    /// Admits a write to the loop's queue. One write may cross the cap, whatever its size.
    #[inline]
    pub(super) fn admit(&self, cap: usize, watched: bool) -> Result<(), Refusal> {
        if self.queued() < cap && !self.overflowed.load(Ordering::Acquire) {
            Ok(())
        } else if watched || !self.overflowed.swap(true, Ordering::AcqRel) {
            Err(Refusal::Report)
        } else {
            Err(Refusal::Covered)
        }
    }

    pub(super) fn forgive(&self) {
        self.overflowed.store(false, Ordering::Release);
    }

    /// Counts a write that the caller is about to queue.
    pub(super) fn depart(&self, bytes: usize) {
        self.in_transit.fetch_add(bytes, Ordering::AcqRel);
        if self.queued() >= self.high() {
            self.unwritable.store(true, Ordering::Release);
        }
    }

    /// The loop has taken that write from its queue, and will call `update`.
    pub(super) fn arrive(&self, bytes: usize) {
        self.in_transit.fetch_sub(bytes, Ordering::AcqRel);
    }

    /// Records what the loop holds. Returns the new writability if handlers must hear of it,
    /// given that they last heard `announced`.
    #[inline]
    pub(super) fn update(&self, on_loop: usize, announced: bool) -> Option<bool> {
        self.on_loop.store(on_loop, Ordering::Relaxed);
        let total = on_loop.saturating_add(self.in_transit());
        if total >= self.high() {
            self.unwritable.store(true, Ordering::Release);
        } else if self.is_writable() {
            return None;
        } else if total <= self.low.load(Ordering::Relaxed) {
            self.unwritable.store(false, Ordering::Release);
            // Even if handlers never heard otherwise: another thread may have.
            return Some(true);
        }
        announced.then_some(false)
    }
}
