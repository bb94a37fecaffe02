//! Sessions in this process.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{SessionError, SessionStore};
use crate::web::clock;

/// What a session costs beyond its record.
const OVERHEAD: usize = 256;

/// Keeps sessions in memory, up to a size. When it is full, those that would expire first are
/// dropped. A clone is another handle to it.
#[derive(Clone)]
pub struct MemoryStore(Arc<Mutex<Records>>);

struct Records {
    by_id: HashMap<Arc<str>, (Instant, Vec<u8>)>,
    by_expiry: BTreeSet<(Instant, Arc<str>)>,
    bytes: usize,
    max_bytes: usize,
}

impl MemoryStore {
    /// A store of up to `max_bytes`, where each session counts as its record and 256 bytes.
    pub fn new(max_bytes: usize) -> Self {
        let (by_id, by_expiry) = Default::default();
        Self(Arc::new(Mutex::new(Records { by_id, by_expiry, bytes: 0, max_bytes })))
    }
}

/// A store of 64 MiB.
impl Default for MemoryStore {
    fn default() -> Self {
        Self::new(64 << 20)
    }
}

impl Records {
    fn take(&mut self, id: &str, now: Instant) -> Option<Vec<u8>> {
        let (id, (expiry, record)) = self.by_id.remove_entry(id)?;
        self.by_expiry.remove(&(expiry, id));
        self.bytes -= record.len() + OVERHEAD;
        (expiry > now).then_some(record)
    }

    fn put(&mut self, id: &str, mut record: Vec<u8>, now: Instant, ttl: Duration) {
        self.take(id, now);
        self.bytes += record.len() + OVERHEAD;
        // A few that have expired go with each call, so that none has to sweep them all.
        let mut sweep = 0..8;
        while let Some((expiry, oldest)) = self.by_expiry.first().cloned()
            && (self.bytes > self.max_bytes || (expiry <= now && sweep.next().is_some()))
        {
            self.take(&oldest, now);
        }
        record.shrink_to_fit();
        let (id, expiry) = (Arc::<str>::from(id), now + ttl.min(super::middleware::MAX_EXPIRY));
        self.by_expiry.insert((expiry, id.clone()));
        self.by_id.insert(id, (expiry, record));
    }
}

impl SessionStore for MemoryStore {
    async fn load(&self, id: &str, ttl: Duration) -> Result<Option<Vec<u8>>, SessionError> {
        let (mut records, now) = (self.0.lock(), clock::now());
        Ok(records.take(id, now).inspect(|record| records.put(id, record.clone(), now, ttl)))
    }

    async fn create(&self, id: &str, record: Vec<u8>, ttl: Duration) -> Result<(), SessionError> {
        self.0.lock().put(id, record, clock::now(), ttl);
        Ok(())
    }

    async fn update(&self, id: &str, record: Vec<u8>, ttl: Duration) -> Result<(), SessionError> {
        let (mut records, now) = (self.0.lock(), clock::now());
        if records.take(id, now).is_some() {
            records.put(id, record, now, ttl);
        }
        Ok(())
    }

    async fn delete(&self, id: &str) -> Result<(), SessionError> {
        self.0.lock().take(id, clock::now());
        Ok(())
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").field("sessions", &self.0.lock().by_id.len()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn a_full_store_drops_the_session_that_was_used_longest_ago() {
        let (store, start) = (MemoryStore::new(2 * (OVERHEAD + 1)), Instant::now());
        let mut records = store.0.lock();
        for (at, id) in (0..).zip(["a", "b", "a", "c"]) {
            records.put(id, vec![1], start + at * SECOND, 60 * SECOND);
        }
        assert_eq!(
            ["a", "b", "c"].map(|id| records.take(id, start).is_some()),
            [true, false, true]
        );
        assert_eq!((records.bytes, records.by_expiry.len()), (0, 0));
    }

    #[test]
    fn a_session_is_gone_when_its_time_is_over() {
        let (store, start) = (MemoryStore::default(), Instant::now());
        let mut records = store.0.lock();
        records.put("a", vec![1], start, SECOND);
        records.put("b", vec![1], start, SECOND);
        assert_eq!(records.take("a", start + SECOND), None);
        records.put("c", vec![1], start + SECOND, SECOND);
        assert_eq!(records.by_id.len(), 1);
    }
}
