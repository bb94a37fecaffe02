//! Peers that make us wait.

use std::time::{Duration, Instant};

use netcore_http::HttpError;
use netcore_http::rules::{Patience, Progress};

use super::stream::Stream;
use super::{Connection, Result, Role};
use crate::options::Limits;
use crate::{ConnectionError, ErrorCode, StreamError};

/// What a stream wants of its peer.
#[derive(Clone, Copy)]
enum Wait {
    /// It waits for its own application, if for anything.
    Nothing,
    /// That it takes data, of which other streams have some too.
    Turn,
    Window,
    /// More of a request that is not answered yet.
    Upload,
    Head(Duration),
    Body(Duration),
    /// Input that may take any time, from a peer that is still there.
    Unlimited,
}

impl Stream {
    fn wait(&self, role: Role, limits: &Limits) -> Wait {
        let (head, body) = (limits.shared.head_timeout, limits.shared.body_timeout);
        if !self.queue.is_empty() {
            return if self.scheduled { Wait::Turn } else { Wait::Window };
        } else if self.inbound == Progress::Ended {
            return Wait::Nothing;
        }
        let has_sent_all = self.outbound.progress() == Progress::Ended;
        let limited = match (role, self.patience, self.inbound) {
            (Role::Server, Patience::Ordinary, _) if self.unconsumed > 0 => Some(Wait::Nothing),
            (Role::Server, Patience::Ordinary, _) => {
                body.map(Wait::Body)
                    .or((self.outbound.progress() == Progress::AwaitingHead)
                        .then_some(Wait::Upload))
            }
            (Role::Server, ..) => None,
            (Role::Client, Patience::AwaitsContinue, Progress::AwaitingHead) => {
                head.map(Wait::Head)
            }
            // A server may have nothing to say until it has more of the request.
            (Role::Client, ..) if !has_sent_all || self.unconsumed > 0 => None,
            (Role::Client, _, Progress::AwaitingHead) => head.map(Wait::Head),
            (Role::Client, ..) => body.map(Wait::Body),
        };
        limited.unwrap_or(Wait::Unlimited)
    }
}

/// The earliest of the deadlines that are still to come.
struct Horizon {
    now: Instant,
    next: Instant,
}

impl Horizon {
    fn has_passed(&mut self, deadline: Instant) -> bool {
        if deadline > self.now {
            self.next = self.next.min(deadline);
        }
        deadline <= self.now
    }
}

impl Connection {
    /// The transport is full, but its peer is taking what is in it.
    pub(crate) fn note_progress(&mut self) {
        self.progress_at = self.now;
    }

    /// Acts on every deadline that has passed, and returns when to call again. No deadline that
    /// arises meanwhile is earlier, except from new settings, a shutdown or a lingering stream.
    pub(crate) fn check_timeouts(&mut self) -> Result<Instant> {
        let mut horizon = Horizon { now: self.now, next: self.now + self.limits.shortest_wait() };
        let sent = self.unacknowledged.front().map(|(_, sent)| self.liveness.start_of_wait(*sent));
        if sent.is_some_and(|sent| horizon.has_passed(sent + self.limits.settings_timeout)) {
            return Err(ConnectionError::new(
                ErrorCode::SETTINGS_TIMEOUT,
                "the peer did not acknowledge our settings",
            ));
        }
        self.check_unfinished_head(&mut horizon)?;
        self.check_streams(&mut horizon)?;
        self.reset_overdue();
        if self.streams.len() == 0 && horizon.has_passed(self.idle_since + self.idle_limit()) {
            self.leave();
        }
        let others = [self.check_shutdown(), self.next_reset_at()];
        Ok(others.into_iter().flatten().fold(horizon.next, Ord::min))
    }

    fn idle_limit(&self) -> Duration {
        let awaits_first_head = self.role == Role::Server && self.streams.highest == 0;
        let head = self.limits.shared.head_timeout.filter(|_| awaits_first_head);
        head.unwrap_or(Duration::MAX).min(self.limits.idle_timeout)
    }

    /// No other frame can come in the middle of a head, so the whole connection is stuck with it.
    fn check_unfinished_head(&mut self, horizon: &mut Horizon) -> Result {
        let limit = self.limits.shared.head_timeout.unwrap_or(self.limits.stall_timeout);
        match self.slow_head.filter(|(id, _)| self.streams.is_idle(*id)) {
            Some((id, since)) if horizon.has_passed(self.liveness.start_of_wait(since) + limit) => {
                self.streams.highest = id.get();
                self.send_refusal(id, &HttpError::HeadTimeout(limit), true);
                Err(ConnectionError::new(ErrorCode::CANCEL, "a header block did not end in time"))
            }
            _ => Ok(()),
        }
    }

    fn check_streams(&mut self, horizon: &mut Horizon) -> Result {
        let (limits, mut late) = (&self.limits, Vec::new());
        let (mut needs_pings, mut has_call) = (false, false);
        for (id, stream) in self.streams.iter() {
            let (wait, write_timeout) = (stream.wait(self.role, limits), limits.write_timeout());
            let silent_since = self.liveness.start_of_wait(stream.active_at);
            has_call |= stream.patience == Patience::Call;
            needs_pings |= matches!(wait, Wait::Unlimited)
                || self.role == Role::Client && matches!(wait, Wait::Head(_) | Wait::Body(_));
            let (deadline, reason, fault) = match wait {
                Wait::Nothing | Wait::Unlimited => continue,
                // One that only waits for its turn is as alive as the connection.
                Wait::Turn => {
                    let since = stream.active_at.max(self.progress_at);
                    (since + write_timeout, "the peer takes no data", None)
                }
                Wait::Window => {
                    let reason = "the peer does not open the stream's window";
                    (stream.active_at + write_timeout, reason, None)
                }
                Wait::Upload => {
                    (silent_since + limits.stall_timeout, "no more of the request came", None)
                }
                Wait::Head(limit) => {
                    (silent_since + limit, "no head came", Some(HttpError::HeadTimeout(limit)))
                }
                Wait::Body(limit) => {
                    let fault = Some(HttpError::BodyTimeout(limit));
                    (silent_since + limit, "no more of the body came", fault)
                }
            };
            if horizon.has_passed(deadline) {
                late.push(StreamError {
                    fault,
                    ..StreamError::ours(id, ErrorCode::CANCEL, reason)
                });
            }
        }
        late.into_iter().for_each(|error| self.give_up(error));
        if needs_pings {
            horizon.next = horizon.next.min(self.check_liveness(has_call)?);
        }
        Ok(())
    }
}
