//! Why a call failed: where it went, how far it came, and the cause.

use std::error::Error as StdError;
use std::{fmt, io};

use http::StatusCode;
use netcore::Error;
use netcore::proxy::TunnelError;
use url::Url;

use crate::HttpError;

/// The failure of a call. Its text names the URL, the step and the cause, and never a password.
#[derive(Clone, Debug)]
pub struct ClientError(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    url: Option<Url>,
    step: Step,
    cause: Error,
}

/// What a call was doing when it failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// Putting the client or the request together. Nothing was sent.
    Prepare,
    /// Resolving the host, connecting, or waiting for a free connection.
    Connect,
    /// Reaching the proxy, or asking it for a tunnel.
    Proxy,
    /// The TLS handshake.
    Tls,
    /// Sending the request.
    Send,
    /// Waiting for the head of the response, or reading it.
    Head,
    /// Following a redirect.
    Redirect,
    /// [Checking the status](super::ClientResponse::error_for_status).
    Status,
    /// Reading the body of the response.
    Body,
    /// Making text or a value of the body.
    Decode,
}

/// The causes that are the client's own finding. Others are an [`HttpError`], an
/// [`InvalidMessage`](crate::InvalidMessage), or an error of the system, the proxy, TLS or serde.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClientFault {
    /// The text, which is given without its credentials, is no URL that can be called.
    #[error("{0:?} is not an http or https URL")]
    InvalidUrl(Box<str>),
    /// The text, which is given without its credentials, names no proxy that can be used.
    #[error("{0:?} is not the http:// or socks5:// URL of a proxy")]
    InvalidProxy(Box<str>),
    /// An `https` URL was called in a build without TLS.
    #[error("https needs the feature `tls` of netcore-http")]
    NoTls,
    /// The server redirected more often than this.
    #[error("there were more than {0} redirects")]
    TooManyRedirects(usize),
    /// The server sent more interim responses than this.
    #[error("there were more than {0} interim responses")]
    TooManyInterimResponses(usize),
    /// The status is 400 or above.
    #[error("the server answered {0}")]
    Status(StatusCode),
    /// The body is not text in this charset.
    #[error("the body is not text in the charset {0:?}")]
    Charset(Box<str>),
    /// A [`BodySender`](super::BodySender) was dropped before it had finished.
    #[error("the sender of the body was dropped before it had finished")]
    UnfinishedBody,
    /// An upgrade was asked of a response that is not `101 Switching Protocols`.
    #[error("the server did not switch protocols")]
    NotSwitched,
}

impl From<ClientFault> for Error {
    fn from(fault: ClientFault) -> Self {
        Self::other(fault)
    }
}

impl ClientError {
    /// `url` has no credentials.
    pub(super) fn new(url: Option<&Url>, step: Step, cause: impl Into<Error>) -> Self {
        Self(Box::new(Details { url: url.cloned(), step, cause: cause.into() }))
    }

    /// The URL of the last request, without its user name and password, if there is a valid one.
    pub fn url(&self) -> Option<&Url> {
        self.0.url.as_ref()
    }

    /// How far the call came.
    pub fn step(&self) -> Step {
        self.0.step
    }

    /// What went wrong. [`Error::downcast_ref`] finds its type.
    pub fn cause(&self) -> &Error {
        &self.0.cause
    }

    /// Whether any of the time limits ran out.
    pub fn is_timeout(&self) -> bool {
        use HttpError::{BodyTimeout, HeadTimeout, WriteTimeout};
        let cause = self.cause();
        #[cfg(feature = "tls")]
        if let Some(netcore::tls::TlsError::HandshakeTimeout(_)) = cause.downcast_ref() {
            return true;
        }
        matches!(cause, Error::TimedOut(_))
            || cause.io_kind() == Some(io::ErrorKind::TimedOut)
            || matches!(
                cause.downcast_ref(),
                Some(HeadTimeout(_) | BodyTimeout(_) | WriteTimeout(_))
            )
            || matches!(cause.downcast_ref(), Some(TunnelError::TimedOut(_)))
    }

    /// The status, if this came from [`error_for_status`](super::ClientResponse::error_for_status).
    pub fn status(&self) -> Option<StatusCode> {
        match self.cause().downcast_ref()? {
            ClientFault::Status(status) => Some(*status),
            _ => None,
        }
    }
}

impl fmt::Display for ClientError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { url, step, cause } = &*self.0;
        let Some(url) = url else { return cause.fmt(f) };
        let doing = match step {
            Step::Prepare => "preparing the request",
            Step::Connect => "connecting",
            Step::Proxy => "connecting through the proxy",
            Step::Tls => "starting TLS",
            Step::Send => "sending the request",
            Step::Head => "waiting for the response",
            Step::Redirect => "following a redirect",
            Step::Status => return write!(f, "{url} failed: {cause}"),
            Step::Body => "reading the body",
            Step::Decode => "decoding the body",
        };
        write!(f, "{url} failed while {doing}: {cause}")
    }
}

impl StdError for ClientError {}

impl From<ClientError> for Error {
    fn from(error: ClientError) -> Self {
        Self::other(error)
    }
}
