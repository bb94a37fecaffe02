//! Errors of a stream, and errors of the whole connection (RFC 9113, section 5.4).

use std::fmt;

use netcore_http::HttpError;

use crate::StreamId;
use crate::hpack::DecodeError;

/// The code in a `RST_STREAM` or `GOAWAY` frame (RFC 9113, section 7). A peer may send any number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[doc(alias = "Http2Error")]
pub struct ErrorCode(pub u32);

macro_rules! codes {
    ($($(#[$doc:meta])* $name:ident = $number:literal,)*) => {
        impl ErrorCode {
            $($(#[$doc])* pub const $name: Self = Self($number);)*
        }

        impl fmt::Display for ErrorCode {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($number => f.write_str(stringify!($name)),)*
                    other => write!(f, "error code {other:#x}"),
                }
            }
        }
    };
}

codes! {
    /// Nothing is wrong, as in a graceful shutdown.
    NO_ERROR = 0,
    /// The peer broke the protocol.
    PROTOCOL_ERROR = 1,
    /// The sender has failed.
    INTERNAL_ERROR = 2,
    /// The peer broke flow control.
    FLOW_CONTROL_ERROR = 3,
    /// Settings were not acknowledged in time.
    SETTINGS_TIMEOUT = 4,
    /// A frame came after its stream had ended.
    STREAM_CLOSED = 5,
    /// A frame has an invalid size.
    FRAME_SIZE_ERROR = 6,
    /// The stream was refused before any of it was processed.
    REFUSED_STREAM = 7,
    /// The stream is no longer needed.
    CANCEL = 8,
    /// A header block cannot be decoded.
    COMPRESSION_ERROR = 9,
    /// The connection behind a `CONNECT` has failed.
    CONNECT_ERROR = 10,
    /// The peer is causing too much load.
    ENHANCE_YOUR_CALM = 11,
    /// The transport is not secure enough.
    INADEQUATE_SECURITY = 12,
    /// The request must be sent over HTTP/1.1.
    HTTP_1_1_REQUIRED = 13,
}

impl fmt::Debug for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The peer did something that ends the whole connection. It is sent a `GOAWAY` with the same code
/// and reason, and this is fired as an error event.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the HTTP/2 connection failed with {code}: {reason}")]
#[doc(alias = "Http2Exception")]
pub struct ConnectionError {
    pub(crate) code: ErrorCode,
    pub(crate) reason: &'static str,
}

impl ConnectionError {
    /// The code of the `GOAWAY`.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    pub(crate) const fn new(code: ErrorCode, reason: &'static str) -> Self {
        Self { code, reason }
    }

    pub(crate) const fn protocol(reason: &'static str) -> Self {
        Self::new(ErrorCode::PROTOCOL_ERROR, reason)
    }

    pub(crate) const fn flood(reason: &'static str) -> Self {
        Self::new(ErrorCode::ENHANCE_YOUR_CALM, reason)
    }
}

impl From<DecodeError> for ConnectionError {
    fn from(error: DecodeError) -> Self {
        match error {
            DecodeError::TooLarge => {
                Self::flood("a header block decodes to far more than the limit")
            }
            _ => Self::new(ErrorCode::COMPRESSION_ERROR, "a header block is not valid HPACK"),
        }
    }
}

/// The reasons of a [`StreamError`] that say that its connection is of no more use.
pub(crate) const CONNECTION_CLOSED: &str = "its connection has closed";
pub(crate) const NO_NEW_STREAMS: &str = "the connection takes no new streams";
pub(crate) const WENT_AWAY: &str = "the server went away before it";

/// One stream ended early, and the connection goes on.
///
/// It is a user event on the connection's pipeline. On a client it is also the error event of the
/// stream's own channel.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the HTTP/2 stream ended with {code}: {reason}")]
#[doc(alias = "StreamException")]
pub struct StreamError {
    pub(crate) stream: Option<StreamId>,
    pub(crate) code: ErrorCode,
    pub(crate) reason: &'static str,
    pub(crate) from_peer: bool,
    pub(crate) unprocessed: bool,
    /// What the stream's channel hears in its place, as it would in HTTP/1.
    pub(crate) fault: Option<HttpError>,
}

impl StreamError {
    /// The stream, unless the request was never sent.
    pub fn stream(&self) -> Option<StreamId> {
        self.stream
    }

    /// The code of the `RST_STREAM`, or of a `GOAWAY` that named an error.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// Whether the peer ended the stream, and not we.
    pub fn is_from_peer(&self) -> bool {
        self.from_peer
    }

    /// Whether the server is known not to have processed the request, so that it can be sent
    /// again whatever its method: it was refused, it was beyond a `GOAWAY`, or it never left.
    pub fn is_safe_to_retry(&self) -> bool {
        self.unprocessed
    }

    pub(crate) const fn ours(stream: StreamId, code: ErrorCode, reason: &'static str) -> Self {
        let unprocessed = code.0 == ErrorCode::REFUSED_STREAM.0;
        Self { stream: Some(stream), code, reason, from_peer: false, unprocessed, fault: None }
    }

    pub(crate) const fn unsent(reason: &'static str) -> Self {
        let code = ErrorCode::REFUSED_STREAM;
        Self { stream: None, code, reason, from_peer: false, unprocessed: true, fault: None }
    }

    /// The same ending, if the peer has named no error in a `GOAWAY`; or else with that as its cause.
    pub(crate) fn after_go_away(self, code: Option<ErrorCode>) -> Self {
        match code.filter(|code| *code != ErrorCode::NO_ERROR) {
            Some(code) => Self { code, reason: "the peer sent GOAWAY", from_peer: true, ..self },
            None => self,
        }
    }
}

impl From<ConnectionError> for netcore::Error {
    fn from(error: ConnectionError) -> Self {
        Self::other(error)
    }
}

impl From<StreamError> for netcore::Error {
    fn from(error: StreamError) -> Self {
        Self::other(error)
    }
}

/// The application has written what this handler does not take.
pub(crate) fn misplaced(found: &'static str, advice: &'static str) -> netcore::Error {
    netcore_http::InvalidMessage::Misplaced { found, advice }.into()
}
