//! The one value that gives HTTP/3 to the web server and to the client.

#[cfg(feature = "client")]
mod client;
#[cfg(feature = "web-core")]
mod web;

#[cfg(feature = "web-core")]
use netcore_http::alt_svc::AltSvc;

use crate::options::Http3Options;

/// HTTP/3 as a plug-in. The web server then speaks it on the same port number in UDP, and says so in
/// `Alt-Svc` on the other versions. With the feature `client`, the HTTP client moves to it when a
/// server says so and UDP gets through.
///
/// ```no_run
/// # #[cfg(feature = "web-core")] {
/// use netcore_http::web::{Config, WebServer};
/// use netcore_http3::Http3;
///
/// let server = WebServer::new().config(Config::new().tls("cert.pem", "key.pem"));
/// server.protocol(Http3::new()).get("/", async |_| "Hello!").bind("127.0.0.1:8443")?.wait()?;
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Http3 {
    options: Http3Options,
    #[cfg(feature = "web-core")]
    announcement: Option<AltSvc>,
    #[cfg(feature = "client")]
    is_assumed: bool,
}

impl Http3 {
    /// With the default [`Http3Options`].
    pub fn new() -> Self {
        Self::with_options(&Http3Options::new())
    }

    /// With these limits and timeouts. Those that are set in the server's `Config` win, and so do
    /// the client's time limits.
    pub fn with_options(options: &Http3Options) -> Self {
        Self {
            options: options.clone(),
            #[cfg(feature = "web-core")]
            announcement: Some(AltSvc::new(crate::ALPN)),
            #[cfg(feature = "client")]
            is_assumed: false,
        }
    }

    /// Replaces what a server announces, or with `None` leaves that to you. Name the port there if
    /// clients reach the server by another than the one that it listens on.
    #[cfg(feature = "web-core")]
    #[must_use]
    pub fn announce(mut self, announcement: impl Into<Option<AltSvc>>) -> Self {
        self.announcement = announcement.into();
        self
    }

    /// Makes a client speak HTTP/3 to every `https` URL from the first request, and fail if the
    /// server does not. A call through a proxy still goes by TCP.
    #[cfg(feature = "client")]
    #[must_use]
    pub fn prior_knowledge(self) -> Self {
        Self { is_assumed: true, ..self }
    }
}

impl Default for Http3 {
    fn default() -> Self {
        Self::new()
    }
}
