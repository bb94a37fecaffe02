//! The order of the stages, and what stops and errors do to it.

use std::cell::Cell;
use std::ops::Range;

use http::StatusCode;

use super::middleware::{Next, Then};
use super::run::{catch, guarded};
use super::{Flow, Stage, routes};
use crate::web::error::Misuse;
use crate::web::response::{Failure, Handling};
use crate::web::{Error, IntoResponse, Request, Response};

const ALL: Range<usize> = 0..usize::MAX;

/// All the stages, from the first.
pub(super) async fn run(mut request: Request) -> Response {
    if let Some(fault) = request.exchange.path_fault() {
        let refusal = Error::from(fault.clone()).into_response();
        return conclude(request, refusal).await;
    }
    let mut response = Response::ok();
    if intercept(Stage::PreRequest, ALL, &mut request, &mut response).await {
        let so_far = Cell::new(Some(response));
        let next = Next { layers: &request.site().layers, then: Then::Execution(&so_far) };
        response = next.run(request.share()).await;
        if let Some(earlier) = so_far.take() {
            response.inherit(&earlier);
        }
    }
    conclude(request, response).await
}

/// The three execution stages.
pub(super) async fn execute(mut request: Request, mut so_far: Response) -> Response {
    let found = routes::find(&request.exchange, 0);
    let entries = &request.site().table.entries;
    let split = found.as_ref().map_or(ALL.end, |route| entries[route.pattern].order);
    if !(intercept(Stage::PreExecution, ALL, &mut request, &mut so_far).await
        && intercept(Stage::Execution, 0..split, &mut request, &mut so_far).await)
    {
        return so_far;
    }
    let mut response = routes::run(request.share(), found).await;
    response.inherit(&so_far);
    if !response.has_failed()
        && intercept(Stage::Execution, split..ALL.end, &mut request, &mut response).await
    {
        intercept(Stage::PostExecution, ALL, &mut request, &mut response).await;
    }
    response
}

/// The last two stages.
pub(super) async fn conclude(mut request: Request, mut response: Response) -> Response {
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
}

/// Runs those of a stage's interceptors that were added within `added`. Returns whether to go on.
async fn intercept(
    stage: Stage,
    added: Range<usize>,
    request: &mut Request,
    response: &mut Response,
) -> bool {
    let exchange = request.exchange.clone();
    let site = exchange.site();
    for (pattern, interceptor) in site.interceptors.iter().take(added.end).skip(added.start) {
        if interceptor.stage != stage || !interceptor.accepts(request.method()) {
            continue;
        }
        let Some(captures) = site.table.capture(*pattern, exchange.key()) else { continue };
        let before = std::mem::replace(&mut request.captures, captures);
        let flow = guarded(interceptor.run(request, response)).await.flatten();
        request.captures = before;
        let goes_on = matches!(flow, Ok(Flow::Continue));
        let earlier = flow.err().map(|error| std::mem::replace(response, error.into_response()));
        let has_failed = settle(request, response);
        // Later on the headers describe the route's response, which is not sent after all.
        let is_early = matches!(stage, Stage::PreRequest | Stage::PreExecution);
        if let Some(earlier) = earlier.filter(|_| is_early) {
            response.inherit(&earlier);
        }
        if has_failed || !goes_on {
            return false;
        }
    }
    true
}

/// Shows a fresh error to the error handlers. Returns whether there was one.
#[inline]
pub(super) fn settle(request: &Request, response: &mut Response) -> bool {
    // The final answer cannot be an interim one, and only a route of ours can switch protocols.
    if response.status().is_informational() && !response.is_upgrade() {
        *response = Error::from(Misuse::InterimStatus(response.status())).into_response();
    }
    let fresh = response.failure.take_if(|failure| failure.state == Handling::Due);
    fresh.map(|failure| *response = answer(request, failure.error)).is_some()
}

#[cold]
fn answer(request: &Request, mut error: Error) -> Response {
    let handlers = &request.site().error_handlers;
    let handled = catch(|| handlers.iter().find_map(|handler| handler(&error, request)));
    let (mut response, state) = match handled {
        Ok(Some(response)) if response.failure.is_none() => (response, Handling::Handled),
        other => {
            match other {
                Ok(response) => {
                    error = response.and_then(|own| own.failure).map_or(error, |own| own.error)
                }
                Err(panic) => error = panic,
            }
            if !error.is_public() {
                let (method, path) = (request.method().as_str(), request.exchange.head.path());
                tracing::error!(method, path, error = ?error.to_string(), "a request failed");
            }
            let is_unhandled =
                !error.is_public() && error.status() == StatusCode::INTERNAL_SERVER_ERROR;
            (
                Response::of_error(&error),
                if is_unhandled { Handling::Unhandled } else { Handling::Handled },
            )
        }
    };
    response.failure = Some(Box::new(Failure { error, state }));
    response
}
