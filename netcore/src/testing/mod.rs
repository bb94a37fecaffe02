//! Testing handlers, and with the feature `simulation` whole systems, with no socket, no thread and no waiting.

mod embedded;
#[cfg(feature = "simulation")]
mod simulation;
mod verifier;

pub use embedded::EmbeddedChannel;
#[cfg(feature = "simulation")]
pub use simulation::{Fault, Simulation};
pub use verifier::DecoderVerifier;

#[cfg(feature = "simulation")]
pub use crate::transport::simulated::Link;

/// Whether this thread is running a simulation.
#[doc(hidden)]
#[inline]
pub fn is_simulated() -> bool {
    #[cfg(feature = "simulation")]
    if crate::stand_in::get().is_some() {
        return true;
    }
    false
}

/// In a simulation, fills `bytes` from its seed and returns true. It is for identifiers whose
/// encoded length would otherwise differ between two runs.
#[doc(hidden)]
pub fn fill_if_simulated(bytes: &mut [u8]) -> bool {
    #[cfg(feature = "simulation")]
    if is_simulated() {
        bytes.fill_with(|| crate::reactor::random() as u8);
        return true;
    }
    let _ = bytes;
    false
}
