//! What lies beyond the head of a pipeline. Only this module knows which kinds there are.
//!
//! A channel sees a [`Wire`]. Most kinds implement a smaller interface, [`Stream`](stream::Stream),
//! [`Listener`](listener::Listener) or [`Datagrams`](datagram::Datagrams), from which their `Wire` follows.

#[cfg_attr(not(target_os = "linux"), path = "unbatched.rs")]
mod batch;
mod buffers;
mod capture;
mod child;
mod datagram;
mod file_region;
#[cfg(feature = "quic")]
pub(crate) mod layered;
mod listener;
mod local;
mod opening;
mod outbound;
mod outbox;
#[cfg(feature = "quic")]
pub(crate) mod packets;
mod reply_source;
#[cfg(feature = "simulation")]
pub(crate) mod simulated;
mod socket_listener;
mod socket_stream;
mod spliced;
mod stream;
mod system;
mod udp;
mod unopened;
mod wire;

use std::iter;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};
use std::{io, mem};

pub(crate) use buffers::Buffers;
pub(crate) use capture::{Capture, Unclaimed};
pub(crate) use child::{Arrival, Relay};
pub use child::{ChildEvent, ChildId};
pub use datagram::Datagram;
pub use file_region::FileRegion;
pub(crate) use opening::{Attempted, Opening, Role};
pub(crate) use outbound::Progress;
pub(crate) use outbox::Outbox;
pub use socket_stream::PeerCredentials;
pub use spliced::Spliced;
pub(crate) use system::address_of;
pub(crate) use udp::Membership;
pub(crate) use wire::{Ends, Received, Refused, Wire};

use self::child::ChildLink;
use self::outbound::Outbound;
use self::socket_stream::SocketStream;
use self::stream::Streaming;
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::{Key, Reactor, Readiness};

/// What a loop lends to its transports.
pub(crate) struct Io {
    reactor: Reactor,
    buffers: Buffers,
    /// Events between parent and child channels.
    relays: Vec<(Key, Relay)>,
}

impl Io {
    pub(crate) fn new(reactor: Reactor) -> Self {
        Self { reactor, buffers: Buffers::default(), relays: Vec::new() }
    }

    #[inline]
    pub(crate) fn reactor(&self) -> &Reactor {
        &self.reactor
    }

    #[inline]
    pub(crate) fn reactor_mut(&mut self) -> &mut Reactor {
        &mut self.reactor
    }

    #[inline]
    pub(crate) fn buffers(&mut self) -> &mut Buffers {
        &mut self.buffers
    }

    #[inline]
    pub(crate) fn relay(&mut self, to: Key, relay: Relay) {
        // Unlike `push`, this builds it in its place. `recycle::boxed` says why.
        let entry = ManuallyDrop::new((to, relay));
        self.relays.extend(iter::once(entry).map(ManuallyDrop::into_inner));
    }

    #[inline]
    pub(crate) fn has_relays(&self) -> bool {
        !self.relays.is_empty()
    }

    /// Takes the relays that wait, and collects the next ones in `empty`.
    #[inline]
    pub(crate) fn swap_relays(&mut self, empty: Vec<(Key, Relay)>) -> Vec<(Key, Relay)> {
        mem::replace(&mut self.relays, empty)
    }
}

/// Any [`Wire`]. The two kinds that a busy server has thousands of cost no allocation, and no
/// indirect call on the way of a message.
pub(crate) struct Transport(Kind);

enum Kind {
    Socket(Streaming<SocketStream>),
    Child(ChildLink),
    Other(Box<dyn Wire>),
}

macro_rules! dispatch {
    ($kind:expr, $wire:ident => $call:expr) => {
        match $kind {
            Kind::Socket($wire) => $call,
            Kind::Child($wire) => $call,
            Kind::Other($wire) => $call,
        }
    };
}

impl Transport {
    fn new(wire: impl Wire + 'static) -> Self {
        Self(Kind::Other(Box::new(wire)))
    }

    fn socket(stream: SocketStream) -> Self {
        Self(Kind::Socket(Streaming(stream)))
    }

    /// The transport of the child called `id`, which `parent` carries.
    #[inline]
    pub(crate) fn child(parent: Key, id: ChildId, hears_flushes: bool) -> Self {
        Self(Kind::Child(ChildLink::new(parent, id, hears_flushes)))
    }

    /// Lets go of the socket, or of whatever stands for it.
    #[inline]
    pub(crate) fn close(&mut self, io: &mut Io) {
        if dispatch!(&mut self.0, wire => wire.release(io)) {
            *self = Self::new(unopened::Closed);
        }
    }

    #[inline]
    pub(crate) fn reads_per_turn(&self) -> usize {
        dispatch!(&self.0, wire => wire.reads_per_turn())
    }

    #[inline(always)]
    pub(crate) fn receive(&mut self, io: &mut Io, readiness: &mut Readiness) -> Received {
        dispatch!(&mut self.0, wire => wire.receive(io, readiness))
    }

    #[inline]
    pub(crate) fn takes_bytes_in_place(&self) -> bool {
        dispatch!(&self.0, wire => wire.takes_bytes_in_place())
    }

    #[inline]
    pub(crate) fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        dispatch!(&mut self.0, wire => wire.write(message, promise, outbox, io))
    }

    #[inline]
    pub(crate) fn flush(&mut self, io: &mut Io) {
        dispatch!(&mut self.0, wire => wire.flush(io));
    }

    #[inline]
    fn send(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        dispatch!(&mut self.0, wire => wire.send(queue))
    }
}

impl Deref for Transport {
    type Target = dyn Wire;

    #[inline]
    fn deref(&self) -> &Self::Target {
        match &self.0 {
            Kind::Socket(wire) => wire,
            Kind::Child(wire) => wire,
            Kind::Other(wire) => &**wire,
        }
    }
}

impl DerefMut for Transport {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        match &mut self.0 {
            Kind::Socket(wire) => wire,
            Kind::Child(wire) => wire,
            Kind::Other(wire) => &mut **wire,
        }
    }
}
