//! Tasks that belong to a handler, and the events that wait for them.
//!
//! A handler that has tasks is served in steps, one for each [`Event::Tasks`]. Whatever a step
//! causes is therefore delivered before the next step, and all steps come before the next event of
//! an earlier handler.

use std::collections::VecDeque;
use std::mem;

use super::demand::Hold;
use super::task_set::TaskSet;
use super::{Dispatcher, Event, HEAD, Head, SlotId, TAIL};
use crate::channel::ContextHandle;
use crate::contain;

/// An event that waits until no handler up to its receiver has a task.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    OfInput,
    Drain,
}

impl From<End> for Event {
    fn from(end: End) -> Self {
        match end {
            End::OfInput => Self::InputClosed,
            End::Drain => Self::Drain,
        }
    }
}

struct WaitingEnd {
    end: End,
    /// The handle keeps the origin's place, even if it is removed. The head has none.
    origin: Option<ContextHandle>,
}

impl WaitingEnd {
    fn origin(&self) -> SlotId {
        self.origin.as_ref().map_or(HEAD, ContextHandle::slot)
    }
}

pub(super) struct Tasks {
    pub(super) set: TaskSet,
    /// Messages that a hold came too late for, with the user events and errors behind them.
    backlog: VecDeque<Event>,
    ends: Vec<WaitingEnd>,
    step_queued: bool,
    /// The handler has had a message or an output since it last heard `read_complete` from here.
    batch_open: bool,
}

impl Tasks {
    pub(super) fn new(handler: ContextHandle) -> Self {
        let (set, backlog, ends) = (TaskSet::new(handler), VecDeque::new(), Vec::new());
        Self { set, backlog, ends, step_queued: false, batch_open: false }
    }

    pub(super) fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    fn is_busy(&self) -> bool {
        self.set.len() > 0 || self.has_backlog()
    }
}

impl Dispatcher<'_> {
    pub(super) fn tasks_mut(&mut self, at: SlotId) -> Option<&mut Tasks> {
        self.line_mut().chain[at].extras.as_mut()?.tasks.as_deref_mut()
    }

    pub(super) fn queue_step(&mut self, at: SlotId) {
        if self.tasks_mut(at).is_some_and(|tasks| !mem::replace(&mut tasks.step_queued, true)) {
            self.fire(at, Event::Tasks);
        }
    }

    pub(super) fn collect_wakeups(&mut self, at: SlotId) {
        if let Some(tasks) = self.tasks_mut(at) {
            tasks.set.collect();
            self.queue_step(at);
        }
    }

    /// Does the next thing that there is to do for the tasks of the handler at `at`.
    pub(super) fn step_tasks(&mut self, at: SlotId) {
        let is_served = self.line().chain[at].is_live() && self.head.channel().is_open();
        let batch_will_end = self.line().demand.is_batch_open();
        let Some(tasks) = self.tasks_mut(at).filter(|_| is_served) else { return };
        if tasks.set.has_due() {
            self.poll_task(at);
        } else if !tasks.set.is_full()
            && let Some(event) = tasks.backlog.pop_front()
        {
            tasks.batch_open = true;
            self.deliver_to(at, event);
        } else if mem::take(&mut tasks.batch_open) && !batch_will_end {
            self.notify(at, |handler, ctx| handler.read_complete(ctx));
        } else {
            tasks.step_queued = false;
            return self.rest(at);
        }
        self.fire(at, Event::Tasks);
    }

    fn poll_task(&mut self, at: SlotId) {
        let subject = self.line().chain[at].kind.subject;
        self.notify(at, |handler, ctx| {
            let Some(tasks) = ctx.pipeline.tasks_mut(at) else { return Ok(()) };
            let Some(outcome) = tasks.set.poll_next() else { return Ok(()) };
            tasks.batch_open = true;
            let subject = subject(handler).expect("a slot's kind is that of its handler");
            if let Err(error) = outcome.and_then(|sequel| sequel(subject, ctx)) {
                ctx.pipeline.fire(at, Event::TaskFailed(error));
            }
            Ok(())
        });
    }

    /// Lets go of whatever need no longer wait.
    fn rest(&mut self, at: SlotId) {
        let Some(tasks) = self.tasks_mut(at) else { return };
        tasks.set.rest();
        let is_full = tasks.set.is_full();
        let ends = (!tasks.is_busy()).then(|| mem::take(&mut tasks.ends));
        if !is_full {
            self.release(at, Hold::Tasks);
        }
        if let Some(ends) = ends {
            self.release_ends(at, ends);
        }
    }

    fn release_ends(&mut self, at: SlotId, ends: Vec<WaitingEnd>) {
        self.release(at, Hold::Draining);
        ends.into_iter().for_each(|waiting| self.repeat(waiting.origin(), waiting.end));
    }

    /// Fires `end` from `origin` again. It goes by way of the head, so that decoders first deliver
    /// the messages that they had to keep.
    pub(super) fn repeat(&mut self, origin: SlotId, end: End) {
        self.fire(HEAD, Event::Repeat(origin, end));
    }

    /// Keeps `event` for the handler at `at` until its tasks have made room.
    #[cold]
    pub(super) fn add_to_backlog(&mut self, at: SlotId, event: Event) {
        self.line_mut().demand.satisfy();
        let tasks = self.tasks_mut(at).expect("only a handler with tasks has a backlog");
        tasks.backlog.push_back(event);
    }

    /// Keeps the `end` that `origin` has fired, if its receiver or an earlier handler has a task.
    #[inline]
    pub(super) fn end_waits_for_tasks(&mut self, origin: SlotId, end: End) -> bool {
        self.line().demand.has_had_tasks() && self.keep_end(origin, end)
    }

    fn keep_end(&mut self, origin: SlotId, end: End) -> bool {
        let chain = &self.line().chain;
        let last = chain.after(origin).or(chain.before(TAIL)).map_or(0, |at| chain.rank(at));
        let mut so_far = chain.live_after(HEAD).take_while(|&at| chain.rank(at) <= last);
        let Some(busy) = so_far.find(|&at| chain[at].tasks().is_some_and(Tasks::is_busy)) else {
            return false;
        };
        drop(so_far);
        let handle = (origin != HEAD).then(|| self.context(origin).handle());
        if let Some(Tasks { ends, .. }) = self.tasks_mut(busy)
            && !ends.iter().any(|known| (known.origin(), known.end) == (origin, end))
        {
            ends.push(WaitingEnd { end, origin: handle });
        }
        if end == End::Drain {
            // A peer that kept sending could otherwise put it off for ever.
            self.hold(busy, Hold::Draining);
        }
        true
    }

    /// Cancels the tasks of a handler that has left, and passes on what waited for them.
    pub(super) fn dismiss_tasks(&mut self, at: SlotId) {
        let extras = self.line_mut().chain[at].extras.as_mut();
        let Some(mut tasks) = extras.and_then(|extras| extras.tasks.take()) else { return };
        if self.head.channel().is_active() || self.line().chain.after(at).is_some() {
            let has_backlog = tasks.has_backlog();
            tasks.backlog.drain(..).for_each(|event| self.fire(at, event));
            if has_backlog {
                self.fire(at, Event::ReadComplete);
            }
        }
        self.release(at, Hold::Tasks);
        if self.head.channel().is_active() {
            self.release_ends(at, mem::take(&mut tasks.ends));
        }
        if let Err(panic) = contain::catch(|| drop(tasks)) {
            self.panicked(Some(at), panic);
        }
    }
}
