//! The limits and timeouts of a server's connections.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crate::h1::head_decoder::HeadLimits;
use crate::rules::limits::Limits;

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) head: HeadLimits,
    pub(super) max_pipelined_bytes: usize,
    pub(super) max_discarded_bytes: u64,
    pub(super) keep_alive: bool,
    pub(super) head_timeout: Duration,
    pub(super) body_timeout: Duration,
    pub(super) write_timeout: Duration,
    pub(super) idle_timeout: Duration,
    pub(super) linger_timeout: Duration,
}

static DEFAULTS: LazyLock<Arc<Settings>> = LazyLock::new(|| {
    Arc::new(Settings {
        head: HeadLimits::DEFAULT,
        max_pipelined_bytes: 64 << 10,
        max_discarded_bytes: 256 << 10,
        keep_alive: true,
        head_timeout: Duration::from_secs(30),
        body_timeout: Duration::from_secs(30),
        write_timeout: Duration::from_secs(60),
        idle_timeout: Duration::from_secs(65),
        linger_timeout: Duration::from_secs(5),
    })
});

/// The limits and timeouts of a [`ServerCodec`](super::ServerCodec). Clones share their memory.
///
/// All are on by default. [`Duration::MAX`] turns a timeout off.
///
/// ```
/// use std::time::Duration;
/// use netcore_http::h1::{ServerCodec, ServerOptions};
///
/// let options = ServerOptions::new().max_headers(50).idle_timeout(Duration::from_secs(5));
/// let codec = ServerCodec::with_options(&options);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerOptions(pub(super) Arc<Settings>);

impl Default for ServerOptions {
    fn default() -> Self {
        Self(DEFAULTS.clone())
    }
}

impl ServerOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// Takes all that is set in `limits`, which other versions of HTTP can be given too.
    pub fn limits(mut self, limits: &Limits) -> Self {
        let Limits {
            max_target_bytes,
            max_header_bytes,
            max_headers,
            head_timeout,
            body_timeout,
            write_timeout,
            idle_timeout,
            shutdown_timeout: _,
        } = *limits;
        self = max_target_bytes.into_iter().fold(self, Self::max_target_bytes);
        self = max_header_bytes.into_iter().fold(self, Self::max_header_bytes);
        self = max_headers.into_iter().fold(self, Self::max_headers);
        self = head_timeout.into_iter().fold(self, Self::head_timeout);
        self = body_timeout.into_iter().fold(self, Self::body_timeout);
        self = write_timeout.into_iter().fold(self, Self::write_timeout);
        idle_timeout.into_iter().fold(self, Self::idle_timeout)
    }

    /// The longest request target, past which the answer is 414. The default is 16 KiB. A
    /// connection buffers this much and [`max_header_bytes`](Self::max_header_bytes) for a head.
    #[doc(alias = "maxInitialLineLength")]
    pub fn max_target_bytes(self, bytes: usize) -> Self {
        self.with(|settings| settings.head.target = bytes.min(HeadLimits::CEILING))
    }

    /// The most that the headers of a request may have together, and likewise its trailers. Past
    /// it the answer is 431. The default is 64 KiB, which has room for large cookies.
    #[doc(alias = "maxHeaderSize")]
    pub fn max_header_bytes(self, bytes: usize) -> Self {
        self.with(|settings| settings.head.header_bytes = bytes.min(HeadLimits::CEILING))
    }

    /// How many headers a request may have, and likewise trailers. Past it the answer is 431. The
    /// default is 128, and each takes 16 bytes beyond its text.
    pub fn max_headers(self, count: usize) -> Self {
        self.with(|settings| settings.head.headers = count)
    }

    /// How many bytes of pipelined requests may wait, undecoded, for the response before them.
    /// Past it the connection is not read, so it buffers this much and one read. The default is
    /// 64 KiB.
    pub fn max_pipelined_bytes(self, bytes: usize) -> Self {
        self.with(|settings| settings.max_pipelined_bytes = bytes.max(1))
    }

    /// How much of a body is read and dropped, once its request is answered, to keep the
    /// connection. Past it the connection closes. The default is 256 KiB; it takes no memory.
    pub fn max_discarded_bytes(self, bytes: u64) -> Self {
        self.with(|settings| settings.max_discarded_bytes = bytes)
    }

    /// Whether a connection may carry more than one request. The default is true.
    #[doc(alias = "HttpServerKeepAliveHandler")]
    pub fn keep_alive(self, on: bool) -> Self {
        self.with(|settings| settings.keep_alive = on)
    }

    /// How long a whole head may take, from its first byte or from the start of the connection.
    /// Past it the answer is 408. The default is 30 s.
    pub fn head_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.head_timeout = limit)
    }

    /// How long a request's body may stall. It never expires while reads are paused. Past it the
    /// answer is 408. The default is 30 s.
    pub fn body_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.body_timeout = limit)
    }

    /// How long a client may take none of a response. The connection is aborted within half as
    /// long again. The default is 60 s.
    pub fn write_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.write_timeout = limit)
    }

    /// How long a connection is kept with no request. The default is 65 s, so that a proxy which
    /// keeps its connections for a minute closes them first.
    pub fn idle_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.idle_timeout = limit)
    }

    /// How long a closing connection drops the input of a client that is still sending, so that
    /// the client gets to read the response (RFC 9112, section 9.6). The default is 5 s.
    pub fn linger_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.linger_timeout = limit)
    }
}
