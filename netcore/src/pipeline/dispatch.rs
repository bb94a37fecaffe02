//! Delivers inbound events, one callback at a time.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use super::chain::{Chain, Owed};
use super::demand::Demand;
use super::events::{EventQueue, News};
use super::flush_watch::FlushWatch;
use super::head::TheHead;
use super::skips::KnownSkips;
use super::tasks::{End, Tasks};
use super::{Callback, Context, Event, HEAD, Head, Pipeline, SlotId, Stored, TAIL};
use crate::error::{Error, Result};
use crate::message::Message;
use crate::reactor::Key;
use crate::transport::ChildEvent;
use crate::watchdog::Watch;

/// What one channel keeps of its pipeline.
pub(crate) struct Line {
    pub(super) chain: Chain,
    pub(super) demand: Demand,
    pub(super) flush_watch: FlushWatch,
}

impl Line {
    pub(crate) fn new(auto_read: bool, half_closure: bool) -> Self {
        Self {
            chain: Chain::new(),
            demand: Demand::new(auto_read, half_closure),
            flush_watch: FlushWatch::default(),
        }
    }

    /// Empties it for another channel, and keeps its memory.
    #[inline]
    pub(crate) fn renew(&mut self, auto_read: bool, half_closure: bool) {
        self.chain.clear();
        self.flush_watch.flushed();
        self.demand = Demand::new(auto_read, half_closure);
    }

    pub(crate) fn shrink(&mut self) {
        self.chain.shrink();
    }
}

/// What the pipelines of a loop share. Only one of them runs at a time.
pub(crate) struct Dispatch {
    pub(super) events: EventQueue,
    pub(super) known_skips: KnownSkips,
    /// Handlers that asked to be woken at the end of the batch.
    pub(super) wakeups: VecDeque<(Key, SlotId)>,
    pub(super) watch: Option<Arc<Watch>>,
}

impl Dispatch {
    pub(crate) fn new(watch: Option<Arc<Watch>>) -> Self {
        let (events, known_skips) = (EventQueue::default(), KnownSkips::new());
        Self { events, known_skips, wakeups: VecDeque::new(), watch }
    }

    #[inline]
    pub(crate) fn has_wakeups(&self) -> bool {
        !self.wakeups.is_empty()
    }

    #[inline]
    pub(crate) fn next_wakeup(&mut self) -> Option<(Key, SlotId)> {
        self.wakeups.pop_front()
    }
}

/// A pipeline that is running.
pub(crate) struct Dispatcher<'a> {
    pub(super) head: TheHead<'a>,
}

impl<'a> Dispatcher<'a> {
    #[inline(always)]
    pub(crate) fn new(head: TheHead<'a>) -> Self {
        Self { head }
    }

    #[inline]
    pub(super) fn line(&self) -> &Line {
        self.head.parts().0
    }

    #[inline]
    pub(super) fn line_mut(&mut self) -> &mut Line {
        self.head.parts_mut().0
    }

    #[inline]
    pub(super) fn shared(&self) -> &Dispatch {
        self.head.parts().1
    }

    #[inline]
    pub(super) fn shared_mut(&mut self) -> &mut Dispatch {
        self.head.parts_mut().1
    }

