//! The side of a channel that lives on its loop, where it joins one pipeline to one transport.
//!
//! The state has four owners, each with private fields: the [`Lifecycle`], the [`Transport`], the
//! pipeline's [`Line`], and the [`Output`]. The methods of [`OnLoop`] only carry events among them.

#[cfg(feature = "quic")]
mod carrying;
mod channels;
mod children;
mod closing;
mod head;
mod opening;
mod output;
mod reading;
mod registration;
mod tail;
mod writing;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

pub(crate) use channels::Channels;
pub(crate) use registration::{Registration, Start};

use self::children::Seats;
use self::closing::{CloseOrder, Finisher};
use self::opening::Attempt;
use self::output::{Losses, Output};
use self::registration::Heard;
use super::ending::Cause;
use super::{Acceptor, Channel, Operation};
use crate::contain;
use crate::error::Error;
use crate::future::Promise;
use crate::lifecycle::{Event as Life, Lifecycle, Step};
use crate::pipeline::{Dispatcher, Event, HEAD, Head, Line, SlotId, TAIL};
use crate::reactor::{Clock, Key, Readiness, TimerKey};
use crate::transport::{Arrival, Transport};

/// All that a loop keeps of one channel.
struct Core {
    key: Key,
    channel: Channel,
    line: Line,
    lifecycle: Lifecycle,
    transport: Transport,
    output: Output,
    readiness: Readiness,
    heard: Heard,
    close_order: CloseOrder,
    /// It is in the reactor's list of unfinished work.
    revisit_due: bool,
    deadline: Option<TimerKey>,
    rare: Option<Box<Rare>>,
}

/// What most channels never use, kept apart so that an idle one is small.
#[derive(Default)]
struct Rare {
    attempt: Option<Box<Attempt>>,
    acceptor: Option<Arc<Acceptor>>,
    /// What has arrived for a paused channel that has no socket to leave it in.
    inbox: VecDeque<Arrival>,
    children: Seats,
    awaiting_writable: Vec<Promise>,
    awaiting_shutdown: Vec<Promise>,
    losses: Losses,
    /// Until when a close that is to be a reset waits for its acknowledgement.
    reset_by: Option<Instant>,
    /// An error has reached the tail and asked for a close.
    faulted: bool,
    /// The other listeners of a server that accepts on every worker.
    siblings: Vec<Channel>,
    finisher: Option<Arc<Finisher>>,
}

impl Rare {
    /// Whether a client that has connected can do without it.
    fn is_unused(&self) -> bool {
        let Self { attempt: None, acceptor: None, faulted: false, finisher: None, .. } = self
        else {
            return false;
        };
        let is_awaited = !(self.awaiting_writable.is_empty() && self.awaiting_shutdown.is_empty());
        !is_awaited && self.inbox.is_empty() && self.children.is_empty() && self.losses.is_empty()
    }
}

impl Core {
    fn new(key: Key, channel: Channel, line: Line, transport: Transport) -> Self {
        channel.0.set_key(key);
        Self {
            key,
            channel,
            line,
            lifecycle: Lifecycle::new(),
            transport,
            output: Output::new(),
            readiness: Readiness::WRITABLE,
            heard: Heard::default(),
            close_order: CloseOrder::Unchecked,
            revisit_due: false,
            deadline: None,
            rare: None,
        }
    }

    /// Makes that of a closed channel as [new](Self::new), with the same channel and line.
    #[inline]
    fn renew(&mut self, key: Key, transport: Transport) {
        self.channel.0.set_key(key);
        (self.key, self.transport, self.output) = (key, transport, Output::new());
        (self.lifecycle, self.readiness) = (Lifecycle::new(), Readiness::WRITABLE);
        (self.heard, self.close_order) = (Heard::default(), CloseOrder::Unchecked);
        (self.revisit_due, self.deadline) = (false, None);
    }

    fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }
}

/// A channel that is checked out of its loop, together with that loop.
pub(crate) struct OnLoop<'a> {
    core: &'a mut Core,
    site: &'a mut Channels,
}

