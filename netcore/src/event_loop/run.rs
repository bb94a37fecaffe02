//! The turn of a loop: wait, then serve sockets, timers and tasks, each within a bound.

use std::mem;
use std::time::{Duration, Instant};

use super::engine::Life;
use super::{Alarm, Engine, Readiness, current};
use crate::contain;

const TASKS_PER_TURN: usize = 1024;
const TIMERS_PER_TURN: usize = 1024;
const WAKEUPS_PER_TURN: usize = 4096;
/// Replies to this many sockets are sent together. Sending evicts the handlers' code and data from
/// the processor's caches, so it is cheaper in runs, and a peer is woken once for each run.
const FLUSHES_PER_RUN: usize = 64;

impl Engine {
    pub(super) fn run(mut self) {
        let _entered = current::enter(&self.local);
        let mut ready = Vec::new();
        while !self.may_stop() {
            if let Err(error) = self.wait(&mut ready) {
                tracing::error!(%error, "the poller failed, so the event loop stops");
                break;
            }
            self.begin_turn();
            for (token, readiness) in ready.drain(..) {
                if let Some(key) = self.channels.key_of_token(token) {
                    self.drive(key, |driver| driver.on_ready(readiness));
                    self.converse();
                    if self.flushes.len() >= FLUSHES_PER_RUN {
                        self.settle();
                    }
                }
            }
            self.settle();
            self.finish_turn();
        }
        self.stop();
        let event_loop = self.local.event_loop.clone();
        // This closes the queue and drops what raced into it, which fails its promises.
        contain::run("a task's destructor", || drop(self));
        event_loop.0.stopped.set(());
    }

    fn wait(&mut self, ready: &mut Vec<(usize, Readiness)>) -> std::io::Result<()> {
        let shared = &self.local.event_loop.0;
        let now = Instant::now();
        self.metrics.busy += now.saturating_duration_since(self.local.now());
        self.metrics.channels = self.channels.len() as u64;
        shared.metrics.store(&self.metrics);

        shared.doorbell.fall_asleep();
        let timeout = match self.has_work() {
            true => Some(Duration::ZERO),
            false => self.next_deadline().map(|deadline| deadline.saturating_duration_since(now)),
        };
        let result = self.poller.as_mut().map_or(Ok(()), |poller| poller.wait(timeout, ready));
        shared.doorbell.wake_up();
        result
    }

    /// Whether a turn would do something now, timers aside.
    pub(crate) fn has_work(&self) -> bool {
        !(self.tasks.is_empty() && self.unfinished.is_empty() && self.wakeups.is_empty())
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let timer = self.local.timers.borrow().next_due();
        match self.life {
            Life::Draining(deadline) => Some(timer.map_or(deadline, |timer| timer.min(deadline))),
            _ => timer,
        }
    }

    pub(crate) fn begin_turn(&mut self) {
        self.local.read_clock();
        self.metrics.turns += 1;
        self.wakeups_left = WAKEUPS_PER_TURN;
    }

    /// All of a turn that does not come from the poller.
    pub(crate) fn finish_turn(&mut self) {
        if !self.unfinished.is_empty() {
            for key in mem::take(&mut self.unfinished) {
                self.drive(key, |driver| driver.continue_io());
                self.settle();
            }
        }
        self.run_timers();
        // Flushes wait for the whole batch, so many writes to one channel cost one system call.
        for _ in 0..TASKS_PER_TURN {
            let Ok(task) = self.tasks.try_recv() else { break };
            // The task may be for a child channel that the one before it opened.
            self.deliver_relays();
            contain::run("a task", || self.run_task(task));
        }
        self.settle();
        // Each keeps its parent's attributes alive.
        contain::run("a channel's destructor", || self.spare_children.clear());
    }

    fn run_timers(&mut self) {
        for _ in 0..TIMERS_PER_TURN {
            let alarm = self.local.timers.borrow_mut().pop_expired(self.local.now());
            match alarm {
                Some(Alarm::Transport(key)) => {
                    self.drive(key, |d| d.on_deadline());
                }
                Some(Alarm::Handler(key, slot)) => {
                    self.drive(key, |d| d.on_timer(slot));
                }
                Some(Alarm::Task(waker)) => contain::run("a waker", || waker.wake()),
                None => break,
            }
        }
    }

    /// Ends a batch: child channels and their parents finish talking, then handlers that asked
    /// for it are woken, and only then are sockets written.
    #[inline]
    pub(crate) fn settle(&mut self) {
        self.converse();
        while let Some(key) = self.flushes.pop_front() {
            self.drive(key, |driver| driver.on_flush_due());
            self.converse();
        }
    }

    /// All of [`settle`](Self::settle) but the writing.
    #[inline]
    fn converse(&mut self) {
        while !(self.relays.is_empty() && self.wakeups.is_empty()) {
            self.deliver_relays();
            if self.wakeups_left > 0
                && let Some((key, slot)) = self.wakeups.pop_front()
            {
                self.wakeups_left -= 1;
                self.drive(key, |driver| driver.on_wakeup(slot));
            } else {
                return;
            }
        }
    }

    #[inline]
    fn deliver_relays(&mut self) {
        while let Some(&(key, _)) = self.relays.front() {
            if self.drive(key, |driver| driver.take_relays()).is_none() {
                let undelivered = self.relays.pop_front_if(|(to, _)| *to == key);
                contain::run("a message's destructor", || drop(undelivered));
            }
        }
    }

    /// Blocks until a task comes, for a loop without a poller.
    pub(crate) fn await_task(&mut self, limit: Duration) {
        if let Ok(task) = self.tasks.recv_timeout(limit) {
            self.run_task(task);
        }
    }

    pub(super) fn orphan(&mut self) {
        if self.life == Life::Running {
            self.life = Life::Orphaned;
        }
    }

    pub(super) fn shut_down(&mut self, deadline: Instant) {
        if let Life::Draining(earlier) = &mut self.life {
            *earlier = deadline.min(*earlier);
            return;
        }
        self.life = Life::Draining(deadline);
        for key in self.channels.keys() {
            self.drive(key, |driver| driver.drain_for_shutdown());
            self.settle();
        }
    }

    fn may_stop(&self) -> bool {
        let idle = || self.channels.is_empty() && self.tasks.is_empty();
        match self.life {
            Life::Running => false,
            Life::Orphaned => idle() && self.local.tasks.is_empty(),
            Life::Draining(deadline) => idle() || deadline <= self.local.now(),
        }
    }

    /// Aborts what is left. The tasks that this causes still run, so listeners hear of it.
    pub(crate) fn stop(&mut self) {
        self.abort_channels();
        for _ in 0..self.tasks.len() {
            let Ok(task) = self.tasks.try_recv() else { break };
            contain::run("a task", || self.run_task(task));
        }
        self.abort_channels();
        self.local.tasks.clear();
        self.metrics.channels = 0;
        self.local.event_loop.0.metrics.store(&self.metrics);
    }

    fn abort_channels(&mut self) {
        for key in self.channels.keys() {
            self.drive(key, |driver| driver.abort());
        }
        self.settle();
    }
}
