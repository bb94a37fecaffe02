//! HTTP/1.1 and HTTP/2 on one port, with one application.

use std::fmt;
use std::sync::Arc;

use netcore::Pipeline;
use netcore_http::h1::{ServerCodec, ServerOptions};

use super::Offer;
use super::detector::Detector;
use crate::Http2Options;

/// Serves HTTP/1.1 and HTTP/2 on one port. The application's handlers are added to an HTTP/1
/// connection's pipeline, or to that of each HTTP/2 stream, and see the same messages in both.
///
/// Without TLS, a client gets HTTP/2 by prior knowledge or by the `h2c` upgrade; with TLS, by ALPN.
/// Clones are cheap. See the [crate's example](crate).
#[derive(Clone)]
#[must_use]
#[doc(alias = "CleartextHttp2ServerUpgradeHandler")]
pub struct HttpServer(Arc<Parts>);

#[derive(Clone)]
struct Parts {
    application: Arc<dyn Fn(&mut Pipeline<'_>) + Send + Sync>,
    http1: ServerOptions,
    http2: Http2Options,
    #[cfg(feature = "tls")]
    tls: Option<netcore::tls::TlsServer>,
}

impl HttpServer {
    /// `application` adds the handlers that take requests, with [`Pipeline::add_last`].
    pub fn new(application: impl Fn(&mut Pipeline<'_>) + Send + Sync + 'static) -> Self {
        Self(Arc::new(Parts {
            application: Arc::new(application),
            http1: ServerOptions::new(),
            http2: Http2Options::new(),
            #[cfg(feature = "tls")]
            tls: None,
        }))
    }

    /// Replaces the options of HTTP/1.
    pub fn http1_options(mut self, options: ServerOptions) -> Self {
        Arc::make_mut(&mut self.0).http1 = options;
        self
    }

    /// Replaces the options of HTTP/2.
    pub fn http2_options(mut self, options: Http2Options) -> Self {
        Arc::make_mut(&mut self.0).http2 = options;
        self
    }

    /// Serves over TLS, if given settings, and offers both protocols by [ALPN](crate::ALPN). Plain
    /// HTTP gets a 400 that says to use `https`.
    #[cfg(feature = "tls")]
    pub fn tls(mut self, tls: impl Into<Option<netcore::tls::TlsServer>>) -> Self {
        Arc::make_mut(&mut self.0).tls = tls.into().map(|tls| tls.alpn(super::ALPN));
        self
    }

    /// Adds its handlers at the end of a new connection's pipeline. Those that were there before
    /// stay for the life of the connection; those added later go if it turns to HTTP/2.
    ///
    /// # Panics
    /// If it is installed in one pipeline twice.
    pub fn install(&self, pipeline: &mut Pipeline<'_>) {
        #[cfg(feature = "tls")]
        if let Some(tls) = &self.0.tls {
            let hint = netcore_http::h1::RequireTls::new();
            pipeline.add_last("require tls", hint).add_last("tls", tls.handler());
        }
        pipeline.add_last("http", ServerCodec::with_options(&self.0.http1));
        self.0.install(pipeline);
        Detector::add(pipeline, self.0.clone());
    }
}

impl Offer for Parts {
    fn options(&self) -> Http2Options {
        self.http2.clone()
    }

    fn install(&self, pipeline: &mut Pipeline<'_>) {
        (self.application)(pipeline);
    }

    fn uninstall(&self, pipeline: &mut Pipeline<'_>, running: &str) {
        let later: Vec<_> = pipeline
            .names()
            .skip_while(|name| *name != running)
            .skip(1)
            .map(String::from)
            .collect();
        for name in later {
            let _ = pipeline.remove(&name);
        }
    }
}

impl fmt::Debug for HttpServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpServer")
            .field("http1", &self.0.http1)
            .field("http2", &self.0.http2)
            .finish_non_exhaustive()
    }
}
