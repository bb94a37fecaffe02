//! A server's TLS settings, and its choice of certificate.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{
    ClientHello, ResolvesServerCert, UnbufferedServerConnection, WebPkiClientVerifier,
};
use rustls::sign::CertifiedKey;

use super::error::TlsError;
use super::handler::TlsHandler;
use super::identity::Identity;
use super::notes::{Notes, Terms};
use super::pem_error::PemError;
use super::policy::{Policy, protocol_names};
use super::provider::{choose_curve, server_provider};
use super::records::Records;
use super::resumption::Sessions;
use super::roots::TrustRoots;
use super::verifier;

/// A server's TLS settings. Clones are cheap, and share their certificates, which can be
/// replaced while the server runs. They also share the keys of their session tickets.
#[derive(Clone)]
#[must_use]
#[doc(alias = "SslContext", alias = "SniHandler")]
pub struct TlsServer {
    config: Arc<ServerConfig>,
    identities: Arc<Identities>,
    policy: Policy,
}

impl TlsServer {
    /// Shows `identity` to every client, and asks none for a certificate.
    pub fn new(identity: Identity) -> Self {
        let table = Table { default: identity, by_name: HashMap::new() };
        let identities = Arc::new(Identities(RwLock::new(table)));
        let config = configuration(WebPkiClientVerifier::no_client_auth(), &identities);
        Self { config: Arc::new(config), identities, policy: Policy::default() }
    }

    /// The application protocols to negotiate, best first. A client that names only others is
    /// refused; one that names none is let in.
    ///
    /// # Panics
    /// If a name is empty or longer than 255 bytes.
    #[track_caller]
    pub fn alpn(mut self, protocols: impl IntoIterator<Item: AsRef<str>>) -> Self {
        Arc::make_mut(&mut self.config).alpn_protocols = protocol_names(protocols);
        self
    }

    /// Refuses clients without a certificate that one of `roots` vouches for.
    pub fn require_client_certificate(self, roots: &TrustRoots) -> Self {
        self.verify_clients(roots, true)
    }

    /// Lets in clients without a certificate too. One that is shown must be valid.
    pub fn request_client_certificate(self, roots: &TrustRoots) -> Self {
        self.verify_clients(roots, false)
    }

    /// The new configuration has its own sessions, so none is resumed that `roots` did not admit.
    fn verify_clients(self, roots: &TrustRoots, required: bool) -> Self {
        let mut config = configuration(verifier::of_clients(roots, required), &self.identities);
        config.alpn_protocols.clone_from(&self.config.alpn_protocols);
        Self { config: Arc::new(config), ..self }
    }

    /// How long a handshake may take. The default is 10 s.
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

    /// Replaces the identity for clients that ask for no name, or for one that has none of its
    /// own. Open connections are not affected, but sessions of another certificate are not resumed.
    pub fn set_identity(&self, identity: Identity) {
        self.identities.0.write().default = identity;
    }

    /// Adds or replaces the identity for clients that ask for `name` (SNI), in any case.
    /// `*.example.com` stands for the names one label below, and an exact name wins over it.
    pub fn set_identity_for(&self, name: &str, identity: Identity) {
        self.identities.0.write().by_name.insert(normalized(name), identity);
    }

    /// Undoes [`set_identity_for`](Self::set_identity_for). Returns whether `name` had one.
    pub fn remove_identity_for(&self, name: &str) -> bool {
        self.identities.0.write().by_name.remove(&normalized(name)).is_some()
    }

    /// Reads again every identity that came from files. It blocks, so call it off the loops.
    ///
    /// # Errors
    /// If one cannot be loaded. All stay as they were then.
    pub fn reload(&self) -> Result<(), PemError> {
        // Handshakes go on meanwhile, and other changes wait.
        let table = self.identities.0.upgradable_read();
        let reloaded = |(name, old): (&String, &Identity)| Ok((name.clone(), old.reloaded()?));
        let by_name = table.by_name.iter().map(reloaded).collect::<Result<_, PemError>>()?;
        let fresh = Table { default: table.default.reloaded()?, by_name };
        *parking_lot::RwLockUpgradableReadGuard::upgrade(table) = fresh;
        Ok(())
    }

    /// The handshakes of a QUIC server, and how long each may take.
    #[cfg(feature = "quic")]
    pub(crate) fn for_quic(&self) -> (super::quic::Server, Duration) {
        (super::quic::Server(self.config.clone()), self.policy.handshake_timeout)
    }

    /// The handler for one accepted channel.
    pub fn handler(&self) -> TlsHandler {
        let connection = UnbufferedServerConnection::new(self.config.clone());
        TlsHandler::new(connection.map(Records::server).map_err(TlsError::from_rustls), self.policy)
    }
}

impl fmt::Debug for TlsServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TlsServer").field("policy", &self.policy).finish_non_exhaustive()
    }
}

fn configuration(
    verifier: Arc<dyn ClientCertVerifier>,
    identities: &Arc<Identities>,
) -> ServerConfig {
    let mut config = ServerConfig::builder_with_provider(server_provider())
        .with_safe_default_protocol_versions()
        .expect("the provider supports the default versions")
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(identities.clone());
    let sessions = Arc::new(Sessions::new());
    config.ticketer = sessions.clone();
    config.session_storage = sessions;
    config
}

fn normalized(name: &str) -> String {
    name.trim_end_matches('.').to_ascii_lowercase()
}

#[derive(Debug)]
struct Identities(RwLock<Table>);

#[derive(Debug)]
struct Table {
    default: Identity,
    by_name: HashMap<String, Identity>,
}

impl ResolvesServerCert for Identities {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let table = self.0.read();
        let name = hello.server_name().map(normalized);
        let named = name.as_ref().and_then(|name| {
            let wildcard = || table.by_name.get(&format!("*.{}", name.split_once('.')?.1));
            table.by_name.get(name).or_else(wildcard)
        });
        let identity = named.unwrap_or(&table.default);
        choose_curve(hello.named_groups().unwrap_or_default());
        Notes::current(|notes| {
            notes.server_name = name.map(Into::into);
            notes.terms = Terms::new(identity.fingerprint);
        });
        Some(identity.key.clone())
    }
}
