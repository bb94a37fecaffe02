//! How a connection ends.

use std::time::{Duration, Instant};

use bytes::Bytes;
use quinn_proto::VarInt;

use super::{Connection, End, Stage};
use crate::error::Error;
use crate::quic::congestion::YieldingCubic;
use crate::quic::error::{Failure, QuicError};
use crate::reactor::deadline_after;
use crate::transport::Io;

/// The streams of a closing connection reach their own time limits first, and give their own counts.
const GRACE: Duration = Duration::from_millis(50);

/// What the channel of a connection that has ended is to make of that.
pub(in crate::quic) struct Verdict {
    pub(in crate::quic) is_orderly: bool,
    /// The error of its close, if bytes were lost.
    pub(in crate::quic) loss: Option<Error>,
}

/// What a close of its channel means for the streams.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::quic) enum CloseKind {
    Now,
    /// The close is that of a drain, so they may finish.
    WhenIdle,
}

impl Connection {
    pub(in crate::quic) fn failure(&self) -> Option<&Failure> {
        match &self.stage {
            Stage::Ended(end) => Some(&end.failure),
            _ => None,
        }
    }

    pub(in crate::quic) fn set_farewell(&mut self, code: VarInt, reason: Bytes) {
        self.farewell = Some((code, reason));
    }

    /// Makes its close give the abort code, so that it does not pass for an orderly one.
    pub(in crate::quic) fn close_as_aborted(&mut self) {
        self.farewell.get_or_insert((self.settings.quic.abort_code, Bytes::new()));
    }

    /// Returns the kind that was set before.
    pub(in crate::quic) fn set_next_close(&mut self, kind: CloseKind) -> CloseKind {
        std::mem::replace(&mut self.next_close, kind)
    }

    /// Takes no new streams from the peer, and closes when the others have ended.
    pub(in crate::quic) fn close_when_idle(&mut self, io: &mut Io) {
        if let Stage::Open = self.stage {
            self.streams.shut(&mut self.proto);
            // Some may have opened while a handler kept the drain.
            self.streams.drain(io);
            self.stage = Stage::Draining;
            self.touch();
        }
    }

    /// Closes the streams, and then the connection once the peer has acknowledged them.
    pub(in crate::quic) fn close(&mut self, now: Instant) {
        if let Stage::Open | Stage::Draining = self.stage {
            self.streams.shut(&mut self.proto);
            let deadline = deadline_after(now, self.settings.channel.close_timeout) + GRACE;
            self.stage = Stage::Closing(deadline);
            self.touch();
        }
    }

    /// Nobody holds the connection any more, so it is to close at once.
    pub(in crate::quic) fn abandon(&mut self, is_aborted: bool) {
        if !matches!(self.stage, Stage::Abandoned(_) | Stage::Ended(_)) {
            let options = &self.settings.quic;
            let code = if is_aborted { options.abort_code } else { options.close_code };
            self.stage = Stage::Abandoned(code);
            self.touch();
        }
    }

    /// What its streams have written, and the peer may lack.
    pub(in crate::quic) fn in_doubt(&mut self) -> u64 {
        if self.failure().is_some() { 0 } else { self.streams.in_doubt() }
    }

    pub(super) fn go_on_ending(&mut self, now: Instant, io: &mut Io) {
        if matches!(self.stage, Stage::Draining) && !self.streams.are_busy() {
            self.close(now);
        }
        let code = match self.stage {
            Stage::Handshaking(Some(deadline)) if deadline <= now => {
                let error = QuicError::HandshakeTimeout(self.settings.handshake_timeout);
                return self.give_up(error.into(), now, io);
            }
            Stage::Closing(deadline) => {
                let is_done = self.streams.close(io) && self.has_sent_datagrams();
                (is_done || deadline <= now).then_some(self.settings.quic.close_code)
            }
            Stage::Abandoned(code) => Some(code),
            _ => None,
        };
        if let Some(code) = code {
            let (code, reason) = self.farewell.take().unwrap_or((code, Bytes::new()));
            self.proto.close(now, code, reason);
            self.end(QuicError::ClosedLocally.into(), io);
        }
    }

    /// Ends a connection that cannot finish its handshake.
    pub(in crate::quic) fn give_up(&mut self, failure: Failure, now: Instant, io: &mut Io) {
        if let Stage::Handshaking(_) = self.stage {
            self.proto.close(now, self.settings.quic.abort_code, Bytes::new());
            self.end(failure, io);
            self.touch();
        }
    }

    pub(super) fn end(&mut self, failure: Failure, io: &mut Io) {
        YieldingCubic::give_way(&self.proto);
        let is_usual = |code: u64| code == 0 || code == self.settings.quic.close_code.into_inner();
        let is_orderly =
            matches!(failure.quic(), Some(QuicError::Closed { code, .. }) if is_usual(*code));
        let loss = self.streams.end(&failure, is_orderly, &mut self.proto, io);
        self.rebinds.drain(..).for_each(|(_, promise)| promise.fail(failure.to_error()));
        self.stage = Stage::Ended(End { failure, is_orderly, loss, is_known: false });
        self.has_news = true;
    }

    /// Gives the end to the channel's handler, once.
    pub(in crate::quic) fn take_verdict(&mut self) -> Option<Verdict> {
        let Stage::Ended(end @ End { is_known: false, .. }) = &mut self.stage else { return None };
        end.is_known = true;
        Some(Verdict { is_orderly: end.is_orderly, loss: end.loss.take() })
    }

    /// Whether its socket may close: the peer knows of the end, or has had its time to ask again
    /// (RFC 9000, section 10.2).
    pub(in crate::quic) fn is_settled(&self) -> bool {
        self.failure().is_some()
            && (!self.was_established
                || self.proto.is_drained()
                || self.proto.stats().frame_rx.connection_close > 0)
    }
}
