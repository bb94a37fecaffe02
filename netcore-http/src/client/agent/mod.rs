//! The [`Client`]: from a URL to a response.
//!
//! A [`Call`] is built, and becomes a [`journey`] of one or more exchanges: redirects and retries.
//! The journey is a future that its caller polls. It hands each exchange to the [`connections`] of
//! one loop, whose handlers keep all time limits, so it needs no timer and runs on any thread.

mod body;
mod builder;
mod call;
mod connections;
#[cfg(feature = "client-cookies")]
mod cookie_date;
#[cfg(feature = "client-cookies")]
mod cookies;
mod error;
mod future;
mod handle;
#[cfg(feature = "compression")]
mod inflow;
mod journey;
mod location;
mod multipart;
mod pipe;
mod protocol;
mod proxies;
mod response;
mod settings;
mod text;

pub use body::{Body, BodySender};
pub use builder::ClientBuilder;
pub use call::Call;
#[cfg(feature = "client-cookies")]
pub use cookies::CookieJar;
pub use error::{ClientError, ClientFault, Step};
pub use future::ClientFuture;
pub use handle::Client;
pub use location::IntoUrl;
pub use multipart::MultipartForm;
pub use protocol::{ClientProtocol, Destination, Verdict};
pub use response::ClientResponse;
