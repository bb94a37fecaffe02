//! The middleware that comes with the server.

mod basic_auth;
mod conditional_get;
mod cors;
pub(super) mod preconditions;

pub use basic_auth::{AuthenticatedUser, BasicAuth, constant_time_eq};
pub use conditional_get::ConditionalGet;
pub use cors::Cors;
