//! The settings that servers and clients share.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustls::crypto::ring::kx_group::{SECP256R1, SECP384R1, X25519};
use rustls::crypto::{CryptoProvider, SupportedKxGroup, ring};

#[derive(Clone, Copy, Debug)]
pub(super) struct Policy {
    pub(super) handshake_timeout: Duration,
    pub(super) requires_close_notify: bool,
}

impl Default for Policy {
    fn default() -> Self {
        Self { handshake_timeout: Duration::from_secs(10), requires_close_notify: true }
    }
}

/// Named outright, so that it does not matter which provider the process has installed.
#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds with only a C compiler"
)]
fn ring_with(kx_groups: &[&'static dyn SupportedKxGroup]) -> Arc<CryptoProvider> {
    Arc::new(CryptoProvider { kx_groups: kx_groups.into(), ..ring::default_provider() })
}

/// For clients, and for checking keys and certificates.
pub(super) fn provider() -> Arc<CryptoProvider> {
    static ALL: LazyLock<Arc<CryptoProvider>> =
        LazyLock::new(|| ring_with(&[X25519, SECP256R1, SECP384R1]));
    ALL.clone()
}

/// A rustls server picks P-384 whenever it can, whatever the order. For common clients that is a
/// second round trip and a far slower handshake, so servers leave it out. Every TLS 1.3 client has
/// P-256 (RFC 8446, section 9.1).
pub(super) fn server_provider() -> Arc<CryptoProvider> {
    static FAST: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| ring_with(&[X25519, SECP256R1]));
    FAST.clone()
}

#[track_caller]
pub(super) fn protocol_names(names: impl IntoIterator<Item: AsRef<str>>) -> Vec<Vec<u8>> {
    let names: Vec<Vec<u8>> = names.into_iter().map(|name| name.as_ref().into()).collect();
    // RFC 7301, section 3.1.
    let fits = |name: &Vec<u8>| (1..=255).contains(&name.len());
    assert!(names.iter().all(fits), "the name of an ALPN protocol has 1 to 255 bytes");
    names
}
