//! What every listener has in common.

use std::{io, mem};

use super::{Ends, Io, Outbox, Received, Refused, Transport, Wire};
use crate::address::Address;
use crate::error::Error;
use crate::future::Promise;
use crate::message::Message;
use crate::reactor::{Key, Reactor, Readiness};

const ACCEPTS_PER_TURN: usize = 64;

pub(super) trait Listener: Send {
    fn watch(&self, reactor: &Reactor, key: Key) -> io::Result<()>;

    fn unwatch(&self, _: &Reactor) {}

    fn address(&self) -> Option<Address>;

    /// The next connection and its peer. `ConnectionAborted` means that one went away while it
    /// waited.
    fn accept(&mut self) -> io::Result<(Transport, Option<Address>)>;
}

pub(super) fn refuse(promise: Promise) -> Refused {
    Refused(promise, Error::unsupported("be written to: it is a listener"))
}

/// A [`Listener`] as a transport.
pub(super) struct Listening<L> {
    listener: L,
    backlog: usize,
    starved: bool,
}

impl<L: Listener + 'static> Listening<L> {
    pub(super) fn transport(listener: L, backlog: u32) -> Transport {
        Transport::new(Self { listener, backlog: backlog as usize, starved: false })
    }
}

impl<L: Listener> Wire for Listening<L> {
    fn watch(&mut self, reactor: &Reactor, key: Key) -> io::Result<()> {
        self.listener.watch(reactor, key)
    }

    fn ends(&self) -> Ends {
        Ends { local: self.listener.address(), peer: None }
    }

    fn serves_many(&self) -> bool {
        true
    }

    fn reads_per_turn(&self) -> usize {
        ACCEPTS_PER_TURN
    }

    /// Systems let a little more wait than they were asked to.
    fn reads_before_drain(&self) -> usize {
        self.backlog.min(1 << 16) * 2 + ACCEPTS_PER_TURN
    }

    fn receive(&mut self, _: &mut Io, readiness: &mut Readiness) -> Received {
        match self.listener.accept() {
            Ok((transport, peer)) => Received::Connection(transport, peer),
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => Received::Nothing,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                (readiness.readable, self.starved) = (false, false);
                Received::Nothing
            }
            Err(error) => {
                readiness.readable = false;
                Received::Starved((!mem::replace(&mut self.starved, true)).then_some(error))
            }
        }
    }

    fn write(
        &mut self,
        _: Message,
        promise: Promise,
        _: &mut Outbox,
        _: &mut Io,
    ) -> Result<(), Refused> {
        Err(refuse(promise))
    }

    fn release(&mut self, io: &mut Io) -> bool {
        self.listener.unwatch(&io.reactor);
        true
    }
}
