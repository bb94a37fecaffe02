//! Interceptors and the stages that they run in.

use http::Method;

use super::BoxFuture;
use crate::web::routing::Methods;
use crate::web::{Request, Response, Result};

/// When an interceptor runs. Within a stage, every match runs in the order added, until one stops.
///
/// A stop in `PreRequest` or in an execution stage skips all that is left of the execution stages.
/// A panic or an unhandled error sets 500 and goes straight to `Error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Stage {
    /// First of all, before any middleware.
    PreRequest,
    /// Inside the server's middleware, before the route.
    PreExecution,
    /// With the routes: before the one that matches, or after it if it was added after it.
    Execution,
    /// After the route, still inside the server's middleware.
    PostExecution,
    /// If the status is 4xx or 5xx.
    Error,
    /// Always, last of all, before the response is sent.
    PostRequest,
}

/// What an interceptor decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flow {
    /// Go on. Headers that were set before the route are added to its response.
    Continue,
    /// The response so far is the answer.
    Stop,
}

trait Action: Send + Sync {
    fn run<'a>(
        &'a self,
        request: &'a mut Request,
        response: &'a mut Response,
    ) -> BoxFuture<'a, Result<Flow>>;
}

impl<F: AsyncFn(&mut Request, &mut Response) -> Result<Flow> + Send + Sync> Action for F {
    fn run<'a>(
        &'a self,
        request: &'a mut Request,
        response: &'a mut Response,
    ) -> BoxFuture<'a, Result<Flow>> {
        Box::pin(async move { self(request, response).await })
    }
}

pub(in crate::web) struct Interceptor {
    pub(super) stage: Stage,
    methods: Option<Methods>,
    action: Box<dyn Action>,
}

impl Interceptor {
    pub(in crate::web) fn new(
        stage: Stage,
        method: Option<Method>,
        action: impl AsyncFn(&mut Request, &mut Response) -> Result<Flow> + Send + Sync + 'static,
    ) -> Self {
        let methods = method.map(|method| Methods::These(vec![method]));
        Self { stage, methods, action: Box::new(action) }
    }

    pub(super) fn accepts(&self, method: &Method) -> bool {
        self.methods.as_ref().is_none_or(|methods| methods.accept(method))
    }

    pub(super) fn run<'a>(
        &'a self,
        request: &'a mut Request,
        response: &'a mut Response,
    ) -> BoxFuture<'a, Result<Flow>> {
        self.action.run(request, response)
    }
}
