//! The flags of the examples that use the web server.

use netcore::{EventLoopGroup, Result};
use netcore_http::web::WebServer;
use netcore_http2::Http2;
use netcore_http3::Http3;

#[derive(clap::Args)]
pub struct WebArgs {
    #[command(flatten)]
    pub server: super::ServerArgs<8080>,

    #[command(flatten)]
    http: super::http::HttpArgs,
}

impl WebArgs {
    /// Serves `web` over HTTP/1.1, HTTP/2 and perhaps HTTP/3 until a signal comes.
    pub fn serve(&self, web: WebServer) -> Result<()> {
        self.serve_with(|_| web)
    }

    /// The same, for a server that needs to know its workers.
    pub fn serve_with(&self, build: impl FnOnce(&EventLoopGroup) -> WebServer) -> Result<()> {
        let workers = self.server.workers().build()?;
        self.serve_on(workers.clone(), build(&workers))
    }

    /// The same, on workers that run already.
    pub fn serve_on(&self, workers: EventLoopGroup, web: WebServer) -> Result<()> {
        self.server.serve_on(workers, |boss, workers| {
            let mut web = web.tls(self.http.tls.load()?).protocol(Http2::new());
            if self.http.http3 {
                web = web.protocol(Http3::new());
            }
            Ok([web.bind_on(boss, workers, self.server.address())?])
        })
    }
}
