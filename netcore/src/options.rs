//! Typed options of channels and their sockets.

use std::net::Ipv4Addr;
use std::os::fd::BorrowedFd;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use crate::resolve::{Chosen, Resolver};

/// The range of Linux's keep-alive times.
const KEEP_ALIVE_TIMES: (Duration, Duration) =
    (Duration::from_secs(1), Duration::from_secs(32_767));

type Configure = dyn Fn(BorrowedFd<'_>) -> io::Result<()> + Send + Sync;

/// The user's own setup of a socket. Its panic is caught where it runs.
pub(crate) struct Setup(AssertUnwindSafe<Box<Configure>>);

impl Setup {
    pub(crate) fn run(&self, socket: BorrowedFd<'_>) -> io::Result<()> {
        (self.0.0)(socket)
    }
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Setup")
    }
}

/// Options for a channel and its socket. Those that do not apply to a transport are ignored.
///
/// ```
/// use std::time::Duration;
/// use netcore::ChannelOptions;
///
/// let options = ChannelOptions::new()
///     .keep_alive(Duration::from_secs(60))
///     .watermarks(128 * 1024, 512 * 1024);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "ChannelOption", alias = "ChannelConfig")]
pub struct ChannelOptions {
    pub(crate) no_delay: bool,
    pub(crate) keep_alive: Option<Duration>,
    pub(crate) keep_alive_interval: Option<Duration>,
    pub(crate) keep_alive_count: Option<u32>,
    pub(crate) user_timeout: Option<Duration>,
    pub(crate) not_sent_low_watermark: Option<u32>,
    pub(crate) type_of_service: Option<u8>,
    pub(crate) setup: Option<Arc<Setup>>,
    pub(crate) reuse_address: Option<bool>,
    pub(crate) reuse_port: bool,
    pub(crate) ipv6_only: Option<bool>,
    pub(crate) send_buffer_size: Option<usize>,
    pub(crate) receive_buffer_size: Option<usize>,
    pub(crate) backlog: u32,
    pub(crate) linger: Option<Duration>,
    pub(crate) low_watermark: usize,
    pub(crate) high_watermark: usize,
    pub(crate) max_queued_bytes: usize,
    pub(crate) auto_read: bool,
    pub(crate) half_closure: bool,
    pub(crate) splice: bool,
    pub(crate) connect_timeout: Duration,
    pub(crate) resolver: Option<Chosen>,
    pub(crate) close_timeout: Duration,
    pub(crate) broadcast: bool,
    pub(crate) multicast_loop: Option<bool>,
    pub(crate) multicast_hops: Option<u32>,
    pub(crate) multicast_interface_v4: Option<Ipv4Addr>,
    pub(crate) multicast_interface_v6: Option<u32>,
}

impl Default for ChannelOptions {
    fn default() -> Self {
        Self {
            no_delay: true,
            keep_alive: None,
            keep_alive_interval: None,
            keep_alive_count: None,
            user_timeout: None,
            not_sent_low_watermark: None,
            type_of_service: None,
            setup: None,
            reuse_address: None,
            reuse_port: false,
            ipv6_only: None,
            send_buffer_size: None,
            receive_buffer_size: None,
            backlog: 4096,
            linger: None,
            low_watermark: 32 << 10,
            high_watermark: 64 << 10,
            max_queued_bytes: 64 << 20,
            auto_read: true,
            half_closure: false,
            splice: false,
            connect_timeout: Duration::from_secs(30),
            resolver: None,
            close_timeout: Duration::from_secs(30),
            broadcast: false,
            multicast_loop: None,
            multicast_hops: None,
            multicast_interface_v4: None,
            multicast_interface_v6: None,
        }
    }
}

