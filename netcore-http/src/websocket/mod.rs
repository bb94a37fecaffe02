//! WebSocket (RFC 6455) with permessage-deflate (RFC 7692), for servers and clients.
//!
//! A [`ServerHandshake`] or a [`ClientHandshake`] stands behind the HTTP/1 codec. When the
//! handshake succeeds, the HTTP handlers leave the pipeline and a [`WebSocketCodec`] takes over.
//! From then on a text message is a [`String`] and a binary one is [`Bytes`](netcore::Bytes), in
//! both directions.
//!
//! ```no_run
//! use netcore::{Context, EventLoopGroup, ServerBootstrap};
//! use netcore_http::h1::ServerCodec;
//! use netcore_http::websocket::{ServerHandshake, WebSocketOptions};
//!
//! let (loops, options) = (EventLoopGroup::new(0)?, WebSocketOptions::new());
//! let server = ServerBootstrap::new(&loops, &loops)
//!     .child_handler(move |pipeline| {
//!         pipeline
//!             .add_last("http", ServerCodec::new())
//!             .add_last("websocket", ServerHandshake::new(&options))
//!             .add_last("shout", |ctx: &mut Context, text: String| {
//!                 ctx.write_and_flush(text.to_uppercase());
//!                 Ok(())
//!             });
//!     })
//!     .bind("127.0.0.1:9001")?;
//! server.close_future().wait()?;
//! # Ok::<(), netcore::Error>(())
//! ```

mod client;
mod codec;
mod deflate;
mod early_writes;
mod error;
mod extension;
mod frame;
mod message;
mod options;
mod reader;
mod server;
mod text;
mod writer;

pub use client::ClientHandshake;
pub use codec::WebSocketCodec;
pub use error::{HandshakeError, WebSocketError};
pub use message::{Broadcast, Close, CloseCode, Fragment, MessageKind, Opened, Ping, Pong};
pub use options::WebSocketOptions;
pub use server::{ServerHandshake, Upgrade};

/// Which end of the connection we are. Only a client masks what it sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Server,
    Client,
}
