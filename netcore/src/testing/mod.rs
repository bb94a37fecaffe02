//! Testing handlers, and with the feature `simulation` whole systems, with no socket, no thread and no waiting.

mod embedded;
pub(crate) mod simulated;
#[cfg(feature = "simulation")]
mod simulation;
mod verifier;

pub use embedded::EmbeddedChannel;
#[cfg(feature = "simulation")]
pub use simulation::{Fault, Simulation};
pub use verifier::DecoderVerifier;

#[cfg(feature = "simulation")]
pub use crate::transport::simulated::Link;
