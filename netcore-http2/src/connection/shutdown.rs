//! Ending a connection, with `GOAWAY` (RFC 9113, section 6.8).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::stream_table::Ending;
use super::{Connection, Result, Role};
use crate::error::WENT_AWAY;
use crate::wire::{MAX_31_BITS, MAX_PAYLOAD, kind, read_31_bits};
use crate::{ConnectionError, ErrorCode, Frame, GoAway, StreamError, StreamId};

const SHUTDOWN_PING: [u8; 8] = *b"shutdown";
/// How long the first `GOAWAY` waits for its round trip.
const ROUND_TRIP_LIMIT: Duration = Duration::from_secs(2);

/// `ordered` is when the time for open streams began to run. A connection that leaves only for being
/// idle has none: a request that crossed its `GOAWAY` is like any other.
#[derive(Clone, Copy)]
pub(super) enum Shutdown {
    No,
    /// The first `GOAWAY` is sent, and requests that crossed it are still taken.
    Announced {
        since: Instant,
        ordered: Option<Instant>,
    },
    /// Streams after `last` are ignored.
    Final {
        last: u32,
        ordered: Option<Instant>,
    },
    /// Nothing more is sent or received.
    Over,
}

impl Connection {
    fn send_go_away(&mut self, last: u32, code: ErrorCode, debug_data: &[u8]) {
        let debug_data = &debug_data[..debug_data.len().min(MAX_PAYLOAD - 8)];
        self.output.control(
            kind::GOAWAY,
            0,
            0,
            &[&last.to_be_bytes(), &code.0.to_be_bytes(), debug_data].concat(),
        );
    }

    /// The last of the peer's streams that we process.
    fn last_stream(&self) -> u32 {
        match (self.role, self.shutdown) {
            (Role::Client, _) => 0,
            (_, Shutdown::Final { last, .. }) => last,
            _ => self.streams.highest,
        }
    }

    pub(super) fn is_ending(&self) -> bool {
        !matches!(self.shutdown, Shutdown::No)
    }

    pub(super) fn takes_streams(&self) -> bool {
        !self.is_ending() && self.peer_is_going.is_none()
    }

    #[inline]
    pub(super) fn is_beyond_go_away(&self, id: StreamId) -> bool {
        matches!(self.shutdown, Shutdown::Final { last, .. } if id.get() > last)
    }

    /// Whether all that is left is to write the output and close the transport.
    #[inline]
    pub(crate) fn is_finished(&self) -> bool {
        match self.shutdown {
            Shutdown::Over => true,
            Shutdown::Final { .. } => self.streams.len() == 0,
            _ => false,
        }
    }

    /// Lets open streams finish, within the time limit.
    pub(crate) fn shut_down(&mut self) {
        self.leave();
        self.limit_shutdown();
    }

    /// A server first allows a round trip for requests that are on their way, so that none is lost.
    pub(super) fn leave(&mut self) {
        match (self.shutdown, self.role) {
            (Shutdown::No, Role::Server) => {
                self.send_go_away(MAX_31_BITS, ErrorCode::NO_ERROR, b"");
                self.send_ping(SHUTDOWN_PING);
                self.shutdown = Shutdown::Announced { since: self.now, ordered: None };
            }
            (Shutdown::No, Role::Client) => self.name_last_stream(ErrorCode::NO_ERROR, b""),
            _ => {}
        }
    }

    fn limit_shutdown(&mut self) {
        if let Shutdown::Announced { ordered, .. } | Shutdown::Final { ordered, .. } =
            &mut self.shutdown
        {
            ordered.get_or_insert(self.now);
        }
    }

    pub(super) fn take_shutdown_ping(&mut self, data: [u8; 8]) -> bool {
        if data == SHUTDOWN_PING && matches!(self.shutdown, Shutdown::Announced { .. }) {
            self.name_last_stream(ErrorCode::NO_ERROR, b"");
        }
        data == SHUTDOWN_PING && !matches!(self.shutdown, Shutdown::No)
    }

