//! All the time limits of a connection, on a handler's one timer.
//!
//! The timer is moved only to make it earlier. A deadline that is pushed back costs a store, and
//! the timer finds the new one when it fires.

use std::mem;
use std::time::{Duration, Instant};

/// Output that waits is looked at this many times within the write timeout.
const CHECKS: u32 = 4;

/// What a connection is waiting for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Wait {
    /// Its own application, which has all the time that it wants.
    #[default]
    Application,
    /// A next request.
    Idle,
    Head,
    Body,
    /// The time to find out whether a client that has finished sending is still there.
    Probe,
    /// The peer's close, after ours.
    Linger,
}

impl Wait {
    /// Whether the peer may rightly do nothing until it has received all that was written.
    fn follows_output(self, is_client: bool) -> bool {
        matches!(self, Self::Idle | Self::Linger) || is_client && self == Self::Head
    }
}

pub(super) enum Expiry {
    Waited(Wait),
    StalledReader,
}

#[derive(Default)]
pub(super) struct Deadlines {
    wait: Wait,
    deadline: Option<Instant>,
    /// When the timer will fire.
    alarm: Option<Instant>,
    /// Something was flushed since the queue was last seen empty.
    is_output_watched: bool,
    /// While output waits: how much the peer had taken, and since when that has not changed.
    progress: Option<Box<(u64, Instant)>>,
    /// The last write has not been flushed, so the peer cannot be blamed for not taking it.
    unflushed: bool,
}

/// What the timer finds when it fires.
pub(super) struct Observation {
    pub(super) now: Instant,
    /// How much the peer has taken in all, if anything waits for it.
    pub(super) delivered: Option<u64>,
    pub(super) writable: bool,
    pub(super) is_client: bool,
}

/// Methods that return an instant ask for the timer to be set to it.
impl Deadlines {
    /// Starts to wait for `wait`, unless that wait is running already.
    #[inline]
    #[must_use]
    pub(super) fn wait_for(
        &mut self,
        wait: Wait,
        now: Instant,
        limit: Duration,
    ) -> Option<Instant> {
        if self.wait == wait {
            return None;
        }
        self.wait = wait;
        self.deadline = now.checked_add(limit);
        self.bring_forward(self.deadline)
    }

    #[inline]
    pub(super) fn stop_waiting(&mut self) {
        self.wait = Wait::Application;
        self.deadline = None;
    }

    pub(super) fn is_flushed(&self) -> bool {
        !self.unflushed
    }

    #[inline]
    pub(super) fn wrote(&mut self) {
        self.unflushed = true;
    }

    #[inline]
    #[must_use]
    pub(super) fn flushed(
        &mut self,
        now: impl FnOnce() -> Instant,
        write_timeout: Duration,
    ) -> Option<Instant> {
        self.unflushed = false;
        self.watch_output(now, write_timeout)
    }

    #[inline]
    #[must_use]
    pub(super) fn watch_output(
        &mut self,
        now: impl FnOnce() -> Instant,
        write_timeout: Duration,
    ) -> Option<Instant> {
        if mem::replace(&mut self.is_output_watched, true) {
            return None;
        }
        self.bring_forward(next_check(now(), write_timeout))
    }

    #[inline]
    fn bring_forward(&mut self, time: Option<Instant>) -> Option<Instant> {
        let earlier = time.filter(|&time| self.alarm.is_none_or(|alarm| time < alarm))?;
        self.alarm = Some(earlier);
        self.alarm
    }

    /// The timer has fired. `limit` gives the length of each wait.
    pub(super) fn check(
        &mut self,
        seen: &Observation,
        write_timeout: Duration,
        limit: impl Fn(Wait) -> Duration,
    ) -> (Option<Expiry>, Option<Instant>) {
        let now = seen.now;
        self.alarm = None;
        let was_waiting = self.progress.is_some();
        let delivered = seen.delivered.filter(|_| !(self.unflushed && seen.writable));
        match (delivered, self.progress.as_deref()) {
            (Some(delivered), Some(&(before, since))) if before == delivered => {
                if now.duration_since(since) >= write_timeout {
                    return (Some(Expiry::StalledReader), None);
                }
            }
            _ => self.progress = delivered.map(|delivered| Box::new((delivered, now))),
        }
        let is_waiting = self.progress.is_some();
        self.is_output_watched = is_waiting;
        if (is_waiting || was_waiting) && self.wait.follows_output(seen.is_client) {
            self.deadline = now.checked_add(limit(self.wait).max(Duration::from_millis(1)));
        }
        let expired = self.deadline.is_some_and(|deadline| deadline <= now).then_some(self.wait);
        if expired.is_some() {
            self.stop_waiting();
        }
        let check = next_check(now, write_timeout).filter(|_| is_waiting);
        self.alarm = self.deadline.into_iter().chain(check).min();
        (expired.map(Expiry::Waited), self.alarm)
    }
}

fn next_check(now: Instant, write_timeout: Duration) -> Option<Instant> {
    now.checked_add((write_timeout / CHECKS).max(Duration::from_millis(1)))
}
