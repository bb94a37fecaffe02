//! The side of a channel that lives on its loop: what happens at the head and the tail of the
//! pipeline, between the handlers and the transport.

mod accepting;
mod children;
mod closing;
mod opening;
mod reading;
mod registration;
mod tail;
mod writing;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

pub use accepting::Incoming;
pub(crate) use accepting::{Acceptor, Initializer};
pub(crate) use children::Relay;
pub(crate) use opening::Role;
pub(crate) use reading::Arrival;
pub(crate) use registration::Registration;
use slab::Slab;

use self::children::{ParentLink, Seat};
use self::closing::{CloseOrder, Finisher};
use self::opening::Opening;
use self::reading::Input;
use self::writing::Output;
use crate::channel::Operation;
use crate::event_loop::{Alarm, Engine, Key, Readiness, TimerKey};
use crate::pipeline::{Chain, Event, HEAD, SlotId, TAIL};
use crate::transport::{Capture, Listener, Stream, UdpSocket};
use crate::{Channel, ChannelOptions, ChannelState, Error, Promise, contain};

/// What lies beyond a pipeline's head.
pub(crate) enum Transport {
    Opening(Box<Opening>),
    Stream(Stream),
    Listener(Box<(Listener, Arc<Acceptor>)>),
    Udp(UdpSocket),
    Child(ParentLink),
    Embedded(Capture),
    Closed,
}

impl Transport {
    pub(crate) fn opening(role: Role) -> Self {
        Self::Opening(Box::new(Opening::new(role)))
    }
}

pub(crate) struct ChannelCore {
    pub(crate) key: Key,
    pub(crate) channel: Channel,
    pub(crate) chain: Chain,
    pub(crate) input: Input,
    pub(crate) output: Output,
    transport: Transport,
    readiness: Readiness,
    close_order: CloseOrder,
    /// Handlers have heard `registered`, and not yet `unregistered`.
    registered: bool,
    /// Handlers have heard `active`, and not yet `inactive`.
    activated: bool,
    /// The channel is in the loop's list of unfinished I/O.
    unfinished: bool,
    /// All is sent, and the channel waits only for the peer to stop sending.
    lingering: bool,
    /// An error has reached the tail and asked for a close.
    faulted: bool,
    deadline: Option<TimerKey>,
    rare: Option<Box<Rare>>,
}

/// What most channels never use, kept apart so that an idle one is small.
#[derive(Default)]
struct Rare {
    /// What has arrived for a paused channel that has no socket to leave it in.
    inbox: VecDeque<Arrival>,
    children: Slab<Seat>,
    awaiting_writable: Vec<Promise>,
    awaiting_shutdown: Vec<Promise>,
    /// The other listeners of a server that accepts on every worker.
    siblings: Vec<Channel>,
    finisher: Option<Arc<Finisher>>,
}

impl ChannelCore {
    #[inline(always)]
    fn new(key: Key, channel: Channel, chain: Chain, transport: Transport) -> Self {
        channel.0.set_key(key);
        Self {
            key,
            chain,
            input: Input::new(&channel.0.options),
            output: Output::new(),
            channel,
            transport,
            readiness: Readiness::WRITABLE,
            close_order: CloseOrder::Unchecked,
            registered: false,
            activated: false,
            unfinished: false,
            lingering: false,
            faulted: false,
            deadline: None,
            rare: None,
        }
    }

    #[inline]
    fn state(&self) -> ChannelState {
        self.channel.state()
    }

    #[inline]
    fn options(&self) -> &ChannelOptions {
        &self.channel.0.options
    }

    fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }
}

/// A channel that is checked out of its loop, together with that loop.
pub(crate) struct Driver<'a> {
    pub(crate) core: &'a mut ChannelCore,
    pub(crate) engine: &'a mut Engine,
}

