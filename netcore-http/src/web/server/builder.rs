//! The builder that an application starts from.

use std::any::Any;
use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use netcore::handler::ConnectionCap;
use netcore::{Channel, ChannelOptions, EventLoopGroup, Pipeline, ServerBootstrap, ToAddress};

use super::protocol::{Initializer, Listening};
use super::tls::Tls;
use super::{Codings, Config, Protocol, RunningServer, SetupError};
use crate::alt_svc::bind_together;
use crate::h1::{RequireTls, ServerCodec, ServerOptions};
use crate::web::dispatch::{ErrorHandler, Layer, Site};
use crate::web::error::answer_own;
use crate::web::routing::routing_methods;
use crate::web::{Application, IntoResponse, Middleware, Negotiation, Request, Router};

/// Builds a web server: its routes, all that goes around them, and its settings.
///
/// ```no_run
/// use netcore_http::web::WebServer;
///
/// fn main() -> netcore::Result<()> {
///     WebServer::new().get("/", async |_| "Hello World!").bind("127.0.0.1:3000")?.wait()
/// }
/// ```
///
/// A handler is an async function from [`Request`] to anything that
/// [becomes a response](IntoResponse). It is polled at once on the connection's loop, and dropped
/// when the client has gone. Its future need not be `Send`, and must not block.
///
/// The most specific route wins: literal text, then `#`, then `:`, then `*`, from left to right.
/// Of equals, the first that was added wins. Faults are reported when the server is built.
#[derive(Default)]
#[must_use]
pub struct WebServer {
    pub(super) router: Router,
    config: Config,
    http1: ServerOptions,
    channel_options: ChannelOptions,
    initializer: Option<Initializer>,
    protocols: Vec<Box<dyn Protocol>>,
    pub(super) tls: Tls,
    error_handlers: Vec<ErrorHandler>,
    #[cfg(feature = "web-files")]
    pub(super) error_pages: Option<crate::web::files::ErrorPages>,
    #[cfg(feature = "web-service")]
    proxies: Option<crate::web::TrustedProxies>,
    state: Vec<Box<dyn Any + Send + Sync>>,
    negotiation: Negotiation,
    pub(super) codings: Codings,
    no_automatic_options: bool,
}

/// # Routes
impl WebServer {
    /// A server with no routes and the default [`Config`].
    pub fn new() -> Self {
        Self::default()
    }

    routing_methods!();

    /// Runs `middleware` for every request, inside any that was added before.
    pub fn wrap(mut self, middleware: impl Middleware) -> Self {
        self.router.scoped.push((None, Layer::new(middleware)));
        self
    }

    fn router_mut(&mut self) -> &mut Router {
        &mut self.router
    }
}

/// # What the routes share
impl WebServer {
    /// Answers errors of type `E`, wherever they are returned. The first handler for a type wins.
    ///
    /// ```
    /// use netcore_http::StatusCode;
    /// use netcore_http::web::{Json, RequestError, WebServer};
    ///
    /// let server = WebServer::new()
    ///     .on_error(|error: &RequestError, _| (error.status(), Json([error.to_string()])));
    /// ```
    pub fn on_error<E: StdError + 'static, R: IntoResponse>(
        mut self,
        handler: impl Fn(&E, &Request) -> R + Send + Sync + 'static,
    ) -> Self {
        self.error_handlers.push(Box::new(move |error, request| {
            error.downcast_ref().map(|error| handler(error, request).into_response())
        }));
        self
    }

    /// Answers an `E` that `?` has turned into an [`Error`](crate::web::Error) or an `anyhow::Error` with its own
    /// response, in handlers, middleware and interceptors. If that is a 5xx, the error is logged
    /// with its causes.
    ///
    /// ```
    /// use netcore_http::StatusCode;
    /// use netcore_http::web::{IntoResponse, Response, WebServer};
    ///
    /// #[derive(Debug, thiserror::Error)]
    /// #[error("sold out")]
    /// struct SoldOut;
    ///
    /// impl IntoResponse for SoldOut {
    ///     fn into_response(self) -> Response {
    ///         (StatusCode::CONFLICT, self.to_string()).into_response()
    ///     }
    /// }
    ///
    /// let server = WebServer::new().error_type::<SoldOut>().post("/buy", async |req| {
    ///     let seat = req.header("x-seat").ok_or(SoldOut)?;
    ///     Ok(format!("{seat} is yours"))
    /// });
    /// ```
    pub fn error_type<E: StdError + IntoResponse + Send + Sync + 'static>(mut self) -> Self {
        self.error_handlers.push(Box::new(answer_own::<E>));
        self
    }

    /// Shares `value` with every request: see [`Request::state`]. There is one for each type.
    pub fn state(mut self, value: impl Any + Send + Sync) -> Self {
        self.state.push(Box::new(value));
        self
    }

    /// Replaces the rules of [`Request::negotiate`].
    pub fn negotiation(mut self, negotiation: Negotiation) -> Self {
        self.negotiation = negotiation;
        self
    }

    /// Whether `OPTIONS` is answered with `Allow` on any path that has routes. The default is true.
    pub fn automatic_options(mut self, on: bool) -> Self {
        self.no_automatic_options = !on;
        self
    }
}

/// # Serving
impl WebServer {
    /// Replaces the settings.
    pub fn config(mut self, config: Config) -> Self {
        self.config = config;
        self
    }

    /// Replaces the options of the HTTP/1 codec. Those that are set in the [`Config`] win.
    pub fn http1_options(mut self, options: ServerOptions) -> Self {
        self.http1 = options;
        self
    }

    /// Replaces the options of each connection's channel.
    pub fn channel_options(mut self, options: ChannelOptions) -> Self {
        self.channel_options = options;
        self
    }

