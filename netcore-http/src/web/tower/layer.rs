//! A tower layer as middleware.
//!
//! The layer is applied once, to [`Routes`], so what it counts is shared by all requests. `Routes`
//! is `Send` and our handlers are not: it hands each request back to the middleware, which is
//! still waiting on the loop, through a [`Desk`] that travels in the request's extensions.

use std::any::Any;
use std::cell::Cell;
use std::convert::Infallible;
use std::future::poll_fn;
use std::ops::ControlFlow;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use http::request::Parts;
use http::{Extensions, StatusCode, Uri};
use http_body_util::LengthLimitError;
use netcore::__private::BoxedFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tower_layer::Layer;
use tower_service::Service;
use tracing::{Instrument, Span};

use super::convert::{Frames, Shown, to_http};
use super::{Body, BoxError, HttpService, blame};
use crate::BodyEnd;
use crate::web::dispatch::Piece;
use crate::web::error::causes;
use crate::web::request::Inbox;
use crate::web::{
    Error, IntoResponse, Middleware, Next, Request, RequestError, Response, Result, response,
};

/// Makes middleware of a tower layer, for any `wrap` or `wrap_at`.
///
/// The layer may answer by itself, and may change the headers, the extensions and the bodies. The
/// route is chosen already, so a change of the method or the URI is answered with 500. A file that
/// passes through a layer is read into memory piece by piece, and not sent by `sendfile`.
pub fn layer(layer: impl Layer<Routes, Service: HttpService>) -> impl Middleware {
    Layered(layer.layer(Routes(())))
}

/// The service that a [`layer`] wraps: all that comes after it.
#[derive(Clone, Debug)]
pub struct Routes(());

#[derive(Debug, thiserror::Error)]
enum Misuse {
    #[error(
        "a tower layer has changed the method or the URI, but the route is chosen before it runs"
    )]
    Rerouted,
    #[error(
        "a tower layer has dropped the extensions of the request, which lead back to its route"
    )]
    Detached,
}

/// A request that has come through the layer.
struct Call {
    parts: Parts,
    /// Makes an inbox of the body, unless that is still the request's own.
    body: Option<Box<dyn FnOnce() -> Inbox + Send>>,
    /// The span that the layer has put around it.
    span: Span,
    reply: oneshot::Sender<http::Response<Body>>,
}

#[derive(Clone, Default)]
struct Desk(Arc<Mutex<(Vec<Call>, Option<Waker>)>>);

impl<B> Service<http::Request<B>> for Routes
where
    B: http_body::Body<Error: Into<BoxError>> + Send + 'static,
{
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = Pin<Box<dyn Future<Output = Result<Self::Response, Infallible>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<B>) -> Self::Future {
        let ((mut parts, body), (reply, replied)) = (request.into_parts(), oneshot::channel());
        let is_own = (&body as &dyn Any).downcast_ref().is_some_and(Body::is_pristine);
        let body = (!is_own).then(|| Box::new(|| inbox(body)) as _);
        let desk = parts.extensions.remove::<Desk>();
        Box::pin(async move {
            match desk {
                Some(desk) => desk.leave(Call { parts, body, span: Span::current(), reply }),
                None => {
                    tracing::error!(error = %Misuse::Detached, "a request failed");
                    drop(reply);
                }
            }
            Ok(replied.await.unwrap_or_else(|_| {
                let mut response = http::Response::default();
                *response.status_mut() = StatusCode::INTERNAL_SERVER_ERROR;
                response
            }))
        })
    }
}

impl Desk {
    fn leave(self, call: Call) {
        let mut desk = self.0.lock();
        desk.0.push(call);
        let waiting = desk.1.take();
        drop(desk);
        waiting.into_iter().for_each(Waker::wake);
    }

    /// The calls that were left. `waker` is told of the next, unless there is none.
    fn take(&self, waker: Option<&Waker>) -> Vec<Call> {
        let mut desk = self.0.lock();
        desk.1 = waker.cloned();
        std::mem::take(&mut desk.0)
    }
}

fn inbox(body: impl http_body::Body<Error: Into<BoxError>> + 'static) -> Inbox {
    let (len, mut frames) = (body.size_hint().exact(), Frames::new(body));
    Inbox::drawn_from(
        len,
        Box::new(move |waker| {
            Poll::Ready(match ready!(frames.poll(&mut Context::from_waker(waker))) {
                Some(Ok(Piece::Data(data))) => Ok(ControlFlow::Continue(data)),
                Some(Ok(Piece::Trailers(end))) => {
                    Ok(ControlFlow::Break(BodyEnd::with_trailers(end)))
                }
                Some(Ok(Piece::File(_))) | None => Ok(ControlFlow::Break(BodyEnd::new())),
                Some(Err(error)) => Err(body_fault(&error)),
            })
        }),
    )
}

