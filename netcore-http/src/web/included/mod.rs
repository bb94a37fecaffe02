//! The middleware that comes with the server.

#[cfg(feature = "web-auth")]
mod basic_auth;
#[cfg(feature = "web-files")]
mod conditional_get;
mod cors;
#[cfg(feature = "web-files")]
pub(super) mod preconditions;

#[cfg(feature = "web-auth")]
pub use basic_auth::{AuthenticatedUser, BasicAuth, constant_time_eq};
#[cfg(feature = "web-files")]
pub use conditional_get::ConditionalGet;
pub use cors::Cors;