    /// Starts each connection's pipeline with handlers of your own, before TLS and HTTP: a
    /// [`ProxyDecoder`](netcore::codec::ProxyDecoder) behind a load balancer, for one.
    ///
    /// It also runs for each connection of HTTP/3, so that a guard there misses none. Such a pipeline
    /// has a handler called `quic`, and no request passes through it: leave out what reads bytes.
    pub fn on_connection(
        mut self,
        initializer: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.initializer = Some(Arc::new(initializer));
        self
    }

    /// Also speaks `protocol`, such as HTTP/2 or HTTP/3, on the same port.
    pub fn protocol(mut self, protocol: impl Protocol) -> Self {
        self.protocols.push(Box::new(protocol));
        self
    }

    /// The application alone, for a pipeline of your own or for calls with no socket.
    ///
    /// # Errors
    /// The first malformed pattern, duplicate route, missing folder or impossible option.
    pub fn build(self) -> Result<Application, SetupError> {
        let mut site = Site::new(self.router, &self.config)?;
        site.error_handlers = self.error_handlers;
        #[cfg(feature = "web-files")]
        {
            site.error_pages = self.error_pages.map(|pages| pages.checked()).transpose()?;
        }
        #[cfg(feature = "web-service")]
        {
            site.proxies = self.proxies;
        }
        site.state = self.state;
        site.negotiation = self.negotiation;
        site.codings = self.codings;
        site.automatic_options = !self.no_automatic_options;
        Ok(Application(Arc::new(site), Arc::new(self.config.limits()), None))
    }

    /// Listens on the host and the port of the [`Config`].
    ///
    /// # Errors
    /// As [`bind`](Self::bind).
    pub fn start(self) -> netcore::Result<RunningServer> {
        let address = (self.config.host.clone(), self.config.port);
        self.bind(address)
    }

    /// Starts loops, and listens on `address`.
    ///
    /// # Errors
    /// As [`build`](Self::build), and if the address or the certificate cannot be used.
    pub fn bind(self, address: impl ToAddress) -> netcore::Result<RunningServer> {
        let boss = EventLoopGroup::builder().name("web-boss").threads(1).build()?;
        let workers = EventLoopGroup::builder().name("web").threads(self.config.workers).build()?;
        let shutdown_timeout = self.config.shutdown_timeout.0;
        let listener = self.bind_on(&boss, &workers, address)?;
        let address = listener.local_address().ok_or(netcore::Error::Closed)?;
        Ok(RunningServer { address, listener, boss, workers, shutdown_timeout })
    }

    /// Listens on `address` with loops that you own and stop, and returns the listener.
    ///
    /// # Errors
    /// As [`bind`](Self::bind).
    pub fn bind_on(
        mut self,
        boss: &EventLoopGroup,
        workers: &EventLoopGroup,
        address: impl ToAddress,
    ) -> netcore::Result<Channel> {
        let (protocols, initializer) =
            (std::mem::take(&mut self.protocols), self.initializer.take());
        let alpn =
            protocols.iter().flat_map(|protocol| protocol.alpn()).copied().chain(["http/1.1"]);
        let tls =
            std::mem::take(&mut self.tls).prepare(self.config.tls.as_ref(), alpn.collect())?;
        let (http1, cap) =
            (self.http1.clone().limits(&self.config.limits()), self.config.max_connections);
        let channel_options = self.channel_options.clone();
        let bootstrap = ServerBootstrap::new(boss, workers).child_options(channel_options.clone());
        let (application, cap) = (self.build()?, ConnectionCap::new(cap));
        let counted = cap.clone();
        let bootstrap = bootstrap.handler(move |listener| {
            listener.add_last("cap", counted.clone());
        });
        let protocols: Arc<[_]> = protocols.into();
        let mut announcing = application.clone();
        announcing.2 = protocols.iter().find_map(|protocol| protocol.alt_svc());
        let on_tcp = (announcing, protocols.clone(), initializer.clone(), tls.clone());
        let bootstrap = bootstrap.child_handler(move |pipeline| {
            let (application, protocols, initializer, tls) = &on_tcp;
            if let Some(initializer) = initializer {
                initializer(pipeline);
            }
            let has_own_tls = pipeline.contains("tls");
            tls.install(pipeline);
            if !has_own_tls && pipeline.contains("tls") {
                // It is no fault if the initializer has added one already.
                let _ = pipeline.add_before("tls", "require tls", RequireTls::new());
            }
            pipeline.add_last("http", ServerCodec::with_options(&http1));
            application.install(pipeline);
            protocols.iter().for_each(|protocol| protocol.install(pipeline, application));
        });
        bind_together(&bootstrap, address, |address| {
            let server = Listening {
                address,
                workers,
                application: &application,
                channel_options: &channel_options,
                cap: &cap,
                on_connection: initializer.as_ref(),
                #[cfg(feature = "tls")]
                tls: tls.0.as_ref(),
            };
            protocols.iter().filter_map(|protocol| protocol.listen(&server).transpose()).collect()
        })
    }
}

/// # Behind a proxy
#[cfg(feature = "web-service")]
impl WebServer {
    /// Takes the word of these proxies for [`Request::client_address`], [`Request::is_secure`] and
    /// [`Request::host`]. So do [`Request::url`], the session's cookie, the log, the rate limit
    /// and the WebSocket's origin check. By default nobody is trusted.
    pub fn trust_proxies(mut self, proxies: crate::web::TrustedProxies) -> Self {
        self.proxies = Some(proxies);
        self
    }
}

impl fmt::Debug for WebServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WebServer")
            .field("routes", &self.router)
            .field("config", &self.config)
            .finish_non_exhaustive()
    }
}
