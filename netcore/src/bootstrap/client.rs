//! Clients, and UDP channels.

use std::fmt;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{create, empty_pipeline, open};
use crate::channel::{Initializer, Operation, Registration, Start};
use crate::transport::{Role, Transport};
use crate::{
    Address, ChannelFuture, ChannelOptions, EventLoopGroup, Pipeline, Promise, Result, ToAddress,
};

/// Opens client connections and UDP channels. One bootstrap can open any number.
///
/// ```no_run
/// use netcore::codec::{LineDecoder, StringCodec};
/// use netcore::{Bootstrap, Context, EventLoopGroup};
///
/// let group = EventLoopGroup::new(1)?;
/// let channel = Bootstrap::new(&group)
///     .handler(|pipeline| {
///         pipeline
///             .add_last("lines", LineDecoder::new(8192))
///             .add_last("text", StringCodec::new())
///             .add_last("print", |_: &mut Context, line: String| Ok(println!("{line}")));
///     })
///     .connect("localhost:8888")
///     .wait()?;
/// channel.write_and_flush("ada\n");
/// channel.close_future().wait()?;
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Bootstrap {
    group: EventLoopGroup,
    options: Arc<ChannelOptions>,
    initializer: Initializer,
    local: Option<Result<Address>>,
}

impl Bootstrap {
    /// Channels will take turns among the loops of an `&EventLoopGroup`, or all live on one
    /// `&EventLoop`.
    pub fn new(loops: impl Into<EventLoopGroup>) -> Self {
        Self {
            group: loops.into(),
            options: Arc::default(),
            initializer: empty_pipeline(),
            local: None,
        }
    }

    /// Replaces the options of the channels.
    pub fn options(mut self, options: ChannelOptions) -> Self {
        self.options = Arc::new(options);
        self
    }

    /// Sets [`ChannelOptions::connect_timeout`].
    pub fn connect_timeout(self, limit: Duration) -> Self {
        let options = ChannelOptions::clone(&self.options).connect_timeout(limit);
        self.options(options)
    }

    /// The IP address and port that connections come from. By default the system chooses.
    pub fn local_address(mut self, address: impl ToAddress) -> Self {
        self.local = Some(address.to_address());
        self
    }

    /// Builds each channel's pipeline, on the channel's loop.
    #[doc(alias = "ChannelInitializer")]
    pub fn handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.initializer = Arc::new(initializer);
        self
    }

    /// Connects by TCP, a Unix socket or the in-process transport, as the [`Address`] says.
    ///
    /// A host name is [resolved](crate::resolve) off the loop. Each of its addresses has a head
    /// start of 250 ms on the next, and the first to answer wins. The future completes when
    /// handlers have heard `active`. Its channel takes writes before that.
    pub fn connect(&self, peer: impl ToAddress) -> ChannelFuture {
        self.start(Role::StreamClient, peer.to_address(), self.initializer.clone())
    }

    /// Like [`connect`](Self::connect), and `then` goes on building this one channel's pipeline.
    pub fn connect_with(
        &self,
        peer: impl ToAddress,
        then: impl FnOnce(&mut Pipeline<'_>) + Send + 'static,
    ) -> ChannelFuture {
        let (first, then) = (self.initializer.clone(), Mutex::new(Some(then)));
        let both = move |pipeline: &mut Pipeline<'_>| {
            first(pipeline);
            if let Some(then) = then.lock().take() {
                then(pipeline);
            }
        };
        self.start(Role::StreamClient, peer.to_address(), Arc::new(both))
    }

    /// Opens a UDP channel that exchanges [`Datagram`](crate::Datagram)s with any peer.
    pub fn bind_udp(&self, local: impl ToAddress) -> ChannelFuture {
        let channel = create(
            self.group.next(),
            (Role::UdpEndpoint, None),
            self.options.clone(),
            self.initializer.clone(),
        );
        open(&channel, local.to_address(), Operation::Bind)
    }

    /// Opens a UDP channel that hears only `peer`, and sends plain bytes to it.
    pub fn connect_udp(&self, peer: impl ToAddress) -> ChannelFuture {
        self.start(Role::UdpClient, peer.to_address(), self.initializer.clone())
    }

    /// Makes a channel of a socket that is open already: a connected TCP or Unix stream, such as a
    /// [`std::net::TcpStream`] or one end of a socket pair, or a bound UDP socket.
    ///
    /// The socket is made non-blocking, and given the options that can still be set. The future
    /// completes when handlers have heard `active`.
    pub fn adopt(&self, socket: impl Into<OwnedFd>) -> ChannelFuture {
        let (event_loop, options) = (self.group.next(), self.options.clone());
        match Transport::adopt(socket.into().into(), &options) {
            Ok(transport) => {
                let initializer = self.initializer.clone();
                let channel =
                    Registration::create(event_loop, options, Start::Open(transport), initializer);
                // The loop takes this after it has started the channel.
                channel.with_pipeline(|_| Ok(()))
            }
            Err(error) => {
                let channel =
                    create(event_loop, (Role::StreamClient, None), options, empty_pipeline());
                open(&channel, Err(error.into()), Operation::Connect)
            }
        }
    }

    pub(crate) fn start(
        &self,
        role: Role,
        peer: Result<Address>,
        initializer: Initializer,
    ) -> ChannelFuture {
        let channel = create(self.group.next(), (role, None), self.options.clone(), initializer);
        let peer = self.local.clone().transpose().and_then(|local| {
            if let Some(local) = local {
                channel.submit(Operation::Bind(Box::new(local), Promise::unwatched()));
            }
            peer
        });
        open(&channel, peer, Operation::Connect)
    }
}

impl fmt::Debug for Bootstrap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bootstrap")
            .field("group", &self.group)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
