//! A limit on the time that an answer may take.

use std::time::Duration;

use netcore::task::timeout;

use crate::web::{Error, IntoResponse, Middleware, Next, Request, Response, SetupError};

/// Answers 504 if what it wraps has no response in time, and drops that work. The time includes
/// any wait for the request's body, but not the sending of a response that is streamed.
///
/// ```
/// use std::time::Duration;
/// use netcore_http::web::{RequestTimeout, WebServer};
///
/// let server = WebServer::new().wrap_at("/api", RequestTimeout::new(Duration::from_secs(10)));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct RequestTimeout(Duration);

impl RequestTimeout {
    /// A limit, which must not be zero. When it passes, the error is
    /// [`TimedOut`](netcore::Error::TimedOut).
    pub fn new(limit: Duration) -> Self {
        Self(limit)
    }
}

impl Middleware for RequestTimeout {
    async fn handle(&self, request: Request, next: Next<'_>) -> Response {
        timeout(self.0, next.run(request)).await.map_err(Error::from).into_response()
    }

    fn check(&self) -> Result<(), SetupError> {
        if self.0.is_zero() {
            return Err(SetupError::setting("RequestTimeout", "the limit is zero"));
        }
        Ok(())
    }
}
