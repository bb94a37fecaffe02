//! Peers that make us wait.

use std::time::Instant;

use super::stream::Progress;
use super::{Connection, Result, Role};
use crate::{ConnectionError, ErrorCode, StreamError};

impl Connection {
    /// The transport is full, but its peer is taking what is in it.
    pub(crate) fn note_progress(&mut self) {
        self.progress_at = self.now;
    }

    /// Acts on every deadline that has passed, and returns when to call again. No deadline that
    /// arises meanwhile is earlier, except from new settings, a shutdown or a lingering stream.
    pub(crate) fn check_timeouts(&mut self) -> Result<Instant> {
        let (now, limits) = (self.now, self.limits.clone());
        let mut next = now + limits.stall_timeout.min(limits.idle_timeout);
        let mut has_passed = |deadline: Instant| {
            if deadline > now {
                next = next.min(deadline);
            }
            deadline <= now
        };
        if self
            .unacknowledged
            .front()
            .is_some_and(|(_, sent)| has_passed(*sent + limits.settings_timeout))
        {
            return Err(ConnectionError::new(
                ErrorCode::SETTINGS_TIMEOUT,
                "the peer did not acknowledge our settings",
            ));
        }
        let mut stalled = Vec::new();
        for (id, stream) in self.streams.iter() {
            let awaits_upload = self.role == Role::Server
                && stream.inbound != Progress::Ended
                && stream.outbound == Progress::AwaitingHead
                && stream.unconsumed == 0;
            let (since, reason) = match stream.queue.is_empty() {
                // One that only waits for its turn is as alive as the connection.
                false if stream.scheduled => {
                    (stream.active_at.max(self.progress_at), "the peer takes no data")
                }
                false => (stream.active_at, "the peer does not open the stream's window"),
                true if awaits_upload => (stream.active_at, "no more of the request came"),
                true => continue,
            };
            if has_passed(since + limits.stall_timeout) {
                stalled.push(StreamError::ours(id, ErrorCode::CANCEL, reason));
            }
        }
        stalled.into_iter().for_each(|error| self.abandon(error));
        self.reset_overdue();
        if self.streams.len() == 0 && has_passed(self.idle_since + limits.idle_timeout) {
            self.shut_down();
        }
        Ok([self.check_shutdown(), self.next_reset_at()].into_iter().flatten().fold(next, Ord::min))
    }
}
