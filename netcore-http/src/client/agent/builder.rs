//! Setting a client up.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use netcore::{ChannelOptions, Error, EventLoopGroup, Pipeline, ToAddress};

use super::error::{ClientError, Step};
use super::handle::Client;
use super::protocol::ClientProtocol;
use super::proxies::{Proxies, Via};
use super::settings::{Reach, Settings};

/// The settings of a [`Client`]. [`Duration::MAX`] turns a time limit off.
#[must_use]
pub struct ClientBuilder {
    settings: Settings,
    loops: Option<EventLoopGroup>,
    /// The first thing that was wrong, for `build` to report.
    mistake: Option<Error>,
}

/// # Where calls go
impl ClientBuilder {
    pub(super) fn new() -> Self {
        Self { settings: Settings::default(), loops: None, mistake: None }
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(&mut self.settings);
        self
    }

    fn try_with(mut self, change: impl FnOnce(&mut Settings) -> Result<(), Error>) -> Self {
        let mistake = change(&mut self.settings).err();
        Self { mistake: self.mistake.or(mistake), ..self }
    }

    /// Makes the client. It starts no thread and opens nothing yet.
    ///
    /// # Errors
    /// The first header, address or proxy that was not valid.
    pub fn build(self) -> Result<Client, ClientError> {
        match self.mistake {
            Some(cause) => Err(ClientError::new(None, Step::Prepare, cause)),
            None => Ok(Client::with(self.settings, self.loops)),
        }
    }

    /// Adds a version of HTTP, such as `netcore_http2::Http2` or `netcore_http3::Http3`.
    /// Earlier ones are preferred.
    pub fn protocol(self, protocol: impl ClientProtocol) -> Self {
        self.with(|settings| settings.protocols.push(Arc::new(protocol)))
    }

    /// Whom to trust, and which certificate to show. The client sets the ALPN names itself. By
    /// default the first `https` call reads the system's roots from disk.
    #[cfg(feature = "tls")]
    pub fn tls(self, tls: netcore::tls::TlsClient) -> Self {
        self.with(|settings| settings.tls = Ok(tls).into())
    }

    /// Sends every call through the proxy at `url`, whatever the environment says:
    /// `http://host:port` or `socks5://host:port`, with `user:password@` if it wants them.
    pub fn proxy(self, url: &str) -> Self {
        self.try_with(|settings| {
            settings.reach = Reach::Network(Proxies::all_through(Via::parse(url)?));
            Ok(())
        })
    }

    /// Uses no proxy. By default the client follows `http_proxy`, `https_proxy`, `all_proxy` and
    /// `no_proxy`, in lower or upper case, as they were when its builder was made.
    pub fn no_proxy(self) -> Self {
        self.with(|settings| {
            if let Reach::Network(proxies) = &mut settings.reach {
                *proxies = Proxies::default();
            }
        })
    }

    /// Makes every connection to `address`, such as `"unix:/run/app.sock"`, and through no proxy.
    /// URLs still give the `Host` header and the name that TLS verifies.
    #[doc(alias = "unix_socket")]
    pub fn connect_to(self, address: impl ToAddress) -> Self {
        self.try_with(|settings| {
            settings.reach = Reach::Fixed(address.to_address()?);
            Ok(())
        })
    }

    /// Lets `application` answer every call, whatever its host and scheme, with no socket. Each
    /// exchange passes through HTTP/1.1 and all of the application's handlers, as in a server.
    #[cfg(feature = "web-core")]
    pub fn application(self, application: crate::web::Application) -> Self {
        self.with(|settings| settings.reach = Reach::Application(application))
    }

    /// Replaces the options of the sockets, among which is the
    /// [resolver](ChannelOptions::resolver) of hosts and proxies. The client has its own
    /// [`connect_timeout`](Self::connect_timeout), and decides when to read.
    pub fn options(self, options: ChannelOptions) -> Self {
        self.with(|settings| settings.options = options)
    }

