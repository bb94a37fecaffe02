//! Middleware, and the rest of the way that it is handed.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use netcore::__private::BoxedFuture;

use super::failure::settled;
use super::way::{SoFar, Step, resume};
use super::{aliases, unrouted};
use crate::web::request::Exchange;
use crate::web::routing::Captures;
use crate::web::{IntoResponse, Request, Response, SetupError};

/// An async function of the request and of what comes [next](Next).
///
/// ```
/// use netcore_http::web::{Next, Request, WebServer};
///
/// let server = WebServer::new().wrap(async |request: Request, next: Next| {
///     next.run(request).await.with_header("x-frame-options", "DENY")
/// });
/// ```
///
/// Write `async` before the bars, and name both types. A plain closure that returns an `async`
/// block cannot lend `next` to it, which the compiler reports as "type annotations needed" or
/// "lifetime may not live long enough".
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not middleware",
    note = "write `async |request: Request, next: Next| next.run(request).await`, with both types",
    note = "`async` goes before the bars: `|request, next| async move {{ … }}` cannot use `next`",
    note = "it returns anything that a handler may, and what it captures must be `Send + Sync`"
)]
pub trait Middleware: Send + Sync + 'static {
    /// Answers the request, by itself or through `next`.
    fn handle(&self, request: Request, next: Next<'_>) -> impl Future<Output = Response>;

    /// Checks its options when the server starts.
    ///
    /// # Errors
    /// One that stops the start.
    fn check(&self) -> Result<(), SetupError> {
        Ok(())
    }
}

impl<F, R> Middleware for F
where
    F: AsyncFn(Request, Next<'_>) -> R + Send + Sync + 'static,
    R: IntoResponse,
{
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        self(request, next).await.into_response()
    }
}

trait Erased: Send + Sync {
    fn run<'a>(&'a self, request: Request, next: Next<'a>) -> BoxedFuture<'a, Response>;
    fn verify(&self) -> Result<(), SetupError>;
}

impl<M: Middleware> Erased for M {
    fn run<'a>(&'a self, request: Request, next: Next<'a>) -> BoxedFuture<'a, Response> {
        BoxedFuture::new(async move { self.handle(request, next).await })
    }

    fn verify(&self) -> Result<(), SetupError> {
        self.check()
    }
}

#[derive(Clone)]
pub(in crate::web) struct Layer {
    /// The number of the pattern that it is confined to.
    pub(super) scope: Option<usize>,
    middleware: Arc<dyn Erased>,
}

impl Layer {
    pub(in crate::web) fn new(middleware: impl Middleware) -> Self {
        Self { scope: None, middleware: Arc::new(middleware) }
    }

    pub(super) fn covers(&self, exchange: &Exchange) -> bool {
        self.scope.is_none_or(|scope| exchange.capture(scope).is_some())
    }

    /// For a request that it covers only by an alias.
    async fn run_by_alias(&self, request: Request, next: Next<'_>) -> Response {
        let response = self.middleware.run(request.share(), next).await;
        // Once a route has been reached, the answer is that route's.
        if request.exchange.route().is_none() && aliases::is_obeyed(&request, &response) {
            return next.run(request).await;
        }
        response
    }

    pub(super) fn check(&self) -> Result<(), SetupError> {
        self.middleware.verify()
    }
}

/// What comes after the last of some layers.
#[derive(Clone, Copy)]
pub(super) enum Then<'a> {
    /// The execution stages, which take the response so far.
    Execution(&'a Cell<SoFar>),
    Handler(&'a Captures),
    /// The automatic answer to `OPTIONS`.
    Options,
    Outer(&'a Next<'a>),
}

/// All that comes after a piece of [`Middleware`].
#[derive(Clone, Copy)]
pub struct Next<'a> {
    pub(super) layers: &'a [Layer],
    pub(super) then: Then<'a>,
}

impl<'a> Next<'a> {
    /// Runs the rest. An error or a panic there has already become its response.
    pub async fn run(self, request: Request) -> Response {
        settled(&request.share(), || self.start(request)).await
    }

    fn start(self, mut request: Request) -> BoxedFuture<'a, Response> {
        for (at, layer) in self.layers.iter().enumerate() {
            let rest = Self { layers: &self.layers[at + 1..], ..self };
            if let Some(scope) = layer.scope {
                let Some(captures) = request.exchange.capture(scope) else { continue };
                request.captures = captures;
                if request.captures.alias.is_some() {
                    return BoxedFuture::new(layer.run_by_alias(request, rest));
                }
            }
            return layer.middleware.run(request, rest);
        }
        match self.then {
            Then::Outer(next) => BoxedFuture::new(next.run(request)),
            Then::Options => BoxedFuture::new(async move { unrouted::automatic(&request) }),
            Then::Execution(so_far) => resume(Step::Execution(so_far.take()), request),
            Then::Handler(route) => resume(Step::Handler(route.clone()), request),
        }
    }
}

impl fmt::Debug for Next<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").finish_non_exhaustive()
    }
}

/// Several pieces of middleware as one. Clones share the pieces.
#[derive(Clone, Default)]
#[must_use]
pub struct Chain(Vec<Layer>);

impl Chain {
    /// A chain that does nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `middleware` inside those that were added before.
    pub fn then(mut self, middleware: impl Middleware) -> Self {
        self.0.push(Layer::new(middleware));
        self
    }
}

impl Middleware for Chain {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        Next { layers: &self.0, then: Then::Outer(&next) }.run(request).await
    }

    fn check(&self) -> Result<(), SetupError> {
        self.0.iter().try_for_each(Layer::check)
    }
}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chain").field("len", &self.0.len()).finish()
    }
}
