//! One request on its way to a response.

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use super::{BoxFuture, routes, stages};
use crate::web::request::Exchange;
use crate::web::routing::Captures;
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
pub(super) async fn guarded<T>(mut future: BoxFuture<'_, T>) -> Result<T> {
    poll_fn(|cx| catch(|| future.as_mut().poll(cx))?.map(Ok)).await
}

pub(super) struct Run {
    future: BoxFuture<'static, Response>,
    /// The route, while `future` is its bare handler: one that nothing intercepts or wraps.
    direct: Option<Captures>,
}

impl Run {
    #[inline]
    pub(super) fn start(exchange: &Rc<Exchange>) -> Self {
        let site = exchange.site();
        if exchange.path_fault().is_none()
            && let Some(captures) = routes::find(exchange, 0)
        {
            let entry = &site.table.entries[captures.pattern];
            exchange.max_body_bytes.set(entry.route.max_body_bytes);
            if entry.route.layers.is_empty() && !site.intervenes(exchange) {
                let future = entry.endpoint.start(Request::new(exchange.clone(), captures.clone()));
                return Self { future, direct: Some(captures) };
            }
        }
        let request = Request::new(exchange.clone(), Captures::none());
        Self { future: Box::pin(stages::run(request)), direct: None }
    }

    #[inline]
    pub(super) fn poll(&mut self, exchange: &Rc<Exchange>, cx: &mut Context<'_>) -> Poll<Response> {
        loop {
            let mut response = match catch(|| self.future.as_mut().poll(cx)) {
                Ok(poll) => ready!(poll),
                Err(panic) => panic.into_response(),
            };
            let is_plain =
                response.failure.is_none() && (200..400).contains(&response.status().as_u16());
            match self.direct.take() {
                Some(captures) if !is_plain => {
                    let request = Request::new(exchange.clone(), captures);
                    self.future = Box::pin(stages::conclude(request, response));
                }
                _ => {
                    exchange.declare_variance(&mut response);
                    return Poll::Ready(response);
                }
            }
        }
    }
}
