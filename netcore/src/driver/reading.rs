//! Taking input from the transport, for as long as the pipeline wants it.

use std::io;
use std::mem;

use super::closing::CloseOrder;
use super::{Driver, Transport};
use crate::channel::Operation;
use crate::pipeline::{Callback, ChildEvent, Event, HEAD, SlotId};
use crate::{ChannelOptions, ChannelState, Message};

/// With a full buffer each, this many reads leave other channels their turn.
const READS_PER_TURN: usize = 8;
const DATAGRAMS_PER_TURN: usize = 64;

pub(crate) struct Input {
    pub(crate) auto_read: bool,
    /// A manual read waits for its message.
    pub(crate) demanded: bool,
    /// The running `read` callback has not kept its message for good.
    pub(crate) passed_on: bool,
    pub(crate) half_closure: bool,
    /// The transport has no more to give.
    pub(super) ended: bool,
    /// Handlers are owed a `read_complete`.
    batch_open: bool,
    /// How many handlers hold reads.
    holds: u16,
}

impl Input {
    pub(super) fn new(options: &ChannelOptions) -> Self {
        Self {
            auto_read: options.auto_read,
            demanded: false,
            passed_on: false,
            half_closure: options.half_closure,
            ended: false,
            batch_open: false,
            holds: 0,
        }
    }
}

/// Input for a channel that has no socket, in the order that it must be delivered.
pub(crate) enum Arrival {
    /// A message and its flow-control credit.
    Read(Message, usize),
    Event(Message),
    InputClosed,
    Close,
}