impl OnLoop<'_> {
    #[inline]
    fn pipeline(&mut self) -> Dispatcher<'_> {
        Dispatcher::new(self.reborrow())
    }

    #[inline]
    fn clock(&self) -> &Clock {
        self.site.io.reactor().clock()
    }

    #[inline]
    fn fire(&mut self, event: Event) {
        self.pipeline().fire(HEAD, event);
    }

    fn fail(&mut self, promise: Promise, error: Error) {
        self.pipeline().fail(HEAD, promise, error);
    }

    /// Tells the lifecycle what has happened, and does what follows. It runs no callback.
    #[inline(always)]
    fn advance(&mut self, event: Life) {
        match self.core.lifecycle.on(event) {
            Step::Nothing => {}
            step => self.take(step, None),
        }
    }

    /// Applies an operation that came through the loop's queue.
    fn apply(&mut self, from: SlotId, operation: Operation) {
        let origin = if from == TAIL { HEAD } else { from };
        match operation {
            Operation::Bind(local, promise) => self.pipeline().bind(from, *local, promise),
            Operation::Connect(peer, promise) => self.pipeline().connect(from, *peer, promise),
            Operation::Write { message, promise, flush } => {
                self.write_from_queue(from, message, promise, flush)
            }
            Operation::Flush => self.pipeline().flush(from),
            Operation::Read => self.pipeline().read(from),
            Operation::ShutdownOutput(promise) => self.pipeline().shutdown_output(from, promise),
            Operation::Disconnect(promise) => self.pipeline().disconnect(from, promise),
            Operation::Close(watch) => {
                drop(watch);
                self.close_in_its_turn(from);
            }
            Operation::CloseWithReset(watch) => {
                self.core.channel.0.cause.note(Cause::ABORTED);
                self.apply(from, Operation::Close(watch));
            }
            Operation::Drain(watch) => {
                drop(watch);
                self.drain();
            }
            Operation::Abort => self.abort_transport(None),
            Operation::Deregister(promise) => self.pipeline().deregister(from, promise),
            Operation::Reregister(promise) => self.reregister(promise),
            Operation::SetAutoRead(on) => self.pipeline().set_auto_read(on),
            Operation::AwaitWritable(promise) => self.await_writable(promise),
            Operation::FireRead(message) => {
                self.pipeline().fire(origin, Event::Read(message));
                self.pipeline().fire(origin, Event::ReadComplete);
            }
            Operation::FireUserEvent(event) => self.pipeline().fire(origin, Event::User(event)),
            Operation::Overflow => self.report_overflow(),
            Operation::Wake => self.pipeline().wake(from),
            Operation::Membership(change, promise) => {
                promise.complete(self.core.transport.change_membership(*change));
            }
            Operation::AddSibling(listener, promise) => {
                self.core.rare().siblings.push(listener);
                promise.succeed();
            }
            Operation::Run(action, promise) => match action(&mut self.pipeline().context(from)) {
                Ok(()) => self.fire(Event::Complete(promise)),
                Err(error) => self.pipeline().fail(from, promise, error),
            },
        }
    }

    #[inline(always)]
    fn on_ready(&mut self, readiness: Readiness) {
        self.core.readiness.merge(readiness);
        if self.core.lifecycle.is_opening() {
            return self.check_connection();
        }
        if self.core.readiness.failed {
            self.check_failure();
        }
        if self.core.output.is_pending() {
            self.send();
            self.pipeline().run();
        }
        self.receive(self.core.transport.reads_per_turn());
    }

    /// Comes back to this channel's I/O in the next turn, with no new edge from the poller.
    fn continue_next_turn(&mut self) {
        if !std::mem::replace(&mut self.core.revisit_due, true) {
            self.site.io.reactor_mut().revisit(self.core.key);
        }
    }

    fn on_revisit(&mut self) {
        self.core.revisit_due = false;
        if self.core.lifecycle.is_broken() {
            self.forgive_dropped_writes();
        }
        self.on_ready(Readiness::default());
    }

    /// The channel's own timer has the number of the head, where no handler is.
    fn set_deadline(&mut self, deadline: Instant) {
        self.site.io.reactor().clock().arm(
            &mut self.core.deadline,
            (self.core.key, HEAD),
            deadline,
        );
    }

    #[inline]
    fn clear_deadline(&mut self) {
        if let Some(timer) = self.core.deadline.take() {
            self.clock().release(timer);
        }
    }

    fn on_timer(&mut self, number: SlotId) {
        if number != HEAD {
            return self.pipeline().on_timer(number);
        } else if self.core.lifecycle.is_opening() {
            return self.attempt_timed_out();
        } else if self.poll_acknowledgement() {
            return;
        } else if self.core.lifecycle.is_broken() && self.core.transport.outlives_output() {
            return self.set_deadline(self.clock().after(self.close_timeout()));
        }
        match self.core.lifecycle.on(Life::Deadline) {
            // A listener has rested.
            Step::Nothing => self.on_ready(Readiness::READABLE),
            step => self.take(step, None),
        }
    }

    /// Delivers what is pending before the channel is checked in. Returns whether it lives on.
    #[inline(always)]
    fn finish(&mut self) -> bool {
        let is_in_order = !self.pipeline().has_pending()
            && !self.core.lifecycle.awaits_delivery()
            && self.core.channel.is_open();
        if is_in_order { self.rest() } else { self.finish_otherwise() }
    }

    #[inline]
    fn rest(&mut self) -> bool {
        self.core.output.accept_again();
        self.pipeline().tidy_chain();
        self.pipeline().watch_flush();
        true
    }

    #[inline(never)]
    fn finish_otherwise(&mut self) -> bool {
        self.contained(|this| this.pipeline().run_if_pending());
        if self.core.lifecycle.awaits_delivery() {
            if self.core.lifecycle.is_broken() {
                self.contained(Self::settle_failure);
            }
            self.contained(Self::check_delivery);
        }
        if self.core.channel.is_open() {
            return self.rest();
        }
        self.contained(Self::dismantle);
        self.conclude()
    }

    /// Handlers' panics are caught closer to them. This catches the rest, such as that of a
    /// message's destructor, and has `work` go on where it was.
    #[inline]
    fn contained(&mut self, work: impl Fn(&mut Self)) {
        while let Err(panic) = contain::catch(|| work(self)) {
            self.pipeline().panicked(None, panic);
        }
    }
}
