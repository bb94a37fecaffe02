//! The transport of a connection, whose messages are datagrams.

use std::any::Any;
use std::io;
use std::net::SocketAddr;

use bytes::Bytes;

use crate::future::Promise;
use crate::message::Message;
use crate::quic::connection::{CloseKind, Link};
use crate::quic::error::Failure;
use crate::reactor::{Key, Reactor, Readiness};
use crate::transport::layered::Outbound;
use crate::transport::{Ends, Io, Outbox, Progress, Received, Refused, Transport, Wire};

/// One packet can hold hundreds.
const DATAGRAMS_PER_TURN: usize = 1024;

pub(in crate::quic) struct ConnectionWire {
    link: Link,
    socket: SocketAddr,
}

impl ConnectionWire {
    pub(in crate::quic) fn transport(link: Link, socket: SocketAddr) -> Transport {
        Transport::layered(Self { link, socket })
    }
}

impl Wire for ConnectionWire {
    fn watch(&mut self, _: &Reactor, key: Key) -> io::Result<()> {
        self.link.lock().watch(key);
        Ok(())
    }

    fn is_connected(&mut self) -> io::Result<bool> {
        self.link.lock().is_connected()
    }

    fn ends(&self) -> Ends {
        let connection = self.link.lock();
        Ends {
            local: Some(connection.local(self.socket).into()),
            peer: Some(connection.peer().into()),
        }
    }

    fn stands_alone(&self) -> bool {
        true
    }

    fn layer(&self) -> Option<&dyn Any> {
        Some(&self.link)
    }

    fn reads_per_turn(&self) -> usize {
        DATAGRAMS_PER_TURN
    }

    fn receive(&mut self, _: &mut Io, readiness: &mut Readiness) -> Received {
        self.link.lock().read_datagram(readiness)
    }

    fn is_exhausted(&self) -> bool {
        self.link.lock().has_no_more_datagrams()
    }

    fn write(
        &mut self,
        message: Message,
        promise: Promise,
        outbox: &mut Outbox,
        io: &mut Io,
    ) -> Result<(), Refused> {
        if !message.is::<Bytes>() {
            return Err(Refused::unencoded(&message, promise));
        }
        outbox.add_whole(message, promise, io);
        Ok(())
    }

    fn send(&mut self, queue: &mut Outbound) -> io::Result<Progress> {
        self.link.lock().send_datagrams(queue)
    }

    fn note_drain(&mut self) {
        self.link.lock().set_next_close(CloseKind::WhenIdle);
    }

    fn take_failure(&mut self) -> Option<io::Error> {
        self.link.lock().failure().map(Failure::to_io)
    }

    fn reset(&mut self) {
        self.link.lock().abandon(true);
    }

    fn release(&mut self, _: &mut Io) -> bool {
        self.link.lock().abandon(false);
        true
    }
}

/// A listener's handler has refused it, or another address of its server has answered first.
impl Drop for ConnectionWire {
    fn drop(&mut self) {
        self.link.lock().abandon(true);
    }
}
