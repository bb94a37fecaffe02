//! Handlers with their types erased.

use std::any::Any;
use std::future::ready;

use netcore::__private::BoxedFuture;

use super::Answer;
use crate::web::request::Exchange;
use crate::web::{IntoResponse, Request};

/// In both methods, `request` has the captures of this endpoint's own route.
pub(in crate::web) trait Endpoint: Any + Send + Sync {
    fn start(&self, request: Request) -> Answer;

    /// The other paths of what it will answer with, or `None` if it will pass the request on.
    fn aliases<'a>(&'a self, _request: &'a Request) -> BoxedFuture<'a, Option<Vec<String>>> {
        BoxedFuture::new(ready(Some(Vec::new())))
    }
}

/// An endpoint's future borrows the endpoint. Finding that again through the exchange keeps it
/// alive with no second box, and no count that the loops would contend for.
#[inline]
pub(in crate::web) fn own_endpoint<E: Endpoint>(exchange: &Exchange, route: usize) -> &E {
    let endpoint: &dyn Any = &*exchange.site().table.entries[route].endpoint;
    endpoint.downcast_ref().expect("a route starts its own endpoint")
}

struct Function<F>(F);

pub(in crate::web) fn endpoint<R: IntoResponse>(
    handler: impl AsyncFn(Request) -> R + Send + Sync + 'static,
) -> Box<dyn Endpoint> {
    Box::new(Function(handler))
}

impl<F, R> Endpoint for Function<F>
where
    F: AsyncFn(Request) -> R + Send + Sync + 'static,
    R: IntoResponse,
{
    fn start(&self, request: Request) -> Answer {
        BoxedFuture::new(async move {
            let exchange = request.exchange.clone();
            let Self(handler) = own_endpoint(&exchange, request.captures.pattern);
            handler(request).await.into_response()
        })
    }
}