    /// Sends the `GOAWAY` that names the last stream. With an error, every stream ends now.
    pub(crate) fn go_away(&mut self, code: ErrorCode, debug_data: &[u8]) {
        self.name_last_stream(code, debug_data);
        self.limit_shutdown();
        if code != ErrorCode::NO_ERROR {
            self.end(code, "its connection has failed");
        }
    }

    /// Ends the connection for a fault of the peer's, which every stream is told.
    pub(crate) fn fail(&mut self, error: &ConnectionError) {
        self.name_last_stream(error.code, error.reason.as_bytes());
        self.end(error.code, error.reason);
    }

    fn name_last_stream(&mut self, code: ErrorCode, debug_data: &[u8]) {
        let last = self.last_stream();
        self.shutdown = match self.shutdown {
            Shutdown::Over => return,
            Shutdown::No => Shutdown::Final { last, ordered: None },
            Shutdown::Announced { ordered, .. } | Shutdown::Final { ordered, .. } => {
                Shutdown::Final { last, ordered }
            }
        };
        self.send_go_away(last, code, debug_data);
    }

    /// Ends every stream, and sends nothing for them.
    pub(crate) fn end(&mut self, code: ErrorCode, reason: &'static str) {
        self.shutdown = Shutdown::Over;
        // Only a stream's own reset can say that it was not processed.
        let code = if code == ErrorCode::REFUSED_STREAM { ErrorCode::CANCEL } else { code };
        let theirs = self.peer_is_going;
        self.end_streams_after(0, |id| StreamError::ours(id, code, reason).after_go_away(theirs));
    }

    fn end_streams_after(&mut self, last: u32, error: impl Fn(StreamId) -> StreamError) {
        let mut ids: Vec<_> =
            self.streams.iter().map(|(id, _)| id).filter(|id| id.get() > last).collect();
        ids.sort_unstable();
        ids.into_iter().for_each(|id| self.remove_stream(id, Ending::ResetByUs, Some(error(id))));
    }

    pub(super) fn on_go_away(&mut self, payload: &[u8]) -> Result {
        let Some((&[a, b, c, d, code @ ..], debug_data)) = payload.split_first_chunk::<8>() else {
            return Err(ConnectionError::new(ErrorCode::FRAME_SIZE_ERROR, "GOAWAY is too short"));
        };
        let (last_stream, code) = (read_31_bits([a, b, c, d]), ErrorCode(u32::from_be_bytes(code)));
        // A later GOAWAY that names no error takes none back.
        self.peer_is_going =
            self.peer_is_going.filter(|_| code == ErrorCode::NO_ERROR).or(Some(code));
        self.report(Frame::GoAway(GoAway {
            last_stream,
            code,
            debug_data: Bytes::copy_from_slice(debug_data),
        }));
        if self.role == Role::Client {
            let unprocessed = |id| StreamError::ours(id, ErrorCode::REFUSED_STREAM, WENT_AWAY);
            self.end_streams_after(last_stream, |id| {
                StreamError { from_peer: true, ..unprocessed(id) }.after_go_away(Some(code))
            });
        }
        Ok(())
    }

    /// A client that can open no more streams has no use for its connection once they have ended.
    #[inline]
    pub(crate) fn leave_if_useless(&mut self) {
        if self.role == Role::Client && self.streams.len() == 0 && self.next_stream().is_err() {
            self.shut_down();
        }
    }

    /// Moves a shutdown on if its time has come, and returns when it next may.
    pub(super) fn check_shutdown(&mut self) -> Option<Instant> {
        let limit = self.limits.shutdown_timeout;
        match self.shutdown {
            Shutdown::Announced { since, .. } if self.now < since + ROUND_TRIP_LIMIT.min(limit) => {
                return Some(since + ROUND_TRIP_LIMIT.min(limit));
            }
            Shutdown::Announced { .. } => {
                self.name_last_stream(ErrorCode::NO_ERROR, b"");
                return self.check_shutdown();
            }
            Shutdown::Final { ordered: Some(since), .. } if self.now < since + limit => {
                return Some(since + limit);
            }
            Shutdown::Final { ordered: Some(_), .. } => {
                self.end(ErrorCode::CANCEL, "the shutdown's time ran out")
            }
            Shutdown::No | Shutdown::Final { .. } | Shutdown::Over => {}
        }
        None
    }
}
