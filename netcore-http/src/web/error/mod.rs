//! The error that handlers return.

#[cfg(feature = "anyhow")]
mod from_anyhow;
mod own_types;

use std::error::Error as StdError;
use std::ops::Deref;
use std::{fmt, io};

use http::StatusCode;
pub(super) use own_types::answer_own;
pub use own_types::fallible;

use super::RequestError;
use crate::HttpError;

/// What a handler that can fail returns.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Any error, on its way to becoming a response. `?` makes one from every standard error.
///
/// An [error handler](super::WebServer::on_error) for its type has the first say. Failing that, a
/// [`RequestError`] is answered with its 4xx and its cause, a [`SessionError`](super::SessionError)
/// with 503, and an error that a timeout has caused with 504. Anything else is logged with its
/// causes, and answered with a 500 that shows nothing of it.
///
/// `?` cannot see that an error type has a response of its own. Name such a type in
/// [`WebServer::error_type`](super::WebServer::error_type), or return it through [`fallible`].
pub struct Error {
    status: StatusCode,
    /// Whether the client may read the cause.
    public: bool,
    cause: Box<dyn StdError + Send + Sync>,
}

impl Error {
    /// An error that is answered with `status` and with `message` as text.
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, public: true, cause: message.into().into() }
    }

    /// An internal error, from a message or from a boxed error, which `?` cannot convert.
    pub fn other(cause: impl Into<Box<dyn StdError + Send + Sync>>) -> Self {
        let cause = cause.into();
        let status = if let Some(error) = cause.downcast_ref::<RequestError>() {
            error.status()
        } else if is_unavailable(&*cause) {
            StatusCode::SERVICE_UNAVAILABLE
        } else if causes(&*cause).any(is_timeout) {
            StatusCode::GATEWAY_TIMEOUT
        } else {
            StatusCode::INTERNAL_SERVER_ERROR
        };
        Self { status, public: status.is_client_error(), cause }
    }

    /// The status that it is answered with if no error handler takes it.
    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The error inside, if it is an `E`.
    pub fn downcast_ref<E: StdError + 'static>(&self) -> Option<&E> {
        let cause = &self.cause;
        #[cfg(feature = "anyhow")]
        if cause.is::<from_anyhow::WithContext>() {
            return causes(&**cause).find_map(|cause| cause.downcast_ref());
        }
        cause.downcast_ref().or_else(|| cause.downcast_ref::<netcore::Error>()?.downcast_ref())
    }

    pub(super) fn into_cause(self) -> Box<dyn StdError + Send + Sync> {
        self.cause
    }

    /// Its text for the log, with that of each source that it does not quote already.
    pub(super) fn with_causes(&self) -> String {
        let sources = std::iter::successors(self.cause.source(), |&cause| cause.source());
        sources.take(16).map(ToString::to_string).fold(self.to_string(), |text, cause| {
            if text.contains(&cause) { text } else { format!("{text}: {cause}") }
        })
    }

    pub(super) fn is_public(&self) -> bool {
        self.public
    }
}

/// `error` and its sources, with those that a transparent wrapper leaves out.
pub(super) fn causes<'a>(
    error: &'a (dyn StdError + 'static),
) -> impl Iterator<Item = &'a (dyn StdError + 'static)> {
    let inner = |&error: &&'a (dyn StdError + 'static)| match error.downcast_ref() {
        Some(netcore::Error::Other(inner)) => Some(&**inner as _),
        _ => error.source(),
    };
    std::iter::successors(Some(error), inner).take(16)
}

fn is_timeout(cause: &(dyn StdError + 'static)) -> bool {
    use HttpError::{BodyTimeout, HeadTimeout, WriteTimeout};
    #[cfg(feature = "tokio")]
    if cause.is::<tokio::time::error::Elapsed>() {
        return true;
    }
    #[cfg(feature = "client")]
    if cause.downcast_ref().is_some_and(crate::client::ClientError::is_timeout) {
        return true;
    }
    #[cfg(feature = "tls")]
    if let Some(netcore::tls::TlsError::HandshakeTimeout(_)) = cause.downcast_ref() {
        return true;
    }
    let ours = cause.downcast_ref::<netcore::Error>();
    let kind = cause.downcast_ref().map(io::Error::kind).or_else(|| ours?.io_kind());
    kind == Some(io::ErrorKind::TimedOut)
        || matches!(ours, Some(netcore::Error::TimedOut(_)))
        || matches!(cause.downcast_ref(), Some(HeadTimeout(_) | BodyTimeout(_) | WriteTimeout(_)))
}

fn is_unavailable(cause: &(dyn StdError + 'static)) -> bool {
    #[cfg(feature = "web-cookies")]
    if let Some(error) = cause.downcast_ref::<super::SessionError>() {
        return error.is_outage();
    }
    matches!(cause.downcast_ref(), Some(netcore::Error::PoolFull { .. }))
}

impl<E: StdError + Send + Sync + 'static> From<E> for Error {
    fn from(cause: E) -> Self {
        Self::other(cause)
    }
}

/// The error inside. This lets an error type of your own hold an `Error` as its source.
impl Deref for Error {
    type Target = dyn StdError + Send + Sync;

    fn deref(&self) -> &Self::Target {
        &*self.cause
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.cause, f)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Error").field("status", &self.status).field("cause", &self.cause).finish()
    }
}

/// A mistake in the application, which only shows when a request comes. It is answered with 500.
#[derive(Debug, thiserror::Error)]
pub(super) enum Misuse {
    #[error("the body was already streamed: read it whole first, or only once")]
    BodyStreamed,
    #[error("the pattern has no parameter called {0:?}")]
    NoParameter(String),
    #[error("there are no sessions here: add `.wrap(Sessions::new())`")]
    NoSessions,
    #[error("{0} is no final status")]
    InterimStatus(StatusCode),
}

#[cfg(test)]
mod tests {
    use std::io;

    use super::Error;

    #[derive(Debug, thiserror::Error)]
    enum Saving {
        #[error("cannot save")]
        Terse(#[source] io::Error),
        #[error("cannot save: {0}")]
        Full(#[source] io::Error),
    }

    #[test]
    fn the_log_has_each_cause_once() {
        for wrap in [Saving::Terse, Saving::Full] {
            let error = Error::from(wrap(io::Error::other("the disk is full")));
            assert_eq!(error.with_causes(), "cannot save: the disk is full");
        }
    }
}
