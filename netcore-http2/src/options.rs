//! Limits and timeouts of a connection.

use std::sync::Arc;
use std::time::Duration;

use netcore_http::rules;

use crate::wire::{DEFAULT_WINDOW, MAX_31_BITS, MAX_PAYLOAD};

/// Options for HTTP/2, on a server or a client. Whatever a peer can make grow, or make wait for
/// ever, has a limit by default. Clones are cheap.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Http2Options(pub(crate) Arc<Limits>);

#[derive(Clone, Debug)]
pub(crate) struct Limits {
    pub(crate) max_concurrent_streams: u32,
    pub(crate) stream_window: u32,
    /// What a window grows to unless `max_stream_window` says otherwise.
    default_max_stream_window: u32,
    max_stream_window: Option<u32>,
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
    pub(crate) ping_interval: Option<Duration>,
    ping_timeout: Option<Duration>,
    /// The sizes, and the timeouts of heads, bodies and writes.
    pub(crate) shared: rules::Limits,
    /// Whether `shared` has a size.
    pub(crate) checks_sizes: bool,
    pub(crate) tls_ends_elsewhere: bool,
    /// A client's request that is not safe to repeat waits until the server has spoken.
    pub(crate) awaits_preface: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_concurrent_streams: 128,
            stream_window: 256 << 10,
            default_max_stream_window: 8 << 20,
            max_stream_window: None,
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
            ping_interval: None,
            ping_timeout: None,
            shared: rules::Limits::default(),
            checks_sizes: false,
            tls_ends_elsewhere: false,
            awaits_preface: false,
        }
    }
}

impl Limits {
    pub(crate) fn connection_window(&self) -> u32 {
        let all_streams = self.max_concurrent_streams.saturating_mul(self.stream_window);
        self.connection_window.unwrap_or(all_streams).clamp(DEFAULT_WINDOW, MAX_31_BITS)
    }

    pub(crate) fn max_stream_window(&self) -> u32 {
        self.max_stream_window.unwrap_or(self.default_max_stream_window)
    }

    pub(crate) fn write_timeout(&self) -> Duration {
        self.shared.write_timeout.unwrap_or(self.stall_timeout)
    }

    pub(crate) fn ping_interval(&self) -> Duration {
        self.ping_interval.unwrap_or(self.stall_timeout / 2)
    }

    pub(crate) fn ping_timeout(&self) -> Duration {
        self.ping_timeout.unwrap_or(self.stall_timeout / 2)
    }

