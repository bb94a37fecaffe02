//! Accepting connections, and handing each to its worker.

use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::{Driver, Registration, Transport};
use crate::channel::{CloseHook, Shared};
use crate::transport::Stream;
use crate::{Address, Channel, ChannelOptions, EventLoopGroup, Message, Pipeline};

const ACCEPTS_PER_TURN: usize = 64;
/// How long a listener rests when the process is out of descriptors or memory.
const RETRY_DELAY: Duration = Duration::from_millis(100);

pub(crate) type Initializer = Arc<dyn Fn(&mut Pipeline<'_>) + Send + Sync>;

/// How a listener sets up the channels that it accepts.
pub(crate) struct Acceptor {
    pub(crate) workers: EventLoopGroup,
    /// Each connection stays on the loop that accepted it.
    pub(crate) keeps_children: bool,
    pub(crate) options: Arc<ChannelOptions>,
    pub(crate) initializer: Initializer,
}

/// A connection that a listener has accepted: the inbound message of a server's
/// [parent pipeline](crate::ServerBootstrap::handler).
///
/// Pass it on to let it in, or drop it to refuse it before it costs a channel.
pub struct Incoming {
    stream: Stream,
    peer: Option<Address>,
    listener: Channel,
    acceptor: Arc<Acceptor>,
    guards: Vec<Box<dyn Send>>,
}

impl Incoming {
    /// The peer's address, if it has one.
    pub fn peer_address(&self) -> Option<&Address> {
        self.peer.as_ref()
    }

    /// Keeps `guard` until the connection is refused or closed, and then drops it.
    pub fn hold(&mut self, guard: impl Send + 'static) {
        self.guards.push(Box::new(guard));
    }

    /// Hands the connection to a worker, as happens by itself at the end of the pipeline.
    pub fn accept(self) -> Channel {
        let Self { stream, peer, listener, acceptor, guards } = self;
        let worker =
            if acceptor.keeps_children { listener.event_loop() } else { acceptor.workers.next() };
        let mut shared = Shared::new(worker.clone(), acceptor.options.clone());
        let details = shared.details.get_mut();
        // Only a listener on every interface must ask which one the peer came to.
        let on_every_interface =
            |local: &Address| local.socket_addr().is_some_and(|at| at.ip().is_unspecified());
        details.local = listener
            .local_address()
            .filter(|local| !on_every_interface(local))
            .or_else(|| stream.local_address());
        details.peer = peer;
        shared.parent = Some(listener);
        if !guards.is_empty() {
            let _ = shared.add_hook(CloseHook { owner: 0, run: Box::new(|_| drop(guards)) });
        }
        let channel = Channel(Arc::new(shared));
        Registration::submit(&channel, Transport::Stream(stream), acceptor.initializer.clone());
        channel
    }
}

impl fmt::Debug for Incoming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Incoming").field("peer", &self.peer).finish_non_exhaustive()
    }
}

impl Driver<'_> {
    pub(super) fn accept_connections(&mut self) {
        self.receive_with(ACCEPTS_PER_TURN, Self::accept_one);
    }

    fn accept_one(&mut self) {
        let Transport::Listener(listening) = &self.core.transport else { return };
        let (listener, acceptor) = &**listening;
        match listener.accept(&acceptor.options) {
            Ok((stream, peer)) => {
                let (listener, acceptor) = (self.core.channel.clone(), acceptor.clone());
                self.deliver_input(Message::new(Incoming {
                    stream,
                    peer,
                    listener,
                    acceptor,
                    guards: Vec::new(),
                }));
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                self.core.readiness.readable = false;
                self.clear_deadline();
            }
            // That one connection went away while it waited.
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
            Err(error) => {
                if self.core.deadline.is_none() {
                    tracing::warn!(%error, "{} cannot accept, and will keep trying", self.core.channel);
                }
                // Connections that wait in the backlog raise no new edge.
                self.core.readiness.readable = false;
                self.set_deadline(self.engine.local.now() + RETRY_DELAY);
            }
        }
    }
}
