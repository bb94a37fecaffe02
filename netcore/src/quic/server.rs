//! QUIC servers.

use std::sync::Arc;
use std::time::SystemTime;
use std::{fmt, io, vec};

use parking_lot::Mutex;
use quinn_proto::{ServerConfig, TimeSource};

use super::carrier::{Carrier, SharedInitializer};
use super::endpoint::{Endpoint, Member, Team};
use super::handles::QuicStream;
use super::options::{QuicOptions, Settings};
use super::wires::ListenerWire;
use crate::address::{Address, ToAddress};
use crate::bootstrap::{ServerBootstrap, refuse_on_loop};
use crate::channel::{Channel, Initializer};
use crate::error::Result;
use crate::event_loop::EventLoopGroup;
use crate::future::ChannelFuture;
use crate::options::ChannelOptions;
use crate::pipeline::Pipeline;
use crate::tls::TlsServer;
use crate::transport::Transport;
use crate::transport::layered::Opener;
use crate::transport::packets::PacketSocket;

/// What may arrive for a handshake while it waits for its turn: a long hello, and its repetition.
const EARLY_BYTES: u64 = 16 << 10;

/// Starts QUIC servers. Each worker has a socket and a listener on the same port, and keeps the
/// connections that it accepts.
///
/// Closing or pausing the listener that [`bind`](Self::bind) returns does the same to all, and leaves
/// accepted connections open. They keep the port until the last of them has ended.
///
/// The [module](super) has an example.
#[derive(Clone)]
#[must_use]
#[doc(alias = "QuicServerCodecBuilder")]
pub struct QuicServerBootstrap {
    listeners: ServerBootstrap,
    workers: usize,
    tls: TlsServer,
    options: ChannelOptions,
    child_options: ChannelOptions,
    quic: QuicOptions,
    connections: Option<Initializer>,
    streams: Option<SharedInitializer>,
}

impl QuicServerBootstrap {
    /// A server on the loops of an `&EventLoopGroup`, or on one `&EventLoop`.
    ///
    /// It shares the certificates of `tls`, so it follows their reloading. Its clients must agree on
    /// one of the [protocols](TlsServer::alpn) that `tls` names.
    pub fn new(workers: impl Into<EventLoopGroup>, tls: &TlsServer) -> Self {
        let workers = workers.into();
        Self {
            listeners: ServerBootstrap::new(&workers, &workers),
            workers: workers.loops().len(),
            tls: tls.clone(),
            options: ChannelOptions::default(),
            child_options: ChannelOptions::default(),
            quic: QuicOptions::default(),
            connections: None,
            streams: None,
        }
    }

    /// Replaces the options of the sockets and the listeners.
    pub fn options(mut self, options: ChannelOptions) -> Self {
        self.options = options;
        self
    }

    /// Replaces the options of the connections and their streams.
    pub fn child_options(mut self, options: ChannelOptions) -> Self {
        self.child_options = options;
        self
    }

    /// Replaces the limits and timers of QUIC itself.
    pub fn quic_options(mut self, options: QuicOptions) -> Self {
        self.quic = options;
        self
    }

    /// Builds each listener's own pipeline. Its messages are [`Incoming`](crate::Incoming)
    /// connections, which have finished their handshakes and so have proved their addresses.
    pub fn handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.listeners = self.listeners.handler(initializer);
        self
    }

    /// Builds the pipeline of each connection, whose messages are datagrams. The channel has its
    /// [`TlsSession`](crate::tls::TlsSession) as an attribute already.
    pub fn child_handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.connections = Some(Arc::new(initializer));
        self
    }

    /// Builds the pipeline of each stream that a client opens. With none, they are refused.
    #[doc(alias = "streamHandler")]
    pub fn stream_handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>, QuicStream) + Send + Sync + 'static,
    ) -> Self {
        self.streams = Some(Arc::new(initializer));
        self
    }

    /// Listens on a UDP port, and returns the listener.
    ///
    /// # Errors
    /// [`Error::Bind`](crate::Error::Bind) or [`Error::InvalidAddress`](crate::Error::InvalidAddress).
    /// On an event loop's thread, [`Error::WouldDeadlock`](crate::Error::WouldDeadlock): use
    /// [`bind_later`](Self::bind_later) there.
    pub fn bind(&self, address: impl ToAddress) -> Result<Channel> {
        refuse_on_loop()?;
        self.bind_later(address).wait()
    }

    /// Like [`bind`](Self::bind), without blocking.
    pub fn bind_later(&self, address: impl ToAddress) -> ChannelFuture {
        let (connections, streams) = (self.connections.clone(), self.streams.clone());
        let listeners = self.listeners.clone().child_handler(move |pipeline| {
            Carrier::install(pipeline, streams.clone());
            connections.iter().for_each(|initializer| initializer(pipeline));
        });
        let listeners =
            listeners.options(self.options.clone()).child_options(self.child_options.clone());
        listeners.layered(Arc::new(self.binder())).bind_later(address)
    }

    fn binder(&self) -> Binder {
        let (tls, handshake_timeout) = self.tls.for_quic();
        let mut config = ServerConfig::with_crypto(Arc::new(tls));
        config
            .transport_config(self.quic.transport())
            .migration(self.quic.migration)
            // One more than may wait, so that the next client is still answered with a Retry.
            .max_incoming(self.quic.max_handshakes.saturating_add(1))
            .incoming_buffer_size(EARLY_BYTES)
            .time_source(Arc::new(LoopTime));
        config.validation_token.sent(0);
        let (quic, channel) = (self.quic.clone(), self.child_options.clone());
        Binder {
            config: Arc::new(config),
            settings: Arc::new(Settings { quic, channel, handshake_timeout }),
            options: self.options.clone(),
            workers: self.workers,
            team: Team::new(self.workers),
            sockets: Mutex::new(None),
        }
    }
}

impl fmt::Debug for QuicServerBootstrap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QuicServerBootstrap")
            .field("workers", &self.workers)
            .field("options", &self.quic)
            .finish_non_exhaustive()
    }
}

/// Retry tokens expire by the clock of a simulation too.
struct LoopTime;

impl TimeSource for LoopTime {
    fn now(&self) -> SystemTime {
        crate::task::system_time()
    }
}

/// Opens the listeners of one server, one worker after the other.
struct Binder {
    config: Arc<ServerConfig>,
    settings: Arc<Settings>,
    options: ChannelOptions,
    workers: usize,
    team: Arc<Team>,
    /// The first worker binds them all, so that no client is sent to another socket halfway.
    sockets: Mutex<Option<vec::IntoIter<PacketSocket>>>,
}

impl Opener for Binder {
    fn open(&self, address: &Address, _: Option<&Address>) -> io::Result<Transport> {
        let mut sockets = self.sockets.lock();
        let sockets = match &mut *sockets {
            Some(sockets) => sockets,
            none => {
                none.insert(PacketSocket::bind(address, self.workers, &self.options)?.into_iter())
            }
        };
        let member = Member::new(self.team.clone(), self.workers - sockets.len());
        let socket = sockets.next().ok_or(io::ErrorKind::AddrInUse)?;
        let (local, config, settings) =
            (socket.local(), self.config.clone(), self.settings.clone());
        let endpoint = Endpoint::server(socket, member, self.options.backlog, config, settings);
        Ok(ListenerWire::transport(endpoint, local))
    }
}
