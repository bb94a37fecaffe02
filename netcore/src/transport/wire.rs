//! All that a channel asks of its transport.

use std::io;

use bytes::Bytes;

use super::outbound::{Outbound, Progress};
use super::{Io, Membership, Outbox, PeerCredentials, Transport, Unclaimed};
use crate::address::Address;
use crate::error::{Error, Result};
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::{Key, Reactor, Readiness};

/// Who is at the two ends of a transport, as far as it can tell.
#[derive(Default)]
pub(crate) struct Ends {
    pub(crate) local: Option<Address>,
    pub(crate) peer: Option<Address>,
}

/// The outcome of one read.
pub(crate) enum Received {
    Nothing,
    Message(Message),
    /// A few bytes, which are still in the [block](super::Buffers::lend_block) that they were read into.
    InBlock,
    /// A new connection, and its peer.
    Connection(Transport, Option<Address>),
    /// The peer will send no more.
    End,
    /// A report about earlier traffic. The transport still works.
    Report(io::Error),
    /// The process lacks descriptors or memory, so reading should rest. The error comes once.
    Starved(Option<io::Error>),
    Failed(io::Error),
}

impl Received {
    /// What a read of a stream has given. No bytes mean its end.
    #[inline]
    pub(super) fn of_stream(bytes: Bytes) -> Self {
        if bytes.is_empty() { Self::End } else { Self::Message(Message::new(bytes)) }
    }
}

/// A write that the transport cannot carry.
pub(crate) struct Refused(pub(crate) Promise, pub(crate) Error);

impl Refused {
    pub(crate) fn unencoded(message: &Message, promise: Promise) -> Self {
        Self(promise, Error::Unencoded { type_name: message.type_name() })
    }
}

/// Each default is that of a transport which lacks the ability.
pub(crate) trait Wire: Send {
    // Opening.

    /// Has the transport's readiness reported to `key`.
    fn watch(&mut self, _: &Reactor, _: Key) -> io::Result<()> {
        Ok(())
    }

    /// Whether a connect that was begun has succeeded.
    fn is_connected(&mut self) -> io::Result<bool> {
        Ok(true)
    }

    fn ends(&self) -> Ends {
        Ends::default()
    }

    fn peer_credentials(&self) -> Option<PeerCredentials> {
        None
    }

    /// Whether it has many peers, so that the fault of one must not close it.
    fn serves_many(&self) -> bool {
        false
    }

    /// Whether it knows by itself what the peer has acknowledged and how its input has ended,
    /// although another channel carries it.
    fn stands_alone(&self) -> bool {
        false
    }

    /// What a [layer](super::layered) keeps in it for its own handlers.
    #[cfg(feature = "quic")]
    fn layer(&self) -> Option<&dyn std::any::Any> {
        None
    }

    // Input.

    /// This many reads leave other channels their turn.
    fn reads_per_turn(&self) -> usize {
        0
    }

    /// This many reads take what the system was holding when they began.
    fn reads_before_drain(&self) -> usize {
        self.reads_per_turn()
    }

    /// Reads once, and clears `readiness.readable` if there is no more for now.
    fn receive(&mut self, _: &mut Io, readiness: &mut Readiness) -> Received {
        readiness.readable = false;
        Received::Nothing
    }

    /// Reads once and drops it. Returns how much that was, which is 0 at the end.
    fn discard(&mut self, _: &mut Io) -> io::Result<usize> {
        Err(io::ErrorKind::WouldBlock.into())
    }

    /// Whether no input is left, and no more can come.
    fn is_exhausted(&self) -> bool {
        true
    }

    /// Whether the peer is still sending in good order, although the output has failed.
    fn outlives_output(&self) -> bool {
        false
    }

    /// Keeps what has reached the tail of the pipeline, or gives it back.
    fn keep(&self, unclaimed: Unclaimed) -> Option<Unclaimed> {
        Some(unclaimed)
    }

    /// The pipeline has received messages that came with this much credit.
    fn consumed(&mut self, _credit: usize, _: &mut Io) {}

    // Output.

    /// Puts a message into `outbox`, or passes it on at once.
    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused>;

    /// Whether bytes may be put straight into the outbox.
    fn takes_bytes_in_place(&self) -> bool {
        false
    }

    /// What it has passed on at once should be sent.
    fn flush(&mut self, _: &mut Io) {}

    /// Sends from the front of `queue`, with about one system call.
    fn send(&mut self, _: &mut Outbound) -> io::Result<Progress> {
        Ok(Progress::FULL)
    }

    /// How many sent bytes the peer's system has yet to acknowledge. When the output has ended,
    /// readiness is reported as this falls to 0.
    fn unacknowledged(&self) -> u64 {
        0
    }

    // Ending.

    /// A drain has reached the tail of the pipeline, so the next close is that of the drain.
    fn note_drain(&mut self) {}

    fn can_end_output(&self) -> bool {
        false
    }

    /// Tells the peer that no more is coming, and completes the promises of that. Repeating it is
    /// harmless.
    fn end_output(&mut self, _: Vec<Promise>, _: &mut Io) {}

    /// The channel is closing. Returns true if someone else sends its writes, and will say when it
    /// has, by [`Arrival::Close`](super::Arrival::Close).
    fn begin_close(&mut self, _: &mut Io) -> bool {
        false
    }

    /// Why the connection has failed, after readiness has said that it may have.
    fn take_failure(&mut self) -> Option<io::Error> {
        None
    }

    /// Makes the coming release tell the peer that the stream was cut short.
    fn reset(&mut self) {}

    /// The channel has closed. Returns whether the transport is to be dropped.
    fn release(&mut self, _: &mut Io) -> bool {
        true
    }

    // Datagrams.

    fn can_associate(&self) -> bool {
        false
    }

    /// Ties the transport to one peer, or to none.
    fn associate(&mut self, _peer: Option<&Address>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    fn change_membership(&mut self, _: Membership) -> Result<()> {
        Err(Error::unsupported("join or leave a multicast group: it is no bound UDP channel"))
    }
}