    /// The loops that serve calls from threads that run none. By default the first such call starts
    /// one, which stops when the client has been dropped.
    pub fn loops(self, loops: impl Into<EventLoopGroup>) -> Self {
        Self { loops: Some(loops.into()), ..self }
    }

    /// Edits the pipeline of each new connection once it is open and secured, before the codec is
    /// added. A handler that is added last sees the plain bytes.
    pub fn connection_handler(
        self,
        edit: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static,
    ) -> Self {
        self.with(|settings| settings.connection_hooks.push(Box::new(edit)))
    }

    /// Edits each pipeline that carries requests and responses: that of an HTTP/1 connection, or of
    /// a stream. A handler that is added last sees the [messages](crate).
    pub fn message_handler(self, edit: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static) -> Self {
        self.with(|settings| settings.message_hooks.push(Box::new(edit)))
    }
}

/// # What is sent and taken
impl ClientBuilder {
    /// Sets a header on every request that has none of that name. The defaults are `User-Agent` and
    /// `Accept: */*`.
    pub fn header(self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.try_with(|settings| Ok(settings.headers.insert(name, value)?))
    }

    /// Keeps cookies in `jar`. By default none are kept.
    #[cfg(feature = "client-cookies")]
    pub fn cookies(self, jar: super::cookies::CookieJar) -> Self {
        self.with(|settings| settings.cookies = Some(jar))
    }

    /// How many redirects a call follows before it fails. The default is 10. With 0, a redirect is
    /// a response like any other.
    pub fn max_redirects(self, count: usize) -> Self {
        self.with(|settings| settings.max_redirects = count)
    }

    /// The most that [`bytes`](super::ClientResponse::bytes), `text` and `json` hold in memory, once
    /// decompressed. The default is 64 MiB.
    pub fn max_body_bytes(self, bytes: u64) -> Self {
        let bytes = usize::try_from(bytes).unwrap_or(usize::MAX);
        self.with(|settings| settings.max_body_bytes = bytes)
    }

    /// The most that a compressed body may grow to, however it is read. The default is 1 GiB.
    #[cfg(feature = "compression")]
    pub fn max_decompressed_bytes(self, bytes: u64) -> Self {
        self.with(|settings| settings.decompression = Some(bytes))
    }

    /// Offers no `Accept-Encoding`, and leaves each body as it comes.
    #[cfg(feature = "compression")]
    pub fn no_decompression(self) -> Self {
        self.with(|settings| settings.decompression = None)
    }
}

/// # Limits on connections and time
impl ClientBuilder {
    /// How many HTTP/1 connections each loop may have to one origin. The default is 256. Further
    /// calls wait in line, for at most the connect timeout and the head timeout together.
    pub fn max_connections(self, count: usize) -> Self {
        self.with(|settings| settings.max_connections = count.max(1))
    }

    /// To how many origins each loop keeps connections. The default is 512. Past that, those of
    /// the origins that were called longest ago are closed, unless they have calls. No call waits.
    pub fn max_origins(self, count: usize) -> Self {
        self.with(|settings| settings.max_origins = count)
    }

    /// How long a connection may take to open, with its look-up, tunnel and handshake. The default
    /// is 30 s.
    pub fn connect_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.connect_timeout = limit)
    }

    /// How long the head of a response may take once the request is sent. The default is 60 s.
    pub fn head_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.head_timeout = limit)
    }

    /// How long a server may send none of a body, or take none. The time that a response waits to
    /// be read does not count. The default is 60 s.
    #[doc(alias = "read_timeout")]
    pub fn stall_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.stall_timeout = limit)
    }

    /// How long a whole call may take, from its start until its body has arrived, with every
    /// redirect and retry. By default there is no such limit.
    pub fn timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.timeout = Some(limit))
    }

    /// How long a connection may stay open with no call. The default is 60 s.
    pub fn idle_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.idle_timeout = limit)
    }
}

impl fmt::Debug for ClientBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientBuilder").finish_non_exhaustive()
    }
}
