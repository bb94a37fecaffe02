//! What a WebSocket pipeline carries besides plain strings and bytes.

use std::fmt;

use bytes::{Bytes, BytesMut};

use super::frame::{self, Opcode};
use crate::RequestHead;

/// The user event that says that the handshake has succeeded.
#[derive(Clone, Debug)]
#[doc(alias = "HandshakeComplete")]
pub struct Opened {
    pub(super) request: RequestHead,
    pub(super) subprotocol: Option<String>,
}

impl Opened {
    /// The request that opened the connection.
    pub fn request(&self) -> &RequestHead {
        &self.request
    }

    /// The subprotocol that both ends agreed on, if any.
    pub fn subprotocol(&self) -> Option<&str> {
        self.subprotocol.as_deref()
    }
}

/// A ping of up to 125 bytes. Write one to send it. One from the peer is answered by the codec,
/// and fired as a user event.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ping(pub Bytes);

/// A pong of up to 125 bytes. Write one to send it unasked. One from the peer is a user event.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pong(pub Bytes);

/// Why a WebSocket was closed (RFC 6455, section 7.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CloseCode(u16);

impl CloseCode {
    /// 1000: its purpose is fulfilled.
    pub const NORMAL: Self = Self(1000);
    /// 1001: a server is shutting down, or a page was left.
    pub const GOING_AWAY: Self = Self(1001);
    /// 1002: the peer broke the protocol.
    pub const PROTOCOL_ERROR: Self = Self(1002);
    /// 1003: this kind of message is not accepted.
    pub const UNSUPPORTED_DATA: Self = Self(1003);
    /// 1005: the close frame had no code. It is never sent as a number.
    pub const NO_CODE: Self = Self(1005);
    /// 1006: the connection ended without a close frame. It is never sent as a number.
    pub const ABNORMAL: Self = Self(1006);
    /// 1007: a message's data does not fit its kind.
    pub const INVALID_DATA: Self = Self(1007);
    /// 1008: a message is against the endpoint's policy.
    pub const POLICY_VIOLATION: Self = Self(1008);
    /// 1009: a message is too large.
    pub const TOO_LARGE: Self = Self(1009);
    /// 1011: the endpoint has failed.
    pub const INTERNAL_ERROR: Self = Self(1011);

    /// The code with this number, if it may be sent. Applications own 4000 to 4999.
    pub const fn new(number: u16) -> Option<Self> {
        match number {
            1000..=1003 | 1007..=1014 | 3000..=4999 => Some(Self(number)),
            _ => None,
        }
    }

    /// The code's number.
    pub const fn get(self) -> u16 {
        self.0
    }
}

impl fmt::Display for CloseCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The end of a WebSocket. Write one to start the closing handshake with a code and a reason;
/// closing the channel does the same with 1000.
///
/// Each connection also fires exactly one as a user event, before `inactive`: the peer's, or ours
/// if the peer broke the protocol, or else one with [`CloseCode::ABNORMAL`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "CloseWebSocketFrame")]
pub struct Close {
    code: CloseCode,
    reason: String,
}

impl Close {
    /// A reason of more than 123 bytes, which no frame can hold, is cut short.
    pub fn new(code: CloseCode, reason: impl Into<String>) -> Self {
        let mut reason = reason.into();
        reason.truncate(reason.floor_char_boundary(frame::MAX_CONTROL_PAYLOAD - 2));
        Self { code, reason }
    }

    /// The code.
    pub fn code(&self) -> CloseCode {
        self.code
    }

    /// The reason, which may be empty.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    pub(super) fn payload(&self) -> Bytes {
        match CloseCode::new(self.code.0) {
            Some(code) => [&code.0.to_be_bytes(), self.reason.as_bytes()].concat().into(),
            None => Bytes::new(),
        }
    }
}

/// What a message holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    /// UTF-8.
    Text,
    /// Any bytes.
    Binary,
}

/// One frame of a message. Write these to send a message piece by piece; they are received in
/// place of whole messages under [`WebSocketOptions::fragments`](super::WebSocketOptions::fragments).
///
/// A fragment of text may begin or end inside a character. The whole message must be UTF-8.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "WebSocketFrame", alias = "ContinuationWebSocketFrame")]
pub struct Fragment {
    pub(super) kind: MessageKind,
    pub(super) data: Bytes,
    pub(super) last: bool,
}

impl Fragment {
    /// A fragment that more will follow.
    pub fn new(kind: MessageKind, data: impl Into<Bytes>) -> Self {
        Self { kind, data: data.into(), last: false }
    }

    /// The fragment that ends its message.
    pub fn last(kind: MessageKind, data: impl Into<Bytes>) -> Self {
        Self { kind, data: data.into(), last: true }
    }

    /// The kind of its message.
    pub fn kind(&self) -> MessageKind {
        self.kind
    }

    /// Its part of the message, unmasked and decompressed.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// Whether it ends its message.
    pub fn is_last(&self) -> bool {
        self.last
    }
}

/// A message that is framed once, to be written to many channels, as through a
/// [`ChannelGroup`](netcore::ChannelGroup). Clones share its bytes. It is never compressed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Broadcast {
    pub(super) kind: MessageKind,
    pub(super) frame: Bytes,
    pub(super) header_len: u8,
}

impl Broadcast {
    /// A text message.
    pub fn text(text: &str) -> Self {
        Self::new(MessageKind::Text, text.as_bytes())
    }

    /// A binary message.
    pub fn binary(data: &[u8]) -> Self {
        Self::new(MessageKind::Binary, data)
    }

    fn new(kind: MessageKind, payload: &[u8]) -> Self {
        let mut out = BytesMut::with_capacity(frame::MAX_HEADER + payload.len());
        frame::Header::last(Opcode::Start(kind), payload.len()).encode(&mut out);
        let header_len = out.len() as u8;
        out.extend_from_slice(payload);
        Self { kind, frame: out.freeze(), header_len }
    }
}
