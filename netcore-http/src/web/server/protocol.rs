//! The plug-in through which the server learns another version of HTTP.

use netcore::Pipeline;

use crate::web::Application;

/// A protocol beside HTTP/1, for [`WebServer::protocol`](super::WebServer::protocol).
///
/// Each connection starts with the handlers `tls` (if it has TLS), `http` (the HTTP/1 codec) and
/// those of the application. The protocol adds what it needs to tell that a connection is its own.
/// To take one over, it removes `http`, [uninstalls](Application::uninstall) the application, and
/// [installs](Application::install) it wherever its requests are delivered. It enforces the
/// application's [limits](Application::limits).
pub trait Protocol: Send + Sync + 'static {
    /// The names that TLS offers for it, before `http/1.1`.
    fn alpn(&self) -> &[&str] {
        &[]
    }

    /// Edits the pipeline of a new connection.
    fn install(&self, pipeline: &mut Pipeline<'_>, application: &Application);
}
