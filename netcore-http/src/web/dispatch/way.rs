//! A request's way through the server, in order.
//!
//! [`advance`] has the steps on the way in. It passes over those that have nothing to do, so a
//! request that nothing wraps is left with its handler's future alone. A step that has work returns
//! a future, which advances from the step after it. [`conclusion`] is the way out.

use std::cell::Cell;
use std::future::ready;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};

use netcore::__private::BoxedFuture;

use super::failure::{catch, settle, settled};
use super::interceptor::{ALL, intercept, is_intercepted};
use super::middleware::{Next, Then};
use super::{Stage, aliases, unrouted};
use crate::web::request::Exchange;
use crate::web::routing::Captures;
use crate::web::{Error, IntoResponse, Request, Response};

pub(in crate::web) type Answer = BoxedFuture<'static, Response>;

/// What the interceptors of `PreRequest` have made of the response, if any have run.
pub(in crate::web) type SoFar = Option<Box<Response>>;

/// One request on its way to a response.
pub(super) struct Way {
    answer: Answer,
    leg: Leg,
}

#[derive(PartialEq, Eq)]
enum Leg {
    Answering,
    Concluding,
}

impl Way {
    #[inline]
    pub(super) fn start(exchange: &Rc<Exchange>) -> Self {
        let request = || Request::new(exchange.clone(), Captures::none());
        Self { answer: advance(Step::Path, exchange, request), leg: Leg::Answering }
    }

    #[inline(always)]
    pub(super) fn poll(&mut self, exchange: &Rc<Exchange>, cx: &mut Context<'_>) -> Poll<Response> {
        loop {
            let mut poll = catch(|| Pin::new(&mut self.answer).poll(cx))
                .unwrap_or_else(|panic| Poll::Ready(panic.into_response()));
            let Poll::Ready(response) = &mut poll else { return poll };
            if self.leg == Leg::Concluding || !needs_conclusion(exchange, response) {
                exchange.declare_variance(response);
                return poll;
            }
            let response = std::mem::replace(response, Response::ok());
            *self = Self { answer: conclusion(exchange, response), leg: Leg::Concluding };
        }
    }
}

/// Where [`advance`] begins.
pub(in crate::web) enum Step {
    Path,
    PreRequest,
    ServerMiddleware(SoFar),
    Execution(SoFar),
    RouteMiddleware(Option<Captures>),
    Handler(Captures),
}

/// The first step, from `step` on, that has something to do. Only that one needs the `request`.
#[inline(always)]
fn advance(mut step: Step, exchange: &Exchange, request: impl FnOnce() -> Request) -> Answer {
    let site = exchange.site();
    if let Step::Path = step {
        if let Some(fault) = exchange.path_fault() {
            return BoxedFuture::new(ready(Error::from(fault.clone()).into_response()));
        } else if aliases::may_matter(exchange) {
            return BoxedFuture::new(find_aliases(request()));
        }
        step = Step::PreRequest;
    }
    if let Step::PreRequest = step {
        if is_intercepted(exchange, &[Stage::PreRequest]) {
            return BoxedFuture::new(pre_request(request()));
        }
        step = Step::ServerMiddleware(None);
    }
    if let Step::ServerMiddleware(so_far) = step {
        if site.layers.iter().any(|layer| layer.covers(exchange)) {
            return BoxedFuture::new(server_middleware(request(), so_far));
        }
        step = Step::Execution(so_far);
    }
    if let Step::Execution(so_far) = step {
        const STAGES: &[Stage] = &[Stage::PreExecution, Stage::Execution, Stage::PostExecution];
        if so_far.is_some() || is_intercepted(exchange, STAGES) {
            return BoxedFuture::new(execution(request(), so_far));
        }
        step = Step::RouteMiddleware(exchange.find_route(0));
    }
    let route = match step {
        Step::Handler(route) => route,
        Step::RouteMiddleware(Some(route)) => {
            exchange.set_route(route.pattern);
            if !site.table.entries[route.pattern].route.layers.is_empty() {
                return BoxedFuture::new(route_middleware(request(), route));
            }
            route
        }
        _ => return BoxedFuture::new(unrouted::answer(request())),
    };
    site.table.entries[route.pattern].endpoint.start(request().with_captures(route))
}

/// Goes on with `request` from `step`.
pub(in crate::web) fn resume(step: Step, request: Request) -> Answer {
    request.exchange.has_detoured.set(true);
    advance(step, &request.exchange.clone(), || request)
}

/// Finds the other paths of what is asked for, so that their guards apply too.
async fn find_aliases(request: Request) -> Response {
    aliases::find(&request).await;
    resume(Step::PreRequest, request).await
}

async fn pre_request(mut request: Request) -> Response {
    let mut so_far = Box::new(Response::ok());
    let goes_on = intercept(Stage::PreRequest, ALL, &mut request, &mut so_far).await;
    request.keep_headers();
    if goes_on { resume(Step::ServerMiddleware(Some(so_far)), request).await } else { *so_far }
}

/// The middleware of the server, and of prefixes.
async fn server_middleware(request: Request, so_far: SoFar) -> Response {
    let (exchange, so_far) = (request.exchange.clone(), Cell::new(so_far));
    let next = Next { layers: &exchange.site().layers, then: Then::Execution(&so_far) };
    let mut response = next.run(request).await;
    // It is still here if middleware has answered by itself.
    if let Some(earlier) = so_far.take() {
        response.inherit(&earlier);
    }
    response
}

/// The interceptors of the three execution stages, around the route.
async fn execution(mut request: Request, so_far: SoFar) -> Response {
    let mut so_far = so_far.map_or_else(Response::ok, |earlier| *earlier);
    let (route, entries) = (request.exchange.find_route(0), &request.site().table.entries);
    let split = route.as_ref().map_or(ALL.end, |route| entries[route.pattern].order);
    if !(intercept(Stage::PreExecution, ALL, &mut request, &mut so_far).await
        && intercept(Stage::Execution, 0..split, &mut request, &mut so_far).await)
    {
        return so_far;
    }
    let rest = || resume(Step::RouteMiddleware(route), request.share());
    let mut response = settled(&request, rest).await;
    response.inherit(&so_far);
    if !response.has_failed()
        && intercept(Stage::Execution, split..ALL.end, &mut request, &mut response).await
    {
        intercept(Stage::PostExecution, ALL, &mut request, &mut response).await;
    }
    response
}

/// The middleware of the route, and of the routers that it is in.
async fn route_middleware(request: Request, route: Captures) -> Response {
    let exchange = request.exchange.clone();
    let layers = &exchange.site().table.entries[route.pattern].route.layers;
    Next { layers, then: Then::Handler(&route) }.run(request.with_captures(route.clone())).await
}

#[inline]
fn needs_conclusion(exchange: &Exchange, response: &Response) -> bool {
    response.failure.is_some()
        || !(200..400).contains(&response.status().as_u16())
        || is_intercepted(exchange, &[Stage::PostRequest])
}

/// The error handlers, the error page, and the interceptors of `Error` and `PostRequest`.
fn conclusion(exchange: &Rc<Exchange>, mut response: Response) -> Answer {
    let mut request = Request::with_kept_headers(exchange.clone());
    BoxedFuture::new(async move {
        settle(&request, &mut response);
        if response.status().as_u16() >= 400 {
            #[cfg(feature = "web-files")]
            if let Some(pages) = &request.site().error_pages {
                pages.apply(&mut response).await;
            }
            intercept(Stage::Error, ALL, &mut request, &mut response).await;
        }
        intercept(Stage::PostRequest, ALL, &mut request, &mut response).await;
        response
    })
}
