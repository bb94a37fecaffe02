//! The handle through which any thread reaches a loop.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Poll, Waker};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};
use std::{fmt, io};

use crossbeam_channel::Receiver;

use super::metrics::Published;
use super::{LoopMetrics, Task, current};
use crate::contain;
use crate::error::{Error, Result};
use crate::future::Latch;
use crate::reactor::{Key, Poller, Queue, Readiness, Remote, TimeSource, deadline_after};
use crate::task::{JoinHandle, sleep_until, spawn_on};

/// A handle to one event loop: a thread that serves channels, timers and tasks.
///
/// Clones are cheap, and equal if they name the same loop. Tasks from one thread run in the
/// order submitted, in order with that thread's operations on the loop's channels.
#[derive(Clone)]
#[doc(alias = "EventExecutor")]
pub struct EventLoop(Arc<Shared>);

struct Shared {
    name: Arc<str>,
    queue: Queue<Task>,
    time: TimeSource,
    thread: OnceLock<ThreadId>,
    metrics: Published,
    shutting_down: AtomicBool,
    stopped: Latch<()>,
}

impl Remote for Shared {
    fn notify(&self, key: Key, readiness: Readiness) {
        let _ = self.queue.push(Task::Ready(key, readiness));
    }
}

impl EventLoop {
    pub(super) fn new(
        name: Arc<str>,
        time: TimeSource,
        poller: Option<&Poller>,
    ) -> io::Result<(Self, Receiver<Task>)> {
        let (queue, tasks) = Queue::new(poller)?;
        let shared = Shared {
            name,
            queue,
            time,
            thread: OnceLock::new(),
            metrics: Published::default(),
            shutting_down: AtomicBool::new(false),
            stopped: Latch::new(),
        };
        Ok((Self(Arc::new(shared)), tasks))
    }

    /// The loop that this thread is running, if any.
    pub fn current() -> Option<Self> {
        current::get().map(|local| local.event_loop().clone())
    }

    /// Whether this is the loop's own thread.
    #[doc(alias = "inEventLoop")]
    pub fn is_current(&self) -> bool {
        match self.0.thread.get() {
            Some(own) => *own == thread::current().id(),
            // The loops of a simulation take turns on one thread.
            None => current::get().is_some_and(|local| local.event_loop() == self),
        }
    }

    /// Whether the loop has been [asked to shut down](crate::EventLoopGroup::shutdown_gracefully),
    /// or has stopped. Code that connects again after a failure should ask this first.
    #[doc(alias = "isShuttingDown")]
    pub fn is_shutting_down(&self) -> bool {
        self.0.shutting_down.load(Ordering::Acquire)
    }

    /// The name of the loop and of its thread.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Runs `task` on the loop. A panic in it is logged and costs nothing else.
    ///
    /// # Errors
    /// [`Error::ShutDown`] if the loop has stopped.
    pub fn execute(&self, task: impl FnOnce() + Send + 'static) -> Result<()> {
        if self.submit(Task::Run(Box::new(task))) { Ok(()) } else { Err(Error::ShutDown) }
    }

    /// Runs `future` on the loop. From the loop's own thread,
    /// [`spawn_local`](crate::task::spawn_local) also takes futures that are not `Send`.
    #[doc(alias = "submit")]
    pub fn spawn<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future<Output: Send> + Send + 'static,
    {
        spawn_on(self, future)
    }

    /// Runs `task` on the loop once `delay` has passed.
    pub fn schedule(&self, delay: Duration, task: impl FnOnce() + Send + 'static) -> Timer {
        let deadline = deadline_after(self.now(), delay);
        Timer(self.spawn(async move {
            sleep_until(deadline).await;
            task();
        }))
    }

    /// Runs `task` on the loop every `period`, first after one period, until it is cancelled.
    /// Runs that a busy loop misses are skipped, not made up, and a panic costs one run.
    #[doc(alias = "scheduleAtFixedRate")]
    pub fn schedule_repeating(
        &self,
        period: Duration,
        mut task: impl FnMut() + Send + 'static,
    ) -> Timer {
        // A zero period would never let the task yield.
        let period = period.max(Duration::from_nanos(1));
        let event_loop = self.clone();
        let mut deadline = deadline_after(self.now(), period);
        Timer(self.spawn(async move {
            loop {
                sleep_until(deadline).await;
                contain::run("a repeating timer", &mut task);
                let now = event_loop.now();
                deadline = deadline_after(deadline, period);
                if deadline <= now {
                    deadline = deadline_after(now, period);
                }
            }
        }))
    }

    /// The loop's counters as of its last turn.
    pub fn metrics(&self) -> LoopMetrics {
        self.0.metrics.load(self.0.queue.len() as u64)
    }

    /// Queues `task`, or drops it and returns false if the loop has stopped.
    #[inline]
    pub(crate) fn submit(&self, task: Task) -> bool {
        self.0.queue.push(task).is_ok()
    }

    /// Reads the loop's clock afresh.
    pub(crate) fn now(&self) -> Instant {
        self.0.time.read()
    }

    #[inline]
    pub(crate) fn queue(&self) -> &Queue<Task> {
        &self.0.queue
    }

    pub(crate) fn time(&self) -> &TimeSource {
        &self.0.time
    }

    pub(super) fn remote(&self) -> Arc<dyn Remote> {
        self.0.clone()
    }

    pub(crate) fn claim_thread(&self) {
        self.0.thread.get_or_init(|| thread::current().id());
    }

    pub(super) fn publish(&self, metrics: &LoopMetrics) {
        self.0.metrics.store(metrics);
    }

    pub(super) fn set_shutting_down(&self) {
        self.0.shutting_down.store(true, Ordering::Release);
    }

    pub(super) fn set_stopped(&self) {
        self.0.stopped.set(());
    }

    pub(super) fn has_stopped(&self) -> bool {
        self.0.stopped.peek(|()| ()).is_some()
    }

    pub(super) fn poll_stopped(&self, waker: &Waker) -> Poll<()> {
        self.0.stopped.poll(waker, |()| ())
    }
}

impl PartialEq for EventLoop {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for EventLoop {}

impl fmt::Debug for EventLoop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("EventLoop").field(&self.name()).finish()
    }
}

/// A scheduled task. Dropping it leaves the task scheduled.
#[derive(Debug)]
#[doc(alias = "ScheduledFuture")]
pub struct Timer(JoinHandle<()>);

impl Timer {
    /// Stops the task from running again. From another thread, a run may already have begun.
    pub fn cancel(&self) {
        self.0.cancel();
    }

    /// Whether the task has run for the last time, or its cancellation has taken effect.
    pub fn is_done(&self) -> bool {
        self.0.is_done()
    }
}
