//! Requests that are answered before they have ended (RFC 9113, section 8.1).
//!
//! A reset with `NO_ERROR` tells the client to stop sending. Some clients, curl 7.88 among them,
//! discard a response that comes with that reset, so the reset waits. For the owner the stream is
//! closed meanwhile, and what arrives on it is dropped.

use std::collections::VecDeque;
use std::time::Instant;

use netcore_http::rules::Progress;

use super::Connection;
use super::stream::Stream;
use super::stream_table::Ending;
use crate::wire::kind;
use crate::{ErrorCode, StreamId};

/// Beyond this many, the oldest is reset at once.
const MOST_LINGERING: usize = 128;

/// Streams whose reset is yet to be sent, and when it is due, earliest first.
#[derive(Default)]
pub(super) struct Lingering(VecDeque<(StreamId, Instant)>);

impl Lingering {
    /// The peer has ended or reset the stream, so it needs no reset.
    pub(super) fn forget(&mut self, id: StreamId) {
        self.0.retain(|(lingering, _)| *lingering != id);
    }
}

impl Stream {
    /// A client gives up on a request that is refused. After a success it sends on, as far as its
    /// window goes, and there curl 7.88 would hang: it reads nothing after the response.
    fn may_end_unasked(&self) -> bool {
        let window = self.credit.available.max(0).unsigned_abs();
        !self.succeeded || matches!(self.inbound, Progress::Body(Some(left)) if left <= window)
    }
}

impl Connection {
    /// Closes a stream, open or not, whose whole response is in the output.
    #[cold]
    pub(super) fn linger(&mut self, id: StreamId) {
        if self.streams.get(id).is_some_and(|stream| !stream.may_end_unasked()) {
            return self.reset(id, ErrorCode::NO_ERROR);
        }
        self.remove_stream(id, Ending::ResetByUs, None);
        self.lingering.0.push_back((id, self.now + self.limits.linger_timeout));
        self.reset_overdue();
    }

    #[inline]
    pub(crate) fn next_reset_at(&self) -> Option<Instant> {
        self.lingering.0.front().map(|(_, due)| *due)
    }

    pub(super) fn reset_overdue(&mut self) {
        while let Some(&(id, due)) = self.lingering.0.front()
            && (due <= self.now || self.lingering.0.len() > MOST_LINGERING)
        {
            self.lingering.0.pop_front();
            let code = ErrorCode::NO_ERROR.0.to_be_bytes();
            self.output.control(kind::RST_STREAM, 0, id.get(), &code);
        }
    }
}
