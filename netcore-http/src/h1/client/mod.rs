//! The client's side of a connection.

mod codec;
mod connection;
mod options;

pub use codec::ClientCodec;
pub use options::ClientOptions;
