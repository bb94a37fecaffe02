//! The plug-in through which the server learns another version of HTTP.

use std::fmt;
use std::sync::Arc;

use netcore::handler::ConnectionCap;
use netcore::{Address, Channel, ChannelOptions, EventLoopGroup, Pipeline, Result};

use crate::alt_svc::AltSvc;
use crate::web::Application;

/// A protocol beside HTTP/1, for [`WebServer::protocol`](super::WebServer::protocol).
///
/// Each connection starts with the handlers `tls` (if it has TLS), `http` (the HTTP/1 codec) and
/// those of the application. The protocol adds what it needs to tell that a connection is its own.
/// To take one over, it removes `http`, [uninstalls](Application::uninstall) the application, and
/// [installs](Application::install) it wherever its requests are delivered. It enforces the
/// application's [limits](Application::limits).
///
/// One that does not run on TCP [listens](Self::listen) for itself instead.
pub trait Protocol: Send + Sync + 'static {
    /// The names that TLS offers for it, before `http/1.1`.
    fn alpn(&self) -> &[&str] {
        &[]
    }

    /// Edits the pipeline of a new connection.
    fn install(&self, pipeline: &mut Pipeline<'_>, application: &Application);

    /// Listens by a transport of its own, once the server's socket is bound. The listener is closed
    /// with the server's.
    ///
    /// # Errors
    /// Why the server must not start. If its port was picked and is in use, another is tried.
    fn listen(&self, server: &Listening<'_>) -> Result<Option<Channel>> {
        let _ = server;
        Ok(None)
    }

    /// What responses on TCP say of it. A server announces the first of its protocols that has any.
    fn alt_svc(&self) -> Option<AltSvc> {
        None
    }
}

pub(super) type Initializer = Arc<dyn Fn(&mut Pipeline<'_>) + Send + Sync>;

/// The server that a [`Protocol`] is asked to listen for.
#[non_exhaustive]
pub struct Listening<'a> {
    /// What it is bound to, with the port that was picked for port 0.
    pub address: &'a Address,
    /// The loops that serve its connections.
    pub workers: &'a EventLoopGroup,
    /// What answers its requests.
    pub application: &'a Application,
    /// The options of each connection's channel.
    pub channel_options: &'a ChannelOptions,
    /// The count of its connections, which those of every transport share.
    pub cap: &'a ConnectionCap,
    /// What [`on_connection`](super::WebServer::on_connection) was given.
    pub on_connection: Option<&'a Initializer>,
    /// Its certificates, if it has any.
    #[cfg(feature = "tls")]
    pub tls: Option<&'a netcore::tls::TlsServer>,
}

impl fmt::Debug for Listening<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listening").field("address", self.address).finish_non_exhaustive()
    }
}
