//! Error types that have a response of their own.

use std::error::Error as StdError;

use super::Error;
#[cfg(feature = "anyhow")]
use super::from_anyhow::WithContext;
use crate::web::{IntoResponse, Request, Response};

/// Makes a handler of a function that fails with anything that becomes a response: a type of your
/// own, a `StatusCode`, a status with a body, or an `anyhow::Error` (with the feature `anyhow`).
///
/// ```
/// use netcore_http::StatusCode;
/// use netcore_http::web::{Request, WebServer, fallible};
///
/// async fn greet(request: Request) -> Result<String, StatusCode> {
///     let name = request.header("x-name").ok_or(StatusCode::UNAUTHORIZED)?;
///     Ok(format!("Hello, {name}"))
/// }
///
/// let server = WebServer::new().get("/", fallible(greet));
/// ```
///
/// A plain handler has one error type, [`Error`], so that a closure can end in `Ok(..)` without
/// naming it. To have a failure of your type logged with its causes and hidden from the client,
/// answer it with `Error::other(self).into_response()`.
pub fn fallible<T: IntoResponse, E: IntoResponse>(
    handler: impl AsyncFn(Request) -> Result<T, E> + Send + Sync + 'static,
) -> impl AsyncFn(Request) -> Response + Send + Sync + 'static {
    async move |request| handler(request).await.map_or_else(E::into_response, T::into_response)
}

impl Error {
    /// Whether [`take`](Self::take) would find an `E`.
    pub(super) fn holds<E: StdError + Send + Sync + 'static>(&self) -> bool {
        #[cfg(feature = "anyhow")]
        if let Some(wrapped) = self.cause.downcast_ref::<WithContext>() {
            return wrapped.holds::<E>();
        }
        self.cause.is::<E>()
    }

    /// Takes out the error inside, if it is an `E`, and leaves its text.
    pub(super) fn take<E: StdError + Send + Sync + 'static>(&mut self) -> Option<E> {
        let text = self.holds::<E>().then(|| self.with_causes())?;
        let cause = std::mem::replace(&mut self.cause, text.into());
        #[cfg(feature = "anyhow")]
        let cause = match cause.downcast::<WithContext>() {
            Ok(wrapped) => return wrapped.take(),
            Err(cause) => cause,
        };
        cause.downcast().ok().map(|error| *error)
    }
}

/// The handler of errors that are an `E`.
pub(in crate::web) fn answer_own<E: StdError + IntoResponse + Send + Sync + 'static>(
    error: &mut Error,
    request: &Request,
) -> Option<Response> {
    let mut response = error.take::<E>()?.into_response();
    // An `E` may answer with an error that it has wrapped, which no handler has seen yet.
    let Some(inner) = response.failure.take_if(|inner| !inner.error.holds::<E>()) else {
        return Some(response);
    };
    *error = inner.error;
    request.site().error_handlers.iter().find_map(|handler| handler(error, request))
}
