//! The time, as the loop has it.

use std::time::{Duration, Instant};

/// Reads the clock of this thread's loop, which a test or a simulation may drive.
pub(super) fn now() -> Instant {
    netcore::task::sleep(Duration::ZERO).deadline()
}
