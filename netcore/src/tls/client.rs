//! A client's TLS settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use rustls::ClientConfig;
use rustls::client::{Resumption, UnbufferedClientConnection};
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;

use super::error::TlsError;
use super::handler::TlsHandler;
use super::identity::Identity;
use super::pem_error::PemError;
use super::policy::{Policy, protocol_names};
use super::provider::provider;
use super::records::Records;
use super::roots::TrustRoots;
use super::verifier;

/// rustls counts eight for each server, so this remembers about 256 servers.
const REMEMBERED_SESSIONS: usize = 2048;

/// A client's TLS settings. It verifies the server's chain, dates and name. Clones are cheap, and
/// share the sessions that they can resume.
///
/// ```no_run
/// use netcore::tls::{TlsClient, TlsHandler};
/// use netcore::{Bootstrap, EventLoopGroup};
///
/// let (group, tls) = (EventLoopGroup::new(1)?, TlsClient::new()?);
/// let channel = Bootstrap::new(&group)
///     .handler(move |pipeline| {
///         pipeline.add_last("tls", tls.handler("example.com"));
///     })
///     .connect("example.com:443")
///     .wait()?;
/// TlsHandler::handshake(&channel).wait()?;
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
#[doc(alias = "SslContext")]
pub struct TlsClient {
    config: Arc<ClientConfig>,
    policy: Policy,
}

impl TlsClient {
    /// Trusts the [system's roots](TrustRoots::system), which it reads from disk.
    ///
    /// # Errors
    /// If the system has none.
    pub fn new() -> Result<Self, PemError> {
        Ok(Self::trusting(&TrustRoots::system()?))
    }

    /// Trusts only `roots`.
    pub fn trusting(roots: &TrustRoots) -> Self {
        let mut config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("the provider supports the default versions")
            .dangerous()
            .with_custom_certificate_verifier(verifier::of_servers(roots))
            .with_no_client_auth();
        config.resumption = Resumption::in_memory_sessions(REMEMBERED_SESSIONS);
        Self { config: Arc::new(config), policy: Policy::default() }
    }

    /// The application protocols to offer, best first.
    ///
    /// # Panics
    /// If a name is empty or longer than 255 bytes.
    #[track_caller]
    pub fn alpn(mut self, protocols: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Arc::make_mut(&mut self.config).alpn_protocols = protocol_names(protocols);
        self
    }

    /// The certificate to show to a server that asks for one.
    pub fn identity(mut self, identity: Identity) -> Self {
        let config = Arc::make_mut(&mut self.config);
        config.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(identity.key));
        // A resumed session would carry the former identity.
        config.resumption = Resumption::in_memory_sessions(REMEMBERED_SESSIONS);
        self
    }

    /// How long a handshake may take, once connected. The default is 10 s.
    pub fn handshake_timeout(mut self, limit: Duration) -> Self {
        self.policy.handshake_timeout = limit;
        self
    }

    /// Whether input that ends without `close_notify` gives [`TlsError::Truncated`]. It does by
    /// default; a protocol that marks the end of its own messages can do without.
    pub fn require_close_notify(mut self, required: bool) -> Self {
        self.policy.requires_close_notify = required;
        self
    }

    /// The handler for one channel to `server_name`: a DNS name or an IP address, without a port.
    /// Anything else fails the channel with [`TlsError::InvalidServerName`].
    pub fn handler(&self, server_name: &str) -> TlsHandler {
        TlsHandler::new(self.connect(server_name), self.policy)
    }

    /// The handshakes of a QUIC client with the server `name`, and how long each may take.
    #[cfg(feature = "quic")]
    pub(crate) fn for_quic(&self, name: &str) -> Result<(super::quic::Client, Duration), TlsError> {
        let client = super::quic::Client(self.config.clone(), parse_name(name)?.1);
        Ok((client, self.policy.handshake_timeout))
    }

    fn connect(&self, name: &str) -> Result<Records, TlsError> {
        let (bare, parsed) = parse_name(name)?;
        let connection = UnbufferedClientConnection::new(self.config.clone(), parsed);
        Ok(Records::client(connection.map_err(TlsError::from_rustls)?, bare))
    }
}

/// The name without an IPv6 address's brackets, and as rustls takes it.
fn parse_name(name: &str) -> Result<(&str, ServerName<'static>), TlsError> {
    let bare = name.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(name);
    let parsed = ServerName::try_from(bare.to_owned());
    Ok((bare, parsed.map_err(|_| TlsError::InvalidServerName(name.into()))?))
}

impl fmt::Debug for TlsClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsClient").field("policy", &self.policy).finish_non_exhaustive()
    }
}
