//! What can go wrong on a QUIC connection or one of its streams.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use quinn_proto::{ConnectionError, TransportErrorCode, crypto};

use crate::error::Error;
use crate::tls::{self, TlsError};

/// Why a QUIC connection, a stream or a datagram failed.
///
/// It travels inside an [`io::Error`] of the kind that TCP would give, so
/// [`Error::is_disconnect`] and [`Error::io_kind`] work as they do there, and
/// [`Error::downcast_ref`] finds it. A failure of the handshake is a [`TlsError`] in the same place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[doc(alias = "QuicException")]
pub enum QuicError {
    /// The peer has given up what it was sending on the stream.
    #[error("the peer reset the stream with code {code}")]
    #[doc(alias = "RESET_STREAM")]
    Reset {
        /// The application's code.
        code: u64,
    },
    /// The peer wants no more of the stream.
    #[error("the peer stopped reading the stream with code {code}")]
    Stopped {
        /// The application's code.
        code: u64,
    },
    /// This side has [reset](super::QuicStream::reset) or aborted the stream.
    #[error("this side has reset the stream")]
    ResetLocally,
    /// The peer's application has closed the connection.
    #[error("the peer closed the connection with code {code}{}", quoted(reason))]
    #[doc(alias = "CONNECTION_CLOSE")]
    Closed {
        /// The application's code.
        code: u64,
        /// Its reason, which may be empty.
        reason: String,
    },
    /// This side has closed or aborted the connection.
    #[error("this side has closed the QUIC connection")]
    ClosedLocally,
    /// The peer no longer knows the connection, and has said so with a stateless reset.
    #[error("the peer no longer knows the connection")]
    Forgotten,
    /// The server is full, or has stopped listening.
    #[error("the server refused the connection: it is full, or has stopped listening")]
    Refused,
    /// Nothing has arrived for the [idle timeout](super::QuicOptions::idle_timeout).
    #[error("the peer has been silent for the idle timeout")]
    IdleTimeout,
    /// The peer answered, but the handshake did not finish within the TLS settings' time.
    #[error("the QUIC handshake did not finish within {0:?}")]
    HandshakeTimeout(Duration),
    /// The peer broke the rules of QUIC, so this side has closed the connection.
    #[error("the peer broke the QUIC protocol: {reason}")]
    PeerFault {
        /// The transport error code that was sent (RFC 9000, section 20.1).
        code: u64,
        /// What was wrong.
        reason: String,
    },
    /// The peer's QUIC implementation has closed the connection.
    #[error("the peer ended the connection with the QUIC error {code:#x}{}", quoted(reason))]
    Rejected {
        /// The transport error code (RFC 9000, section 20.1).
        code: u64,
        /// The peer's reason, which may be empty.
        reason: String,
    },
    /// The server speaks only other versions of QUIC.
    #[error("the server does not speak version 1 of QUIC")]
    NoCommonVersion,
    /// The peer did not allow another stream within the connect timeout.
    #[error("the peer allowed no further stream within {0:?}")]
    NoStreamCredit(Duration),
    /// Too many streams wait for the peer to allow them.
    #[error(
        "{limit} streams already wait for the peer to allow them: open fewer at once, or raise \
         QuicOptions::max_waiting_streams"
    )]
    TooManyWaitingStreams {
        /// The [limit](super::QuicOptions::max_waiting_streams).
        limit: usize,
    },
    /// A datagram must fit into one packet.
    #[error("a datagram of {size} bytes does not fit: this connection takes {limit} for now")]
    DatagramTooLarge {
        /// The datagram's length.
        size: usize,
        /// The [most that fits](super::QuicConnection::max_datagram_size).
        limit: usize,
    },
    /// The peer takes no datagrams, or this side has turned them off.
    #[error("one side of the connection has turned datagrams off")]
    DatagramsUnsupported,
}

/// A reason is the peer's text, which must not forge a line of a log.
fn quoted(reason: &str) -> String {
    if reason.is_empty() { String::new() } else { format!(": {reason:?}") }
}

