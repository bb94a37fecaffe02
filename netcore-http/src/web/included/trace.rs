//! A `tracing` span for each request.

use std::pin::Pin;
use std::task::{Context, Poll};

use futures_core::Stream;
use tracing::field::{self, Empty};
use tracing::{Instrument, Span};

use crate::web::response::Body;
use crate::web::{Middleware, Next, Request, Response};

/// Runs what it wraps in a span called `request`, at the level `INFO`. The handler's events, a
/// streamed body's, the log of a failure and the [line for the request](crate::web::Config::log_requests)
/// are all in it.
///
/// Its fields are `method`, `path`, [`route`](Request::route_pattern),
/// [`client`](Request::client_address), [`id`](Request::id) and, once there is one, `status`.
///
/// ```
/// use netcore_http::web::{RequestIds, Trace, WebServer};
///
/// let server = WebServer::new().wrap(Trace::new()).wrap(RequestIds::new()).get("/", async |_| {
///     tracing::info!("this line has the request's id");
/// });
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Trace;

#[derive(Clone)]
pub(in crate::web) struct OwnSpan(pub(in crate::web) Span);

impl Trace {
    /// The middleware.
    pub fn new() -> Self {
        Self
    }
}

impl Middleware for Trace {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        let span = tracing::info_span!(
            target: "netcore_http::web",
            parent: None,
            "request",
            method = request.method().as_str(),
            path = request.exchange.head.path(),
            route = request.route_pattern(),
            client = request.client_address().map(field::display),
            id = request.id(),
            status = Empty,
        );
        if span.is_disabled() {
            return next.run(request).await;
        }
        request.set_extension(OwnSpan(span.clone()));
        let mut response = next.run(request).instrument(span.clone()).await;
        span.record("status", response.status().as_u16());
        response.body = match response.body {
            Body::Stream(pieces) => Body::Stream(Box::pin(InSpan(pieces, span))),
            Body::Endless(pieces) => Body::Endless(Box::pin(InSpan(pieces, span))),
            Body::Frames { frames, is_endless } => {
                Body::Frames { frames: Box::pin(InSpan(frames, span)), is_endless }
            }
            other => other,
        };
        response
    }
}

struct InSpan<T>(Pin<Box<dyn Stream<Item = T>>>, Span);

impl<T> Stream for InSpan<T> {
    type Item = T;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        let Self(stream, span) = self.get_mut();
        span.in_scope(|| stream.as_mut().poll_next(cx))
    }
}
