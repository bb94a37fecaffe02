//! From a request to its response: [`way`] has the steps, in order.

mod aliases;
mod application;
mod endpoint;
mod failure;
mod handler;
mod interceptor;
mod local;
pub(super) mod log;
mod middleware;
mod outgoing;
mod site;
mod unrouted;
mod way;

pub use application::Application;
pub(super) use endpoint::{Endpoint, endpoint, own_endpoint};
#[cfg(all(feature = "web-service", feature = "websocket"))]
pub(super) use failure::guarded;
pub(super) use interceptor::Interceptor;
pub use interceptor::{Flow, Stage};
pub(super) use middleware::Layer;
pub use middleware::{Chain, Middleware, Next};
#[cfg(feature = "tower")]
pub(super) use outgoing::Outgoing;
pub(super) use outgoing::Piece;
pub(super) use site::{ErrorHandler, Site};
pub(super) use unrouted::refuse_method;
pub(super) use way::{Answer, Step, resume};
