//! The one value that gives HTTP/2 to the web server and to the client.

use crate::options::Http2Options;

/// HTTP/2 as a plug-in. The web server then speaks it by ALPN, prior knowledge or the `h2c` upgrade,
/// and with the feature `client`, the HTTP client does by ALPN.
///
/// ```no_run
/// use netcore_http::web::WebServer;
/// use netcore_http2::Http2;
///
/// WebServer::new().protocol(Http2::new()).get("/", async |_| "Hello!").bind("127.0.0.1:3000")?.wait()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Http2 {
    pub(super) options: Http2Options,
    #[cfg(feature = "client")]
    pub(super) is_assumed: bool,
}

impl Http2 {
    /// With the default [`Http2Options`].
    pub fn new() -> Self {
        Self::default()
    }

    /// With these limits and timeouts. Those that are set in the server's `Config` win, and so do
    /// the client's time limits.
    pub fn with_options(options: &Http2Options) -> Self {
        Self {
            options: options.clone(),
            #[cfg(feature = "client")]
            is_assumed: false,
        }
    }

    /// Makes a client speak HTTP/2 to `http` URLs too, whose servers must all expect it.
    #[cfg(feature = "client")]
    #[must_use]
    #[doc(alias = "h2c")]
    pub fn prior_knowledge(self) -> Self {
        Self { is_assumed: true, ..self }
    }
}