impl Driver<'_> {
    #[inline]
    pub(crate) fn reborrow(&mut self) -> Driver<'_> {
        Driver { core: self.core, engine: self.engine }
    }

    /// Applies an operation that came through the loop's queue.
    pub(crate) fn apply(&mut self, from: SlotId, operation: Operation) {
        let origin = if from == TAIL { HEAD } else { from };
        match operation {
            Operation::Bind(local, promise) => self.bind(from, *local, promise),
            Operation::Connect(peer, promise) => self.connect(from, *peer, promise),
            Operation::Write { message, promise, flush } => {
                self.core.channel.0.writability.arrive(Operation::transit_size(&message));
                self.write(from, message, promise);
                if flush {
                    self.flush(from);
                }
                self.update_writability();
            }
            Operation::Flush => self.flush(from),
            Operation::Read => self.read(from),
            Operation::ShutdownOutput(promise) => self.shutdown_output(from, promise),
            Operation::Disconnect(promise) => self.disconnect(from, promise),
            Operation::Close => {
                self.core.close_order = CloseOrder::Due;
                self.close(from);
                // A handler that delays the close may need to read the peer's answer.
                self.continue_reading();
            }
            Operation::Deregister(promise) => self.deregister(from, promise),
            Operation::Reregister(promise) => self.reregister(promise),
            Operation::Abort => self.abort(),
            Operation::Drain => self.fire(HEAD, Event::Drain),
            Operation::SetAutoRead(on) => self.set_auto_read(on),
            Operation::AwaitWritable(promise) => self.await_writable(promise),
            Operation::FireRead(message) => {
                self.fire(origin, Event::Read(message));
                self.fire(origin, Event::ReadComplete);
            }
            Operation::FireUserEvent(event) => self.fire(origin, Event::User(event)),
            Operation::Overflow => {
                let limit = self.core.options().max_queued_bytes;
                self.fire_and_run(Event::Error(Error::QueueFull { limit }));
                self.core.channel.0.writability.forgive();
            }
            Operation::Wake => self.wake(from),
            Operation::Run(action, promise) => match action(&mut self.context(from)) {
                Ok(()) => self.fire(HEAD, Event::Complete(promise)),
                Err(error) => self.fail(from, promise, error),
            },
        }
    }

    #[inline]
    pub(crate) fn on_ready(&mut self, readiness: Readiness) {
        self.core.readiness.merge(readiness);
        if let Transport::Opening(_) = self.core.transport {
            return self.check_connection();
        }
        if self.core.output.is_pending() {
            self.send();
            self.run();
        }
        self.receive();
    }

    pub(crate) fn continue_io(&mut self) {
        self.core.unfinished = false;
        self.on_ready(Readiness::default());
    }

    /// Comes back to this channel's I/O in the next turn, with no new edge from the poller.
    fn continue_next_turn(&mut self) {
        if !std::mem::replace(&mut self.core.unfinished, true) {
            self.engine.unfinished.push(self.core.key);
        }
    }

    fn set_deadline(&mut self, deadline: Instant) {
        let mut timers = self.engine.local.timers.borrow_mut();
        let alarm = Alarm::Transport(self.core.key);
        let key = *self.core.deadline.get_or_insert_with(|| timers.insert(alarm));
        timers.arm(key, deadline);
    }

    fn clear_deadline(&mut self) {
        if let Some(key) = self.core.deadline.take() {
            self.engine.local.release_timer(key);
        }
    }

    pub(crate) fn on_deadline(&mut self) {
        match self.core.transport {
            Transport::Opening(_) => self.attempt_timed_out(),
            Transport::Listener(_) => self.on_ready(Readiness::READABLE),
            _ => self.close_timed_out(),
        }
    }

    /// Delivers what is pending before the channel is checked in. Returns whether it lives on.
    #[inline]
    pub(crate) fn finish(&mut self) -> bool {
        while let Err(panic) = contain::catch(|| self.run_if_pending()) {
            self.panicked(None, panic);
        }
        if self.core.channel.is_open() {
            self.core.output.refusing = false;
            self.tidy_chain();
            return true;
        }
        while let Err(panic) = contain::catch(|| self.dismantle()) {
            self.panicked(None, panic);
        }
        false
    }
}
