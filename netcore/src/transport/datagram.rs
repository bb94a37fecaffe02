//! The addressed messages that UDP carries, and what every socket for them has in common.

use std::net::{IpAddr, SocketAddr};
use std::{io, iter};

use bytes::Bytes;

use super::outbound::{Outbound, Progress};
use super::system::{invalid, retry};
use super::{Ends, Io, Membership, Outbox, Received, Refused, Wire};
use crate::address::Address;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::{Key, Reactor, Readiness};

const DATAGRAMS_PER_TURN: usize = 64;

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
    queue.push_whole(message.with_size(size), 0);
    queue.promise(promise);
}

pub(super) fn ip_address(address: &Address) -> io::Result<SocketAddr> {
    address.socket_addr().ok_or_else(|| invalid("UDP needs an IP address"))
}

/// A datagram on its way out.
#[derive(Clone, Copy)]
pub(super) enum Outgoing<'a> {
    Addressed(&'a Datagram),
    /// For the peer that the socket is connected to.
    Plain(&'a Bytes),
}

/// A socket that behaves as a non-blocking UDP socket does.
pub(super) trait Datagrams: Send {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()>;

    fn unwatch(&self, _: &Reactor) {}

    fn ends(&self) -> Ends;

    fn is_connected(&self) -> bool;

    fn associate(&mut self, peer: Option<SocketAddr>) -> io::Result<()>;

    fn read(&mut self, io: &mut Io) -> io::Result<Datagram>;

    /// Sends at least one of `batch`, in order, and returns how many. An error is the first one's.
    fn send(&mut self, batch: &[Outgoing<'_>]) -> io::Result<usize>;

    fn change_membership(&mut self, _: Membership) -> Result<()> {
        Err(Error::unsupported("join or leave a multicast group: its network has none"))
    }
}

/// A socket for [`Datagrams`] as a transport.
pub(super) struct Exchanging<D>(pub(super) D);

impl<D: Datagrams> Exchanging<D> {
    fn outgoing<'a>(&self, message: &'a Message) -> Option<Outgoing<'a>> {
        let plain = || message.downcast_ref().filter(|_| self.0.is_connected());
        message.downcast_ref().map(Outgoing::Addressed).or_else(|| plain().map(Outgoing::Plain))
    }

    /// Offers the socket at most `most` of the flushed datagrams. Returns how many it took.
    fn send_batch(&mut self, queue: &Outbound, most: usize) -> io::Result<usize> {
        let messages = queue.wholes().take(most);
        let batch: Vec<_> = messages.map_while(|message| self.outgoing(message)).collect();
        if batch.is_empty() {
            let reason = "an unconnected UDP channel needs a Datagram, which names its recipient";
            return Err(invalid(reason));
        }
        retry(|| self.0.send(&batch))
    }
}

impl<D: Datagrams> Wire for Exchanging<D> {
    fn watch(&mut self, reactor: &Reactor, key: Key) -> io::Result<()> {
        self.0.watch(reactor, key)
    }

    fn ends(&self) -> Ends {
        self.0.ends()
    }

    fn serves_many(&self) -> bool {
        !self.0.is_connected()
    }

    fn reads_per_turn(&self) -> usize {
        DATAGRAMS_PER_TURN
    }

    fn receive(&mut self, io: &mut Io, readiness: &mut Readiness) -> Received {
        match self.0.read(io) {
            Ok(datagram) => {
                let size = datagram.data().len();
                Received::Message(Message::new(datagram).with_size(size))
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                readiness.readable = false;
                Received::Nothing
            }
            // ICMP, about an earlier datagram.
            Err(error) => Received::Report(error),
        }
    }

    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        enqueue(message, promise, outbox, io)
    }

    /// Sends flushed datagrams until one fails or the socket is full.
    fn send(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        let mut progress = Progress { bytes: 0, full: false, dropped: None };
        let mut left = DATAGRAMS_PER_TURN;
        while left > 0 && queue.front_whole().is_some() {
            let sent = match self.send_batch(queue, left) {
                Ok(sent) => sent,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    return Ok(Progress { full: true, ..progress });
                }
                Err(error) => {
                    let promise = queue.pop_whole().map(|(_, promise)| promise).unwrap_or_default();
                    let dropped = Some(Box::new(Refused(promise, error.into())));
                    return Ok(Progress { dropped, ..progress });
                }
            };
            for (message, promise) in iter::from_fn(|| queue.pop_whole()).take(sent) {
                progress.bytes += message.size();
                promise.succeed();
            }
            left -= sent;
        }
        Ok(progress)
    }

    fn release(&mut self, io: &mut Io) -> bool {
        self.0.unwatch(&io.reactor);
        true
    }

    fn can_associate(&self) -> bool {
        true
    }

    fn associate(&mut self, peer: Option<&Address>) -> io::Result<()> {
        self.0.associate(peer.map(ip_address).transpose()?)
    }

    fn change_membership(&mut self, change: Membership) -> Result<()> {
        self.0.change_membership(change)
    }
}
