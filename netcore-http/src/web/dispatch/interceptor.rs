//! Interceptors and the stages that they run in.

use std::ops::Range;

use http::Method;
use netcore::__private::BoxedFuture;

use super::aliases;
use super::failure::{guarded, settle};
use crate::web::request::Exchange;
use crate::web::routing::{Captures, Methods};
use crate::web::{IntoResponse, Request, Response, Result};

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
    ) -> BoxedFuture<'a, Result<Flow>>;
}

impl<F: AsyncFn(&mut Request, &mut Response) -> Result<Flow> + Send + Sync> Action for F {
    fn run<'a>(
        &'a self,
        request: &'a mut Request,
        response: &'a mut Response,
    ) -> BoxedFuture<'a, Result<Flow>> {
        BoxedFuture::new(async move { self(request, response).await })
    }
}

pub(in crate::web) struct Interceptor {
    stage: Stage,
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

    /// Its captures, if it is for this request. `pattern` is the number of its own.
    fn matches(&self, pattern: usize, exchange: &Exchange) -> Option<Captures> {
        let accepts = self.methods.as_ref().is_none_or(|own| own.accept(exchange.head.method()));
        accepts.then(|| exchange.capture(pattern))?
    }
}

/// Every interceptor, by the order in which they were added.
pub(super) const ALL: Range<usize> = 0..usize::MAX;

/// Whether one of `stages` has an interceptor for this request.
#[inline]
pub(super) fn is_intercepted(exchange: &Exchange, stages: &[Stage]) -> bool {
    exchange.site().interceptors.iter().any(|(pattern, interceptor)| {
        stages.contains(&interceptor.stage) && interceptor.matches(*pattern, exchange).is_some()
    })
}

/// Runs those of a stage's interceptors that were added within `added`. Returns whether to go on.
pub(super) async fn intercept(
    stage: Stage,
    added: Range<usize>,
    request: &mut Request,
    response: &mut Response,
) -> bool {
    let exchange = request.exchange.clone();
    let site = exchange.site();
    for (pattern, interceptor) in site.interceptors.iter().take(added.end).skip(added.start) {
        if interceptor.stage != stage {
            continue;
        }
        let Some(captures) = interceptor.matches(*pattern, &exchange) else { continue };
        let is_before_route = exchange.route().is_none()
            && matches!(stage, Stage::PreRequest | Stage::PreExecution | Stage::Execution);
        let untouched = (captures.alias.is_some() && is_before_route).then(|| {
            let mut copy = Box::new(Response::new(response.status()));
            copy.inherit(response);
            copy
        });
        let before = std::mem::replace(&mut request.captures, captures);
        let flow = guarded(interceptor.action.run(request, response)).await.flatten();
        request.captures = before;
        if let Some(untouched) = untouched
            && flow.is_ok()
            && aliases::is_obeyed(request, response)
        {
            *response = *untouched;
            continue;
        }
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
