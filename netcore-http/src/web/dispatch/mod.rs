//! From a request to its response: stages, middleware, routes and the pipeline's handler.

mod application;
mod endpoint;
mod handler;
mod interceptor;
mod middleware;
mod outgoing;
mod routes;
mod run;
mod stages;

use std::pin::Pin;

pub use application::Application;
pub(super) use application::{ErrorHandler, Site};
pub(super) use endpoint::{Endpoint, endpoint};
pub(super) use interceptor::Interceptor;
pub use interceptor::{Flow, Stage};
pub(super) use middleware::Layer;
pub use middleware::{Chain, Middleware, Next};
pub(super) use routes::{has_next_route, next_route, refuse_method};

pub(super) type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + 'a>>;
