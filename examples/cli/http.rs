//! The flags that choose a server's versions of HTTP.

use netcore::{Channel, EventLoopGroup, Pipeline, Result, ServerBootstrap};
use netcore_http::alt_svc::AltSvc;
use netcore_http2::HttpServer;
use netcore_http3::Http3Server;

#[derive(clap::Args)]
pub struct HttpArgs {
    #[command(flatten)]
    pub tls: super::tls::TlsArgs,

    /// Also serve HTTP/3, on the same port number in UDP; it needs the TLS flags
    #[arg(long, requires = "tls_cert")]
    pub http3: bool,
}

impl HttpArgs {
    /// Serves HTTP/1.1 and HTTP/2 on `address`, and HTTP/3 if that was asked for. `application` adds
    /// the handlers that take requests, which are the same for all three.
    pub fn bind(
        &self,
        (boss, workers): (&EventLoopGroup, &EventLoopGroup),
        address: (&str, u16),
        application: impl Fn(&mut Pipeline<'_>) + Clone + Send + Sync + 'static,
    ) -> Result<Channel> {
        let tls = self.tls.load()?;
        let udp = tls.as_ref().filter(|_| self.http3);
        let udp = udp.map(|tls| Http3Server::new(workers, tls, application.clone()));
        let announcer = self.http3.then(|| AltSvc::new(netcore_http3::ALPN));
        let http = HttpServer::new(move |pipeline| {
            if let Some(announcer) = announcer {
                pipeline.add_last("alt-svc", announcer);
            }
            application(pipeline);
        });
        let http = http.tls(tls);
        let tcp = ServerBootstrap::new(boss, workers)
            .child_handler(move |pipeline| http.install(pipeline));
        match udp {
            Some(udp) => udp.bind_beside(&tcp, address),
            None => tcp.bind(address),
        }
    }
}
