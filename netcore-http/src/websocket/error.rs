//! What can go wrong with a WebSocket.

use std::time::Duration;

use http::StatusCode;

use super::CloseCode;
use crate::{RequestHead, Response};

/// A fault on an open WebSocket. The peer's faults are error events and end the connection; the
/// caller's fail only their write.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WebSocketError {
    /// A frame has a reserved bit that no agreed extension defines for it.
    #[error("a frame has a reserved bit set")]
    ReservedBit,
    /// A frame has a reserved opcode.
    #[error("a frame has the unknown opcode {0}")]
    UnknownOpcode(u8),
    /// A client's frame is not masked, or a server's is.
    #[error("a client must mask its frames, and a server must not")]
    WrongMasking,
    /// A frame's length is not in its shortest form, or has its highest bit set.
    #[error("a frame's length is badly encoded")]
    BadLength,
    /// A ping, pong or close is fragmented, or has more than 125 bytes.
    #[error("a control frame is fragmented or longer than 125 bytes")]
    BadControlFrame,
    /// A message began inside another, or a continuation came outside any.
    #[error("the fragments of a message are out of order")]
    BadFragmentOrder,
    /// A close frame has a code that may not be sent, or half of one.
    #[error("a close frame has an invalid code")]
    BadCloseCode,
    /// A text message or a close reason is not UTF-8.
    #[error("text is not valid UTF-8")]
    InvalidUtf8,
    /// A compressed message cannot be inflated.
    #[error("a compressed message is corrupt")]
    BadCompression,
    /// A message is over [the limit](super::WebSocketOptions::max_message_bytes).
    #[error("a message is larger than the limit of {limit} bytes")]
    #[non_exhaustive]
    TooLarge {
        /// The limit.
        limit: usize,
    },
    /// Nothing came for [the idle timeout](super::WebSocketOptions::idle_timeout).
    #[error("the peer has been silent for {0:?}")]
    Idle(Duration),
}

impl WebSocketError {
    /// The code that the peer is sent for it.
    pub fn close_code(&self) -> CloseCode {
        match self {
            Self::InvalidUtf8 | Self::BadCompression => CloseCode::INVALID_DATA,
            Self::TooLarge { .. } => CloseCode::TOO_LARGE,
            Self::Idle(_) => CloseCode::GOING_AWAY,
            _ => CloseCode::PROTOCOL_ERROR,
        }
    }
}

/// Why a WebSocket was not opened. On a server, [`response_to`](Self::response_to) is the refusal.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[doc(alias = "WebSocketHandshakeException")]
pub enum HandshakeError {
    /// The request is no `GET` that offers to upgrade to `websocket`.
    #[error("this is a WebSocket endpoint: send GET with Upgrade: websocket, over HTTP/1.1")]
    NotAnUpgrade,
    /// The client speaks a draft of the protocol.
    #[error("Sec-WebSocket-Version must be 13")]
    UnsupportedVersion,
    /// The page that opens it is from an origin that is not
    /// [allowed](super::WebSocketOptions::allow_origin).
    #[error("pages of this origin may not open a WebSocket here")]
    ForbiddenOrigin,
    /// The named header is missing, malformed, or not what was offered.
    #[error("the WebSocket handshake has a missing or invalid {0} header")]
    BadHeader(&'static str),
    /// The server did not switch protocols.
    #[error("the server answered the WebSocket handshake with {0}")]
    Refused(StatusCode),
    /// The server did not answer in time.
    #[error("the server did not answer the WebSocket handshake within {0:?}")]
    TimedOut(Duration),
}

impl HandshakeError {
    /// The refusal of `request`. It is `Response::from(&error)`, but for a
    /// [`ForbiddenOrigin`](Self::ForbiddenOrigin) it names the `Origin` and the `Host` that differ.
    pub fn response_to(&self, request: &RequestHead) -> Response {
        let mut response = Response::from(self);
        if *self != Self::ForbiddenOrigin {
            return response;
        }
        let shown = |name| {
            let values: Vec<_> = request.headers().get_all(name).collect();
            let value = values.join(&b", "[..]);
            value[..value.len().min(300)].escape_ascii().to_string()
        };
        let (origin, host) = (shown("origin"), shown("host"));
        response.headers_mut().push(b"x-content-type-options", b"nosniff");
        response.with_body(format!(
            "{self}: the Origin \"{origin}\" differs from the Host \"{host}\". A proxy must pass on \
             the Host with its port; another site needs WebSocketOptions::allow_origin\n"
        ))
    }
}

impl From<&HandshakeError> for Response {
    fn from(error: &HandshakeError) -> Self {
        let status = match error {
            HandshakeError::NotAnUpgrade | HandshakeError::UnsupportedVersion => {
                StatusCode::UPGRADE_REQUIRED
            }
            HandshakeError::ForbiddenOrigin => StatusCode::FORBIDDEN,
            _ => StatusCode::BAD_REQUEST,
        };
        let mut response = Self::new(status).with_body(format!("{error}\n"));
        let headers = response.headers_mut();
        headers.push(b"content-type", b"text/plain; charset=utf-8");
        if status == StatusCode::UPGRADE_REQUIRED {
            headers.push(b"upgrade", b"websocket");
            headers.push(b"connection", b"upgrade");
            headers.push(b"sec-websocket-version", b"13");
        }
        response
    }
}

impl From<WebSocketError> for netcore::Error {
    fn from(error: WebSocketError) -> Self {
        Self::other(error)
    }
}

impl From<HandshakeError> for netcore::Error {
    fn from(error: HandshakeError) -> Self {
        Self::other(error)
    }
}
