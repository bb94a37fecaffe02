//! The one place that chooses the cryptography: *ring*, or aws-lc-rs with the feature `tls-aws-lc`.
//!
//! It is named outright, so that it does not matter which provider the process has installed.

use std::cell::Cell;
use std::sync::{Arc, LazyLock};

#[cfg(feature = "tls-aws-lc")]
use rustls::crypto::aws_lc_rs as library;
#[cfg(not(feature = "tls-aws-lc"))]
use rustls::crypto::ring as library;
use rustls::crypto::{ActiveKeyExchange, CryptoProvider, SupportedKxGroup};
use rustls::server::ProducesTickets;
use rustls::{NamedGroup, ProtocolVersion};

use self::library::kx_group::{SECP256R1, SECP384R1, X25519};

/// The keys that it can sign with, for error texts.
pub(super) const SIGNING_KEYS: &str = if cfg!(feature = "tls-aws-lc") {
    "RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519"
} else {
    "RSA of 2048, 3072 or 4096 bits, ECDSA on P-256 or P-384, or Ed25519"
};

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but is the smaller and quicker build"
)]
fn with_curves([p256, p384]: [&'static dyn SupportedKxGroup; 2]) -> Arc<CryptoProvider> {
    let kx_groups = vec![
        #[cfg(feature = "tls-aws-lc")]
        library::kx_group::X25519MLKEM768,
        X25519,
        p256,
        p384,
    ];
    Arc::new(CryptoProvider { kx_groups, ..library::default_provider() })
}

/// For clients, and for checking keys and certificates.
pub(super) fn provider() -> Arc<CryptoProvider> {
    static SHARED: LazyLock<Arc<CryptoProvider>> =
        LazyLock::new(|| with_curves([SECP256R1, SECP384R1]));
    SHARED.clone()
}

/// For servers, whose certificate resolver must call [`choose_curve`].
pub(super) fn server_provider() -> Arc<CryptoProvider> {
    static CURVES: [IfChosen; 2] = [IfChosen(SECP256R1), IfChosen(SECP384R1)];
    static SHARED: LazyLock<Arc<CryptoProvider>> =
        LazyLock::new(|| with_curves([&CURVES[0], &CURVES[1]]));
    SHARED.clone()
}

/// Random keys for tickets. A key seals for six hours, and opens until the one after it retires.
pub(super) fn ticket_keys() -> Arc<dyn ProducesTickets> {
    library::Ticketer::new().expect("the system gives random bytes")
}

thread_local! {
    /// rustls resolves the certificate and then picks the group, within one call.
    static CHOSEN: Cell<Option<NamedGroup>> = const { Cell::new(None) };
}

/// Chooses the curve for the hello that this thread is answering. A post-quantum group still wins.
///
/// A client sends a share for its first choice, so taking that spares a round trip. But P-384 is far
/// slower than the others, and is taken only from a client that has neither.
pub(super) fn choose_curve(offered: &[NamedGroup]) {
    const CHEAPEST_FIRST: [NamedGroup; 3] =
        [NamedGroup::X25519, NamedGroup::secp256r1, NamedGroup::secp384r1];
    CHOSEN.set(match offered.iter().find(|group| CHEAPEST_FIRST.contains(group)) {
        Some(NamedGroup::secp384r1) => {
            CHEAPEST_FIRST.into_iter().find(|group| offered.contains(group))
        }
        first => first.copied(),
    });
}

/// A curve that rustls sees only when it has been chosen. Left to itself, a rustls server takes
/// P-384 from every client that lists it, whatever the order of either side.
#[derive(Debug)]
struct IfChosen(&'static dyn SupportedKxGroup);

impl SupportedKxGroup for IfChosen {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, rustls::Error> {
        self.0.start()
    }

    fn name(&self) -> NamedGroup {
        self.0.name()
    }

    fn usable_for_version(&self, _: ProtocolVersion) -> bool {
        CHOSEN.get() == Some(self.name())
    }
}
