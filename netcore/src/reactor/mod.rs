//! What a loop waits for: readiness, timers and tasks from other threads. It knows its members only
//! by their keys, and nothing of pipelines.

mod clock;
mod doorbell;
mod poller;
mod queue;
#[cfg(any(feature = "calls", feature = "simulation"))]
mod random;
mod registry;
mod timers;

use std::os::fd::BorrowedFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use std::{io, mem};

pub(crate) use clock::{Alarm, Clock, TimeSource, deadline_after};
#[cfg(feature = "tokio")]
pub(crate) use poller::EVENTS_PER_TURN;
pub(crate) use poller::{Poller, Readiness, SHORT_COUNT_BLOCKS};
pub(crate) use queue::Queue;
#[cfg(any(feature = "calls", feature = "simulation"))]
pub(crate) use random::random;
#[cfg(feature = "simulation")]
pub(crate) use random::seed_random;
pub(crate) use registry::{Key, Registry};
pub(crate) use timers::TimerKey;
#[cfg(feature = "quic")]
pub(crate) use timers::Timers;

/// Carries readiness to a loop from any thread, for what the poller cannot watch.
pub(crate) trait Remote: Send + Sync {
    fn notify(&self, key: Key, readiness: Readiness);
}

/// The way to tell one member of a loop that it is ready.
#[derive(Clone)]
pub(crate) struct Notifier(Arc<dyn Remote>, Key);

impl Notifier {
    pub(crate) fn notify(&self, readiness: Readiness) {
        self.0.notify(self.1, readiness);
    }
}

pub(crate) struct Reactor {
    /// Absent in a loop that a test turns by hand.
    poller: Option<Poller>,
    clock: Rc<Clock>,
    remote: Arc<dyn Remote>,
    /// Members with work left over, for which the poller will raise no new edge.
    unfinished: Vec<Key>,
    turns: u64,
}

impl Reactor {
    pub(crate) fn new(poller: Option<Poller>, clock: Rc<Clock>, remote: Arc<dyn Remote>) -> Self {
        Self { poller, clock, remote, unfinished: Vec::new(), turns: 0 }
    }

    #[inline]
    pub(crate) fn clock(&self) -> &Clock {
        &self.clock
    }

    /// How many turns have begun.
    #[inline]
    pub(crate) fn turns(&self) -> u64 {
        self.turns
    }

    pub(crate) fn begin_turn(&mut self) {
        self.clock.begin_turn();
        self.turns += 1;
    }

    /// Reports the readiness of `socket` to `key`, until the socket is closed.
    pub(crate) fn watch(&self, socket: BorrowedFd<'_>, key: Key) -> io::Result<()> {
        self.poller()?.watch(socket, key)
    }

    /// Like [`watch`](Self::watch), without the edge that a UDP socket raises after each send.
    #[cfg(feature = "quic")]
    pub(crate) fn watch_input(&self, socket: BorrowedFd<'_>, key: Key) -> io::Result<()> {
        self.poller()?.watch_input(socket, key)
    }

    fn poller(&self) -> io::Result<&Poller> {
        let reason = "a loop that a test turns cannot serve real sockets";
        self.poller.as_ref().ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, reason))
    }

    /// Needed only for a socket that may stay open through another descriptor.
    pub(crate) fn forget(&self, socket: BorrowedFd<'_>) {
        if let Some(poller) = &self.poller {
            poller.forget(socket);
        }
    }

    pub(crate) fn notifier(&self, key: Key) -> Notifier {
        Notifier(self.remote.clone(), key)
    }

    /// Waits for readiness and appends it to `ready`, with the tokens of its keys.
    pub(crate) fn wait(
        &mut self,
        timeout: Option<Duration>,
        ready: &mut Vec<(usize, Readiness)>,
    ) -> io::Result<()> {
        self.poller.as_mut().map_or(Ok(()), |poller| poller.wait(timeout, ready))
    }

    /// It is readable when [`wait`](Self::wait) has something to report, and lasts as long as this.
    #[cfg(feature = "tokio")]
    pub(crate) fn descriptor(&self) -> io::Result<std::os::fd::RawFd> {
        self.poller.as_ref().map(Poller::descriptor).ok_or(io::ErrorKind::Unsupported.into())
    }

    /// Comes back to `key` in the next turn.
    pub(crate) fn revisit(&mut self, key: Key) {
        self.unfinished.push(key);
    }

    pub(crate) fn has_unfinished(&self) -> bool {
        !self.unfinished.is_empty()
    }

    pub(crate) fn take_unfinished(&mut self) -> Vec<Key> {
        mem::take(&mut self.unfinished)
    }
}
