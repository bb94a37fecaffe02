//! QUIC (RFC 9000) for servers and clients.
//!
//! A connection is a [`Channel`](crate::Channel) whose messages are datagrams. Each of its streams
//! is a child channel with a pipeline of its own, which reads, writes, pauses and closes as a TCP
//! connection does.
//!
//! ```no_run
//! use netcore::quic::QuicServerBootstrap;
//! use netcore::tls::{Identity, TlsServer};
//! use netcore::{Bytes, Context, EventLoopGroup};
//!
//! let tls = TlsServer::new(Identity::from_pem_files("cert.pem", "key.pem")?).alpn(["echo"]);
//! QuicServerBootstrap::new(&EventLoopGroup::new(0)?, &tls)
//!     .stream_handler(|pipeline, _| {
//!         pipeline.add_last("echo", |ctx: &mut Context, bytes: Bytes| {
//!             ctx.write_and_flush(bytes);
//!             Ok(())
//!         });
//!     })
//!     .bind("127.0.0.1:4433")?;
//! # Ok::<(), netcore::Error>(())
//! ```

// An `endpoint` owns one socket, and moves packets between it and its `connection`s, each of which
// has a table of `streams`. The `wires` make transports of all three, for the channels that users
// see. The endpoint has a channel of its own, so it outlives its listener.

mod carrier;
mod client;
mod congestion;
mod connection;
mod endpoint;
mod error;
mod handles;
mod options;
mod server;
mod streams;
mod wires;

pub use client::QuicBootstrap;
pub use error::QuicError;
pub use handles::{QuicConnection, QuicStream, StopSending, StreamKind};
pub use options::{KeepAlive, QuicOptions};
pub use server::QuicServerBootstrap;
