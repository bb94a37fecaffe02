//! The time, for code that has no context and must also run in a test that moves the clock.

use std::time::{Instant, SystemTime};

use crate::event_loop::current;

/// Like [`Instant::now`], but it follows the clock of an
/// [`EmbeddedChannel`](crate::testing::EmbeddedChannel) inside it, and that of a simulation.
pub fn now() -> Instant {
    #[cfg(feature = "simulation")]
    if let Some(simulation) = crate::stand_in::get() {
        return simulation.now();
    }
    current::get().map_or_else(Instant::now, |local| local.event_loop().now())
}

/// Like [`SystemTime::now`], but it follows the clock of a simulation.
pub fn system_time() -> SystemTime {
    #[cfg(feature = "simulation")]
    if let Some(simulation) = crate::stand_in::get() {
        return simulation.system_time();
    }
    SystemTime::now()
}