impl QuicError {
    fn into_io(self) -> io::Error {
        let kind = match self {
            Self::Reset { .. } | Self::Forgotten => ErrorKind::ConnectionReset,
            Self::Stopped { .. } | Self::ResetLocally => ErrorKind::BrokenPipe,
            Self::Closed { .. } | Self::ClosedLocally => ErrorKind::ConnectionAborted,
            Self::Refused => ErrorKind::ConnectionRefused,
            Self::IdleTimeout | Self::HandshakeTimeout(_) | Self::NoStreamCredit(_) => {
                ErrorKind::TimedOut
            }
            Self::PeerFault { .. } | Self::Rejected { .. } => ErrorKind::InvalidData,
            Self::NoCommonVersion | Self::DatagramsUnsupported => ErrorKind::Unsupported,
            Self::TooManyWaitingStreams { .. } => ErrorKind::QuotaExceeded,
            Self::DatagramTooLarge { .. } => ErrorKind::InvalidInput,
        };
        io::Error::new(kind, self)
    }
}

impl From<QuicError> for Error {
    fn from(error: QuicError) -> Self {
        error.into_io().into()
    }
}

/// A cause that many channels may fail with, each with an error of its own.
#[derive(Clone)]
pub(super) struct Failure(Arc<Cause>);

enum Cause {
    Quic(QuicError),
    Tls(TlsError),
    System(ErrorKind, String),
}

impl Failure {
    /// Why a connection has ended, with the help of its handshake.
    pub(super) fn of_connection(error: ConnectionError, session: &dyn crypto::Session) -> Self {
        let text = |reason: &[u8]| String::from_utf8_lossy(reason).into_owned();
        let error = match error {
            ConnectionError::ApplicationClosed(close) => {
                QuicError::Closed { code: close.error_code.into(), reason: text(&close.reason) }
            }
            ConnectionError::ConnectionClosed(close) => {
                let (code, reason) = (close.error_code.into(), text(&close.reason));
                match (close.error_code, tls::quic::alert(code)) {
                    (_, Some(alert)) => return Self(Arc::new(Cause::Tls(alert))),
                    (TransportErrorCode::NO_ERROR, _) => QuicError::Closed { code, reason },
                    // An application's close has that code while the handshake lasts.
                    (TransportErrorCode::CONNECTION_REFUSED, _)
                    | (TransportErrorCode::APPLICATION_ERROR, _) => QuicError::Refused,
                    _ => QuicError::Rejected { code, reason },
                }
            }
            ConnectionError::TransportError(fault) => match tls::quic::outcome(session) {
                Some(Err(error)) => return Self(Arc::new(Cause::Tls(error))),
                _ => QuicError::PeerFault { code: fault.code.into(), reason: fault.to_string() },
            },
            ConnectionError::VersionMismatch => QuicError::NoCommonVersion,
            ConnectionError::Reset => QuicError::Forgotten,
            ConnectionError::TimedOut => QuicError::IdleTimeout,
            ConnectionError::LocallyClosed | ConnectionError::CidsExhausted => {
                QuicError::ClosedLocally
            }
        };
        error.into()
    }

    pub(super) fn quic(&self) -> Option<&QuicError> {
        match &*self.0 {
            Cause::Quic(error) => Some(error),
            Cause::Tls(_) | Cause::System(..) => None,
        }
    }

    pub(super) fn to_io(&self) -> io::Error {
        match &*self.0 {
            Cause::Quic(error) => error.clone().into_io(),
            Cause::Tls(error) => io::Error::new(ErrorKind::InvalidData, error.clone()),
            Cause::System(kind, text) => io::Error::new(*kind, text.clone()),
        }
    }

    pub(super) fn to_error(&self) -> Error {
        self.to_io().into()
    }
}

impl From<QuicError> for Failure {
    fn from(error: QuicError) -> Self {
        Self(Arc::new(Cause::Quic(error)))
    }
}

impl From<&io::Error> for Failure {
    fn from(error: &io::Error) -> Self {
        Self(Arc::new(Cause::System(error.kind(), error.to_string())))
    }
}