    #[inline]
    pub(super) fn reborrow(&mut self) -> Dispatcher<'_> {
        Dispatcher { head: self.head.reborrow() }
    }

    #[inline]
    pub(crate) fn context(&mut self, at: SlotId) -> Context<'_> {
        Context { pipeline: self.reborrow(), at }
    }

    #[inline]
    pub(crate) fn editor(&mut self) -> Pipeline<'_> {
        Pipeline { pipeline: self.reborrow() }
    }

    pub(crate) fn announce_writability(&mut self) {
        self.shared_mut().events.announce_writability();
    }

    #[inline]
    pub(crate) fn pass_registered(&mut self) {
        self.pass_along(Callback::Registered, || Event::Registered, |h, ctx| h.registered(ctx));
    }

    #[inline]
    pub(crate) fn pass_active(&mut self) {
        self.pass_along(Callback::Active, || Event::Active, |h, ctx| h.active(ctx));
    }

    #[inline]
    pub(super) fn pass_read_complete(&mut self) {
        self.pass_along(
            Callback::ReadComplete,
            || Event::ReadComplete,
            |h, ctx| h.read_complete(ctx),
        );
    }

    #[inline]
    pub(crate) fn pass_inactive(&mut self) {
        self.pass_along(Callback::Inactive, || Event::Inactive, |h, ctx| h.inactive(ctx));
    }

    #[inline]
    pub(crate) fn pass_unregistered(&mut self) {
        self.pass_along(
            Callback::Unregistered,
            || Event::Unregistered,
            |h, ctx| h.unregistered(ctx),
        );
    }

    /// Queues an event. It is delivered by [`run`](Self::run), once no callback is running.
    #[inline]
    pub(crate) fn fire(&mut self, origin: SlotId, event: Event) {
        let (line, dispatch, _) = self.head.parts_mut();
        dispatch.events.push(&line.chain, origin, event);
    }

    /// Delivers an event of the transport, and all that follows from it.
    #[inline]
    pub(crate) fn fire_and_run(&mut self, event: Event) {
        self.fire(HEAD, event);
        self.run();
    }

    /// Like [`fire_and_run`](Self::fire_and_run), for an event that most handlers only pass on and
    /// that ends at the tail. While they do, it goes straight from one to the next. Every stream of
    /// HTTP/2 sees five of these.
    #[inline]
    fn pass_along(
        &mut self,
        which: Callback,
        event: impl Fn() -> Event,
        callback: impl Fn(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) {
        if self.has_pending() || !self.line().chain.skipped_by_all.has(which) {
            self.walk(which, event, callback);
        }
    }

    #[inline(never)]
    fn walk(
        &mut self,
        which: Callback,
        event: impl Fn() -> Event,
        callback: impl Fn(&mut dyn Stored, &mut Context<'_>) -> Result<()>,
    ) {
        if self.has_pending() {
            return self.fire_and_run(event());
        }
        let (kind, mut origin) = (mem::discriminant(&event()), HEAD);
        while let Some(at) = self.line().chain.after(origin) {
            if !self.line().chain[at].skips.has(which) {
                self.notify(at, &callback);
                if !self.shared_mut().events.take_if_alone(at, kind) {
                    return self.run_if_pending();
                }
            }
            origin = at;
        }
    }

    #[inline]
    pub(crate) fn has_pending(&self) -> bool {
        !self.shared().events.is_empty()
    }

    /// Delivers every queued event. It is never called inside a callback.
    pub(crate) fn run(&mut self) {
        loop {
            let events = &mut self.shared_mut().events;
            if events.has_news() {
                self.deliver_news();
            } else if let Some((origin, message)) = events.pop_read() {
                self.deliver_read(origin, message);
            } else if let Some(origin) = events.pop_resume() {
                self.resume(origin);
            } else if events.is_empty() {
                return;
            } else {
                self.deliver_next();
            }
        }
    }

    #[inline]
    pub(crate) fn run_if_pending(&mut self) {
        if self.has_pending() {
            self.run();
        }
    }

    #[cold]
    fn deliver_news(&mut self) {
        let (line, dispatch, _) = self.head.parts_mut();
        match dispatch.events.pop_news(&line.chain) {
            Some(News::Greeting(at)) => self.greet(at),
            Some(News::Writability(origin)) => self.deliver(origin, Event::WritabilityChanged),
            None => {}
        }
    }

    #[inline(never)]
    fn deliver_next(&mut self) {
        if let Some((origin, event)) = self.shared_mut().events.pop() {
            self.deliver(origin, event);
        }
    }

    #[inline(never)]
    pub(super) fn greet(&mut self, at: SlotId) {
        self.line_mut().chain.mark_greeted(at);
        self.notify(at, |handler, ctx| handler.added(ctx));
    }

    #[inline(always)]
    fn deliver_read(&mut self, origin: SlotId, message: Message) {
        match self.line().chain.after(origin) {
            Some(at) if !self.is_occupied(at) => {
                self.line_mut().demand.before_read();
                self.notify(at, |handler, ctx| handler.read(ctx, message));
                self.line_mut().demand.after_read(at);
            }
            receiver => self.divert(receiver, message),
        }
    }

    /// Deals with a message whose receiver has no room for it, or that has none.
    #[cold]
    fn divert(&mut self, receiver: Option<SlotId>, message: Message) {
        if let Some(at) = receiver {
            return self.add_to_backlog(at, Event::Read(message));
        }
        self.line_mut().demand.satisfy();
        self.head.reach_tail(Event::Read(message));
    }

    #[inline]
    fn resume(&mut self, at: SlotId) {
        if self.line().chain[at].is_live() {
            self.notify(at, |handler, ctx| handler.resume(ctx));
        }
    }

    fn deliver(&mut self, origin: SlotId, event: Event) {
        let (at, event) = match event {
            Event::Read(message) => return self.deliver_read(origin, message),
            Event::Resume => return self.resume(origin),
            Event::Complete(promise) => return promise.succeed(),
            Event::Unhandled(error) => return self.head.reach_tail(Event::Error(error)),
            Event::Removed => return self.dismiss(origin),
            Event::InputClosed if self.end_of_input_waits(origin) => return,
            Event::InputClosed if self.end_waits_for_tasks(origin, End::OfInput) => return,
            Event::Drain if self.end_waits_for_tasks(origin, End::Drain) => return,
            Event::Repeat(origin, end) => return self.fire(origin, end.into()),
            Event::Tasks => return self.step_tasks(origin),
            // A handler that panicked may be in no state to hear of it.
            Event::Failed(error @ Error::Panicked(_)) => {
                return self.fire(origin, Event::Error(error));
            }
            Event::Failed(error) | Event::TaskFailed(error)
                if self.line().chain[origin].is_live() =>
            {
                return self.notify_error(origin, error);
            }
            Event::Failed(error) | Event::TaskFailed(error) => {
                (self.line().chain.after(origin), Event::Error(error))
            }
            event => (self.line().chain.after(origin), event),
        };
        let Some(at) = at else { return self.head.reach_tail(event) };
        let is_behind_messages = matches!(event, Event::User(_) | Event::Error(_))
            && self.line().chain[at].tasks().is_some_and(Tasks::has_backlog)
            && self.head.channel().is_active();
        if is_behind_messages {
            return self.add_to_backlog(at, event);
        }
        self.deliver_to(at, event);
    }

    #[inline]
    pub(super) fn deliver_to(&mut self, at: SlotId, event: Event) {
        match event {
            Event::Error(error) => self.notify_error(at, error),
            event => self.notify(at, |handler, ctx| match event {
                Event::Registered => handler.registered(ctx),
                Event::Read(message) => handler.read(ctx, message),
                Event::ReadComplete => handler.read_complete(ctx),
                Event::Active => handler.active(ctx),
                Event::User(event) => handler.user_event(ctx, event),
                Event::WritabilityChanged => handler.writability_changed(ctx),
                Event::InputClosed => handler.input_closed(ctx),
                Event::Drain => handler.drain(ctx),
                Event::Inactive => handler.inactive(ctx),
                Event::Unregistered => handler.unregistered(ctx),
                _ => unreachable!("other events were delivered above"),
            }),
        }
    }

    pub(crate) fn on_timer(&mut self, at: SlotId) {
        if at == TAIL {
            self.flush_overdue();
        } else if self.line().chain[at].is_live() {
            self.notify(at, |handler, ctx| handler.timer(ctx));
        }
    }

    pub(crate) fn on_wakeup(&mut self, at: SlotId) {
        if self.line_mut().chain[at].owed.set(Owed::Woken, false) {
            self.wake(at);
        }
    }

    pub(crate) fn wake(&mut self, at: SlotId) {
        let slot = &self.line().chain[at];
        if let Some(handle) = slot.handle() {
            handle.rearm_waker();
        }
        if slot.is_live() {
            self.notify(at, |handler, ctx| handler.woken(ctx));
        }
    }

    pub(crate) fn notify_child_event(&mut self, owner: SlotId, tag: u64, event: ChildEvent) {
        self.notify(owner, |handler, ctx| handler.child_event(ctx, tag, event));
    }

    pub(crate) fn handler_names(&self) -> Vec<&str> {
        self.line().chain.names().collect()
    }
}
