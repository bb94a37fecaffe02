//! Errors of a stream, and errors of the whole connection (RFC 9114, section 8).

use std::fmt;

/// The code with which a stream is reset or a connection is closed. A peer may send any number.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[doc(alias = "Http3ErrorCode")]
pub struct ErrorCode(pub u64);

macro_rules! codes {
    ($($(#[$doc:meta])* $prefix:literal $name:ident = $number:literal,)*) => {
        impl ErrorCode {
            $($(#[$doc])* pub const $name: Self = Self($number);)*
        }

        impl fmt::Display for ErrorCode {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self.0 {
                    $($number => f.write_str(concat!($prefix, stringify!($name))),)*
                    other => write!(f, "error code {other:#x}"),
                }
            }
        }
    };
}

codes! {
    /// Nothing is wrong, as in a graceful shutdown.
    "H3_" NO_ERROR = 0x100,
    /// The peer broke the protocol in a way that has no code of its own.
    "H3_" GENERAL_PROTOCOL_ERROR = 0x101,
    /// The sender has failed.
    "H3_" INTERNAL_ERROR = 0x102,
    /// The peer opened a stream that is not accepted.
    "H3_" STREAM_CREATION_ERROR = 0x103,
    /// A stream ended that the connection cannot do without.
    "H3_" CLOSED_CRITICAL_STREAM = 0x104,
    /// A frame came on the wrong stream, or at the wrong time.
    "H3_" FRAME_UNEXPECTED = 0x105,
    /// A frame has an invalid layout or size.
    "H3_" FRAME_ERROR = 0x106,
    /// The peer is causing too much load.
    "H3_" EXCESSIVE_LOAD = 0x107,
    /// The id of a stream or of a push was misused.
    "H3_" ID_ERROR = 0x108,
    /// A setting is invalid.
    "H3_" SETTINGS_ERROR = 0x109,
    /// The control stream did not begin with settings.
    "H3_" MISSING_SETTINGS = 0x10a,
    /// The request was refused before any of it was processed.
    "H3_" REQUEST_REJECTED = 0x10b,
    /// The request or its response is given up.
    "H3_" REQUEST_CANCELLED = 0x10c,
    /// The stream ended before it had a request.
    "H3_" REQUEST_INCOMPLETE = 0x10d,
    /// A request or a response is malformed.
    "H3_" MESSAGE_ERROR = 0x10e,
    /// The connection behind a `CONNECT` has failed.
    "H3_" CONNECT_ERROR = 0x10f,
    /// The request must be sent over HTTP/1.1.
    "H3_" VERSION_FALLBACK = 0x110,
    /// A field section cannot be decoded.
    "" QPACK_DECOMPRESSION_FAILED = 0x200,
    /// An instruction of the peer's encoder is invalid.
    "" QPACK_ENCODER_STREAM_ERROR = 0x201,
    /// An instruction of the peer's decoder is invalid.
    "" QPACK_DECODER_STREAM_ERROR = 0x202,
}

impl fmt::Debug for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The peer did something that ends the whole connection. It is closed with the same code and
/// reason, and this is fired as an error event.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the HTTP/3 connection failed with {code}: {reason}")]
#[doc(alias = "Http3Exception")]
pub struct ConnectionError {
    pub(crate) code: ErrorCode,
    pub(crate) reason: &'static str,
}

impl ConnectionError {
    /// The code that the connection is closed with.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    pub(crate) const fn new(code: ErrorCode, reason: &'static str) -> Self {
        Self { code, reason }
    }

    pub(crate) const fn unexpected(reason: &'static str) -> Self {
        Self::new(ErrorCode::FRAME_UNEXPECTED, reason)
    }

    pub(crate) const fn flood(reason: &'static str) -> Self {
        Self::new(ErrorCode::EXCESSIVE_LOAD, reason)
    }
}

/// Who or what has ended a stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// We did, for this reason.
    Ours(&'static str),
    /// We did, because the peer kept us waiting.
    Impatience(&'static str),
    Reset,
    /// It was beyond the server's `GOAWAY`.
    GoAway,
    /// Its connection takes no new streams, so it never left.
    Unsent,
    /// The server has stopped acknowledging, and TCP may reach it.
    Silence,
    /// The peer has closed the connection, with this reason or an empty one.
    Closed(Box<str>),
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ours(reason) | Self::Impatience(reason) => reason,
            Self::Reset => "the peer reset it",
            Self::GoAway => "the server went away before it",
            Self::Unsent => "the connection takes no new streams",
            Self::Silence => "the server has stopped acknowledging what it is sent",
            Self::Closed(reason) if reason.is_empty() => "the peer closed its connection",
            Self::Closed(reason) => {
                return write!(f, "the peer closed its connection, saying {reason:?}");
            }
        })
    }
}

/// One stream ended early. It is the error event of a client's stream.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the HTTP/3 stream ended with {code}: {origin}")]
pub struct StreamError {
    pub(crate) code: ErrorCode,
    pub(crate) origin: Origin,
}

impl StreamError {
    pub(crate) const UNSENT: Self = Self::new(ErrorCode::REQUEST_REJECTED, Origin::Unsent);

    pub(crate) const fn new(code: ErrorCode, origin: Origin) -> Self {
        Self { code, origin }
    }

    pub(crate) const fn ours(code: ErrorCode, reason: &'static str) -> Self {
        Self::new(code, Origin::Ours(reason))
    }

    /// The code of the reset, or that with which the connection was closed.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// Whether the peer ended the stream, and not we.
    pub fn is_from_peer(&self) -> bool {
        matches!(self.origin, Origin::Reset | Origin::GoAway | Origin::Closed(_))
    }

    /// Whether the server is known not to have processed the request, so that it can be sent
    /// again whatever its method: it was rejected, it was beyond a `GOAWAY`, or it never left.
    pub fn is_safe_to_retry(&self) -> bool {
        // Only a stream's own reset can say that it was not processed.
        self.code == ErrorCode::REQUEST_REJECTED && !matches!(self.origin, Origin::Closed(_))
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
