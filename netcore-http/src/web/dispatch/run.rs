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
    /// Whether `future` is a route's bare handler: one that nothing intercepts or wraps.
    is_direct: bool,
}

impl Run {
    #[inline(always)]
    pub(super) fn start(exchange: &Rc<Exchange>) -> Self {
        let site = exchange.site();
        if exchange.path_fault().is_none()
            && let Some(captures) = routes::find(exchange, 0)
        {
            let entry = &site.table.entries[captures.pattern];
            exchange.max_body_bytes.set(entry.route.max_body_bytes);
            if entry.route.layers.is_empty() && !site.intervenes(exchange) {
                let future = entry.endpoint.start(Request::new(exchange.clone(), captures));
                return Self { future, is_direct: true };
            }
        }
        let request = Request::new(exchange.clone(), Captures::none());
        Self { future: Box::pin(stages::run(request)), is_direct: false }
    }

    #[inline(always)]
    pub(super) fn poll(&mut self, exchange: &Rc<Exchange>, cx: &mut Context<'_>) -> Poll<Response> {
        let mut poll = catch(|| self.future.as_mut().poll(cx))
            .unwrap_or_else(|panic| Poll::Ready(panic.into_response()));
        if let Poll::Ready(response) = &mut poll {
            let is_plain =
                response.failure.is_none() && (200..400).contains(&response.status().as_u16());
            if self.is_direct && !is_plain {
                return self.conclude(exchange, ready!(poll), cx);
            }
            exchange.declare_variance(response);
        }
        poll
    }

    /// Takes a bare handler's failure through the last stages.
    #[cold]
    fn conclude(
        &mut self,
        exchange: &Rc<Exchange>,
        response: Response,
        cx: &mut Context<'_>,
    ) -> Poll<Response> {
        let captures = routes::find(exchange, 0).unwrap_or_else(Captures::none);
        let future = stages::conclude(Request::new(exchange.clone(), captures), response);
        *self = Self { future: Box::pin(future), is_direct: false };
        self.poll(exchange, cx)
    }
}
