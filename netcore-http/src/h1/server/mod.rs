//! The server's side of a connection.

mod codec;
mod connection;
mod on_demand;
mod options;
mod reading;
mod writing;

pub use codec::ServerCodec;
pub use options::ServerOptions;
