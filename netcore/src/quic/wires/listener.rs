//! The transport of a listener, whose connections have finished their handshakes.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use super::ConnectionWire;
use crate::event_loop::EventLoop;
use crate::future::Promise;
use crate::message::Message;
use crate::quic::endpoint::Endpoint;
use crate::reactor::{Key, Reactor, Readiness};
use crate::transport::{Ends, Io, Outbox, Received, Refused, Transport, Wire};

const ACCEPTS_PER_TURN: usize = 64;

pub(in crate::quic) struct ListenerWire {
    endpoint: Arc<Mutex<Endpoint>>,
    local: SocketAddr,
    /// Until that begins to shut down, when the last packets of handshakes may wait in the socket.
    event_loop: Option<EventLoop>,
}

impl ListenerWire {
    pub(in crate::quic) fn transport(endpoint: Endpoint, local: SocketAddr) -> Transport {
        Transport::layered(Self {
            endpoint: endpoint.start(),
            local,
            event_loop: EventLoop::current(),
        })
    }
}

impl Wire for ListenerWire {
    fn watch(&mut self, _: &Reactor, key: Key) -> io::Result<()> {
        self.endpoint.lock().set_listener(key);
        Ok(())
    }

    fn ends(&self) -> Ends {
        Ends { local: Some(self.local.into()), peer: None }
    }

    fn serves_many(&self) -> bool {
        true
    }

    fn reads_per_turn(&self) -> usize {
        ACCEPTS_PER_TURN
    }

    /// No more can come meanwhile, so this ends with those that wait.
    fn reads_before_drain(&self) -> usize {
        usize::MAX
    }

    fn receive(&mut self, io: &mut Io, readiness: &mut Readiness) -> Received {
        let mut endpoint = self.endpoint.lock();
        if self.event_loop.take_if(|own| own.is_shutting_down()).is_some() {
            endpoint.catch_up(io);
        }
        let next = endpoint.accept();
        drop(endpoint);
        readiness.readable = next.is_some();
        next.map_or(Received::Nothing, |link| {
            let transport = ConnectionWire::transport(link, self.local);
            let peer = transport.ends().peer;
            Received::Connection(transport, peer)
        })
    }

    fn write(
        &mut self,
        _: Message,
        promise: Promise,
        _: &mut Outbox,
        _: &mut Io,
    ) -> Result<(), Refused> {
        Err(Refused::by_listener(promise))
    }

    fn release(&mut self, io: &mut Io) -> bool {
        self.endpoint.lock().stop_listening(Some(io));
        true
    }
}

impl Drop for ListenerWire {
    fn drop(&mut self) {
        self.endpoint.lock().stop_listening(None);
    }
}
