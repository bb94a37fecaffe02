//! The limits and timers of QUIC connections.

use std::sync::Arc;
use std::time::Duration;

use quinn_proto::{Dir, IdleTimeout, TransportConfig, VarInt};

use super::congestion::YieldingCubic;
use crate::options::ChannelOptions;

/// Every stream that the peer may open has an entry from the start.
const MOST_STREAMS: u32 = 1 << 16;
const LONGEST_IDLE: Duration = Duration::from_secs(365 * 24 * 60 * 60);
const SHORTEST_KEEP_ALIVE: Duration = Duration::from_millis(10);

/// When a quiet connection pings its peer, so that it does not reach the idle timeout.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeepAlive {
    /// A connection that is quiet for the idle timeout ends, unless the peer pings.
    Never,
    /// A quiet stream lives while its peer answers, and a connection that has none may end.
    #[default]
    WhileStreamsAreOpen,
    /// The connection lives while its peer answers.
    Always,
}

/// Options of QUIC connections, beside the [`ChannelOptions`] that all channels have.
///
/// ```
/// use netcore::quic::{KeepAlive, QuicOptions};
///
/// let options = QuicOptions::new().max_unidirectional_streams(0).keep_alive(KeepAlive::Always);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "QuicCodecBuilder")]
pub struct QuicOptions {
    /// Of both directions and of one.
    max_streams: [u32; 2],
    pub(super) max_waiting_streams: usize,
    stream_window: u32,
    connection_window: u32,
    send_buffer: u32,
    pub(super) datagram_buffer: usize,
    idle_timeout: Duration,
    pub(super) keep_alive: KeepAlive,
    keep_alive_interval: Duration,
    pub(super) close_code: VarInt,
    pub(super) abort_code: VarInt,
    pub(super) max_connections: usize,
    pub(super) max_handshakes: usize,
    pub(super) retry_from: usize,
    pub(super) migration: bool,
}

impl Default for QuicOptions {
    fn default() -> Self {
        Self {
            max_streams: [100; 2],
            max_waiting_streams: 4096,
            stream_window: 2 << 20,
            connection_window: 16 << 20,
            send_buffer: 4 << 20,
            datagram_buffer: 1 << 20,
            idle_timeout: Duration::from_secs(30),
            keep_alive: KeepAlive::default(),
            keep_alive_interval: Duration::from_secs(10),
            close_code: VarInt::from_u32(0),
            abort_code: VarInt::from_u32(1),
            max_connections: 65_536,
            max_handshakes: 1024,
            retry_from: 128,
            migration: true,
        }
    }
}

#[track_caller]
pub(super) fn application_code(code: u64) -> VarInt {
    VarInt::from_u64(code).expect("a code of QUIC has at most 62 bits")
}