impl Driver<'_> {
    #[inline]
    fn is_reading(&self) -> bool {
        let core = &*self.core;
        (core.input.auto_read || core.input.demanded)
            && core.state() == ChannelState::Active
            && core.registered
            && core.close_order != CloseOrder::Queued
    }

    #[inline]
    pub(super) fn wants_input(&self) -> bool {
        self.is_reading() && self.core.input.holds == 0
    }

    #[inline]
    pub(crate) fn may_fire_read(&mut self, at: SlotId) -> bool {
        let chain = &self.core.chain;
        let held =
            self.core.input.holds > 0 && chain.live_after(at).any(|later| chain[later].holds_reads);
        let may = self.is_reading() && !held;
        self.core.chain[at].parked = !may;
        self.core.input.passed_on = true;
        may
    }

    pub(crate) fn set_auto_read(&mut self, on: bool) {
        for sibling in self.core.rare.iter().flat_map(|rare| &rare.siblings) {
            sibling.submit(Operation::SetAutoRead(on));
        }
        self.core.input.demanded = false;
        if !mem::replace(&mut self.core.input.auto_read, on) && on {
            self.continue_reading();
        }
    }

    pub(crate) fn head_read(&mut self) {
        if !self.core.input.auto_read {
            self.core.input.demanded = true;
            self.core.input.passed_on = true;
            self.continue_reading();
        }
    }

    pub(crate) fn hold_reads(&mut self, at: SlotId) {
        let slot = &mut self.core.chain[at];
        if slot.is_live() && !mem::replace(&mut slot.holds_reads, true) {
            self.core.input.holds += 1;
        }
    }

    #[inline]
    pub(crate) fn release_reads(&mut self, at: SlotId) {
        if mem::take(&mut self.core.chain[at].holds_reads) {
            self.core.input.holds -= 1;
            self.continue_reading();
        }
    }

    /// Resumes the decoders that were told to stop, and then the transport.
    pub(super) fn continue_reading(&mut self) {
        if !self.is_reading() {
            return;
        }
        let (mut at, mut resumed) = (HEAD, false);
        while let Some(next) = { self.core.chain.live_after(at).next() } {
            at = next;
            if mem::take(&mut self.core.chain[at].parked) {
                self.fire(at, Event::Resume);
                resumed = true;
            }
        }
        // What they deliver is a batch too, whose replies someone may flush at its end.
        if resumed && !self.core.input.batch_open {
            self.fire(HEAD, Event::ReadComplete);
        }
        if self.core.readiness.readable || self.has_arrivals() {
            self.continue_next_turn();
        }
    }

    #[inline]
    pub(super) fn deliver_input(&mut self, message: Message) {
        self.core.input.batch_open = true;
        self.fire_and_run(Event::Read(message));
    }

    #[inline]
    pub(crate) fn end_read_batch(&mut self) {
        if mem::take(&mut self.core.input.batch_open) {
            self.pass_along(Event::ReadComplete, Callback::ReadComplete, |handler, ctx| {
                handler.read_complete(ctx)
            });
        }
    }

    fn end_input(&mut self) {
        self.end_read_batch();
        self.core.input.ended = true;
        self.core.readiness.readable = false;
        self.fire_and_run(Event::InputClosed);
        self.close_if_both_ways_ended();
    }

    /// Delivers what the transport has, within this turn's share.
    #[inline]
    pub(super) fn receive(&mut self) {
        match self.core.transport {
            Transport::Stream(_) if self.core.state() == ChannelState::Closing => {
                self.discard_input()
            }
            Transport::Stream(_) => self.receive_with(READS_PER_TURN, Self::read_stream),
            Transport::Udp(_) => self.receive_with(DATAGRAMS_PER_TURN, Self::read_datagram),
            Transport::Listener(_) => self.accept_connections(),
            Transport::Child(_) | Transport::Embedded(_) => self.deliver_arrivals(),
            Transport::Opening(_) | Transport::Closed => {}
        }
    }

    #[inline]
    pub(super) fn receive_with(&mut self, share: usize, read_once: impl Fn(&mut Self)) {
        let can_read = |this: &Self| {
            this.core.readiness.readable && !this.core.input.ended && this.wants_input()
        };
        for _ in 0..share {
            if !can_read(self) {
                break;
            }
            read_once(self);
        }
        self.end_read_batch();
        if can_read(self) {
            self.continue_next_turn();
        }
    }

    #[inline]
    fn read_stream(&mut self) {
        let Transport::Stream(stream) = &self.core.transport else { return };
        match stream.read(&mut self.engine.buffers) {
            Ok((bytes, _)) if bytes.is_empty() => self.end_input(),
            Ok((bytes, drained)) => {
                // A short read saves the call that would block.
                self.core.readiness.readable = !drained || self.core.readiness.read_until_blocked;
                self.engine.metrics.bytes_read += bytes.len() as u64;
                self.deliver_input(Message::new(bytes));
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.core.readiness.readable = false
            }
            Err(error) => {
                self.end_read_batch();
                self.fail_transport(error.into());
            }
        }
    }

    fn read_datagram(&mut self) {
        let Transport::Udp(socket) = &self.core.transport else { return };
        match socket.receive(&mut self.engine.buffers) {
            Ok(datagram) => {
                let size = datagram.data().len();
                self.engine.metrics.bytes_read += size as u64;
                self.deliver_input(Message::new(datagram).with_size(size));
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.core.readiness.readable = false
            }
            // An ICMP report about an earlier datagram. The socket still works.
            Err(error) => self.fire_and_run(Event::Error(error.into())),
        }
    }

    /// While a channel closes, its input is read and dropped: the peer may not read until it has
    /// finished writing. Returns with the channel closed if it was only lingering for that.
    pub(super) fn discard_input(&mut self) {
        for _ in 0..READS_PER_TURN {
            let Transport::Stream(stream) = &self.core.transport else { return };
            if !self.core.readiness.readable || self.core.input.ended {
                return;
            }
            match stream.discard(&mut self.engine.buffers) {
                Ok(1..) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.core.readiness.readable = false
                }
                Ok(0) | Err(_) => {
                    self.core.input.ended = true;
                    return self.close_if_sent();
                }
            }
        }
        self.continue_next_turn();
    }

    fn has_arrivals(&self) -> bool {
        self.core.rare.as_ref().is_some_and(|rare| !rare.inbox.is_empty())
    }

    /// Delivers `arrival` now if nothing is before it and the channel is reading.
    #[inline]
    pub(crate) fn arrive(&mut self, arrival: Arrival) {
        match (self.core.state(), arrival) {
            (ChannelState::Closing, Arrival::Close) => self.terminate(None),
            (ChannelState::Closing | ChannelState::Closed, _) => {}
            (_, arrival) if !self.has_arrivals() && self.may_deliver(&arrival) => {
                self.deliver_arrival(arrival)
            }
            (_, arrival) => self.core.rare().inbox.push_back(arrival),
        }
    }

    fn may_deliver(&self, arrival: &Arrival) -> bool {
        let chain = &self.core.chain;
        match arrival {
            Arrival::Read(..) | Arrival::InputClosed => self.wants_input(),
            // These wait for messages only, among them those still inside a decoder.
            Arrival::Event(_) | Arrival::Close => {
                !chain.live_after(HEAD).any(|at| chain[at].parked)
            }
        }
    }

    fn deliver_arrivals(&mut self) {
        while let Some(next) = self.core.rare.as_ref().and_then(|rare| rare.inbox.front())
            && self.may_deliver(next)
            && let Some(next) = self.core.rare().inbox.pop_front()
        {
            self.deliver_arrival(next);
        }
        self.end_read_batch();
    }

    #[inline]
    fn deliver_arrival(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::Read(message, credit) => {
                if credit > 0 {
                    self.tell_parent(ChildEvent::Consumed(credit));
                }
                self.deliver_input(message);
            }
            Arrival::Event(event) => self.fire_and_run(Event::User(event)),
            Arrival::InputClosed => self.end_input(),
            Arrival::Close => {
                self.end_read_batch();
                self.terminate(None);
            }
        }
    }
}