impl ChannelOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sends small TCP segments without waiting. On by default: netcore coalesces writes itself.
    #[doc(alias = "TCP_NODELAY")]
    pub fn no_delay(mut self, on: bool) -> Self {
        self.no_delay = on;
        self
    }

    /// Probes a TCP peer that has been silent for `idle`. Off by default. The time is in whole
    /// seconds, and is brought into the system's range of 1 to 32,767 (about nine hours).
    #[doc(alias = "SO_KEEPALIVE", alias = "TCP_KEEPIDLE")]
    pub fn keep_alive(mut self, idle: Duration) -> Self {
        self.keep_alive = Some(idle.clamp(KEEP_ALIVE_TIMES.0, KEEP_ALIVE_TIMES.1));
        self
    }

    /// The time between the probes of [`keep_alive`](Self::keep_alive), in the same range. Linux's
    /// default is 75 seconds.
    #[doc(alias = "TCP_KEEPINTVL")]
    pub fn keep_alive_interval(mut self, interval: Duration) -> Self {
        self.keep_alive_interval = Some(interval.clamp(KEEP_ALIVE_TIMES.0, KEEP_ALIVE_TIMES.1));
        self
    }

    /// How many probes of [`keep_alive`](Self::keep_alive) may go unanswered before the channel
    /// fails. It is brought into the range of 1 to 127; Linux's default is 9.
    #[doc(alias = "TCP_KEEPCNT")]
    pub fn keep_alive_count(mut self, probes: u32) -> Self {
        self.keep_alive_count = Some(probes.clamp(1, 127));
        self
    }

    /// Fails a TCP channel whose peer leaves sent data unacknowledged, or its window shut, for
    /// `limit`: at least a millisecond, and at most 24 days. Only Linux has it. By default, and
    /// with zero, the system tries for about 15 minutes.
    #[doc(alias = "TCP_USER_TIMEOUT")]
    pub fn user_timeout(mut self, limit: Duration) -> Self {
        let range = [1, i32::MAX as u64].map(Duration::from_millis);
        self.user_timeout = (!limit.is_zero()).then(|| limit.clamp(range[0], range[1]));
        self
    }

    /// Lets the system hold only about this many bytes that it cannot send yet. The rest stays
    /// in the channel, where it counts toward writability. Only Linux has it. By default the
    /// system takes a whole send buffer.
    #[doc(alias = "TCP_NOTSENT_LOWAT")]
    pub fn not_sent_low_watermark(mut self, bytes: usize) -> Self {
        self.not_sent_low_watermark = Some(bytes.min(i32::MAX as usize) as u32);
        self
    }

    /// The type of service of IPv4 packets, and the traffic class of IPv6 ones: a DSCP value times
    /// four. The default is 0.
    #[doc(alias = "IP_TOS", alias = "IPV6_TCLASS", alias = "DSCP")]
    pub fn type_of_service(mut self, class: u8) -> Self {
        self.type_of_service = Some(class);
        self
    }

    /// Sets any other option. `configure` runs on the loop after the options here, and before the
    /// socket is bound or connected; its error fails that. As a
    /// [child option](crate::ServerBootstrap::child_options) it runs on each accepted socket, and
    /// its error refuses that connection.
    ///
    /// ```
    /// use netcore::ChannelOptions;
    ///
    /// let options = ChannelOptions::new()
    ///     .configure_socket(|socket| socket2::SockRef::from(&socket).set_ttl_v4(8));
    /// ```
    #[doc(alias = "setsockopt")]
    pub fn configure_socket(
        mut self,
        configure: impl Fn(BorrowedFd<'_>) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.setup = Some(Arc::new(Setup(AssertUnwindSafe(Box::new(configure)))));
        self
    }

    /// Allows binding an address that closed connections still hold. By default it is on for
    /// TCP listeners and off otherwise.
    #[doc(alias = "SO_REUSEADDR")]
    pub fn reuse_address(mut self, on: bool) -> Self {
        self.reuse_address = Some(on);
        self
    }

    /// Lets several sockets bind the same port. Off by default.
    #[doc(alias = "SO_REUSEPORT")]
    pub fn reuse_port(mut self, on: bool) -> Self {
        self.reuse_port = on;
        self
    }

    /// Keeps IPv4 peers off an IPv6 socket. The default is the system's.
    #[doc(alias = "IPV6_V6ONLY")]
    pub fn ipv6_only(mut self, on: bool) -> Self {
        self.ipv6_only = Some(on);
        self
    }

    /// The kernel's send buffer for each socket. By default the system sizes it.
    #[doc(alias = "SO_SNDBUF")]
    pub fn send_buffer_size(mut self, bytes: usize) -> Self {
        self.send_buffer_size = Some(bytes);
        self
    }

    /// The kernel's receive buffer for each socket. By default the system sizes it.
    #[doc(alias = "SO_RCVBUF")]
    pub fn receive_buffer_size(mut self, bytes: usize) -> Self {
        self.receive_buffer_size = Some(bytes);
        self
    }

    /// How many connections may wait for a listener to accept them. The default is 4,096, and
    /// the system may allow fewer.
    #[doc(alias = "SO_BACKLOG")]
    pub fn backlog(mut self, connections: u32) -> Self {
        self.backlog = connections;
        self
    }

    /// How long a close waits for the peer's acknowledgement once the system has every byte. By
    /// default that is what is left of the [close timeout](Self::close_timeout).
    ///
    /// Zero makes every close of a TCP channel a reset. It comes at once if the peer has
    /// acknowledged everything, and otherwise within a quarter of a second.
    #[doc(alias = "SO_LINGER")]
    pub fn linger(mut self, time: Duration) -> Self {
        self.linger = Some(time);
        self
    }

    /// The channel stops being writable when `high` bytes are queued, and starts again when
    /// they have fallen to `low`. The defaults are 32 KiB and 64 KiB.
    ///
    /// # Panics
    /// Unless `low` is below `high`.
    #[doc(alias = "WriteBufferWaterMark")]
    #[track_caller]
    pub fn watermarks(mut self, low: usize, high: usize) -> Self {
        assert!(low < high, "the low watermark ({low}) must be below the high one ({high})");
        (self.low_watermark, self.high_watermark) = (low, high);
        self
    }

    /// While this many bytes are queued, writes fail with
    /// [`Error::QueueFull`](crate::Error::QueueFull). The default is 64 MiB. A channel can hold
    /// this much plus one write, since a single write of any size is admitted below the cap.
    pub fn max_queued_bytes(mut self, bytes: usize) -> Self {
        self.max_queued_bytes = bytes.max(1);
        self
    }

    /// Whether the channel reads without being asked. On by default; off, it starts
    /// [paused](crate::Channel::pause_reads).
    #[doc(alias = "AUTO_READ")]
    pub fn auto_read(mut self, on: bool) -> Self {
        self.auto_read = on;
        self
    }

    /// Keeps the channel open for writing after the peer has finished sending. Off by default,
    /// so the channel then sends what was written and closes.
    #[doc(alias = "ALLOW_HALF_CLOSURE")]
    pub fn half_closure(mut self, allow: bool) -> Self {
        self.half_closure = allow;
        self
    }

    /// Lets long reads of TCP on Linux come as [`Spliced`](crate::splice::Spliced) messages, for a
    /// channel whose handlers only pass its input on. Off by default. Each holds a pipe of 256 KiB,
    /// and a process has at most 128 of them; beyond that, reads come as bytes.
    #[doc(alias = "spliceTo")]
    pub fn splice(mut self, on: bool) -> Self {
        self.splice = on;
        self
    }

    /// How long connecting may take, name resolution and every address included. The default
    /// is 30 seconds.
    #[doc(alias = "CONNECT_TIMEOUT_MILLIS")]
    pub fn connect_timeout(mut self, limit: Duration) -> Self {
        self.connect_timeout = limit;
        self
    }

    /// What turns host names into addresses. The default is [the system](crate::resolve::system).
    #[doc(alias = "AddressResolverGroup")]
    pub fn resolver(mut self, resolver: impl Resolver) -> Self {
        self.resolver = Some(Chosen::new(resolver));
        self
    }

    /// How long [`close`](crate::Channel::close) waits for the peer to take what was written, and
    /// how long input that arrived before a failure waits for a paused channel. The default is 30
    /// seconds.
    pub fn close_timeout(mut self, limit: Duration) -> Self {
        self.close_timeout = limit;
        self
    }

    /// Lets a UDP channel send to broadcast addresses. Off by default.
    #[doc(alias = "SO_BROADCAST")]
    pub fn broadcast(mut self, on: bool) -> Self {
        self.broadcast = on;
        self
    }

    /// Whether this host hears the multicast datagrams that it sends. Systems default to yes.
    pub fn multicast_loop(mut self, on: bool) -> Self {
        self.multicast_loop = Some(on);
        self
    }

    /// How many routers a multicast datagram may cross. Systems default to 1.
    #[doc(alias = "IP_MULTICAST_TTL")]
    pub fn multicast_hops(mut self, hops: u32) -> Self {
        self.multicast_hops = Some(hops);
        self
    }

    /// The address of the interface that IPv4 multicast leaves by. By default routing decides.
    pub fn multicast_interface_v4(mut self, interface: Ipv4Addr) -> Self {
        self.multicast_interface_v4 = Some(interface);
        self
    }

    /// The index of the interface that IPv6 multicast leaves by. By default routing decides.
    pub fn multicast_interface_v6(mut self, interface: u32) -> Self {
        self.multicast_interface_v6 = Some(interface);
        self
    }
}
