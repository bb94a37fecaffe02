//! Answering a request that has no route.

use http::{Method, StatusCode};

use super::middleware::{Next, Then};
use crate::web::routing::Methods;
use crate::web::{Request, Response};

pub(super) async fn answer(mut request: Request) -> Response {
    let exchange = request.exchange.clone();
    let table = &exchange.site().table;
    // A preflight is for the middleware of the route that it asks about.
    let asked = request.header("access-control-request-method").and_then(|name| name.parse().ok());
    let asked = asked.filter(|_| request.method() == Method::OPTIONS).and_then(|method| {
        table.find(exchange.key(), |_, entry| {
            entry.methods != Methods::Files && entry.methods.accept(&method)
        })
    });
    let Some(captures) = asked else {
        #[cfg(feature = "web-service")]
        if let Some(fallback) = fallback(&request) {
            return super::resume(super::Step::RouteMiddleware(Some(fallback)), request).await;
        }
        return automatic(&request);
    };
    let layers = &table.entries[captures.pattern].route.layers;
    request.captures = captures;
    Next { layers, then: Then::Options }.run(request).await
}

#[cfg(feature = "web-service")]
fn fallback(request: &Request) -> Option<crate::web::routing::Captures> {
    let (table, key) = (&request.site().table, request.exchange.key());
    let found = table.fallback(key)?;
    (request.method() != Method::CONNECT && table.allowed(key).is_empty()).then_some(found)
}

pub(super) fn automatic(request: &Request) -> Response {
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
