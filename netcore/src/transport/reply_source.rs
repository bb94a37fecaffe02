//! Which of the host's addresses a datagram came to, so that the answer can leave from it.
//!
//! On a wildcard socket the system would choose by its routes, and a client that had asked another
//! address would drop the answer.

use std::collections::HashMap;
use std::mem;
use std::net::{IpAddr, SocketAddr};

/// At least this many peers are remembered, and at most twice as many.
const PEERS: usize = 4096;

/// The address that each recent peer last wrote to.
#[derive(Default)]
pub(super) struct Asked {
    recent: HashMap<SocketAddr, IpAddr>,
    older: HashMap<SocketAddr, IpAddr>,
}

impl Asked {
    pub(super) fn note(&mut self, peer: SocketAddr, own: IpAddr) {
        self.recent.insert(peer, own);
        if self.recent.len() == PEERS {
            mem::swap(&mut self.recent, &mut self.older);
            self.recent.clear();
        }
    }

    pub(super) fn by(&self, peer: SocketAddr) -> Option<IpAddr> {
        self.recent.get(&peer).or_else(|| self.older.get(&peer)).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_latest_peers_are_remembered_in_bounded_memory() {
        let (mut asked, own) = (Asked::default(), IpAddr::from([192, 0, 2, 1]));
        let peer = |port: usize| SocketAddr::from(([192, 0, 2, 2], port as u16));
        for port in PEERS..5 * PEERS {
            asked.note(peer(port), own);
            assert!(asked.recent.len() + asked.older.len() < 2 * PEERS);
            assert_eq!(asked.by(peer((port + 1 - PEERS).max(PEERS))), Some(own));
        }
        assert_eq!(asked.by(peer(PEERS)), None);
    }
}
