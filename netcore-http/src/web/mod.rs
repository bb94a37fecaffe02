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
//! | Handlers | [`Request`], [`Response`], [`IntoResponse`], [`Error`] |
//! | Around them | [`Middleware`], [`Stage`] |
//! | Included | [`StaticFiles`], [`Sessions`], [`Cors`], [`BasicAuth`], [`ConditionalGet`], [`Negotiation`], [`WebSocketRoute`] |
//! | Running | [`Config`], [`Env`], [`RunningServer`], [`Application`], [`Protocol`] |

mod dispatch;
mod error;
mod files;
mod included;
mod negotiation;
mod request;
mod response;
mod routing;
mod server;
mod session;
mod sockets;

pub use dispatch::{Application, Chain, Flow, Middleware, Next, Stage};
pub use error::{Error, Result};
pub use files::StaticFiles;
pub use included::{AuthenticatedUser, BasicAuth, ConditionalGet, Cors, constant_time_eq};
pub use negotiation::{FormatSource, Negotiation};
pub use request::{
    BodyStream, Fields, MediaType, Multipart, MultipartOptions, Preferences, Request, RequestError,
    UploadedFile,
};
pub use response::{
    BodyWriter, Cookie, Event, EventWriter, Html, IntoResponse, Json, Response, SameSite,
    escape_html,
};
pub use routing::{Route, Router, UrlBuilder, UrlError};
pub use server::{Config, Env, Protocol, RunningServer, SetupError, WebServer};
#[cfg(feature = "redis")]
pub use session::RedisStore;
pub use session::{MemoryStore, Session, SessionError, SessionStore, Sessions};
pub use sockets::{WebSocket, WebSocketMessage, WebSocketRoute, WebSockets};
