//! Running the route that matches, or answering in its absence.

use http::{Method, StatusCode};

use super::middleware::{Next, Then};
use crate::web::request::Exchange;
use crate::web::routing::{Captures, Methods};
use crate::web::{Request, Response};

/// The best route for the request, from the one numbered `first` on.
#[inline(always)]
pub(super) fn find(exchange: &Exchange, first: usize) -> Option<Captures> {
    let method = exchange.head.method();
    exchange
        .site()
        .table
        .find(exchange.key(), |at, entry| at >= first && entry.methods.accept(method))
}

pub(super) async fn run(mut request: Request, found: Option<Captures>) -> Response {
    let exchange = request.exchange.clone();
    let table = &exchange.site().table;
    if let Some(captures) = found {
        let route = &table.entries[captures.pattern].route;
        exchange.max_body_bytes.set(route.max_body_bytes);
        request.captures = captures.clone();
        return Next { layers: &route.layers, then: Then::Handler(&captures) }.run(request).await;
    }
    // A preflight is for the middleware of the route that it asks about.
    let asked = request.header("access-control-request-method").and_then(|name| name.parse().ok());
    let asked = asked.filter(|_| request.method() == Method::OPTIONS).and_then(|method| {
        table.find(exchange.key(), |_, entry| {
            entry.methods != Methods::Files && entry.methods.accept(&method)
        })
    });
    let Some(captures) = asked else { return unrouted(&request) };
    let layers = &table.entries[captures.pattern].route.layers;
    request.captures = captures;
    Next { layers, then: Then::Options }.run(request).await
}

/// Whether a route after the one that has `request` would take it.
pub(in crate::web) fn has_next_route(request: &Request) -> bool {
    find(&request.exchange, request.captures.pattern + 1).is_some()
}

/// Passes `request` on from its route.
pub(in crate::web) async fn next_route(request: Request) -> Response {
    let found = find(&request.exchange, request.captures.pattern + 1);
    Box::pin(run(request, found)).await
}

pub(super) fn unrouted(request: &Request) -> Response {
    let allowed = request.site().table.allowed(request.exchange.key());
    match *request.method() {
        Method::OPTIONS if request.target() == "*" => Response::no_content(),
        _ if allowed.is_empty() => Response::not_found(),
        _ => refuse_method(request, &[]),
    }
}

/// 405, or the automatic answer to `OPTIONS`, for a path that has routes or the methods in `also`.
pub(in crate::web) fn refuse_method(request: &Request, also: &[Method]) -> Response {
    let site = request.site();
    let routed = site.table.allowed(request.exchange.key());
    let mut allowed: Vec<_> = routed.into_iter().chain(also).map(Method::as_str).collect();
    allowed.extend(allowed.contains(&"GET").then_some("HEAD"));
    allowed.extend(site.automatic_options.then_some("OPTIONS"));
    allowed.sort_unstable();
    allowed.dedup();
    let response = if site.automatic_options && request.method() == Method::OPTIONS {
        Response::no_content()
    } else {
        Response::plain(StatusCode::METHOD_NOT_ALLOWED)
    };
    response.with_header("allow", allowed.join(", "))
}
