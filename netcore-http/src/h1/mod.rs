//! HTTP/1.0 and HTTP/1.1 (RFC 9112): [`ServerCodec`] and [`ClientCodec`].
//!
//! Each is a thin handler around a state machine that does no I/O.

mod body_decoder;
mod body_encoder;
mod client;
mod deadlines;
mod facts;
mod head_decoder;
mod head_encoder;
mod input;
mod require_tls;
mod server;
#[cfg(target_arch = "x86_64")]
mod usual_head;
mod wire;

pub use client::{ClientCodec, ClientOptions};
pub use require_tls::RequireTls;
pub use server::{ServerCodec, ServerOptions};
