//! The web server: routes, middleware and interceptors, as one pipeline on the HTTP codecs.
//!
//! ```no_run
//! use netcore_http::web::{Json, WebServer};
//!
//! fn main() -> netcore::Result<()> {
//!     WebServer::new()
//!         .get("/", async |_| "Hello World!")
//!         .get("/blog/post#id", async |req| Ok(Json([req.param::<u64>("id")?])))
//!         .bind("127.0.0.1:3000")?
//!         .wait()
//! }
//! ```
//!
//! | For | See |
//! |---|---|
//! | Routes | [`WebServer`], [`Router`], [`Route`] |
//! | Handlers | [`Request`], [`Response`], [`IntoResponse`], [`Error`], [`fallible`] |
//! | Around them | [`Middleware`], [`Stage`] |
//! | Included | [`StaticFiles`], [`Sessions`], [`Cors`], [`BasicAuth`], [`ConditionalGet`], [`Negotiation`], [`WebSocketRoute`] |
//! | For a service | [`TrustedProxies`], [`RequestTimeout`], [`RequestRateLimit`], [`RequestIds`], [`Trace`] |
//! | Running | [`Config`], [`Env`], [`RunningServer`], [`Application`], [`Protocol`] |
//!
//! # Cargo features
//! `web` turns on all of these. For a short build, take `web-core` and add what you use.
//!
//! | Feature | Adds |
//! |---|---|
//! | `web-core` | Routes, middleware, JSON, queries, forms, streams, events and CORS |
//! | `web-auth` | [`BasicAuth`] and [`constant_time_eq`] |
//! | `web-charsets` | Bodies in charsets other than UTF-8 and UTF-16 |
//! | `web-config` | [`Env`], and a [`Config`] from a file |
//! | `web-cookies` | [`Cookie`] and [`Sessions`] |
//! | `web-files` | [`StaticFiles`], [`Response::file`], [`ConditionalGet`], the favicon and error pages |
//! | `web-multipart` | [`Request::multipart`], with `web-charsets` |
//! | `web-service` | The parts for a service, fallbacks and [`Request::route_pattern`] |
//! | `web-xml` | XML from [`Request::negotiate`] |
//! | `compression` | [`WebServer::compression`] and [`WebServer::accept_compressed`] |
//! | `websocket` | [`WebSocketRoute`] |

#![cfg_attr(
    not(feature = "web"),
    allow(
        dead_code,
        unused_imports,
        rustdoc::broken_intra_doc_links,
        reason = "the core serves, and links to, parts that are off; the whole is checked with `web`"
    )
)]

mod clock;
#[cfg(feature = "web-cookies")]
mod cookies;
mod dispatch;
mod error;
#[cfg(feature = "web-files")]
mod files;
mod included;
#[cfg(all(test, not(any(feature = "web-charsets", feature = "web-xml"))))]
mod lean_tests;
#[cfg(feature = "web-multipart")]
mod multipart;
mod negotiation;
#[cfg(feature = "web-service")]
mod proxies;
mod request;
mod response;
mod routing;
#[cfg(feature = "web-secret-cookies")]
mod secret_cookies;
mod server;
#[cfg(feature = "web-cookies")]
mod session;
#[cfg(feature = "web-config")]
mod settings;
#[cfg(feature = "websocket")]
mod sockets;
#[cfg(feature = "tower")]
pub mod tower;

#[cfg(feature = "web-cookies")]
pub use cookies::{Cookie, SameSite};
pub use dispatch::{Application, Chain, Flow, Middleware, Next, Stage};
pub use error::{Error, Result, fallible};
#[cfg(feature = "web-files")]
pub use files::StaticFiles;
#[cfg(feature = "web-files")]
pub use included::ConditionalGet;
pub use included::Cors;
#[cfg(feature = "web-auth")]
pub use included::{AuthenticatedUser, BasicAuth, constant_time_eq};
#[cfg(feature = "web-service")]
pub use included::{RequestIds, RequestRateLimit, RequestTimeout, Trace};
#[cfg(feature = "web-multipart")]
pub use multipart::{Multipart, MultipartOptions, UploadedFile};
pub use negotiation::{FormatSource, Negotiation};
#[cfg(feature = "web-service")]
pub use proxies::{ProxyHeaders, TrustedProxies};
pub use request::{BodyStream, Fields, MediaType, Preferences, Request, RequestError};
pub use response::{
    BodyWriter, Event, EventWriter, Html, IntoResponse, Json, Response, escape_html,
};
pub use routing::{Route, Router, UrlBuilder, UrlError};
#[cfg(feature = "web-secret-cookies")]
pub use secret_cookies::CookieKey;
pub use server::{Config, Listening, Protocol, RunningServer, SetupError, WebServer};
#[cfg(feature = "redis")]
pub use session::RedisStore;
#[cfg(feature = "web-cookies")]
pub use session::{MemoryStore, Session, SessionError, SessionStore, Sessions};
#[cfg(feature = "web-config")]
pub use settings::Env;
#[cfg(feature = "websocket")]
pub use sockets::{WebSocket, WebSocketMessage, WebSocketRoute, WebSockets};
