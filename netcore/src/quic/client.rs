//! QUIC clients.

use std::sync::Arc;
use std::{fmt, io};

use parking_lot::Mutex;
use quinn_proto::{ClientConfig, NoneTokenStore};

use super::carrier::{Carrier, SharedInitializer};
use super::endpoint::Endpoint;
use super::handles::QuicStream;
use super::options::{QuicOptions, Settings};
use super::wires::ConnectionWire;
use crate::address::{Address, ToAddress};
use crate::bootstrap::Bootstrap;
use crate::channel::Initializer;
use crate::event_loop::EventLoopGroup;
use crate::future::ChannelFuture;
use crate::options::ChannelOptions;
use crate::pipeline::Pipeline;
use crate::tls::TlsClient;
use crate::transport::layered::Opener;
use crate::transport::packets::PacketSocket;
use crate::transport::{Role, Transport};

/// Opens QUIC connections, each on a UDP socket of its own. One bootstrap can open any number.
///
/// ```no_run
/// use netcore::quic::{QuicBootstrap, QuicConnection, StreamKind};
/// use netcore::tls::TlsClient;
/// use netcore::EventLoopGroup;
///
/// let tls = TlsClient::new()?.alpn(["upload/1"]);
/// let channel = QuicBootstrap::new(&EventLoopGroup::new(1)?, &tls).connect("example.com:4433").wait()?;
/// let connection = QuicConnection::of(&channel).expect("it has connected");
/// let stream = connection.open_stream(StreamKind::Unidirectional, |_, _| {}).wait()?;
/// stream.write(vec![0u8; 1 << 20]);
/// channel.close().wait()?;
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
#[doc(alias = "QuicChannelBootstrap", alias = "QuicClientCodecBuilder")]
pub struct QuicBootstrap {
    channels: Bootstrap,
    dialer: Dialer,
    connections: Option<Initializer>,
    streams: Option<SharedInitializer>,
}

impl QuicBootstrap {
    /// Connections will take turns among the loops of an `&EventLoopGroup`, or all live on one
    /// `&EventLoop`. Their servers must agree on one of the [protocols](TlsClient::alpn) that `tls`
    /// names.
    pub fn new(loops: impl Into<EventLoopGroup>, tls: &TlsClient) -> Self {
        let (options, quic) = Default::default();
        let dialer = Dialer { tls: tls.clone(), server_name: None, options, quic };
        Self { channels: Bootstrap::new(loops), dialer, connections: None, streams: None }
    }

    /// Replaces the options of the connections, their sockets and their streams. They include the
    /// connect timeout and the resolver.
    pub fn options(mut self, options: ChannelOptions) -> Self {
        self.channels = self.channels.options(options.clone());
        self.dialer.options = options;
        self
    }

    /// Replaces the limits and timers of QUIC itself.
    pub fn quic_options(mut self, options: QuicOptions) -> Self {
        self.dialer.quic = options;
        self
    }

    /// The name that the server's certificate must have. By default it is the host that is connected
    /// to, be that a name or an IP address.
    pub fn server_name(mut self, name: &str) -> Self {
        self.dialer.server_name = Some(name.into());
        self
    }

    /// The IP address and port that connections come from. By default the system chooses.
    pub fn local_address(mut self, address: impl ToAddress) -> Self {
        self.channels = self.channels.local_address(address);
        self
    }

    /// Builds the pipeline of each connection, whose messages are datagrams.
    pub fn handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.connections = Some(Arc::new(initializer));
        self
    }

    /// Builds the pipeline of each stream that a server opens. With none, they are refused.
    #[doc(alias = "streamHandler")]
    pub fn stream_handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>, QuicStream) + Send + Sync + 'static,
    ) -> Self {
        self.streams = Some(Arc::new(initializer));
        self
    }

    /// Connects to a UDP port. A host name is resolved off the loop, and its addresses race as those
    /// of [TCP](Bootstrap::connect) do.
    ///
    /// The future completes when the handshake is done and handlers have heard `active`. It fails
    /// with [`Error::Connect`](crate::Error::Connect), in which
    /// [`downcast_ref`](crate::Error::downcast_ref) finds a [`TlsError`](crate::tls::TlsError) or a
    /// [`QuicError`](super::QuicError) if the server has answered.
    pub fn connect(&self, peer: impl ToAddress) -> ChannelFuture {
        self.connect_with(peer, |_| {})
    }

    /// Like [`connect`](Self::connect), and `then` goes on building this one connection's pipeline.
    pub fn connect_with(
        &self,
        peer: impl ToAddress,
        then: impl FnOnce(&mut Pipeline<'_>) + Send + 'static,
    ) -> ChannelFuture {
        let (peer, mut dialer) = (peer.to_address(), self.dialer.clone());
        if let Ok(Address::Host(name, _)) = &peer {
            dialer.server_name.get_or_insert_with(|| name.clone());
        }
        let (first, streams) = (self.connections.clone(), self.streams.clone());
        let then = Mutex::new(Some(then));
        let build = move |pipeline: &mut Pipeline<'_>| {
            Carrier::install(pipeline, streams.clone());
            first.iter().for_each(|initializer| initializer(pipeline));
            then.lock().take().into_iter().for_each(|then| then(pipeline));
        };
        self.channels.start(Role::LayeredClient(Arc::new(dialer)), peer, Arc::new(build))
    }
}

impl fmt::Debug for QuicBootstrap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("QuicBootstrap")
            .field("channels", &self.channels)
            .field("options", &self.dialer.quic)
            .finish_non_exhaustive()
    }
}

/// Begins a handshake with one address of a server.
#[derive(Clone)]
struct Dialer {
    tls: TlsClient,
    server_name: Option<Arc<str>>,
    options: ChannelOptions,
    quic: QuicOptions,
}

impl Opener for Dialer {
    fn open(&self, address: &Address, local: Option<&Address>) -> io::Result<Transport> {
        let (socket, peer) = PacketSocket::connect(address, local, &self.options)?;
        let ip = || peer.ip().to_canonical().to_string().into();
        let tls = self.tls.for_quic(&self.server_name.clone().unwrap_or_else(ip));
        let (tls, handshake_timeout) =
            tls.map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
        let mut config = ClientConfig::new(Arc::new(tls));
        config.transport_config(self.quic.transport()).token_store(Arc::new(NoneTokenStore));
        let (quic, channel, local) = (self.quic.clone(), self.options.clone(), socket.local());
        let settings = Arc::new(Settings { quic, channel, handshake_timeout });
        let (endpoint, link) = Endpoint::client(socket, peer, config, settings)?;
        endpoint.start();
        Ok(ConnectionWire::transport(link, local))
    }
}
