//! Taking input from the transport, for as long as the pipeline wants it.

use std::io;
use std::time::Duration;

use super::OnLoop;
use crate::address::Address;
use crate::channel::Incoming;
use crate::channel::ending::Cause;
use crate::lifecycle::{ChannelState, Event as Life};
use crate::message::Message;
use crate::pipeline::Event;
use crate::task::Moment;
use crate::transport::{Arrival, Received, Transport};

/// How long a listener rests when the process is out of descriptors or memory.
const REST: Duration = Duration::from_millis(100);

impl OnLoop<'_> {
    #[inline]
    fn can_read(&mut self) -> bool {
        self.core.readiness.readable && self.core.lifecycle.reads() && self.pipeline().wants_input()
    }

    /// Delivers what the transport has, by at most `share` reads.
    #[inline]
    pub(super) fn receive(&mut self, share: usize) {
        if !self.core.lifecycle.reads() || share == 0 {
            return self.receive_otherwise();
        }
        for _ in 0..share {
            if !self.can_read() {
                break;
            }
            Moment::note_input();
            match self.core.transport.receive(&mut self.site.io, &mut self.core.readiness) {
                Received::Message(message) => {
                    self.site.metrics.bytes_read += message.size() as u64;
                    self.pipeline().deliver_input(message);
                }
                Received::InBlock => {
                    let block = self.site.io.buffers().lend_block();
                    self.site.metrics.bytes_read += block.len() as u64;
                    self.pipeline().lend_input(&block);
                    self.site.io.buffers().return_block(block);
                    self.pipeline().run_if_pending();
                }
                Received::Nothing => {}
                Received::Connection(transport, peer) => self.take_connection(transport, peer),
                Received::End => self.take_end(),
                Received::Report(error) => self.take_report(error),
                Received::Starved(error) => self.rest_from_accepting(error),
                Received::Failed(error) => self.fail_input(error),
            }
        }
        self.pipeline().end_read_batch();
        if self.can_read() {
            self.continue_next_turn();
        }
    }

    #[inline(never)]
    fn receive_otherwise(&mut self) {
        self.drop_input();
        self.check_acknowledgement();
        self.deliver_arrivals();
    }

    #[inline(never)]
    fn take_connection(&mut self, transport: Transport, peer: Option<Address>) {
        let Some(acceptor) = self.core.rare().acceptor.clone() else { return };
        let incoming = Incoming::new(transport, peer, self.core.channel.clone(), acceptor);
        self.pipeline().deliver_input(Message::new(incoming));
    }

    #[inline(never)]
    fn take_end(&mut self) {
        // A read gives no error once a write has taken it, so the write's error tells.
        let is_cut = self.core.lifecycle.is_broken()
            && !self.core.transport.stands_alone()
            && self.failure().io_kind() != Some(io::ErrorKind::BrokenPipe);
        if is_cut { self.advance(Life::InputCut) } else { self.end_input() }
    }

    #[cold]
    fn take_report(&mut self, error: io::Error) {
        self.pipeline().fire_and_run(Event::Error(error.into()));
    }

    #[cold]
    fn rest_from_accepting(&mut self, error: Option<io::Error>) {
        if let Some(error) = error {
            tracing::warn!(%error, "{} cannot accept, and will keep trying", self.core.channel);
        }
        // Connections that wait in the backlog raise no new edge.
        self.set_deadline(self.clock().after(REST));
    }

    #[cold]
    fn fail_input(&mut self, error: io::Error) {
        self.transport_failed(error.into());
        self.advance(Life::InputCut);
    }

    fn end_input(&mut self) {
        self.pipeline().end_read_batch();
        self.core.readiness.readable = false;
        self.core.channel.0.cause.note(Cause::PEER_CLOSED);
        self.advance(Life::InputEnded);
        self.pipeline().run_if_pending();
    }

    /// Reads and drops what comes while the channel closes.
    pub(super) fn drop_input(&mut self) {
        for _ in 0..self.core.transport.reads_per_turn() {
            if !(self.core.readiness.readable && self.core.lifecycle.drops_input()) {
                return;
            }
            match self.core.transport.discard(&mut self.site.io) {
                Ok(0) => self.advance(Life::InputEnded),
                // A reset can cost the peer nothing if it was sent nothing, or is what was asked for.
                Ok(_) if !self.core.output.has_sent() || self.resets_on_close() => {}
                Ok(_) => self.advance(Life::InputDropped),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.core.readiness.readable = false
                }
                Err(error) => self.transport_failed(error.into()),
            }
            if self.core.readiness.readable && self.core.lifecycle.drops_input() {
                self.continue_next_turn();
            }
        }
    }

    /// Ends a channel that waited only for its handlers to take the last input.
    pub(super) fn check_delivery(&mut self) {
        if !self.core.lifecycle.awaits_delivery() {
            return;
        }
        // While the handlers want input, the next read will find its end, and how it ended.
        let will_read = self.core.transport.reads_per_turn() > 0 && self.pipeline().wants_input();
        let is_spent =
            !self.core.lifecycle.reads() || !will_read && self.core.transport.is_exhausted();
        if is_spent && !self.has_arrivals() && !self.pipeline().has_backlog() {
            self.advance(Life::Delivered);
            self.pipeline().run_if_pending();
        }
    }

    pub(super) fn has_arrivals(&self) -> bool {
        self.core.rare.as_ref().is_some_and(|rare| !rare.inbox.is_empty())
    }

    /// Delivers `arrival` now if nothing is before it and the channel is reading.
    #[inline]
    pub(super) fn arrive(&mut self, arrival: Arrival) {
        match self.core.lifecycle.state() {
            ChannelState::Closing if matches!(arrival, Arrival::Close) => self.sent_by_parent(),
            ChannelState::Closing | ChannelState::Closed => {}
            _ if !self.has_arrivals() && self.may_deliver(is_input(&arrival)) => {
                self.deliver_arrival(arrival)
            }
            _ => self.core.rare().inbox.push_back(arrival),
        }
    }

    /// Like [`arrive`](Self::arrive), as a short read of a socket would.
    pub(super) fn arrive_in_place(&mut self, bytes: &[u8]) {
        if self.core.channel.is_active() && !self.has_arrivals() && self.may_deliver(true) {
            self.pipeline().lend_input(bytes);
            self.pipeline().run_if_pending();
        } else {
            self.arrive(Arrival::Read(Message::new(bytes.to_vec()), 0));
        }
    }

    /// What is not input waits only for messages, among them those still inside a decoder.
    #[inline]
    fn may_deliver(&mut self, is_input: bool) -> bool {
        if is_input { self.pipeline().wants_input() } else { !self.pipeline().has_parked_input() }
    }

    fn deliver_arrivals(&mut self) {
        while let Some(next) =
            self.core.rare.as_ref().and_then(|rare| rare.inbox.front()).map(is_input)
            && self.core.channel.is_active()
            && self.may_deliver(next)
            && let Some(next) = self.core.rare().inbox.pop_front()
        {
            self.deliver_arrival(next);
        }
        self.pipeline().end_read_batch();
    }

    #[inline(always)]
    fn deliver_arrival(&mut self, arrival: Arrival) {
        match arrival {
            Arrival::Read(message, credit) => {
                if credit > 0 {
                    self.core.transport.consumed(credit, &mut self.site.io);
                }
                self.pipeline().deliver_input(message);
            }
            Arrival::Event(event) => self.pipeline().fire_and_run(Event::User(event)),
            Arrival::InputClosed => self.end_input(),
            Arrival::Close => {
                self.pipeline().end_read_batch();
                self.core.channel.0.cause.note(Cause::PEER_CLOSED);
                self.core.output.outbox_mut().sent_by_parent(usize::MAX);
                self.advance(Life::Cancel);
            }
        }
    }
}

#[inline]
fn is_input(arrival: &Arrival) -> bool {
    matches!(arrival, Arrival::Read(..) | Arrival::InputClosed)
}
