//! tower's services and layers in the web server, and with them axum, tonic and tower-http.
//!
//! | To | Call |
//! |---|---|
//! | Mount a service that expects the whole path, as tonic's do | [`WebServer::service`](super::WebServer::service) |
//! | Mount one that expects the path below its prefix, as an axum `Router` does | [`WebServer::nest_service`](super::WebServer::nest_service) |
//! | Use a `Layer` as middleware | `wrap(`[`layer`]`(..))` |
//!
//! A service is polled on the connection's loop, inside a tokio runtime, and its future is dropped
//! when the client has gone. Bodies and trailers stream both ways, and a body is asked for more
//! only while its reader keeps up. A service cannot take the connection over, so its WebSockets
//! must become [routes](super::WebSocketRoute).
//!
//! A service sees the [normalized path](super::Request::path), with any trailing slash, and so
//! never a path that the guards have not. The extensions of its request hold the peer's
//! `SocketAddr`, the [client's](super::Request::client_address) `IpAddr`, and all that is in the
//! [extension](super::Request::extension) of type `http::Extensions`. That is also where a handler
//! finds what a layer has added.

mod body;
mod convert;
mod layer;
mod pump;

use std::error::Error as StdError;
use std::future::poll_fn;

pub use body::Body;
pub(super) use convert::Shown;
use http::StatusCode;
pub use layer::{Routes, layer};
use tower_service::Service;

use self::body::BodyFault;
use super::routing::Methods;
use super::{Error, Request, Response, Result, Route, Router};

type BoxError = Box<dyn StdError + Send + Sync>;

/// Any tower service from an `http::Request` to an `http::Response`. Each request is given to a
/// clone of it, once that is ready. Its error is answered as an [`Error`] is.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a tower service that can be mounted",
    note = "it must be `Service<http::Request<netcore_http::web::tower::Body>> + Clone + Send + Sync`",
    note = "an axum `Router<S>` needs `.with_state(..)` first"
)]
pub trait HttpService: sealed::Sealed + Clone + Send + Sync + 'static {}

impl<S: sealed::Sealed + Clone + Send + Sync + 'static> HttpService for S {}

mod sealed {
    use super::{Body, Response, Result};

    pub trait Sealed {
        fn answer(self, request: http::Request<Body>) -> impl Future<Output = Result<Response>>;
    }
}

impl<S, B> sealed::Sealed for S
where
    S: Service<http::Request<Body>, Response = http::Response<B>, Error: Into<BoxError>>,
    B: http_body::Body<Error: Into<BoxError>> + 'static,
{
    async fn answer(mut self, request: http::Request<Body>) -> Result<Response> {
        let failed = |error: S::Error| Error::other(error);
        poll_fn(|cx| self.poll_ready(cx)).await.map_err(failed)?;
        convert::from_http(self.call(request).await.map_err(failed)?)
    }
}

pub(super) fn mount(router: &mut Router, prefix: &Route, shown: Shown, service: impl HttpService) {
    router.add(Methods::Any, prefix.join(Route::new("/*")), async move |request: Request| {
        let answer = service.clone().answer(convert::to_http(&request, shown)?).await;
        let mut response = answer.map_err(|error| blame(&request, error))?;
        if response.status() == StatusCode::BAD_REQUEST
            && let Some(BodyFault(fault)) = request.extension()
        {
            response.set_status(fault.status());
        }
        Ok(response)
    });
}

/// A service that fails after the request's body has failed it is not at fault.
fn blame(request: &Request, error: Error) -> Error {
    request.extension().map_or(error, |BodyFault(fault)| fault.into())
}
