//! The settings that servers and clients share.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use rustls::crypto::CryptoProvider;
use rustls::crypto::ring::{self, kx_group};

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
pub(super) fn provider() -> Arc<CryptoProvider> {
    static RING: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| {
        // The default puts P-384 first, which costs many times as much for each handshake.
        let kx_groups = vec![kx_group::X25519, kx_group::SECP256R1, kx_group::SECP384R1];
        Arc::new(CryptoProvider { kx_groups, ..ring::default_provider() })
    });
    RING.clone()
}

#[track_caller]
pub(super) fn protocol_names(names: impl IntoIterator<Item: AsRef<str>>) -> Vec<Vec<u8>> {
    let names: Vec<Vec<u8>> = names.into_iter().map(|name| name.as_ref().into()).collect();
    // RFC 7301, section 3.1.
    let fits = |name: &Vec<u8>| (1..=255).contains(&name.len());
    assert!(names.iter().all(fits), "the name of an ALPN protocol has 1 to 255 bytes");
    names
}