fn body_fault(error: &Error) -> RequestError {
    let known = causes(&**error).find_map(|cause| match cause.downcast_ref::<RequestError>() {
        Some(ours) => Some(ours.clone()),
        None => cause.is::<LengthLimitError>().then_some(RequestError::OverLayerLimit),
    });
    known.unwrap_or_else(|| RequestError::malformed("body", error))
}

struct Layered<S>(S);

impl<S: HttpService> Middleware for Layered<S> {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        self.around(&request, next).await.map_err(|error| blame(&request, error)).into_response()
    }
}

impl<S: HttpService> Layered<S> {
    async fn around(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        let (mut outer, desk) = (to_http(request, Shown::WholePath)?, Desk::default());
        outer.extensions_mut().insert(desk.clone());
        let (uri, body_depth) = (outer.uri().clone(), request.exchange.body_depth());
        let inner = Inner { request, uri, body_depth, next, rest: Cell::new(None) };
        let mut answer = pin!(self.0.clone().answer(outer));
        // A layer that retries or hedges makes several calls.
        let mut running: Vec<BoxedFuture<'_, ()>> = Vec::new();
        let mut response = poll_fn(|cx| {
            loop {
                // A call that is left during this poll is taken right after it, with no wake.
                let mut calls = desk.take(None);
                if let Poll::Ready(response) = answer.as_mut().poll(cx) {
                    return Poll::Ready(response);
                }
                calls.extend(desk.take(Some(cx.waker())));
                running.extend(calls.into_iter().map(|call| BoxedFuture::new(inner.serve(call))));
                let before = running.len();
                running.retain_mut(|call| Pin::new(call).poll(cx).is_pending());
                if running.len() == before {
                    return Poll::Pending;
                }
            }
        })
        .await?;
        if let Some(rest) = inner.rest.take().filter(|rest| rest.status() == response.status()) {
            response.restore(rest);
        }
        Ok(response)
    }
}

/// What comes after the layer, for one request.
struct Inner<'a> {
    request: &'a Request,
    uri: Uri,
    /// That of the body which the layer was given.
    body_depth: usize,
    next: Next<'a>,
    /// Its last response, with what an `http::Response` has no place for.
    rest: Cell<Option<Response>>,
}

impl Inner<'_> {
    async fn serve(&self, Call { parts, body, span, mut reply }: Call) {
        let mut run = pin!(self.run(parts, body).instrument(span));
        let (exchange, mut body_depth) = (&self.request.exchange, self.body_depth);
        let response = poll_fn(|cx| match reply.poll_closed(cx) {
            Poll::Ready(()) => Poll::Ready(None),
            Poll::Pending => {
                // Calls that run side by side share the exchange, and each has a body of its own.
                exchange.return_to_body(body_depth);
                let poll = run.as_mut().poll(cx);
                body_depth = exchange.body_depth();
                poll.map(Some)
            }
        });
        if let Some(response) = response.await {
            // The layer may have given up on it just now.
            let _ = reply.send(response);
        }
    }

    async fn run(
        &self,
        parts: Parts,
        body: Option<Box<dyn FnOnce() -> Inbox + Send>>,
    ) -> http::Response<Body> {
        let place = |uri: &Uri| {
            (uri.path().trim_end_matches('/').to_owned(), uri.query().map(String::from))
        };
        let is_rerouted = parts.uri != self.uri && place(&parts.uri) != place(&self.uri);
        let mut response = if parts.method != self.request.method() || is_rerouted {
            Error::from(Misuse::Rerouted).into_response()
        } else {
            let mut request = self.request.share();
            *request.headers_mut() = (&parts.headers).into();
            request.set_extension::<Extensions>(parts.extensions);
            if let Some(body) = body {
                request.exchange.relay_body(body());
            }
            self.next.run(request).await
        };
        let mut converted = http::Response::default();
        match response.headers().try_into() {
            Ok(headers) => *converted.headers_mut() = headers,
            Err(error) => response = Error::from(error).into_response(),
        }
        *converted.status_mut() = response.status();
        if !response.is_upgrade() {
            let body =
                std::mem::replace(&mut response.body, response::Body::Bytes(Default::default()));
            *converted.body_mut() = Body::of_response(body, response.headers());
        }
        self.rest.set(Some(response));
        converted
    }
}
