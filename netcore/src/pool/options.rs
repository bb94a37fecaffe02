//! The bounds of a pool.

use std::time::Duration;

/// The bounds of a [`ChannelPool`](super::ChannelPool).
#[derive(Clone, Debug)]
#[must_use]
pub struct PoolOptions {
    pub(super) max_channels: usize,
    pub(super) max_waiters: usize,
    pub(super) acquire_timeout: Duration,
    pub(super) idle_timeout: Duration,
}

impl Default for PoolOptions {
    fn default() -> Self {
        Self {
            max_channels: 32,
            max_waiters: 1024,
            acquire_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(50),
        }
    }
}

impl PoolOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many channels the pool has at most: leased, idle or connecting. The default is 32.
    #[doc(alias = "maxConnections")]
    pub fn max_channels(mut self, count: usize) -> Self {
        self.max_channels = count.max(1);
        self
    }

    /// How many may wait for a channel; one more gets [`PoolError::Full`](super::PoolError::Full).
    /// The default is 1,024, and each is a small task.
    #[doc(alias = "maxPendingAcquires")]
    pub fn max_waiters(mut self, count: usize) -> Self {
        self.max_waiters = count;
        self
    }

    /// How long to wait for a channel, connecting included, before failing with
    /// [`TimedOut`](crate::Error::TimedOut). The default is 30 s.
    pub fn acquire_timeout(mut self, limit: Duration) -> Self {
        self.acquire_timeout = limit;
        self
    }

    /// How long an unused channel is kept. The default is 50 s; keep it below the server's.
    pub fn idle_timeout(mut self, limit: Duration) -> Self {
        self.idle_timeout = limit;
        self
    }
}
