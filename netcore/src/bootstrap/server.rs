//! Servers.

use std::fmt;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use socket2::Socket;

use super::{create, empty_pipeline, open};
use crate::channel::{Acceptor, Initializer, Operation};
use crate::mistake::Mistake;
#[cfg(feature = "quic")]
use crate::transport::layered::Opener;
use crate::transport::{Role, address_of};
use crate::{
    Address, Channel, ChannelFuture, ChannelOptions, Error, EventLoop, EventLoopGroup, Pipeline,
    Result, ToAddress,
};

/// Starts servers: a boss loop accepts, and worker loops serve the connections.
///
/// One bootstrap can bind any number of addresses, and any number of servers can share the same
/// groups. Closing the listener that it returns leaves accepted connections open.
///
/// ```
/// use netcore::{Bytes, Context, EventLoopGroup, ServerBootstrap};
///
/// let (boss, workers) = (EventLoopGroup::new(1)?, EventLoopGroup::new(0)?);
/// let server = ServerBootstrap::new(&boss, &workers)
///     .child_handler(|pipeline| {
///         pipeline.add_last("echo", |ctx: &mut Context, bytes: Bytes| Ok(ctx.write_and_flush(bytes)));
///     })
///     .bind("127.0.0.1:0")?;
/// println!("listening on {}", server.local_address().unwrap());
/// # server.close().wait()?;
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct ServerBootstrap {
    boss: EventLoopGroup,
    workers: EventLoopGroup,
    options: ChannelOptions,
    child_options: Arc<ChannelOptions>,
    initializer: Option<Initializer>,
    child_initializer: Option<Initializer>,
    accept_on_workers: bool,
    /// What opens the listeners, unless the address chooses it.
    #[cfg(feature = "quic")]
    layer: Option<Arc<dyn Opener>>,
}

impl ServerBootstrap {
    /// Each of the two is an `&EventLoopGroup` or an `&EventLoop`, and they may be the same.
    #[doc(alias = "group")]
    pub fn new(boss: impl Into<EventLoopGroup>, workers: impl Into<EventLoopGroup>) -> Self {
        Self {
            boss: boss.into(),
            workers: workers.into(),
            options: ChannelOptions::default(),
            child_options: Arc::default(),
            initializer: None,
            child_initializer: None,
            accept_on_workers: false,
            #[cfg(feature = "quic")]
            layer: None,
        }
    }

    /// Replaces the options of the listener.
    pub fn options(mut self, options: ChannelOptions) -> Self {
        self.options = options;
        self
    }

    /// Replaces the options of accepted channels.
    pub fn child_options(mut self, options: ChannelOptions) -> Self {
        self.child_options = Arc::new(options);
        self
    }

