//! Serving HTTP/3 with pipelines of one's own.

use std::rc::Rc;
use std::sync::Arc;
use std::{fmt, io};

use netcore::quic::QuicServerBootstrap;
use netcore::tls::TlsServer;
use netcore::{
    Channel, ChannelOptions, Error, EventLoopGroup, Pipeline, Result, ServerBootstrap, ToAddress,
};
use netcore_http::alt_svc;

use crate::multiplex::Multiplexer;
use crate::options::Http3Options;
use crate::protocol::Role;

type Initializer = Arc<dyn Fn(&mut Pipeline<'_>) + Send + Sync>;

/// Serves HTTP/3 on a UDP port. The application's handlers are added to the pipeline of each
/// request's stream, and see the same messages as on an HTTP/1 connection.
///
/// Clones are cheap. See the [crate's example](crate).
#[derive(Clone)]
#[must_use]
pub struct Http3Server {
    quic: QuicServerBootstrap,
    options: Http3Options,
    application: Initializer,
    on_connection: Option<Initializer>,
}

impl Http3Server {
    /// `application` adds the handlers that take requests, with [`Pipeline::add_last`]. The server
    /// shares the certificates of `tls`, also when they are replaced, and sets the ALPN name itself.
    pub fn new(
        workers: impl Into<EventLoopGroup>,
        tls: &TlsServer,
        application: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self {
            quic: QuicServerBootstrap::new(workers, &tls.clone().alpn([crate::ALPN])),
            options: Http3Options::new(),
            application: Arc::new(application),
            on_connection: None,
        }
    }

    /// Replaces the limits and timeouts.
    pub fn options(self, options: Http3Options) -> Self {
        Self { options, ..self }
    }

    /// Replaces the options of each connection's channel, and of its streams'.
    pub fn channel_options(self, options: ChannelOptions) -> Self {
        Self { quic: self.quic.child_options(options), ..self }
    }

    /// Builds the pipeline of each worker's listener, where an
    /// [`IpFilter`](netcore::handler::IpFilter) or a
    /// [`ConnectionCap`](netcore::handler::ConnectionCap) belongs.
    pub fn on_listener(
        self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { quic: self.quic.handler(initializer), ..self }
    }

    /// Edits the pipeline of each connection, whose last handler so far is the [`Multiplexer`],
    /// called `http3`.
    pub fn on_connection(
        self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { on_connection: Some(Arc::new(initializer)), ..self }
    }

    /// Listens on `address` in UDP, and returns the listener.
    ///
    /// # Errors
    /// As [`ServerBootstrap::bind`].
    pub fn bind(&self, address: impl ToAddress) -> Result<Channel> {
        let Self { quic, options, application, on_connection } = self.clone();
        let quic = quic.quic_options(options.0.quic(Role::Server)).child_handler(move |pipeline| {
            let application = application.clone();
            let application = Rc::new(move |pipeline: &mut Pipeline<'_>| application(pipeline));
            pipeline.add_last("http3", Multiplexer::server(&options, application));
            on_connection.iter().for_each(|edit| edit(pipeline));
        });
        quic.bind(address).map_err(|mut error| {
            // The same number may well be free in TCP, where the user looks first.
            if let Error::Bind { cause, .. } = &mut error {
                *cause =
                    Arc::new(io::Error::new(cause.kind(), format!("{cause}, for HTTP/3 in UDP")));
            }
            error
        })
    }

    /// Binds `tcp` to `address`, and listens on the same port number in UDP, also if that is picked
    /// for port 0. It returns the TCP listener, and closing that closes both. Give the pipelines of
    /// `tcp` an [`AltSvc`](alt_svc::AltSvc), or browsers will not know.
    ///
    /// # Errors
    /// As [`ServerBootstrap::bind`]. Neither listens then.
    pub fn bind_beside(&self, tcp: &ServerBootstrap, address: impl ToAddress) -> Result<Channel> {
        alt_svc::bind_together(tcp, address, |bound| Ok(vec![self.bind(bound)?]))
    }
}

impl fmt::Debug for Http3Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Http3Server").field("options", &self.options).finish_non_exhaustive()
    }
}
