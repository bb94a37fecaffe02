//! Telling a quiet peer from one that is gone, with `PING` (RFC 9113, section 6.7).

use std::time::{Duration, Instant};

use super::{Connection, Result, Role};
use crate::{ConnectionError, ErrorCode, StreamId};

const PROBE: [u8; 8] = *b"netcore?";
/// By default a gRPC server hangs up on a client that pings a quiet call twice in five minutes.
const CALL_SPACING: Duration = Duration::from_secs(301);

pub(super) struct Liveness {
    heard_at: Instant,
    /// Silence before this was not the peer's doing.
    excused_until: Instant,
    probe: Probe,
}

enum Probe {
    Never,
    /// Each with the time at which it was sent.
    Unanswered(Instant),
    Answered(Instant),
}

impl Liveness {
    pub(super) fn new(now: Instant) -> Self {
        Self { heard_at: now, excused_until: now, probe: Probe::Never }
    }

    /// The start of a wait for input that began at `since`, without the time that is excused.
    pub(super) fn start_of_wait(&self, since: Instant) -> Instant {
        since.max(self.excused_until)
    }
}

impl Connection {
    /// Bytes have arrived.
    #[inline]
    pub(crate) fn note_input(&mut self) {
        self.liveness.heard_at = self.now;
    }

    /// The last input was a part of a `DATA` frame, so that stream's body has not stalled.
    pub(super) fn note_slow_data(&mut self, id: StreamId) {
        // With data queued, the stream's time is that of its wait for a window.
        if let Some(stream) = self.streams.get(id).filter(|stream| stream.queue.is_empty()) {
            stream.active_at = stream.active_at.max(self.liveness.heard_at);
        }
    }

    /// Until now we were not connected, or not reading.
    pub(crate) fn excuse_silence(&mut self) {
        self.liveness.excused_until = self.now;
    }

    /// Sends a ping, unless one is on its way.
    pub(super) fn probe(&mut self) {
        if !matches!(self.liveness.probe, Probe::Unanswered(_)) {
            self.liveness.probe = Probe::Unanswered(self.now);
            self.send_ping(PROBE);
        }
    }

    /// The peer is taking a backlog, which our ping may be behind.
    pub(crate) fn note_backlog_moves(&mut self) {
        if matches!(self.liveness.probe, Probe::Unanswered(_)) {
            self.note_input();
        }
    }

    /// Returns whether `data` answers a ping of our own.
    pub(super) fn take_probe_answer(&mut self, data: [u8; 8]) -> bool {
        let (Probe::Unanswered(sent), PROBE) = (&self.liveness.probe, data) else { return false };
        self.path.measured(self.liveness.start_of_wait(*sent), self.now);
        self.liveness.probe = Probe::Answered(*sent);
        true
    }

    /// For a connection on which some stream waits for the peer. Returns when to call again.
    pub(super) fn check_liveness(&mut self, has_call: bool) -> Result<Instant> {
        let silent_since = self.liveness.start_of_wait(self.liveness.heard_at);
        let mut due = silent_since + self.limits.ping_interval();
        match self.liveness.probe {
            Probe::Unanswered(sent) => {
                let deadline = sent.max(silent_since) + self.limits.ping_timeout();
                let gone =
                    ConnectionError::new(ErrorCode::CANCEL, "the peer did not answer a ping");
                return if deadline <= self.now { Err(gone) } else { Ok(deadline) };
            }
            Probe::Answered(sent)
                if has_call && self.role == Role::Client && self.limits.ping_interval.is_none() =>
            {
                due = due.max(sent + CALL_SPACING);
            }
            _ => {}
        }
        if due <= self.now {
            self.probe();
            due = self.now + self.limits.ping_timeout();
        }
        Ok(due)
    }
}
