//! Limits and timeouts of a connection.

use std::sync::Arc;
use std::time::Duration;

use netcore::quic::{KeepAlive, QuicOptions};
use netcore_http::rules;

use crate::error::ErrorCode;
use crate::protocol::Role;

/// The three that the protocol needs, and some that a peer may spend on extensions or on grease.
const UNIDIRECTIONAL_STREAMS: u32 = 16;
/// How long after its idle timeout a server's QUIC would drop a connection with no `GOAWAY`.
const TIME_TO_SAY_GOODBYE: Duration = Duration::from_secs(5);

/// Options for HTTP/3, on a server or a client. Whatever a peer can make grow, or make wait for
/// ever, has a limit by default. Clones are cheap.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Http3Options(pub(crate) Arc<Limits>);

#[derive(Clone, Debug)]
pub(crate) struct Limits {
    quic: QuicOptions,
    pub(crate) max_field_section_size: usize,
    pub(crate) table_capacity: usize,
    pub(crate) max_blocked_streams: usize,
    pub(crate) reset_burst: u32,
    pub(crate) resets_per_second: u32,
    pub(crate) max_queued_control_bytes: usize,
    pub(crate) max_empty_frames: usize,
    pub(crate) stall_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) shutdown_timeout: Duration,
    /// A client could reach its server by TCP too, and so does not wait long for a silent one.
    pub(crate) can_fall_back: bool,
    /// The sizes, and the timeouts of heads, bodies and writes.
    pub(crate) shared: rules::Limits,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            quic: QuicOptions::new()
                .max_bidirectional_streams(128)
                .max_unidirectional_streams(UNIDIRECTIONAL_STREAMS)
                .datagram_buffer(0)
                .close_code(ErrorCode::NO_ERROR.0)
                .abort_code(ErrorCode::REQUEST_CANCELLED.0),
            max_field_section_size: 64 << 10,
            table_capacity: 4096,
            max_blocked_streams: 100,
            reset_burst: 1000,
            resets_per_second: 100,
            max_queued_control_bytes: 64 << 10,
            max_empty_frames: 100,
            stall_timeout: Duration::from_secs(60),
            idle_timeout: Duration::from_secs(75),
            shutdown_timeout: Duration::from_secs(30),
            can_fall_back: false,
            shared: rules::Limits::default(),
        }
    }
}

impl Limits {
    pub(crate) fn quic(&self, role: Role) -> QuicOptions {
        let quic = self.quic.clone();
        match role {
            Role::Server => {
                quic.idle_timeout(self.stall_timeout.max(self.idle_timeout + TIME_TO_SAY_GOODBYE))
            }
            // A server forgets a quiet connection in silence, and the next request would be lost.
            // One stream of its own is enough to tell that it breaks the protocol.
            Role::Client => quic
                .idle_timeout(self.stall_timeout)
                .keep_alive(KeepAlive::Always)
                .max_bidirectional_streams(1),
        }
    }

    pub(crate) fn write_timeout(&self) -> Duration {
        self.shared.write_timeout.unwrap_or(self.stall_timeout)
    }

    /// How often a stream looks at its waits. None that begins now can end sooner, and the progress
    /// of a write shows only by comparing.
    pub(crate) fn check_interval(&self) -> Duration {
        let always = self.stall_timeout.min(self.write_timeout() / 4);
        [self.shared.head_timeout, self.shared.body_timeout]
            .into_iter()
            .flatten()
            .fold(always, Ord::min)
    }
}

/// A deadline after this is still to come, and within what a clock can hold.
fn bounded(limit: Duration) -> Duration {
    limit.clamp(Duration::from_millis(4), Duration::from_secs(u32::MAX.into()))
}