    /// No wait that begins now can end sooner than this.
    pub(crate) fn shortest_wait(&self) -> Duration {
        let rules::Limits { head_timeout, body_timeout, write_timeout, .. } = self.shared;
        let always = self.stall_timeout.min(self.idle_timeout).min(self.ping_interval());
        [head_timeout, body_timeout, write_timeout].into_iter().flatten().fold(always, Ord::min)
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

    pub(crate) fn with(mut self, change: impl FnOnce(&mut Limits)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// How many streams may be open at once. A server refuses more; a client lets more wait, as it
    /// does beyond the server's limit. The default is 128.
    pub fn max_concurrent_streams(self, count: u32) -> Self {
        self.with(|limits| limits.max_concurrent_streams = count)
    }

    /// Takes all that is set in `shared`, which other versions of HTTP can be given too. Where a
    /// size needs the room, [`max_header_list_size`](Self::max_header_list_size) rises.
    pub fn limits(mut self, shared: &rules::Limits) -> Self {
        self = shared.head_timeout.into_iter().fold(self, Self::head_timeout);
        self = shared.body_timeout.into_iter().fold(self, Self::body_timeout);
        self = shared.write_timeout.into_iter().fold(self, Self::write_timeout);
        self = shared.idle_timeout.into_iter().fold(self, Self::idle_timeout);
        let longer = shared.shutdown_timeout.filter(|limit| *limit > self.0.shutdown_timeout);
        self = longer.into_iter().fold(self, Self::shutdown_timeout);
        let own = self.0.max_header_list_size as usize;
        let Some(section) = shared.field_section_size(own) else { return self };
        self.with(|limits| {
            let (ours, section) = (&mut limits.shared, section.min(MAX_31_BITS as usize));
            ours.max_target_bytes = shared.max_target_bytes.or(ours.max_target_bytes);
            ours.max_header_bytes = shared.max_header_bytes.or(ours.max_header_bytes);
            ours.max_headers = shared.max_headers.or(ours.max_headers);
            limits.checks_sizes = true;
            limits.max_header_list_size = limits.max_header_list_size.max(section as u32);
            limits.max_continuation_frames =
                limits.max_continuation_frames.max(section.div_ceil(MAX_PAYLOAD));
        })
    }

    /// How much of one stream's body may wait for the application. By default it starts at 256 KiB
    /// and grows with the path. A window that is set here grows only if
    /// [`max_stream_window`](Self::max_stream_window) is set too.
    pub fn stream_window(self, bytes: u32) -> Self {
        self.with(|limits| {
            limits.stream_window = bytes.clamp(1, MAX_31_BITS);
            limits.default_max_stream_window = 0;
        })
    }

    /// What a stream's window may grow to. It doubles whenever the application has taken all of it
    /// within three round trips. All streams together gain at most half of the
    /// [`connection_window`](Self::connection_window), which stays the bound on memory. The
    /// default is 8 MiB.
    pub fn max_stream_window(self, bytes: u32) -> Self {
        self.with(|limits| limits.max_stream_window = Some(bytes.min(MAX_31_BITS)))
    }

    /// How much of all bodies together may wait for the application; at least 65,535 bytes. The
    /// default is a stream's window for each stream, 32 MiB. Paused streams then hold up no other,
    /// unless windows have grown and at least half of all streams are paused.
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
    /// holds apart for streams that it makes us reset. Cancelling a stream whose response has begun
    /// to leave does not count. The defaults are 1,000 and 100.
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
    /// sent no more of a request that is not yet answered. A gRPC call may be quiet for as long as
    /// its peer answers pings. The default is 60 seconds.
    pub fn stall_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.stall_timeout = sane(limit))
    }

    /// On a client, how long the head of a response may take once its request is sent; past it the
    /// stream fails with [`HeadTimeout`](netcore_http::HttpError::HeadTimeout). An interim response
    /// starts the time again. By default there is no limit while the server answers pings.
    ///
    /// On a server, how long a head may take from its first frame, and the first one from the start
    /// of the connection. Past it the connection ends. By default the first is the
    /// [`stall_timeout`](Self::stall_timeout), and the second the [`idle_timeout`](Self::idle_timeout).
    pub fn head_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shared.head_timeout = Some(sane(limit)))
    }

    /// How long the peer's body may stall while the application waits for it; past it the stream
    /// fails with [`BodyTimeout`](netcore_http::HttpError::BodyTimeout). A server answers 408, and
    /// spares gRPC calls and tunnels. By default a server has the
    /// [`stall_timeout`](Self::stall_timeout), and a client no limit while its pings are answered.
    pub fn body_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shared.body_timeout = Some(sane(limit)))
    }

    /// How long the peer may take none of what waits for it, before the stream is reset. The
    /// default is the [`stall_timeout`](Self::stall_timeout).
    pub fn write_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shared.write_timeout = Some(sane(limit)))
    }

    /// Pings a peer that has been silent for this long while a stream waits for it. [`Duration::MAX`]
    /// turns that off. The default is half the [`stall_timeout`](Self::stall_timeout); and then a
    /// client with a gRPC call leaves five minutes between pings, as such servers demand.
    pub fn ping_interval(self, interval: Duration) -> Self {
        self.with(|limits| limits.ping_interval = Some(sane(interval)))
    }

    /// The connection fails when the peer stays silent for this long after a ping. The default is
    /// half the [`stall_timeout`](Self::stall_timeout).
    pub fn ping_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.ping_timeout = Some(sane(limit)))
    }

    /// Says that something other than a `TlsHandler` secures a client's connection, such as a
    /// sidecar or a tunnel. Without that or the handler, a request with an `https` URL fails with
    /// [`NoTls`](netcore_http::InvalidMessage::NoTls). The default is false.
    pub fn tls_ends_elsewhere(self, on: bool) -> Self {
        self.with(|limits| limits.tls_ends_elsewhere = on)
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
