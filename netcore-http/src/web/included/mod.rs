//! The middleware that comes with the server.

#[cfg(feature = "web-auth")]
mod basic_auth;
#[cfg(feature = "web-files")]
mod conditional_get;
mod cors;
#[cfg(feature = "web-files")]
pub(super) mod preconditions;
#[cfg(feature = "web-service")]
mod rate_limit;
#[cfg(feature = "web-service")]
pub(super) mod request_id;
#[cfg(feature = "web-service")]
mod timeout;
#[cfg(feature = "web-service")]
pub(super) mod trace;

#[cfg(feature = "web-auth")]
pub use basic_auth::{AuthenticatedUser, BasicAuth, constant_time_eq};
#[cfg(feature = "web-files")]
pub use conditional_get::ConditionalGet;
pub use cors::Cors;
#[cfg(feature = "web-service")]
pub use {
    rate_limit::RequestRateLimit, request_id::RequestIds, timeout::RequestTimeout, trace::Trace,
};
