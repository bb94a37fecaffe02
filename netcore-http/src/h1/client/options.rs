//! The limits and timeouts of a client's connections.

use std::time::Duration;

use crate::h1::head_decoder::HeadLimits;

/// The limits and timeouts of a [`ClientCodec`](super::ClientCodec).
///
/// All are on by default. [`Duration::MAX`] turns a timeout off. Past any of them but
/// [`max_pipelined_requests`](Self::max_pipelined_requests), the codec fires an
/// [`HttpError`](crate::HttpError) and closes.
#[derive(Clone, Debug)]
#[must_use]
pub struct ClientOptions {
    pub(super) head: HeadLimits,
    pub(super) max_pipelined_requests: usize,
    pub(super) absolute_targets: bool,
    pub(super) tls_ends_elsewhere: bool,
    pub(super) head_timeout: Duration,
    pub(super) body_timeout: Duration,
    pub(super) write_timeout: Duration,
}

impl Default for ClientOptions {
    fn default() -> Self {
        Self {
            head: HeadLimits { header_bytes: 256 << 10, headers: 256, ..HeadLimits::DEFAULT },
            max_pipelined_requests: 128,
            absolute_targets: false,
            tls_ends_elsewhere: false,
            head_timeout: Duration::from_secs(60),
            body_timeout: Duration::from_secs(60),
            write_timeout: Duration::from_secs(60),
        }
    }
}

impl ClientOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most that the headers of a response may have together, and likewise its trailers. The
    /// default is 256 KiB, and a connection buffers that much for a head.
    pub fn max_header_bytes(mut self, bytes: usize) -> Self {
        self.head.header_bytes = bytes.min(HeadLimits::CEILING);
        self
    }

    /// How many headers a response may have, and likewise trailers. The default is 256, and each
    /// takes 16 bytes beyond its text.
    pub fn max_headers(mut self, count: usize) -> Self {
        self.head.headers = count;
        self
    }

    /// How many requests may wait for their responses; the write of one more fails. The default
    /// is 128, and each takes a few bytes.
    pub fn max_pipelined_requests(mut self, count: usize) -> Self {
        self.max_pipelined_requests = count.max(1);
        self
    }

    /// Whether a request line has the whole URL, as a proxy needs it. An `https` URL then leaves TLS
    /// to that proxy. The default is false.
    pub fn absolute_targets(mut self, on: bool) -> Self {
        self.absolute_targets = on;
        self
    }

    /// Says that something other than a `TlsHandler` secures the connection, such as a sidecar or a
    /// tunnel. Without that or the handler, a request with an `https` or `wss` URL fails with
    /// [`NoTls`](crate::InvalidMessage::NoTls). The default is false.
    pub fn tls_ends_elsewhere(mut self, on: bool) -> Self {
        self.tls_ends_elsewhere = on;
        self
    }

    /// How long the head of a response may take once its request is sent. An interim response
    /// starts the time again. The default is 60 s.
    pub fn head_timeout(mut self, limit: Duration) -> Self {
        self.head_timeout = limit;
        self
    }

    /// How long a response's body may stall. It never expires while reads are paused. The
    /// default is 60 s.
    pub fn body_timeout(mut self, limit: Duration) -> Self {
        self.body_timeout = limit;
        self
    }

    /// How long a server may take none of a request. It is noticed within half as long again. The
    /// default is 60 s.
    pub fn write_timeout(mut self, limit: Duration) -> Self {
        self.write_timeout = limit;
        self
    }
}
