//! The plug-in that gives the web server HTTP/2.

use std::sync::Arc;

use netcore::Pipeline;
use netcore_http::web::{Application, Protocol};

use super::Offer;
use super::detector::Detector;
use crate::Http2Options;

/// HTTP/2 for the [web server](netcore_http::web), by ALPN, prior knowledge or the `h2c` upgrade.
///
/// ```no_run
/// use netcore_http::web::WebServer;
/// use netcore_http2::Http2;
///
/// WebServer::new().protocol(Http2::new()).get("/", async |_| "Hello!").bind("127.0.0.1:3000")?.wait()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Http2(Http2Options);

impl Http2 {
    /// With the default [`Http2Options`].
    pub fn new() -> Self {
        Self::default()
    }

    /// With these limits and timeouts. Those that are set in the server's `Config` win.
    pub fn with_options(options: &Http2Options) -> Self {
        Self(options.clone())
    }
}

impl Protocol for Http2 {
    fn alpn(&self) -> &[&str] {
        &["h2"]
    }

    fn install(&self, pipeline: &mut Pipeline<'_>, application: &Application) {
        Detector::add(pipeline, Arc::new((self.0.clone(), application.clone())));
    }
}

impl Offer for (Http2Options, Application) {
    fn options(&self) -> Http2Options {
        self.0.clone().limits(self.1.limits())
    }

    fn install(&self, pipeline: &mut Pipeline<'_>) {
        self.1.install(pipeline);
    }

    fn uninstall(&self, pipeline: &mut Pipeline<'_>, _: &str) {
        self.1.uninstall(pipeline);
        let _ = pipeline.remove("http");
    }
}