    /// Builds the listener's own pipeline, whose messages are [`Incoming`](crate::Incoming).
    pub fn handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.initializer = Some(Arc::new(initializer));
        self
    }

    /// Builds the pipeline of each accepted channel, on its worker.
    #[doc(alias = "ChannelInitializer")]
    pub fn child_handler(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.child_initializer = Some(Arc::new(initializer));
        self
    }

    /// Gives each worker a TCP listener of its own on the same port, and leaves the boss out.
    /// Linux spreads connections among them. Off by default.
    ///
    /// Each listener gets its own [`handler`](Self::handler). Closing or pausing the one that is
    /// returned does the same to all.
    #[doc(alias = "SO_REUSEPORT")]
    pub fn accept_on_workers(mut self, on: bool) -> Self {
        self.accept_on_workers = on;
        self
    }

    /// Listens by TCP, a Unix socket or the in-process transport, as the [`Address`] says, and
    /// returns the listener.
    ///
    /// A Unix socket's file is removed when the listener closes, and one that a dead server left
    /// behind is replaced.
    ///
    /// # Errors
    /// [`Error::Bind`] or [`Error::InvalidAddress`]. On an event loop's thread,
    /// [`Error::WouldDeadlock`]: use [`bind_later`](Self::bind_later) there.
    pub fn bind(&self, address: impl ToAddress) -> Result<Channel> {
        refuse_on_loop()?;
        self.bind_later(address).wait()
    }

    /// Like [`bind`](Self::bind), without blocking.
    pub fn bind_later(&self, address: impl ToAddress) -> ChannelFuture {
        if !self.accept_on_workers {
            return self.start(self.boss.next(), address.to_address(), None);
        }
        let first = self.start(&self.workers.loops()[0], address.to_address(), None);
        let (promise, all) = first.channel().promise();
        let this = self.clone();
        all.channel()
            .event_loop()
            .spawn(async move { promise.complete(this.bind_siblings(first).await) });
        all.opens_channel();
        all
    }

    /// Listens on a socket that is bound already, such as one inherited from a supervisor or a
    /// [`std::net::TcpListener`]. One loop of the boss group accepts.
    ///
    /// # Errors
    /// [`Error::Bind`] if it is no listening socket; otherwise as [`bind`](Self::bind).
    pub fn listen(&self, socket: impl Into<OwnedFd>) -> Result<Channel> {
        refuse_on_loop()?;
        let socket = Socket::from(socket.into());
        // The address only names the socket in errors.
        let address = address_of(&socket.local_addr()?).unwrap_or_else(|| Address::unix(""));
        let this = self.clone().accept_on_workers(false);
        this.start(self.boss.next(), Ok(address), Some(socket)).wait()
    }

    /// Has `layer` open a listener on each worker, in their order.
    #[cfg(feature = "quic")]
    pub(crate) fn layered(self, layer: Arc<dyn Opener>) -> Self {
        Self { layer: Some(layer), ..self.accept_on_workers(true) }
    }

    fn start(
        &self,
        event_loop: &EventLoop,
        address: Result<Address>,
        inherited: Option<Socket>,
    ) -> ChannelFuture {
        if let (None, Ok(address)) = (&self.child_initializer, &address) {
            self.report_no_child_handler(address);
        }
        let acceptor = Acceptor::new(
            self.workers.clone(),
            self.accept_on_workers,
            self.child_options.clone(),
            self.child_initializer.clone().unwrap_or_else(empty_pipeline),
        );
        let options =
            self.options.clone().reuse_port(self.options.reuse_port || self.accept_on_workers);
        let role = Role::Server(self.child_options.clone(), inherited);
        #[cfg(feature = "quic")]
        let role = self.layer.clone().map_or(role, Role::LayeredServer);
        let role = (role, Some(Arc::new(acceptor)));
        let initializer = self.initializer.clone().unwrap_or_else(empty_pipeline);
        open(&create(event_loop, role, Arc::new(options), initializer), address, Operation::Bind)
    }

    /// A listener's own handlers may take the connections, so only a server with none is wrong.
    fn report_no_child_handler(&self, address: &Address) {
        if self.initializer.is_none() {
            Mistake::report("no child handler", (), || {
                Mistake::new(
                    format!("the server on {address} has no child handler, so it answers nothing"),
                    "call `ServerBootstrap::child_handler` before `bind`",
                )
            });
        }
    }

    /// Binds the other workers to the port that the first one got.
    async fn bind_siblings(self, first: ChannelFuture) -> Result<()> {
        let first = first.await?;
        let address = first.local_address().filter(|address| address.socket_addr().is_some());
        let address = address.ok_or(Error::unsupported("accept on every worker: only TCP can"))?;
        for worker in &self.workers.loops()[1..] {
            let sibling = self.start(worker, Ok(address.clone()), None).await?;
            let adopt =
                first.submit_watched(|promise| Operation::AddSibling(sibling.clone(), promise));
            adopt.await.inspect_err(|_| drop(sibling.close()))?;
        }
        Ok(())
    }
}

pub(crate) fn refuse_on_loop() -> Result<()> {
    EventLoop::current().map_or(Ok(()), |_| Err(Error::WouldDeadlock))
}

impl fmt::Debug for ServerBootstrap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerBootstrap")
            .field("boss", &self.boss)
            .field("workers", &self.workers)
            .finish_non_exhaustive()
    }
}
