//! The server's side of a connection.

mod codec;
mod connection;
mod options;

pub use codec::ServerCodec;
pub use options::ServerOptions;
