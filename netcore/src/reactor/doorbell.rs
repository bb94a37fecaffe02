//! Decides who must wake a sleeping loop, so that many submissions cost one system call and
//! a busy loop costs none.

use crate::sync::{AtomicBool, Ordering, fence};

/// The submitter publishes its task, then looks at the flag; the loop raises the flag, then
/// looks at the queue. A full fence on each side means that at least one sees the other.
pub(crate) struct Doorbell {
    asleep: AtomicBool,
}

impl Doorbell {
    pub(crate) fn new() -> Self {
        Self { asleep: AtomicBool::new(false) }
    }

    /// Called after a task is queued: whether the caller is the one to wake the loop.
    pub(crate) fn must_ring(&self) -> bool {
        fence(Ordering::SeqCst);
        self.asleep.load(Ordering::Relaxed) && self.asleep.swap(false, Ordering::Relaxed)
    }

    /// Called by the loop, which must look at its queue once more before it sleeps.
    pub(crate) fn fall_asleep(&self) {
        self.asleep.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
    }

    pub(crate) fn wake_up(&self) {
        self.asleep.store(false, Ordering::Relaxed);
    }
}
