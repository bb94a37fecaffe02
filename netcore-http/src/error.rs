//! What can go wrong with a message: the peer's faults, and the caller's.

use std::time::Duration;

use http::StatusCode;
use netcore::__private::Mistake;

/// What the peer did wrong, or failed to do in time.
///
/// It travels in a pipeline's error event; find it with [`netcore::Error::downcast_ref`]. Its text
/// never repeats what the peer sent, so it is safe to log and to answer with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HttpError {
    /// The request line or the status line is malformed.
    #[error("the first line is not that of an HTTP/1 message")]
    BadStartLine,
    /// The request target has none of the forms of RFC 9112, section 3.2.
    #[error("the request target is malformed, or does not suit the method")]
    BadTarget,
    /// A header or trailer line is malformed.
    #[error("a header line is malformed")]
    BadHeader,
    /// `Host` is missing, repeated or malformed.
    #[error("a request needs exactly one Host header, with a host and an optional port")]
    BadHost,
    /// `Content-Length` is no number, or has several values.
    #[error("Content-Length is not a single decimal number")]
    BadContentLength,
    /// The headers can be read as giving the body more than one length.
    #[error(
        "the length of the body is ambiguous: Transfer-Encoding must end in a single chunked, \
         and goes with neither Content-Length nor HTTP/1.0"
    )]
    AmbiguousLength,
    /// The framing of a chunked body is malformed, or out of all proportion to its data.
    #[error("a chunk of the body is malformed")]
    BadChunk,
    /// The version is not 1.x.
    #[error("this version of HTTP is not supported")]
    UnsupportedVersion,
    /// `Transfer-Encoding` names a coding other than `chunked`.
    #[error("no transfer coding but chunked is supported")]
    UnsupportedTransferCoding,
    /// `Expect` asks for something other than `100-continue`.
    #[error("no expectation but 100-continue is supported")]
    UnsupportedExpectation,
    /// `Content-Encoding` names a coding that cannot be undone.
    #[error("the Content-Encoding is not supported")]
    UnsupportedContentCoding,
    /// The body is not what `Content-Encoding` says.
    #[error("the body cannot be decompressed")]
    BadContentCoding,
    /// The request target is over the limit.
    #[error("the request target is longer than the limit of {limit} bytes")]
    TargetTooLong {
        /// The most that a target may have.
        limit: usize,
    },
    /// The headers or the trailers are over the limit.
    #[error("the headers are larger than the limit of {limit} bytes")]
    HeadersTooLarge {
        /// The most that they may have.
        limit: usize,
    },
    /// There are too many headers or trailers.
    #[error("there are more than the limit of {limit} headers")]
    TooManyHeaders {
        /// How many there may be.
        limit: usize,
    },
    /// The body is over the limit, as sent or once decompressed.
    #[error("the body is larger than the limit of {limit} bytes")]
    BodyTooLarge {
        /// The most that it may have.
        limit: u64,
    },
    /// The head did not arrive in time.
    #[error("the head did not arrive within {0:?}")]
    HeadTimeout(Duration),
    /// The peer stopped sending a body.
    #[error("no more of the body arrived for {0:?}")]
    BodyTimeout(Duration),
    /// The peer stopped taking what was written.
    #[error("the peer took nothing that was written for {0:?}")]
    WriteTimeout(Duration),
    /// The connection or the stream ended in the middle of a message.
    #[error("the message was cut short")]
    Incomplete,
    /// The connection ended before a response began. An idempotent request can be sent again.
    #[error("the connection closed before a response began")]
    NoResponse,
    /// The server sent 101 to a request that offered no upgrade.
    #[error("the server switched protocols unasked")]
    UnexpectedSwitch,
}

impl HttpError {
    /// The status with which a server answers a request that has this fault.
    pub fn status(&self) -> StatusCode {
        match self {
            Self::UnsupportedVersion => StatusCode::HTTP_VERSION_NOT_SUPPORTED,
            Self::UnsupportedTransferCoding => StatusCode::NOT_IMPLEMENTED,
            Self::UnsupportedExpectation => StatusCode::EXPECTATION_FAILED,
            Self::UnsupportedContentCoding => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::TargetTooLong { .. } => StatusCode::URI_TOO_LONG,
            Self::HeadersTooLarge { .. } | Self::TooManyHeaders { .. } => {
                StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE
            }
            Self::BodyTooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            Self::HeadTimeout(_) | Self::BodyTimeout(_) => StatusCode::REQUEST_TIMEOUT,
            _ => StatusCode::BAD_REQUEST,
        }
    }
}

