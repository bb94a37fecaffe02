//! What the log says of a request.

use std::rc::Rc;
use std::time::Duration;

use crate::web::request::Exchange;
use crate::web::{Error, Request};

/// The line for a request that is over.
#[inline(never)]
pub(super) fn request(exchange: &Rc<Exchange>, status: u16, size: u64, time: Duration) {
    let request = Request::with_kept_headers(exchange.clone());
    let (method, path) = (exchange.head.method().as_str(), exchange.head.path());
    let (_entered, id) = identity(&request);
    #[cfg(feature = "web-service")]
    let client = request.client_address().map(tracing::field::display);
    #[cfg(not(feature = "web-service"))]
    let client = tracing::field::Empty;
    tracing::info!(
        target: "netcore_http::web",
        method, path, status, size, ?time, client, id = id.as_deref(),
        "request"
    );
}

pub(in crate::web) fn failure(request: &Request, error: &Error, what: &str) {
    let (method, path) = (request.method().as_str(), request.exchange.head.path());
    let (_entered, id) = identity(request);
    tracing::error!(
        target: "netcore_http::web::dispatch::failure",
        method, path, error = ?error.with_causes(), id = id.as_deref(),
        "{what}"
    );
}

/// Enters the request's span, or else gives its id, which the span would have shown.
#[cfg(feature = "web-service")]
fn identity(request: &Request) -> (Option<tracing::span::EnteredSpan>, Option<String>) {
    match request.span().filter(|span| !span.is_disabled()) {
        Some(span) => (Some(span.entered()), None),
        None => (None, request.id()),
    }
}

#[cfg(not(feature = "web-service"))]
fn identity(_: &Request) -> ((), Option<String>) {
    ((), None)
}
