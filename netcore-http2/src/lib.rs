//! HTTP/2 (RFC 9113) and HPACK (RFC 7541) as netcore pipelines, for servers and clients.
//!
//! Each stream is a child channel that carries the same messages as an HTTP/1 connection, so an
//! application is written once:
//!
//! ```no_run
//! use netcore::{Context, EventLoopGroup, ServerBootstrap};
//! use netcore_http::{HttpAggregator, Request, Response, StatusCode};
//! use netcore_http2::HttpServer;
//!
//! let http = HttpServer::new(|pipeline| {
//!     pipeline.add_last("whole", HttpAggregator::new(1 << 20));
//!     pipeline.add_last("app", |ctx: &mut Context, request: Request| {
//!         let body = format!("Hello over {:?}\n", request.version());
//!         ctx.write_and_flush(Response::new(StatusCode::OK).with_body(body));
//!         Ok(())
//!     });
//! });
//! let loops = EventLoopGroup::new(0)?;
//! let server = ServerBootstrap::new(&loops, &loops)
//!     .child_handler(move |pipeline| http.install(pipeline))
//!     .bind("127.0.0.1:8080")?;
//! server.close_future().wait()?;
//! # Ok::<(), netcore::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Serve HTTP/1.1 and HTTP/2 on one port | [`HttpServer`] |
//! | Give the web server HTTP/2 | `Http2`, with the default feature `web` |
//! | Give the HTTP client HTTP/2 | `Http2`, with the feature `client` |
//! | Speak only HTTP/2, a channel for each stream | [`Multiplexer`], and [`NewStream`] on a client |
//! | Upgrade a client from HTTP/1.1 | [`ClientUpgrade`] |
//! | Deal with frames yourself | [`FrameCodec`] |
//!
//! The feature `tls` adds ALPN. Server push is not offered, and priorities are ignored.

mod codec;
mod connection;
mod endpoint;
mod error;
mod frame;
pub mod hpack;
mod multiplex;
mod negotiation;
mod options;
mod packets;
mod settings;
mod wire;

pub use crate::codec::FrameCodec;
pub use crate::error::{ConnectionError, ErrorCode, StreamError};
pub use crate::frame::{Frame, GoAway, StreamId};
pub use crate::multiplex::{Multiplexer, NewStream};
#[cfg(any(feature = "client", feature = "web-core"))]
pub use crate::negotiation::Http2;
pub use crate::negotiation::{ALPN, ClientUpgrade, HttpServer};
pub use crate::options::Http2Options;
pub use crate::settings::Settings;
