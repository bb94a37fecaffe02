//! How often a peer may cause work that it does not use.

use std::time::{Duration, Instant};

/// A token bucket, as for the streams that a peer may reset.
#[derive(Clone, Debug)]
pub struct Allowance {
    left: u32,
    burst: u32,
    per_second: u32,
    refilled_at: Instant,
}

impl Allowance {
    /// A full one, which holds `burst` and regains `per_second`.
    pub fn new(burst: u32, per_second: u32, now: Instant) -> Self {
        Self { left: burst, burst, per_second, refilled_at: now }
    }

    /// Takes one. Returns whether there was any.
    pub fn take(&mut self, now: Instant) -> bool {
        let seconds = now.saturating_duration_since(self.refilled_at).as_secs();
        self.refilled_at += Duration::from_secs(seconds);
        let earned = self.per_second.saturating_mul(seconds.try_into().unwrap_or(u32::MAX));
        let left = self.left.saturating_add(earned).min(self.burst);
        self.left = left.saturating_sub(1);
        left > 0
    }
}
