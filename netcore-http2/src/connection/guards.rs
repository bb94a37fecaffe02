//! Counters against peers that cause work without using it.

use std::time::Instant;

use netcore_http::rules::Allowance;

use crate::options::Limits;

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
        let allowance = || Allowance::new(limits.reset_burst, limits.resets_per_second, now);
        Self { peer_resets: allowance(), provoked_resets: allowance(), empty_frames: 0 }
    }
}
