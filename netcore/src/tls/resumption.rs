//! A server's resumable sessions: tickets, and a cache for TLS 1.2 clients that take none.
//!
//! rustls resumes whatever it can decrypt or find, under the same name, and renews the ticket each
//! time. So each session is stored behind its [`Terms`], which renewing does not extend.

use std::sync::Arc;

use bytes::Buf;
use rustls::pki_types::UnixTime;
use rustls::server::{ProducesTickets, ServerSessionMemoryCache, StoresServerSessions};

use super::notes::{Notes, Terms};
use super::provider::ticket_keys;

/// How long after a full handshake its session can be resumed.
const LIFETIME_SECONDS: u64 = 12 * 60 * 60;
const CACHED_SESSIONS: usize = 4096;
/// A session holds the client's chain, and its ticket has to fit in a later hello.
const MAX_SESSION_BYTES: usize = 16 << 10;

impl Terms {
    /// For a handshake that begins now.
    pub(super) fn new(identity: u64) -> Self {
        Self { identity, deadline: UnixTime::now().as_secs() + LIFETIME_SECONDS }
    }

    pub(super) fn end_by(&mut self, deadline: u64) {
        self.deadline = self.deadline.min(deadline);
    }
}

fn with_terms(session: &[u8]) -> Option<Vec<u8>> {
    let Terms { identity, deadline } = Notes::current(|notes| notes.terms)?;
    (session.len() <= MAX_SESSION_BYTES)
        .then(|| [&identity.to_be_bytes(), &deadline.to_be_bytes(), session].concat())
}

/// The session, if its terms still hold. The handshake at hand inherits its deadline.
fn honor(mut stored: &[u8], now: UnixTime) -> Option<Vec<u8>> {
    let (identity, deadline) = (stored.try_get_u64().ok()?, stored.try_get_u64().ok()?);
    Notes::current(|Notes { terms, .. }| {
        (identity == terms.identity && now.as_secs() <= deadline).then(|| {
            terms.end_by(deadline);
            stored.to_vec()
        })
    })?
}

#[derive(Debug)]
pub(super) struct Sessions {
    keys: Arc<dyn ProducesTickets>,
    cache: Arc<ServerSessionMemoryCache>,
}

impl Sessions {
    pub(super) fn new() -> Self {
        Self { keys: ticket_keys(), cache: ServerSessionMemoryCache::new(CACHED_SESSIONS) }
    }
}

impl ProducesTickets for Sessions {
    fn enabled(&self) -> bool {
        true
    }

    fn lifetime(&self) -> u32 {
        self.keys.lifetime()
    }

    fn encrypt(&self, session: &[u8]) -> Option<Vec<u8>> {
        self.keys.encrypt(&with_terms(session)?)
    }

    fn decrypt(&self, ticket: &[u8]) -> Option<Vec<u8>> {
        honor(&self.keys.decrypt(ticket)?, UnixTime::now())
    }
}

impl StoresServerSessions for Sessions {
    fn put(&self, id: Vec<u8>, session: Vec<u8>) -> bool {
        with_terms(&session).is_some_and(|stored| self.cache.put(id, stored))
    }

    fn get(&self, id: &[u8]) -> Option<Vec<u8>> {
        honor(&self.cache.get(id)?, UnixTime::now())
    }

    fn take(&self, id: &[u8]) -> Option<Vec<u8>> {
        honor(&self.cache.take(id)?, UnixTime::now())
    }

    fn can_cache(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn handshake(deadline: u64) -> Notes {
        Notes { server_name: None, terms: Terms { identity: 7, deadline } }
    }

    #[test]
    fn a_renewed_session_ends_when_the_first_would_have() {
        let at = |seconds| UnixTime::since_unix_epoch(Duration::from_secs(seconds));
        let first = handshake(100).lend(|| with_terms(b"session")).unwrap();
        let renewed = handshake(190).lend(|| with_terms(&honor(&first, at(90))?)).unwrap();
        assert_eq!(handshake(200).lend(|| honor(&renewed, at(100))).unwrap(), b"session");
        assert_eq!(handshake(201).lend(|| honor(&renewed, at(101))), None);
    }

    #[test]
    fn a_session_too_large_for_a_hello_is_not_kept() {
        let sessions = Sessions::new();
        let ticket = |size| handshake(100).lend(|| sessions.encrypt(&vec![0; size]));
        assert!(ticket(MAX_SESSION_BYTES).is_some() && ticket(MAX_SESSION_BYTES + 1).is_none());
    }
}
