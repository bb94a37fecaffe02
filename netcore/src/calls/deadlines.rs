//! Many time limits on a handler's one timer.

use std::collections::BTreeMap;
use std::fmt;
use std::time::{Duration, Instant};

use crate::pipeline::Context;
use crate::reactor::deadline_after;

/// When an entry is due, and a number that orders those which are due together.
type Due = (Instant, u64);

/// A map whose entries each have a deadline, such as the calls in flight by their ids.
///
/// It sets the [timer](Context::set_timer) of the handler that owns it, so that handler must not
/// use the timer for anything else: make a heartbeat one more entry. Each operation costs
/// O(log n).
///
/// ```
/// # use netcore::calls::{CallPromise, Deadlines};
/// # use netcore::{Context, Error, Handler, Result};
/// # const LIMIT: std::time::Duration = std::time::Duration::from_secs(5);
/// struct Calls(Deadlines<u32, CallPromise<String>>);
///
/// impl Handler for Calls {
///     fn timer(&mut self, ctx: &mut Context<'_>) -> Result<()> {
///         while let Some((_id, promise)) = self.0.pop_expired(ctx) {
///             promise.fail(Error::TimedOut(LIMIT));
///         }
///         Ok(())
///     }
/// }
/// ```
pub struct Deadlines<K, V = ()> {
    entries: BTreeMap<K, (Due, V)>,
    order: BTreeMap<Due, K>,
    inserted: u64,
}

impl<K, V> Deadlines<K, V> {
    /// An empty map.
    pub const fn new() -> Self {
        Self { entries: BTreeMap::new(), order: BTreeMap::new(), inserted: 0 }
    }

    /// How many entries there are.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether there is no entry.
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The entries, in the order of their keys.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter().map(|(key, (_, value))| (key, value))
    }

    /// Takes all entries out, in the order of their keys.
    pub fn drain(&mut self) -> impl Iterator<Item = (K, V)> + use<K, V> {
        std::mem::take(self).entries.into_iter().map(|(key, (_, value))| (key, value))
    }

    /// After a removal the timer is left as it is: going off early costs one empty call.
    fn set_timer(&self, ctx: &mut Context<'_>) {
        if let Some(((first, _), _)) = self.order.first_key_value() {
            ctx.set_timer_at(*first);
        }
    }
}

impl<K: Ord + Clone, V> Deadlines<K, V> {
    /// Adds an entry that expires after `limit`, and never sooner. If `key` is there already, its
    /// deadline is replaced and its old value is returned.
    pub fn insert(
        &mut self,
        ctx: &mut Context<'_>,
        key: K,
        value: V,
        limit: Duration,
    ) -> Option<V> {
        let replaced = self.remove(&key);
        self.inserted += 1;
        let due = (deadline_after(ctx.event_loop().now(), limit), self.inserted);
        self.order.insert(due, key.clone());
        self.entries.insert(key, (due, value));
        self.set_timer(ctx);
        replaced
    }

    /// The value of `key`.
    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.entries.get_mut(key).map(|(_, value)| value)
    }

    /// Takes an entry out before it expires.
    pub fn remove(&mut self, key: &K) -> Option<V> {
        let (due, value) = self.entries.remove(key)?;
        self.order.remove(&due);
        Some(value)
    }

    /// Takes out the entry that expired first, if one has, and sets the timer for the next. Call
    /// it in [`timer`](crate::Handler::timer) until it gives `None`.
    pub fn pop_expired(&mut self, ctx: &mut Context<'_>) -> Option<(K, V)> {
        let first = self.order.first_entry().filter(|first| first.key().0 <= ctx.now());
        let expired = first.and_then(|first| self.entries.remove_entry(&first.remove()));
        self.set_timer(ctx);
        expired.map(|(key, (_, value))| (key, value))
    }
}

impl<K, V> Default for Deadlines<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> fmt::Debug for Deadlines<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Deadlines").field("len", &self.len()).finish_non_exhaustive()
    }
}
