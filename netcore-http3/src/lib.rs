//! HTTP/3 (RFC 9114) and QPACK (RFC 9204) as netcore pipelines, for servers and clients.
//!
//! Each request is a stream of a [QUIC connection](netcore::quic), and carries the same messages as
//! an HTTP/1 connection, so an application is written once:
//!
//! ```no_run
//! use netcore::tls::{Identity, TlsServer};
//! use netcore::{Context, EventLoopGroup};
//! use netcore_http::{HttpAggregator, Request, Response, StatusCode};
//! use netcore_http3::Http3Server;
//!
//! let tls = TlsServer::new(Identity::from_pem_files("cert.pem", "key.pem")?);
//! let http3 = Http3Server::new(&EventLoopGroup::new(0)?, &tls, |pipeline| {
//!     pipeline.add_last("whole", HttpAggregator::new(1 << 20));
//!     pipeline.add_last("app", |ctx: &mut Context, request: Request| {
//!         let body = format!("Hello over {:?}\n", request.version());
//!         ctx.write_and_flush(Response::new(StatusCode::OK).with_body(body));
//!         Ok(())
//!     });
//! });
//! http3.bind("127.0.0.1:8443")?.close_future().wait()?;
//! # Ok::<(), netcore::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Give the web server HTTP/3 | `Http3`, with the default feature `web` |
//! | Give the HTTP client HTTP/3 | `Http3`, with the feature `client` |
//! | Serve your own pipelines, alone or beside TCP | [`Http3Server`] |
//! | Make requests on pipelines of your own | [`Multiplexer::client_bootstrap`], and [`NewStream`] |
//!
//! Server push and 0-RTT are not offered, and priorities are ignored.

mod error;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod link;
mod multiplex;
mod options;
#[cfg(any(feature = "client", feature = "web-core"))]
mod plug_in;
mod protocol;
pub mod qpack;
mod server;
mod stream;

pub use crate::error::{ConnectionError, ErrorCode, StreamError};
pub use crate::multiplex::{GoAway, Multiplexer, NewStream};
pub use crate::options::Http3Options;
#[cfg(any(feature = "client", feature = "web-core"))]
pub use crate::plug_in::Http3;
pub use crate::server::Http3Server;

/// The name of HTTP/3 in a TLS handshake, and in `Alt-Svc`.
pub const ALPN: &str = "h3";
