//! The turn of a loop: wait, then serve sockets, timers and tasks, each within a bound.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;

use super::current::{self, Entered, Local};
use super::runtime::{Host, Inside};
use super::{EventLoop, LoopMetrics, Task};
use crate::channel::Channels;
use crate::contain;
use crate::pipeline::TAIL;
use crate::reactor::{Alarm, Clock, Poller, Reactor, Readiness, TimeSource};
use crate::task::Moment;
use crate::watchdog::{Suspect, Watch};

const TASKS_PER_TURN: usize = 1024;
const TIMERS_PER_TURN: usize = 1024;
/// A task that connects again at every refusal would keep an empty loop busy until its deadline.
const MOST_REFUSALS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Life {
    Running,
    /// Its group was dropped: it stops when it has nothing left to do.
    Orphaned,
    /// It stops when its channels have closed, or at the deadline.
    Draining(Instant),
}

/// Everything that one loop owns.
pub(crate) struct Engine {
    local: Rc<Local>,
    channels: Channels,
    tasks: Receiver<Task>,
    watch: Option<Arc<Watch>>,
    tasks_run: u64,
    busy: Duration,
    life: Life,
}

impl Engine {
    pub(super) fn new(
        event_loop: EventLoop,
        tasks: Receiver<Task>,
        poller: Option<Poller>,
        watch: Option<Arc<Watch>>,
    ) -> Self {
        let clock = Rc::new(Clock::new(event_loop.time().clone()));
        let reactor = Reactor::new(poller, clock.clone(), event_loop.remote());
        Self {
            local: Local::new(event_loop, clock),
            channels: Channels::new(reactor, watch.clone()),
            tasks,
            watch,
            tasks_run: 0,
            busy: Duration::ZERO,
            life: Life::Running,
        }
    }

    /// A loop with no thread and no poller, which a test turns by hand.
    pub(crate) fn by_hand(name: &str, time: TimeSource) -> Self {
        let (event_loop, tasks) =
            EventLoop::new(name.into(), time, None).expect("only a poller can fail");
        Self::new(event_loop, tasks, None, None)
    }

    pub(crate) fn event_loop(&self) -> &EventLoop {
        self.local.event_loop()
    }

    pub(crate) fn channels(&mut self) -> &mut Channels {
        &mut self.channels
    }

    /// Makes this the thread's current loop until the guard is dropped.
    pub(crate) fn enter(&self) -> Entered {
        current::enter(&self.local)
    }

    pub(super) fn enter_on_own_thread(&self) -> Entered {
        current::enter_on_own_thread(&self.local)
    }

    /// The life of a loop's thread. What `on_start` returns is kept until the loop's end.
    pub(super) fn run<Kept>(self, host: &Host, on_start: impl FnOnce() -> Kept) {
        let event_loop = self.event_loop().clone();
        event_loop.claim_thread();
        let _inside = host.enter();
        let _entered = self.enter_on_own_thread();
        let kept = on_start();
        self.serve(host);
        contain::run("the destructor of a thread's guard", || drop(kept));
        event_loop.set_stopped();
    }

    fn serve(mut self, host: &Host) {
        let mut refuge = None;
        let served = host.drive(&mut self).unwrap_or_else(|| self.take_turns(host, &mut refuge));
        if let Err(error) = served {
            tracing::error!(%error, "the poller failed, so the event loop stops");
        }
        self.end();
    }

    fn take_turns(&mut self, host: &Host, refuge: &mut Inside<'static>) -> io::Result<()> {
        let mut ready = Vec::new();
        while !self.may_stop() {
            self.wait(&mut ready)?;
            host.outlive(refuge);
            self.turn(&mut ready);
        }
        Ok(())
    }

    fn end(mut self) {
        self.stop();
        // This closes the queue and drops what raced into it, which fails its promises.
        contain::run("a task's destructor", || drop(self));
    }

    /// One turn of a loop that has no thread. Returns whether it may now be finished.
    #[cfg(feature = "simulation")]
    pub(crate) fn turn_by_hand(&mut self) -> bool {
        let _entered = self.enter();
        self.turn(&mut Vec::new());
        self.publish_metrics();
        self.may_stop()
    }

    #[cfg(feature = "simulation")]
    pub(crate) fn finish(self) {
        let (_entered, event_loop) = (self.enter(), self.event_loop().clone());
        self.end();
        event_loop.set_stopped();
    }

    /// Returns the time, which is the end of the turn.
    pub(super) fn account_for_turn(&mut self) -> Instant {
        let now = Instant::now();
        self.busy += now.saturating_duration_since(self.local.clock().turn_began());
        self.publish_metrics();
        now
    }