/// Why a message of your own cannot be built or written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidMessage {
    /// A header name is not a token.
    #[error("{0:?} is not a header name: use letters, digits and !#$%&'*+-.^_`|~")]
    HeaderName(Box<str>),
    /// The value of the named header holds CR, LF or another control character, or is gigabytes
    /// long.
    #[error("the value of the header {0:?} cannot be sent: it may hold no control character")]
    HeaderValue(Box<str>),
    /// The request target is malformed.
    #[error(
        "the request target is not /path?query or a URL, free of spaces, control characters and \
         user names; nor is it * for OPTIONS or host:port for CONNECT"
    )]
    Target,
    /// An HTTP/1.1 request names no host.
    #[error("the request names no host: give it a whole URL, or a Host header")]
    NoHost,
    /// `Content-Length` or `Transfer-Encoding` has a value that cannot be honoured.
    #[error(
        "the body cannot be framed as its headers say: leave Content-Length and \
         Transfer-Encoding out, or give one decimal Content-Length"
    )]
    Framing,
    /// The body is longer or shorter than its `Content-Length`.
    #[error("Content-Length is {declared}, but {actual} bytes of body were written")]
    LengthMismatch {
        /// What the header says.
        declared: u64,
        /// How much was written.
        actual: u64,
    },
    /// A piece or the end of a body was written with no head before it.
    #[error("a part of a body was written, but no head is waiting for one")]
    NoHead,
    /// A head was written in the middle of a body.
    #[error("a head was written before the BodyEnd of the last one")]
    UnfinishedBody,
    /// A response was written, and every request is answered already.
    #[error("a response was written, but no request is waiting for one")]
    NoRequest,
    /// The status does not suit the message or the request.
    #[error(
        "the status {0} cannot be sent here: an interim response has 1xx, and 101 answers an \
         offer to upgrade"
    )]
    Status(StatusCode),
    /// The handler takes nothing of this kind, or not at this time.
    #[error("{found} cannot be written here: {advice}")]
    Misplaced {
        /// What was written.
        found: &'static str,
        /// What to do instead.
        advice: &'static str,
    },
    /// A request was written while as many as may were waiting for their responses.
    #[error("the limit of {limit} requests are waiting for their responses already")]
    TooManyRequests {
        /// How many may wait.
        limit: usize,
    },
    /// The request has an `https` or `wss` URL, and would be sent in the clear.
    #[error(
        "the URL asks for TLS, but the pipeline has no TlsHandler: add one, or set the option \
         tls_ends_elsewhere if something else secures the connection"
    )]
    NoTls,
}

impl InvalidMessage {
    /// What to write instead, unless a peer's text or pace may be the cause.
    fn mend(&self) -> Option<&'static str> {
        Some(match self {
            Self::HeaderName(_) | Self::HeaderValue(_) | Self::Target => return None,
            Self::TooManyRequests { .. } => return None,
            Self::LengthMismatch { .. } => "leave Content-Length out, or give the body's length",
            Self::NoHead => "write a head first, and nothing after its `BodyEnd`",
            Self::UnfinishedBody => "end each body with a `BodyEnd`",
            Self::NoRequest => "answer each request once",
            Self::NoHost
            | Self::Framing
            | Self::Status(_)
            | Self::Misplaced { .. }
            | Self::NoTls => "do as that error says",
        })
    }
}

impl From<HttpError> for netcore::Error {
    fn from(error: HttpError) -> Self {
        Self::other(error)
    }
}

impl From<InvalidMessage> for netcore::Error {
    fn from(error: InvalidMessage) -> Self {
        Mistake::recognize(|error| error.downcast_ref().and_then(InvalidMessage::mend));
        Self::other(error)
    }
}
