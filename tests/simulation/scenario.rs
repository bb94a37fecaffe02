//! What the scenarios share.

use std::env;
use std::ops::Range;
use std::sync::LazyLock;
use std::time::Duration;

use netcore::Bytes;
use netcore::testing::Simulation;
use netcore::tls::{Identity, TlsClient, TlsServer, TrustRoots};
use support::authority::Authority;

pub const SECOND: Duration = Duration::from_secs(1);

/// The first `usual` seeds, or those that `NETCORE_SEEDS=FROM..TO` names.
pub fn seeds(usual: u64) -> Range<u64> {
    let Ok(range) = env::var("NETCORE_SEEDS") else { return 0..usual };
    let (from, to) = range.split_once("..").expect("NETCORE_SEEDS is FROM..TO");
    from.parse().unwrap()..to.parse().unwrap()
}

/// Bytes in which any loss, repetition or reordering shows, and that differ by `salt`.
pub fn content(salt: u64, length: usize) -> Bytes {
    static POOL: LazyLock<Bytes> = LazyLock::new(|| {
        (0..2_000_000u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect()
    });
    POOL.slice(salt as usize % 1000..).slice(..length)
}

/// A length whose order of magnitude the seed draws too.
pub fn length(sim: &Simulation, most: u64) -> usize {
    (sim.random(0..most) >> (2 * sim.random(0..8))) as usize
}

/// The files of a root, a certificate for the name `server`, and its key. Another process can be
/// given the same ones in `KEY_FILES`, since the size of a certificate shows in the trace.
pub static KEY_FILES: LazyLock<(Option<Authority>, String)> = LazyLock::new(|| {
    env::var("KEY_FILES").map(|given| (None, given)).unwrap_or_else(|_| {
        let authority = Authority::new();
        let issued = authority.issue("server");
        let files = [&authority.file, &issued.chain, &issued.key]
            .map(|file| file.to_str().unwrap())
            .join(":");
        (Some(authority), files)
    })
});

/// A new server and a client that trusts it, with no session to resume.
pub fn tls() -> (TlsServer, TlsClient) {
    static KEYS: LazyLock<(TrustRoots, Identity)> = LazyLock::new(|| {
        let files: Vec<_> = KEY_FILES.1.split(':').collect();
        (
            TrustRoots::from_pem_file(files[0]).unwrap(),
            Identity::from_pem_files(files[1], files[2]).unwrap(),
        )
    });
    (TlsServer::new(KEYS.1.clone()), TlsClient::trusting(&KEYS.0))
}

/// Fails unless only the listeners are left, once every limit has had its time.
#[track_caller]
pub fn assert_no_leak(sim: &Simulation, listeners: usize) {
    let is_clean = sim.run_until(3600 * SECOND, || sim.open_sockets() == listeners);
    assert!(is_clean, "{} sockets are left beside the listeners", sim.open_sockets() - listeners);
}