    fn wait(&mut self, ready: &mut Vec<(usize, Readiness)>) -> io::Result<()> {
        let now = self.account_for_turn();
        let local = self.local.clone();
        local.event_loop().queue().doze(|| {
            let timeout = match self.has_work() {
                true => Some(Duration::ZERO),
                false => {
                    self.next_deadline().map(|deadline| deadline.saturating_duration_since(now))
                }
            };
            self.channels.reactor().wait(timeout, ready)
        })
    }

    fn publish_metrics(&self) {
        let metrics =
            LoopMetrics { tasks_run: self.tasks_run, busy: self.busy, ..self.channels.metrics() };
        self.event_loop().publish(&metrics);
    }

    /// Whether a turn would do something now, timers aside.
    pub(crate) fn has_work(&self) -> bool {
        !self.tasks.is_empty() || self.channels.has_work()
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let timer = self.local.clock().next_due();
        match self.life {
            Life::Draining(deadline) => Some(timer.map_or(deadline, |timer| timer.min(deadline))),
            _ => timer,
        }
    }

    pub(crate) fn turn(&mut self, ready: &mut Vec<(usize, Readiness)>) {
        Moment::begin_turn();
        self.channels.begin_turn();
        self.channels.drain_latecomers();
        self.channels.serve(ready);
        self.channels.revisit();
        self.run_timers();
        // Flushes wait for the whole batch, so many writes to one channel cost one system call.
        self.run_tasks(TASKS_PER_TURN);
        self.channels.end_turn();
    }

    fn run_timers(&mut self) {
        for _ in 0..TIMERS_PER_TURN {
            match self.local.clock().pop_expired() {
                Some(Alarm::Member(key, number)) => self.channels.on_timer(key, number),
                Some(Alarm::Task(waker)) => contain::run("a waker", || waker.wake()),
                None => break,
            }
        }
    }

    fn run_tasks(&mut self, most: usize) {
        for _ in 0..most {
            let Ok(task) = self.tasks.try_recv() else { break };
            // The task may be for a child channel that the one before it opened.
            self.channels.deliver_relays();
            contain::run("a task", || self.run_task(task));
        }
    }

    /// Blocks until a task comes, for a loop without a poller.
    pub(crate) fn await_task(&mut self, limit: Duration) {
        if let Ok(task) = self.tasks.recv_timeout(limit) {
            self.run_task(task);
        }
    }

    fn run_task(&mut self, task: Task) {
        self.tasks_run += 1;
        Moment::note_input();
        match task {
            Task::Run(task) => self.watched(|_| task()),
            Task::WithChannels(task) => task(&mut self.channels),
            Task::Register(registration) => registration.complete(&mut self.channels),
            Task::OnChannel(channel, operation) => self.channels.operate(&channel, TAIL, operation),
            Task::OnHandler(at, operation) => {
                self.channels.operate(at.channel(), at.slot(), operation)
            }
            Task::Poll(waker) => self.watched(|local| local.tasks().poll(waker)),
            Task::Ready(key, readiness) => self.channels.on_ready(key, readiness),
            Task::Orphan if self.life == Life::Running => self.life = Life::Orphaned,
            Task::Orphan => {}
            Task::ShutDown(deadline) => self.shut_down(deadline),
        }
    }

    fn watched(&self, task: impl FnOnce(&Local)) {
        let outer = self.watch.as_ref().map(|watch| (watch, watch.replace(Some(Suspect::Task))));
        contain::run("a task", || task(&self.local));
        if let Some((watch, outer)) = outer {
            watch.replace(outer);
        }
    }

    fn shut_down(&mut self, deadline: Instant) {
        if let Life::Draining(earlier) = &mut self.life {
            *earlier = deadline.min(*earlier);
            return;
        }
        self.life = Life::Draining(deadline);
        self.channels.drain_all();
    }

    pub(super) fn may_stop(&self) -> bool {
        match self.life {
            Life::Running => false,
            Life::Orphaned => {
                self.channels.is_empty() && self.tasks.is_empty() && self.local.tasks().is_empty()
            }
            Life::Draining(deadline) => {
                let is_in_vain = self.tasks.is_empty() || self.channels.refused() > MOST_REFUSALS;
                self.channels.is_empty() && is_in_vain
                    || deadline <= self.local.clock().turn_began()
            }
        }
    }

    /// Ends what is left. The tasks that this causes still run, so listeners hear of it.
    pub(crate) fn stop(&mut self) {
        self.event_loop().set_shutting_down();
        self.channels.stop_all();
        self.run_tasks(self.tasks.len());
        self.channels.stop_all();
        self.local.tasks().clear();
        self.publish_metrics();
    }
}
