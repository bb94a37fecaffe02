//! Turning panics and errors into responses.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;

use http::StatusCode;
use netcore::__private::BoxedFuture;

use super::log;
use crate::web::error::Misuse;
use crate::web::response::{Failure, Handling};
use crate::web::{Error, IntoResponse, Request, Response, Result};

/// Turns a panic into an error.
#[inline]
pub(super) fn catch<T>(action: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(action)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        Error::from(netcore::Error::Panicked(text.into()))
    })
}

/// Turns a panic in `future` into an error.
pub(in crate::web) async fn guarded<T>(mut future: BoxedFuture<'_, T>) -> Result<T> {
    poll_fn(|cx| catch(|| Pin::new(&mut future).poll(cx))?.map(Ok)).await
}

/// The response of what `start` begins, once the error handlers have seen any error or panic in it.
pub(super) async fn settled<'a>(
    request: &Request,
    start: impl FnOnce() -> BoxedFuture<'a, Response>,
) -> Response {
    let mut response = match catch(start) {
        Ok(answer) => guarded(answer).await.into_response(),
        Err(panic) => panic.into_response(),
    };
    settle(request, &mut response);
    response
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
    let mut request = request.share();
    if let Some(route) = request.exchange.route_captures() {
        request.captures = route;
    }
    let handlers = &request.site().error_handlers;
    let handled = catch(|| handlers.iter().find_map(|handler| handler(&mut error, &request)));
    let (mut response, state) = match handled {
        Ok(Some(response)) if response.failure.is_none() => (response, Handling::Handled),
        other => {
            match other {
                Ok(response) => {
                    error = response.and_then(|own| own.failure).map_or(error, |own| own.error)
                }
                Err(panic) => error = panic,
            }
            let is_unhandled =
                !error.is_public() && error.status() == StatusCode::INTERNAL_SERVER_ERROR;
            (
                Response::of_error(&error),
                if is_unhandled { Handling::Unhandled } else { Handling::Handled },
            )
        }
    };
    if response.status().is_server_error() && !error.is_public() {
        log::failure(&request, &error, "a request failed");
    }
    response.failure = Some(Box::new(Failure { error, state }));
    response
}