impl QuicOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// How many streams of both directions the peer may have open at once. The default is 100, and
    /// the most is 65,536. Each costs a channel, and no more than this many have one.
    #[doc(alias = "initialMaxStreamsBidirectional")]
    pub fn max_bidirectional_streams(mut self, streams: u32) -> Self {
        self.max_streams[Dir::Bi as usize] = streams.min(MOST_STREAMS);
        self
    }

    /// The same for streams on which only the peer sends. The default is 100.
    #[doc(alias = "initialMaxStreamsUnidirectional")]
    pub fn max_unidirectional_streams(mut self, streams: u32) -> Self {
        self.max_streams[Dir::Uni as usize] = streams.min(MOST_STREAMS);
        self
    }

    /// How many of our own streams of each kind may wait for the peer to allow them. The default
    /// is 4,096. Each costs a channel and what is written to it.
    pub fn max_waiting_streams(mut self, streams: usize) -> Self {
        self.max_waiting_streams = streams;
        self
    }

    /// How far the peer may send ahead of a stream's reader, and so about the most that a paused
    /// stream holds. A stream moves at most this much in each round trip. The default is 2 MiB.
    #[doc(alias = "initialMaxStreamDataBidirectionalLocal")]
    pub fn stream_window(mut self, bytes: u32) -> Self {
        self.stream_window = bytes.max(1);
        self
    }

    /// The same for all the streams of a connection together. The default is 16 MiB, so eight
    /// paused streams can hold back the others.
    #[doc(alias = "initialMaxData")]
    pub fn connection_window(mut self, bytes: u32) -> Self {
        self.connection_window = bytes.max(1);
        self
    }

    /// How much a connection keeps until the peer has acknowledged it. What does not fit stays in
    /// its stream's channel, where it counts toward writability. The default is 4 MiB.
    pub fn send_buffer(mut self, bytes: u32) -> Self {
        self.send_buffer = bytes.max(1);
        self
    }

    /// How many bytes of datagrams may wait in each direction. Beyond that the oldest inbound one is
    /// dropped, and outbound ones stay in the channel. The default is 1 MiB, and the least is 2 KiB,
    /// except that zero turns datagrams off.
    #[doc(alias = "datagram")]
    pub fn datagram_buffer(mut self, bytes: usize) -> Self {
        self.datagram_buffer = if bytes == 0 { 0 } else { bytes.max(2 << 10) };
        self
    }

    /// A connection fails when nothing has arrived for this long, or for the peer's limit if that
    /// is shorter. The default is 30 seconds. With zero, only the peer's limit applies.
    #[doc(alias = "maxIdleTimeout")]
    pub fn idle_timeout(mut self, limit: Duration) -> Self {
        self.idle_timeout = limit.min(LONGEST_IDLE);
        self
    }

    /// When a quiet connection pings its peer. By default it does while it has open streams.
    pub fn keep_alive(mut self, when: KeepAlive) -> Self {
        self.keep_alive = when;
        self
    }

    /// How long a connection is quiet before it pings. The default is 10 seconds, and it is never
    /// more than a third of either side's idle timeout.
    pub fn keep_alive_interval(mut self, interval: Duration) -> Self {
        self.keep_alive_interval = interval.min(LONGEST_IDLE);
        self
    }

    /// The application's code for an orderly end. `close` sends it, and a peer that closes with it,
    /// or with 0, causes no error. The default is 0.
    ///
    /// # Panics
    /// If it has more than 62 bits.
    #[track_caller]
    pub fn close_code(mut self, code: u64) -> Self {
        self.close_code = application_code(code);
        self
    }

    /// The application's code that `abort` sends, on a stream or a connection. The default is 1.
    ///
    /// # Panics
    /// If it has more than 62 bits.
    #[track_caller]
    pub fn abort_code(mut self, code: u64) -> Self {
        self.abort_code = application_code(code);
        self
    }

    /// How many connections each worker of a server holds before it refuses more. The default is
    /// 65,536. Each may hold its windows and buffers.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.max_connections = connections;
        self
    }

    /// How many unfinished handshakes each worker of a server holds. Further clients are not
    /// answered, and try again, unless the oldest handshake has had two seconds and gives way. The
    /// default is 1,024.
    pub fn max_handshakes(mut self, handshakes: usize) -> Self {
        self.max_handshakes = handshakes.max(1);
        self
    }

    /// While a worker has this many unfinished handshakes, a new client must first prove its address
    /// by a Retry, which costs it a round trip and the server no memory. The default is 128. With
    /// zero, every client must.
    #[doc(alias = "QuicTokenHandler")]
    pub fn retry_from(mut self, handshakes: usize) -> Self {
        self.retry_from = handshakes;
        self
    }

    /// Whether a server follows a client to another address. It does by default.
    #[doc(alias = "activeMigration")]
    pub fn migration(mut self, allow: bool) -> Self {
        self.migration = allow;
        self
    }

    pub(super) fn max_streams(&self, dir: Dir) -> u32 {
        self.max_streams[dir as usize]
    }

    /// How much is read ahead of a paused stream. It is too little to be granted to the peer by itself.
    pub(super) fn saved_bytes(&self) -> usize {
        (self.stream_window as usize / 16).min(64 << 10)
    }

    pub(super) fn ping_interval(&self, peer_idle_timeout: Duration) -> Duration {
        let limits = [self.idle_timeout, peer_idle_timeout].into_iter();
        let thirds = limits.filter(|limit| !limit.is_zero()).map(|limit| limit / 3);
        thirds.fold(self.keep_alive_interval, Duration::min).max(SHORTEST_KEEP_ALIVE)
    }

    pub(super) fn transport(&self) -> Arc<TransportConfig> {
        let idle = Some(self.idle_timeout).filter(|limit| !limit.is_zero());
        let idle = idle.map(|limit| limit.max(Duration::from_millis(1)));
        let mut config = TransportConfig::default();
        config
            .max_concurrent_bidi_streams(self.max_streams(Dir::Bi).into())
            .max_concurrent_uni_streams(self.max_streams(Dir::Uni).into())
            .stream_receive_window(self.stream_window.into())
            .receive_window(self.connection_window.into())
            .send_window(self.send_buffer.into())
            .datagram_receive_buffer_size(Some(self.datagram_buffer).filter(|bytes| *bytes > 0))
            .datagram_send_buffer_size(self.datagram_buffer)
            .max_idle_timeout(idle.and_then(|limit| IdleTimeout::try_from(limit).ok()))
            .congestion_controller_factory(YieldingCubic::factory());
        Arc::new(config)
    }
}

/// All that the connections of one bootstrap are set up with.
pub(super) struct Settings {
    pub(super) quic: QuicOptions,
    /// Those of a connection and its streams.
    pub(super) channel: ChannelOptions,
    pub(super) handshake_timeout: Duration,
}
