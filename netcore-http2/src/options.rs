//! Limits and timeouts of a connection.

use std::sync::Arc;
use std::time::Duration;

use crate::wire::{DEFAULT_WINDOW, MAX_31_BITS};

/// Options for HTTP/2, on a server or a client. Every limit is on by default. Clones are cheap.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Http2Options(pub(crate) Arc<Limits>);

#[derive(Clone, Debug)]
pub(crate) struct Limits {
    pub(crate) max_concurrent_streams: u32,
    pub(crate) stream_window: u32,
    connection_window: Option<u32>,
    pub(crate) max_header_list_size: u32,
    pub(crate) max_continuation_frames: usize,
    pub(crate) reset_burst: u32,
    pub(crate) resets_per_second: u32,
    pub(crate) max_queued_control_frames: usize,
    pub(crate) max_empty_frames: usize,
    pub(crate) max_queued_bytes: usize,
    pub(crate) max_waiting_streams: usize,
    pub(crate) settings_timeout: Duration,
    pub(crate) stall_timeout: Duration,
    pub(crate) linger_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) shutdown_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_concurrent_streams: 128,
            stream_window: 256 << 10,
            connection_window: None,
            max_header_list_size: 64 << 10,
            max_continuation_frames: 64,
            reset_burst: 1000,
            resets_per_second: 100,
            max_queued_control_frames: 10_000,
            max_empty_frames: 100,
            max_queued_bytes: 64 << 20,
            max_waiting_streams: 10_000,
            settings_timeout: Duration::from_secs(10),
            stall_timeout: Duration::from_secs(60),
            linger_timeout: Duration::from_millis(500),
            idle_timeout: Duration::from_secs(75),
            shutdown_timeout: Duration::from_secs(30),
        }
    }
}

impl Limits {
    pub(crate) fn connection_window(&self) -> u32 {
        let all_streams = self.max_concurrent_streams.saturating_mul(self.stream_window);
        self.connection_window.unwrap_or(all_streams).clamp(DEFAULT_WINDOW, MAX_31_BITS)
    }
}

/// Keeps a deadline in the future and within what a clock can hold.
fn sane(limit: Duration) -> Duration {
    limit.clamp(Duration::from_millis(1), Duration::from_secs(u32::MAX.into()))
}

impl Http2Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, change: impl FnOnce(&mut Limits)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// How many streams may be open at once. A server refuses more; a client lets more wait, as it
    /// does beyond the server's limit. The default is 128.
    pub fn max_concurrent_streams(self, count: u32) -> Self {
        self.with(|limits| limits.max_concurrent_streams = count)
    }

    /// How much of one stream's body may wait for the application. The default is 256 KiB.
    pub fn stream_window(self, bytes: u32) -> Self {
        self.with(|limits| limits.stream_window = bytes.clamp(1, MAX_31_BITS))
    }

    /// How much of all bodies together may wait for the application; at least 65,535 bytes. The
    /// default is a stream's window for each stream, 32 MiB, so that paused streams can never hold
    /// up another.
    pub fn connection_window(self, bytes: u32) -> Self {
        self.with(|limits| limits.connection_window = Some(bytes))
    }

    /// The most that a message's names and values may add up to, plus 32 for each field. A larger
    /// request is answered with 431. The default is 64 KiB.
    pub fn max_header_list_size(self, bytes: u32) -> Self {
        self.with(|limits| limits.max_header_list_size = bytes)
    }

    /// How many `CONTINUATION` frames, of up to 16 KiB each, one header block may have. The default
    /// is 64.
    pub fn max_continuation_frames(self, count: usize) -> Self {
        self.with(|limits| limits.max_continuation_frames = count)
    }

    /// How many streams a client may reset at once, and how many each second after that. The same
    /// holds apart for streams that it makes us reset. The defaults are 1,000 and 100.
    pub fn max_resets(self, burst: u32, per_second: u32) -> Self {
        self.with(|limits| (limits.reset_burst, limits.resets_per_second) = (burst, per_second))
    }

    /// How many frames outside flow control, such as answers to pings, may pile up for a peer that
    /// is not reading. The default is 10,000.
    pub fn max_queued_control_frames(self, count: usize) -> Self {
        self.with(|limits| limits.max_queued_control_frames = count)
    }

    /// How many empty `DATA` frames may come in a row. The default is 100.
    pub fn max_empty_frames(self, count: usize) -> Self {
        self.with(|limits| limits.max_empty_frames = count)
    }

    /// While one stream has this much data waiting for the peer's window, a further write fails
    /// and resets it. The default is 64 MiB.
    pub fn max_queued_bytes(self, bytes: usize) -> Self {
        self.with(|limits| limits.max_queued_bytes = bytes.max(1))
    }

    /// How many of a client's streams may wait for their turn. The default is 10,000.
    pub fn max_waiting_streams(self, count: usize) -> Self {
        self.with(|limits| limits.max_waiting_streams = count)
    }

    /// How long the peer may take to acknowledge our settings. The default is 10 seconds.
    pub fn settings_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.settings_timeout = sane(limit))
    }

    /// A stream is reset when the peer has, for this long, taken none of what waits for it, or
    /// sent no more of a request that is not yet answered. The default is 60 seconds.
    pub fn stall_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.stall_timeout = sane(limit))
    }

    /// When a response ends before its request has, the client has this long to end the request
    /// before the stream is reset with `NO_ERROR`. Some clients lose a response that the reset
    /// follows at once. What arrives meanwhile is dropped. The default is half a second.
    ///
    /// After a 2xx the reset waits only if the request has declared a length that fits its window.
    pub fn linger_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.linger_timeout = sane(limit))
    }

    /// A connection is closed when it has had no stream for this long. The default is 75 seconds.
    pub fn idle_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.idle_timeout = sane(limit))
    }

    /// How long a graceful shutdown waits for open streams. The default is 30 seconds.
    #[doc(alias = "gracefulShutdownTimeoutMillis")]
    pub fn shutdown_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shutdown_timeout = sane(limit))
    }
}
