//! Everything that one loop owns, and the way in to each of its channels.

use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use crossbeam_channel::Receiver;
use parking_lot::Mutex;

use super::current::Local;
use super::handle::Backend;
use super::poller::Poller;
use super::registry::Registry;
use super::watchdog::Watch;
use super::{EventLoop, Key, LoopMetrics, Readiness, Suspect};
use crate::channel::Operation;
use crate::driver::{ChannelCore, Driver, Registration, Relay};
use crate::pipeline::{EventQueue, KnownSkips, SlotId, TAIL};
use crate::task::TaskWaker;
use crate::transport::Buffers;
use crate::{Channel, ContextHandle, contain};

/// What a loop's queue carries.
pub(crate) enum Task {
    Run(Box<dyn FnOnce() + Send>),
    Internal(Box<dyn FnOnce(&mut Engine) + Send>),
    Register(Registration),
    /// An operation that starts at the end of a pipeline.
    OnChannel(Channel, Operation),
    /// An operation that starts at one handler.
    OnHandler(ContextHandle, Operation),
    Poll(Arc<TaskWaker>),
    /// Readiness of a transport that the poller does not know.
    Ready(Key, Readiness),
}

impl Task {
    pub(crate) fn internal(task: impl FnOnce(&mut Engine) + Send + 'static) -> Self {
        Self::Internal(Box::new(task))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Life {
    Running,
    /// Its group was dropped: it stops when it has nothing left to do.
    Orphaned,
    /// It stops when its channels have closed, or at the deadline.
    Draining(Instant),
}

pub(crate) struct Engine {
    pub(crate) local: Rc<Local>,
    pub(crate) channels: Registry,
    /// Absent under an `EmbeddedChannel`.
    pub(crate) poller: Option<Poller>,
    /// The inbound events of the one channel that is checked out.
    pub(crate) events: EventQueue,
    pub(crate) known_skips: KnownSkips,
    pub(crate) buffers: Buffers,
    pub(crate) metrics: LoopMetrics,
    pub(crate) watch: Option<Arc<Watch>>,
    /// Events between parent and child channels.
    pub(crate) relays: VecDeque<(Key, Relay)>,
    /// Handlers that asked to be woken at the end of the batch.
    pub(crate) wakeups: VecDeque<(Key, SlotId)>,
    /// Channels to send for at the end of the batch.
    pub(crate) flushes: VecDeque<Key>,
    /// Channels with I/O left over, for which the poller will raise no new edge.
    pub(crate) unfinished: Vec<Key>,
    /// Child channels that have closed in this turn, ready to be opened again.
    #[allow(clippy::vec_box, reason = "the registry takes the boxes themselves")]
    pub(crate) spare_children: Vec<Box<ChannelCore>>,
    pub(super) tasks: Receiver<Task>,
    pub(super) wakeups_left: usize,
    pub(super) life: Life,
}

impl Engine {
    pub(super) fn new(
        event_loop: EventLoop,
        tasks: Receiver<Task>,
        poller: Option<Poller>,
        watch: Option<Arc<Watch>>,
    ) -> Self {
        event_loop.0.thread.get_or_init(|| thread::current().id());
        Self {
            local: Local::new(event_loop),
            channels: Registry::default(),
            poller,
            events: EventQueue::default(),
            known_skips: KnownSkips::new(),
            buffers: Buffers::default(),
            metrics: LoopMetrics::default(),
            watch,
            relays: VecDeque::new(),
            wakeups: VecDeque::new(),
            flushes: VecDeque::new(),
            unfinished: Vec::new(),
            spare_children: Vec::new(),
            tasks,
            wakeups_left: 0,
            life: Life::Running,
        }
    }

    /// A loop with no thread and no poller, which a test turns by hand.
    pub(crate) fn embedded() -> Self {
        let clock = Backend::Embedded(Mutex::new(Instant::now()));
        let (event_loop, tasks) = EventLoop::new("embedded".into(), clock);
        Self::new(event_loop, tasks, None, None)
    }

    pub(crate) fn is_draining(&self) -> bool {
        matches!(self.life, Life::Draining(_))
    }

    /// Checks a channel out, applies `action`, and delivers every event that follows from it.
    /// Returns `None` if the channel is gone.
    #[inline]
    pub(crate) fn drive<R>(
        &mut self,
        key: Key,
        action: impl FnOnce(&mut Driver<'_>) -> R,
    ) -> Option<R> {
        let mut core = self.channels.check_out(key)?;
        let mut driver = Driver { core: &mut core, engine: self };
        // Handlers' panics are caught closer to them. This catches the rest, such as that of a
        // message's destructor.
        let result = contain::catch(|| action(&mut driver));
        let result = result.map_err(|error| driver.panicked(None, error)).ok();
        if driver.finish() {
            self.channels.check_in(core);
        } else {
            self.channels.release(key);
            contain::run("a channel's destructor", || self.retire(core));
        }
        result
    }

    /// Applies `operation` to `channel`, starting from the handler at `from`.
    pub(crate) fn operate(&mut self, channel: &Channel, from: SlotId, operation: Operation) {
        if let Some(key) = channel.key() {
            self.drive(key, |driver| driver.apply(from, operation));
        }
    }

    pub(super) fn run_task(&mut self, task: Task) {
        self.metrics.tasks_run += 1;
        match task {
            Task::Run(task) => self.watched(|_| task()),
            Task::Internal(task) => task(self),
            Task::Register(registration) => registration.complete(self),
            Task::OnChannel(channel, operation) => self.operate(&channel, TAIL, operation),
            Task::OnHandler(at, operation) => self.operate(at.channel(), at.slot(), operation),
            Task::Poll(waker) => self.watched(|local| local.tasks.poll(waker)),
            Task::Ready(key, readiness) => {
                self.drive(key, |driver| driver.on_ready(readiness));
            }
        }
    }

    fn watched(&self, task: impl FnOnce(&Local)) {
        let outer = self.watch.as_ref().map(|watch| (watch, watch.replace(Some(Suspect::Task))));
        contain::run("a task", || task(&self.local));
        if let Some((watch, outer)) = outer {
            watch.replace(outer);
        }
    }
}
