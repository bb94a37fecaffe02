//! Accepted connections, on their way to a worker.

use std::fmt;
use std::sync::Arc;

use super::shared::{Kinship, Shared};
use super::{Channel, Registration, Start};
use crate::address::Address;
use crate::event_loop::{EventLoop, EventLoopGroup};
use crate::options::ChannelOptions;
use crate::pipeline::Pipeline;
use crate::transport::{Ends, PeerCredentials, Transport};

pub(crate) type Initializer = Arc<dyn Fn(&mut Pipeline<'_>) + Send + Sync>;

/// How a listener sets up the channels that it accepts.
pub(crate) struct Acceptor {
    workers: EventLoopGroup,
    /// Each connection stays on the loop that accepted it.
    keeps_children: bool,
    options: Arc<ChannelOptions>,
    initializer: Initializer,
}

impl Acceptor {
    pub(crate) fn new(
        workers: EventLoopGroup,
        keeps_children: bool,
        options: Arc<ChannelOptions>,
        initializer: Initializer,
    ) -> Self {
        Self { workers, keeps_children, options, initializer }
    }

    /// While both shut down, a worker may have stopped before the listener has emptied its queue.
    fn worker_for<'a>(&'a self, listener: &'a Channel) -> &'a EventLoop {
        let own = listener.event_loop();
        let worker = (!self.keeps_children).then(|| self.workers.next());
        worker
            .filter(|worker| !(worker.is_shutting_down() && own.is_shutting_down()))
            .unwrap_or(own)
    }
}

/// A connection that a listener has accepted: the inbound message of a server's
/// [parent pipeline](crate::ServerBootstrap::handler).
///
/// Pass it on to let it in, or drop it to refuse it before it costs a channel.
pub struct Incoming {
    transport: Transport,
    peer: Option<Address>,
    listener: Channel,
    acceptor: Arc<Acceptor>,
    guards: Vec<Box<dyn Send>>,
}

impl Incoming {
    pub(super) fn new(
        transport: Transport,
        peer: Option<Address>,
        listener: Channel,
        acceptor: Arc<Acceptor>,
    ) -> Self {
        Self { transport, peer, listener, acceptor, guards: Vec::new() }
    }

    /// The peer's address, if it has one.
    pub fn peer_address(&self) -> Option<&Address> {
        self.peer.as_ref()
    }

    /// Who runs the peer's process, if this is a Unix socket.
    pub fn peer_credentials(&self) -> Option<PeerCredentials> {
        self.transport.peer_credentials()
    }

    /// Keeps `guard` until the connection is refused or its socket is closed, and then drops it.
    pub fn hold(&mut self, guard: impl Send + 'static) {
        self.guards.push(Box::new(guard));
    }

    /// Hands the connection to a worker, as happens by itself at the end of the pipeline.
    pub fn accept(self) -> Channel {
        let Self { transport, peer, listener, acceptor, guards } = self;
        // Only a listener on every interface must ask which one the peer came to.
        let on_every_interface =
            |local: &Address| local.socket_addr().is_some_and(|at| at.ip().is_unspecified());
        let local = listener.local_address().filter(|local| !on_every_interface(local));
        let ends = Ends { local: local.or_else(|| transport.ends().local), peer };
        let worker = acceptor.worker_for(&listener).clone();
        let mut shared =
            Shared::new(worker, acceptor.options.clone(), Kinship::AcceptedBy(listener));
        let details = shared.details.get_mut();
        details.set_ends(ends, transport.peer_credentials());
        if !guards.is_empty() {
            details.extras_mut().ending.keep(guards);
        }
        Registration::submit(shared, Start::Open(transport), acceptor.initializer.clone())
    }
}

impl fmt::Debug for Incoming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Incoming").field("peer", &self.peer).finish_non_exhaustive()
    }
}
