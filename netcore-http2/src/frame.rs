//! Frames, as the application sees them.

use std::fmt;
use std::num::NonZeroU32;

use bytes::Bytes;
use netcore_http::Part;

use crate::wire::MAX_31_BITS;
use crate::{ErrorCode, Settings};

/// Identifies a stream within its connection. A client's are odd, and it uses them in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(NonZeroU32);

impl StreamId {
    /// The first stream of a client.
    pub const FIRST: Self = Self(NonZeroU32::MIN);

    /// The id with this number, from 1 to 2³¹ − 1.
    #[inline]
    pub fn new(number: u32) -> Option<Self> {
        NonZeroU32::new(number).filter(|_| number <= MAX_31_BITS).map(Self)
    }

    /// The id's number.
    #[inline]
    pub fn get(self) -> u32 {
        self.0.get()
    }

    /// The id that the same end uses after this one, unless they are used up.
    pub fn next(self) -> Option<Self> {
        Self::new(self.get() + 2)
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a [`FrameCodec`](crate::FrameCodec) reads and writes.
///
/// A [`Multiplexer`](crate::Multiplexer) keeps streams to their own channels, but takes the other
/// frames as writes, and fires them as user events.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(alias = "Http2Frame")]
#[allow(clippy::large_enum_variant, reason = "a frame is boxed once, as a message")]
pub enum Frame {
    /// `HEADERS` and `DATA`, as the part of an HTTP message that they carry. A whole request or
    /// response, or a [`Part::End`] with its trailers, closes its sender's side of the stream.
    ///
    /// A client opens a stream by writing a request on a new id. Data beyond the peer's window
    /// waits, and its write completes when it has been sent.
    Part(StreamId, Part),
    /// Outbound only: the application has dealt with this many bytes of the stream's data, so the
    /// peer may send more. It leads to `WINDOW_UPDATE`.
    Consumed(StreamId, usize),
    /// Outbound only: `RST_STREAM`. What the stream has queued is dropped. An inbound one is the
    /// user event [`StreamError`](crate::StreamError).
    #[doc(alias = "resetStream", alias = "reset_stream")]
    Reset(StreamId, ErrorCode),
    /// Inbound only: the stream has closed, whichever way.
    Closed(StreamId),
    /// `SETTINGS`. The peer's are applied and acknowledged for you.
    Settings(Settings),
    /// Inbound only: the peer has applied the oldest of our settings that it had not yet.
    SettingsAck,
    /// `PING`. The peer's is answered for you.
    Ping([u8; 8]),
    /// Inbound only: the answer to our ping.
    PingAck([u8; 8]),
    /// `GOAWAY`.
    #[doc(alias = "goAway", alias = "go_away")]
    GoAway(GoAway),
}

/// The sender takes no new streams.
///
/// Written with [`ErrorCode::NO_ERROR`], it lets open streams finish and then closes the
/// connection. Any other code ends it at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GoAway {
    pub(crate) last_stream: u32,
    pub(crate) code: ErrorCode,
    pub(crate) debug_data: Bytes,
}

impl GoAway {
    /// One to write. The connection fills in the last stream.
    pub fn new(code: ErrorCode, debug_data: impl Into<Bytes>) -> Self {
        Self { last_stream: 0, code, debug_data: debug_data.into() }
    }

    /// The last stream that the sender may have processed. Later ones are safe to retry.
    pub fn last_stream(&self) -> Option<StreamId> {
        StreamId::new(self.last_stream)
    }

    /// Why the sender is going.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// Whatever the sender added, for people to read.
    pub fn debug_data(&self) -> &Bytes {
        &self.debug_data
    }
}
