//! The addressed messages that UDP carries.

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use super::{Io, Outbox, Refused};
use crate::future::Promise;
use crate::message::Message;

/// One UDP datagram and its peer: the sender of an inbound one, the recipient of an outbound one.
///
/// Writing a datagram back therefore answers its sender. A connected channel also takes plain
/// bytes, each write being one datagram. Two are equal if their payloads and peers are.
///
/// A channel that is bound to a wildcard address sends from the address that the peer last wrote
/// to, since that is where a client expects the answer from. It remembers that for at least the
/// last 4,096 peers; a [`reply`](Self::reply) does not depend on it.
#[derive(Clone, Debug, Eq)]
#[doc(alias = "DatagramPacket")]
pub struct Datagram {
    data: Bytes,
    peer: SocketAddr,
    /// The address of ours that it came to, where the socket has several.
    own: Option<IpAddr>,
}

impl Datagram {
    /// A datagram for `peer`.
    pub fn new(data: impl Into<Bytes>, peer: SocketAddr) -> Self {
        Self { data: data.into(), peer, own: None }
    }

    pub(super) fn received(data: Bytes, peer: SocketAddr, own: Option<IpAddr>) -> Self {
        Self { data, peer, own }
    }

    /// A datagram for the sender of this one, from the address that this one was sent to.
    pub fn reply(&self, data: impl Into<Bytes>) -> Self {
        Self { data: data.into(), ..*self }
    }

    /// The payload.
    pub fn data(&self) -> &Bytes {
        &self.data
    }

    /// The payload, by value.
    pub fn into_data(self) -> Bytes {
        self.data
    }

    /// The sender or the recipient.
    pub fn peer(&self) -> SocketAddr {
        self.peer
    }

    pub(super) fn own(&self) -> Option<IpAddr> {
        self.own
    }
}

impl PartialEq for Datagram {
    fn eq(&self, other: &Self) -> bool {
        (&self.data, self.peer) == (&other.data, other.peer)
    }
}

/// Queues a [`Datagram`] or plain bytes.
pub(super) fn enqueue(
    message: Message,
    promise: Promise,
    outbox: &mut Outbox,
    io: &mut Io,
) -> Result<(), Refused> {
    if !(message.is::<Datagram>() || message.is::<Bytes>()) {
        return Err(Refused::unencoded(&message, promise));
    }
    enqueue_any(message, promise, outbox, io);
    Ok(())
}

/// Queues a message of any type, to be sent whole.
pub(super) fn enqueue_any(message: Message, promise: Promise, outbox: &mut Outbox, io: &mut Io) {
    let size = message.downcast_ref().map_or(message.size(), |own: &Datagram| own.data.len());
    let queue = outbox.queue(io);
    queue.push_whole(message.with_size(size));
    queue.promise(promise);
}
