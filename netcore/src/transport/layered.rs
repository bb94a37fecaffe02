//! Transports that a layer above this room provides, as QUIC does on its [sockets](super::packets).
//!
//! The poller knows nothing of them. Their layer tells their channels what has happened by signals,
//! which are delivered before the loop does anything else.

use std::io;

pub(crate) use super::outbound::Outbound;
use super::{Io, Outbox, Refused, Relay, Transport, Wire, listener, stream};
use crate::address::Address;
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::{Key, Readiness};

/// Binds or connects a transport, on the loop of its channel.
pub(crate) trait Opener: Send + Sync {
    fn open(&self, address: &Address, local: Option<&Address>) -> io::Result<Transport>;
}

/// What a layer tells one of its channels.
pub(crate) enum Signal {
    Ready(Readiness),
    /// A user event, which waits for no pause.
    Event(Message),
    /// For the handler with this number.
    Wake(u16),
    /// Close from the tail.
    Close,
}

impl Io {
    #[inline]
    pub(crate) fn signal(&mut self, to: Key, signal: Signal) {
        self.relay(to, Relay::Signal(signal));
    }
}

impl Transport {
    pub(crate) fn layered(wire: impl Wire + 'static) -> Self {
        Self::new(wire)
    }
}

impl Outbox {
    /// Queues bytes or a file, as part of a stream.
    #[inline]
    pub(crate) fn add_to_stream(
        &mut self,
        message: Message,
        promise: Promise,
        io: &mut Io,
    ) -> Result<(), Refused> {
        stream::enqueue(message, promise, self, io)
    }

    /// Queues a message that is to be sent whole. A peer can keep such messages waiting, so a short one
    /// counts as the memory that its place takes.
    pub(crate) fn add_whole(&mut self, message: Message, promise: Promise, io: &mut Io) {
        const LEAST_WEIGHT: u8 = 64;
        let queue = self.queue(io);
        queue.push_whole(message, LEAST_WEIGHT);
        queue.promise(promise);
    }
}

impl Refused {
    pub(crate) fn by_listener(promise: Promise) -> Self {
        listener::refuse(promise)
    }
}
