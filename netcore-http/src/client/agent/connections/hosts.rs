//! The hosts of one pool, and which of them it lets go.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::host::Host;

/// By origin.
#[derive(Default)]
pub(super) struct Hosts {
    usual: BTreeMap<Box<str>, Known>,
    /// For requests that take their connection over, as only HTTP/1 allows.
    upgrading: BTreeMap<Box<str>, Known>,
    calls: u64,
    /// How many there may be before they are looked through again.
    sweep_at: usize,
}

struct Known {
    host: Arc<Host>,
    /// The number of its last call.
    called: u64,
}

/// Each connection holds its host, from the moment that it begins to open.
pub(super) fn is_used(host: &Arc<Host>) -> bool {
    Arc::strong_count(host) > 1
}

impl Hosts {
    pub(super) fn all(&self) -> impl Iterator<Item = &Arc<Host>> {
        self.known().map(|known| &known.host)
    }

    fn known(&self) -> impl Iterator<Item = &Known> {
        self.usual.values().chain(self.upgrading.values())
    }

    fn len(&self) -> usize {
        self.usual.len() + self.upgrading.len()
    }

    fn map(&mut self, upgrades: bool) -> &mut BTreeMap<Box<str>, Known> {
        if upgrades { &mut self.upgrading } else { &mut self.usual }
    }

    fn retain(&mut self, mut stays: impl FnMut(&Known) -> bool) {
        self.usual.retain(|_, known| stays(known));
        self.upgrading.retain(|_, known| stays(known));
    }

    /// Counts a call to `origin`, and gives its host if there is one.
    pub(super) fn call(&mut self, origin: &str, upgrades: bool) -> Option<Arc<Host>> {
        self.calls += 1;
        let number = self.calls;
        let known = self.map(upgrades).get_mut(origin)?;
        known.called = number;
        Some(known.host.clone())
    }

    pub(super) fn add(&mut self, origin: &str, upgrades: bool, host: Arc<Host>) {
        let known = Known { host, called: self.calls };
        self.map(upgrades).insert(origin.into(), known);
    }

    /// Forgets those without a connection, and at `limit` closes the idle ones that were called
    /// longest ago. It frees a quarter at a time, so that a new origin costs little on average.
    pub(super) fn make_room(&mut self, limit: usize) {
        if self.len() < self.sweep_at {
            return;
        }
        let is_full = self.len() >= limit;
        self.retain(|known| is_used(&known.host));
        let excess = self.len().saturating_sub(limit.saturating_sub(limit / 4 + 1));
        if is_full && excess > 0 {
            let mut oldest: Vec<_> = self.known().collect();
            oldest.sort_unstable_by_key(|known| known.called);
            let closed = oldest.into_iter().filter(|known| known.host.close_if_idle());
            let closed: Vec<_> = closed.take(excess).map(|known| known.called).collect();
            self.retain(|known| closed.binary_search(&known.called).is_err());
        }
        let left = self.len();
        let most = if is_full { limit.max(left + left / 4 + 1) } else { limit };
        self.sweep_at = most.min(2 * left + 16);
    }
}
