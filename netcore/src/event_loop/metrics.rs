//! Counters that a loop keeps about itself.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// A snapshot of one loop's counters, from [`EventLoop::metrics`](crate::EventLoop::metrics).
///
/// The loop counts in plain integers and publishes them once a turn.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LoopMetrics {
    /// Channels that are open now, listeners and child channels included.
    pub channels: u64,
    /// Channels that were ever registered.
    pub channels_total: u64,
    /// Bytes read from transports.
    pub bytes_read: u64,
    /// Bytes written to transports.
    pub bytes_written: u64,
    /// Bytes that channels have queued on the loop and not yet sent.
    pub queued_bytes: u64,
    /// Tasks that have run: closures, polls of futures, and operations from other threads.
    pub tasks_run: u64,
    /// Tasks that are waiting.
    pub tasks_pending: u64,
    /// How often the loop has gone round.
    pub turns: u64,
    /// Time spent working, not waiting.
    pub busy: Duration,
}

/// Written by the loop alone, read by anyone.
#[derive(Default)]
pub(super) struct Published([AtomicU64; 8]);

impl Published {
    pub(super) fn store(&self, m: &LoopMetrics) {
        let busy = m.busy.as_nanos() as u64;
        let values = [
            m.channels,
            m.channels_total,
            m.bytes_read,
            m.bytes_written,
            m.queued_bytes,
            m.tasks_run,
            m.turns,
            busy,
        ];
        self.0.iter().zip(values).for_each(|(cell, value)| cell.store(value, Ordering::Relaxed));
    }

    pub(super) fn load(&self, tasks_pending: u64) -> LoopMetrics {
        let [
            channels,
            channels_total,
            bytes_read,
            bytes_written,
            queued_bytes,
            tasks_run,
            turns,
            busy,
        ] = self.0.each_ref().map(|cell| cell.load(Ordering::Relaxed));
        LoopMetrics {
            channels,
            channels_total,
            bytes_read,
            bytes_written,
            queued_bytes,
            tasks_run,
            tasks_pending,
            turns,
            busy: Duration::from_nanos(busy),
        }
    }
}
