//! The plug-in that gives the web server HTTP/3.

use netcore::{Channel, Pipeline, Result};
use netcore_http::alt_svc::AltSvc;
use netcore_http::web::{Application, Listening, Protocol, SetupError};

use super::Http3;
use crate::server::Http3Server;

impl Protocol for Http3 {
    /// No TCP connection ever becomes one of its own.
    fn install(&self, _: &mut Pipeline<'_>, _: &Application) {}

    fn alt_svc(&self) -> Option<AltSvc> {
        self.announcement
    }

    fn listen(&self, server: &Listening<'_>) -> Result<Option<Channel>> {
        let refusal = |cause: &str| SetupError::setting("protocol", cause);
        let tls = server.tls.ok_or_else(|| {
            refusal("HTTP/3 needs TLS: give the server a certificate with WebServer::tls or Config::tls")
        })?;
        let address = server.address.socket_addr().ok_or_else(|| {
            refusal(&format!("HTTP/3 needs a UDP port, and {} has none", server.address))
        })?;
        let (application, cap) = (server.application.clone(), server.cap.clone());
        let options = self.options.clone().limits(application.limits());
        let mut http3 =
            Http3Server::new(server.workers, tls, move |stream| application.install(stream))
                .options(options)
                .channel_options(server.channel_options.clone())
                .on_listener(move |listener| _ = listener.add_last("cap", cap.clone()));
        if let Some(edit) = server.on_connection.cloned() {
            http3 = http3.on_connection(move |pipeline| edit(pipeline));
        }
        http3.bind(address).map(Some)
    }
}
