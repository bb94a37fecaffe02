//! HTTP/1.1, WebSocket and a web server as netcore pipelines.
//!
//! ```no_run
//! use netcore::{Context, EventLoopGroup, ServerBootstrap};
//! use netcore_http::h1::ServerCodec;
//! use netcore_http::{HttpAggregator, Request, Response, StatusCode};
//!
//! let (boss, workers) = (EventLoopGroup::new(1)?, EventLoopGroup::new(0)?);
//! let server = ServerBootstrap::new(&boss, &workers)
//!     .child_handler(|pipeline| {
//!         pipeline
//!             .add_last("http", ServerCodec::new())
//!             .add_last("whole", HttpAggregator::new(1 << 20))
//!             .add_last("app", |ctx: &mut Context, _: Request| {
//!                 ctx.write_and_flush(Response::new(StatusCode::OK).with_body("Hello, World!"));
//!                 Ok(())
//!             });
//!     })
//!     .bind("127.0.0.1:8080")?;
//! server.close_future().wait()?;
//! # Ok::<(), netcore::Error>(())
//! ```
//!
//! # The messages
//! HTTP/1 connections and the streams of HTTP/2 and HTTP/3 carry the same messages, in both directions:
//!
//! | | Whole | Streamed |
//! |---|---|---|
//! | Request | [`Request`] | [`RequestHead`], any number of pieces, [`BodyEnd`] |
//! | Response | [`Response`] | [`ResponseHead`], any number of pieces, [`BodyEnd`] |
//!
//! A piece is plain [`Bytes`](netcore::Bytes), or a [`FileRegion`](netcore::FileRegion) on the way
//! out. A codec delivers a message whole if all of it is there already. Any number of
//! [`InterimResponse`]s may come before a response. [`Part`] matches on all of these.
//!
//! # Cargo features
//! | Feature | Adds |
//! |---|---|
//! | `web` (default) | The whole web server, with `compression` and `websocket` |
//! | `web-core` | The web server without its optional parts, which the `web` module lists |
//! | `compression`, `websocket` | Those modules, and their parts of the web server |
//! | `client`, `client-cookies` | The HTTP client, and its cookie jar |
//! | `tls` | TLS for the web server and the client |
//! | `redis` | `web`, and sessions in Redis |
//! | `web-secret-cookies` | Signed and encrypted cookies |
//! | `anyhow` | Handlers that fail with an `anyhow::Error` |
//! | `tokio` | Libraries that need tokio, such as sqlx, in handlers |
//! | `tower` | `tokio`, and tower's services and layers in the web server |

mod aggregator;
pub mod alt_svc;
mod batch;
pub mod client;
#[cfg(feature = "compression")]
pub mod compression;
mod date;
mod error;
pub mod h1;
mod message;
pub mod rules;
mod spares;
mod syntax;
#[cfg(feature = "web-core")]
pub mod web;
#[cfg(feature = "websocket")]
pub mod websocket;

#[doc(no_inline)]
pub use http::{Method, StatusCode, Version, header, uri::Scheme};

pub use crate::aggregator::HttpAggregator;
pub use crate::date::http_date;
pub use crate::error::{HttpError, InvalidMessage};
pub use crate::message::{
    BodyEnd, Draining, Header, HeaderIter, Headers, InterimResponse, Part, Request, RequestHead,
    Response, ResponseHead,
};
