//! A budget of bytes for each second.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::reactor::deadline_after;

/// How much unused time can be made up for, so that late timers do not lower the rate. It is also
/// how much is sent at once.
const SLICE: Duration = Duration::from_millis(50);

/// Bytes for each second, for a [`TrafficShaper`](super::TrafficShaper). Clones share the one
/// budget, and those who use it take turns.
#[derive(Clone, Debug)]
pub struct RateLimit(Arc<Mutex<Budget>>);

#[derive(Debug)]
struct Budget {
    rate: u64,
    /// When all that was reserved is paid for.
    free_at: Option<Instant>,
}

impl RateLimit {
    /// Allows `bytes` each second.
    ///
    /// # Panics
    /// If that is 0.
    #[track_caller]
    pub fn per_second(bytes: u64) -> Self {
        let limit = Self(Arc::new(Mutex::new(Budget { rate: 1, free_at: None })));
        limit.set_per_second(bytes);
        limit
    }

    /// Changes the rate for every channel that uses it.
    ///
    /// # Panics
    /// If `bytes` is 0.
    #[track_caller]
    pub fn set_per_second(&self, bytes: u64) {
        assert!(bytes > 0, "a rate limit allows at least one byte each second");
        self.0.lock().rate = bytes;
    }

    /// How many bytes to send at once.
    pub(super) fn slice(&self) -> u64 {
        ((self.0.lock().rate as f64 * SLICE.as_secs_f64()) as u64).max(1)
    }

    /// Takes the next turn for `bytes`, and returns when it starts and ends.
    pub(super) fn reserve(&self, now: Instant, bytes: u64) -> (Instant, Instant) {
        let mut budget = self.0.lock();
        let earliest = now.checked_sub(SLICE).unwrap_or(now);
        let start = budget.free_at.map_or(now, |free_at| free_at.max(earliest));
        let nanos = u128::from(bytes) * 1_000_000_000 / u128::from(budget.rate);
        let end = deadline_after(start, Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX)));
        budget.free_at = Some(end);
        (start, end)
    }
}
