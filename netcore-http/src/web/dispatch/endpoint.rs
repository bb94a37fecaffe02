//! Handlers with their types erased.

use std::any::Any;

use super::BoxFuture;
use crate::web::{IntoResponse, Request, Response};

pub(in crate::web) trait Endpoint: Any + Send + Sync {
    /// `request` has the captures of this endpoint's own route.
    fn start(&self, request: Request) -> BoxFuture<'static, Response>;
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
    fn start(&self, request: Request) -> BoxFuture<'static, Response> {
        // The handler's future borrows the handler. Finding that again through the request keeps
        // it alive with no second box, and no count that the loops would contend for.
        Box::pin(async move {
            let exchange = request.exchange.clone();
            let this: &dyn Any = &*exchange.site().table.entries[request.captures.pattern].endpoint;
            let Self(handler) = this.downcast_ref().expect("a route starts its own endpoint");
            handler(request).await.into_response()
        })
    }
}
