//! Counters against peers that cause work without using it.

use std::time::{Duration, Instant};

use crate::options::Limits;

/// A token bucket.
pub(super) struct Allowance {
    left: u32,
    burst: u32,
    per_second: u32,
    refilled_at: Instant,
}

impl Allowance {
    pub(super) fn take(&mut self, now: Instant) -> bool {
        let seconds = now.saturating_duration_since(self.refilled_at).as_secs();
        self.refilled_at += Duration::from_secs(seconds);
        let earned = self.per_second.saturating_mul(seconds.try_into().unwrap_or(u32::MAX));
        let left = self.left.saturating_add(earned).min(self.burst);
        self.left = left.saturating_sub(1);
        left > 0
    }
}

pub(super) struct Guards {
    /// A reset frees a stream's place at once, so the stream limit alone bounds no work.
    pub(super) peer_resets: Allowance,
    /// The same holds for a reset that the peer provokes.
    pub(super) provoked_resets: Allowance,
    /// Empty `DATA` frames in a row, which flow control does not count.
    pub(super) empty_frames: usize,
}

impl Guards {
    pub(super) fn new(limits: &Limits, now: Instant) -> Self {
        let Limits { reset_burst: burst, resets_per_second: per_second, .. } = *limits;
        let allowance = || Allowance { left: burst, burst, per_second, refilled_at: now };
        Self { peer_resets: allowance(), provoked_resets: allowance(), empty_frames: 0 }
    }
}
