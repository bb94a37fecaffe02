//! Testing handlers with no socket, no thread and no waiting.

mod embedded;
mod verifier;

pub use embedded::EmbeddedChannel;
pub use verifier::DecoderVerifier;