impl Http3Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, change: impl FnOnce(&mut Limits)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    #[cfg(feature = "client")]
    pub(crate) fn can_fall_back(self, can: bool) -> Self {
        self.with(|limits| limits.can_fall_back = can)
    }

    /// Takes all that is set in `shared`, which other versions of HTTP can be given too. Where a
    /// size needs the room, [`max_field_section_size`](Self::max_field_section_size) rises.
    pub fn limits(self, shared: &rules::Limits) -> Self {
        self.with(|limits| {
            let (ours, time) = (&mut limits.shared, |limit: Option<_>| limit.map(bounded));
            ours.max_target_bytes = shared.max_target_bytes.or(ours.max_target_bytes);
            ours.max_header_bytes = shared.max_header_bytes.or(ours.max_header_bytes);
            ours.max_headers = shared.max_headers.or(ours.max_headers);
            ours.head_timeout = time(shared.head_timeout).or(ours.head_timeout);
            ours.body_timeout = time(shared.body_timeout).or(ours.body_timeout);
            ours.write_timeout = time(shared.write_timeout).or(ours.write_timeout);
            limits.idle_timeout = time(shared.idle_timeout).unwrap_or(limits.idle_timeout);
            limits.shutdown_timeout =
                limits.shutdown_timeout.max(time(shared.shutdown_timeout).unwrap_or_default());
            let own = limits.max_field_section_size;
            limits.max_field_section_size =
                shared.field_section_size(own).unwrap_or(own).min(1 << 31);
        })
    }

    /// Edits the options of QUIC, such as its windows and its limits on handshakes. Its idle timeout
    /// follows from [`stall_timeout`](Self::stall_timeout) and [`idle_timeout`](Self::idle_timeout).
    pub fn quic(self, edit: impl FnOnce(QuicOptions) -> QuicOptions) -> Self {
        self.with(|limits| limits.quic = edit(limits.quic.clone()))
    }

    /// How many requests a server lets one connection have open. A client's further ones wait. The
    /// default is 128.
    pub fn max_concurrent_streams(self, count: u32) -> Self {
        self.quic(|quic| quic.max_bidirectional_streams(count))
    }

    /// The most that a message's names and values may add up to, plus 32 for each field. A larger
    /// request is answered with 431. The default is 64 KiB.
    #[doc(alias = "max_header_list_size")]
    pub fn max_field_section_size(self, bytes: u32) -> Self {
        self.with(|limits| limits.max_field_section_size = (bytes as usize).min(1 << 31))
    }

    /// The size of QPACK's dynamic table, of which a connection has one for each direction. With 0
    /// there is none. The default is 4 KiB.
    pub fn table_capacity(self, bytes: u32) -> Self {
        self.with(|limits| limits.table_capacity = bytes as usize)
    }

    /// How many streams may wait for entries of that table, each with one field section in memory.
    /// The default is 100.
    pub fn max_blocked_streams(self, count: u16) -> Self {
        self.with(|limits| limits.max_blocked_streams = count.into())
    }

    /// How many streams a client may reset at once, and how many each second after that. The same
    /// holds apart for streams that it makes us reset. Cancelling a stream whose response has begun
    /// does not count. The defaults are 1,000 and 100.
    pub fn max_resets(self, burst: u32, per_second: u32) -> Self {
        self.with(|limits| (limits.reset_burst, limits.resets_per_second) = (burst, per_second))
    }

    /// How much may pile up on our control stream, or on one of QPACK's, for a peer that is not
    /// reading it. The default is 64 KiB, and the least is 256 bytes, which our own settings
    /// may need.
    pub fn max_queued_control_bytes(self, bytes: usize) -> Self {
        self.with(|limits| limits.max_queued_control_bytes = bytes.max(256))
    }

    /// How many empty or unknown frames may come in a row on a request stream. The default is 100.
    pub fn max_empty_frames(self, count: usize) -> Self {
        self.with(|limits| limits.max_empty_frames = count)
    }

    /// The limit of every wait that has none of its own: for a field section that is blocked, and
    /// those that [`head_timeout`](Self::head_timeout), [`body_timeout`](Self::body_timeout) and
    /// [`write_timeout`](Self::write_timeout) name. A client also gives up a connection on which no
    /// packet has come for this long. The default is 60 seconds.
    pub fn stall_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.stall_timeout = bounded(limit))
    }

    /// On a client, how long the head of a response may take once its request is sent; past it the
    /// stream fails with [`HeadTimeout`](netcore_http::HttpError::HeadTimeout). An interim response
    /// starts the time again. By default there is no limit while the server is there.
    ///
    /// On a server, how long a head may take from the opening of its stream; past it the answer is
    /// 408. A connection that opens no stream for as long is closed. By default the first is the
    /// [`stall_timeout`](Self::stall_timeout), and the second the [`idle_timeout`](Self::idle_timeout).
    pub fn head_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shared.head_timeout = Some(bounded(limit)))
    }

    /// How long the peer's body may stall while the application waits for it; past it the stream
    /// fails with [`BodyTimeout`](netcore_http::HttpError::BodyTimeout). A server answers 408, and
    /// spares gRPC calls and tunnels. By default a server has the
    /// [`stall_timeout`](Self::stall_timeout) until it answers, and a client has no limit.
    pub fn body_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shared.body_timeout = Some(bounded(limit)))
    }

    /// How long the peer may take none of what waits for it, before the stream is reset. The
    /// default is the [`stall_timeout`](Self::stall_timeout).
    pub fn write_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shared.write_timeout = Some(bounded(limit)))
    }

    /// A connection is closed when it has had no request for this long. The default is 75 seconds.
    pub fn idle_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.idle_timeout = bounded(limit))
    }

    /// How long a graceful shutdown waits for open streams. The default is 30 seconds.
    pub fn shutdown_timeout(self, limit: Duration) -> Self {
        self.with(|limits| limits.shutdown_timeout = bounded(limit))
    }
}
