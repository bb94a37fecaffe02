//! To and from `anyhow::Error`, with no loss of the status.

use std::error::Error as StdError;
use std::fmt;

use http::StatusCode;

use super::{Error, causes, is_unavailable};
use crate::web::{IntoResponse, RequestError, Response};

/// One of our errors inside an `anyhow::Error`.
#[derive(Debug)]
struct Carried(Error);

/// An `anyhow::Error` inside one of ours. Any link of its chain can be downcast to.
#[derive(Debug)]
pub(super) struct WithContext(anyhow::Error);

macro_rules! wrappers {
    ($($wrapper:ty),*) => {$(
        impl fmt::Display for $wrapper {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&self.0, f)
            }
        }

        impl StdError for $wrapper {
            fn source(&self) -> Option<&(dyn StdError + 'static)> {
                Some(&*self.0)
            }
        }
    )*};
}

wrappers!(Carried, WithContext);

impl WithContext {
    pub(super) fn holds<E: StdError + Send + Sync + 'static>(&self) -> bool {
        self.0.is::<E>() || self.0.downcast_ref().is_some_and(|Carried(ours)| ours.holds::<E>())
    }

    pub(super) fn take<E: StdError + Send + Sync + 'static>(self) -> Option<E> {
        self.0.downcast().map_or_else(|other| other.downcast::<Carried>().ok()?.0.take(), Some)
    }
}

impl Error {
    /// Converts an `anyhow::Error`, which `?` cannot: `.map_err(Error::from_anyhow)?`. A fault of
    /// the client's keeps its 4xx, a timeout its 504, and
    /// [`on_error`](crate::web::WebServer::on_error) finds a type under any context.
    pub fn from_anyhow(error: anyhow::Error) -> Self {
        let error = match error.downcast_ref() {
            // The context is for the log, and must not reach the client.
            Some(Carried(ours)) if ours.public => {
                return error.downcast().map_or_else(Self::other, |Carried(ours)| ours);
            }
            _ => match error.downcast::<RequestError>() {
                Ok(fault) => return fault.into(),
                Err(error) => error,
            },
        };
        let mut this = Self::other(WithContext(error));
        if causes(&*this.cause).any(is_unavailable) {
            this.status = StatusCode::SERVICE_UNAVAILABLE;
        }
        this
    }
}

/// Lets `?` take a failure of [`Request::json`](crate::web::Request::json) and the like, in a
/// function that returns `anyhow::Result`.
impl From<Error> for anyhow::Error {
    fn from(error: Error) -> Self {
        Self::new(Carried(error))
    }
}

/// For [`fallible`](crate::web::fallible). It is answered as [`Error::from_anyhow`] says.
impl IntoResponse for anyhow::Error {
    fn into_response(self) -> Response {
        Error::from_anyhow(self).into_response()
    }
}
