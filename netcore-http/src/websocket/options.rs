//! Limits, timeouts and choices of a WebSocket.

use std::sync::Arc;
use std::time::Duration;

/// Options for WebSockets, on a server or a client. Clones are cheap.
#[derive(Clone, Debug, Default)]
#[must_use]
#[doc(alias = "WebSocketServerProtocolConfig")]
pub struct WebSocketOptions(pub(super) Arc<Settings>);

#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub(super) max_message_bytes: usize,
    pub(super) fragments: bool,
    pub(super) deflate: bool,
    pub(super) subprotocols: Vec<String>,
    pub(super) origins: Vec<String>,
    pub(super) any_origin: bool,
    pub(super) ping_interval: Option<Duration>,
    pub(super) idle_timeout: Option<Duration>,
    pub(super) handshake_timeout: Duration,
    pub(super) close_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_message_bytes: 16 << 20,
            fragments: false,
            deflate: false,
            subprotocols: Vec::new(),
            origins: Vec::new(),
            any_origin: false,
            ping_interval: Some(Duration::from_secs(30)),
            idle_timeout: Some(Duration::from_secs(90)),
            handshake_timeout: Duration::from_secs(10),
            close_timeout: Duration::from_secs(5),
        }
    }
}

impl WebSocketOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    fn with(mut self, change: impl FnOnce(&mut Settings)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// The largest message that is received, before and after decompression, and so the memory
    /// that one may take as it arrives. A larger one closes the connection with 1009. The default
    /// is 16 MiB.
    pub fn max_message_bytes(self, bytes: usize) -> Self {
        self.with(|settings| settings.max_message_bytes = bytes)
    }

    /// Delivers each frame as a [`Fragment`](super::Fragment) in place of whole messages. The size
    /// limit then applies to each frame. Off by default.
    pub fn fragments(self, on: bool) -> Self {
        self.with(|settings| settings.fragments = on)
    }

    /// Offers or accepts permessage-deflate. Off by default: a connection that uses it keeps
    /// about 400 KiB, and compressing secrets beside a peer's text can leak them.
    pub fn deflate(self, on: bool) -> Self {
        self.with(|settings| settings.deflate = on)
    }

    /// Adds a subprotocol. A client offers all, and a server picks the first of its own that is
    /// offered. With none in common, the connection opens without one.
    pub fn subprotocol(self, name: impl Into<String>) -> Self {
        self.with(|settings| settings.subprotocols.push(name.into()))
    }

    /// Lets pages of `origin`, such as `https://app.example.com`, connect to a server. By default
    /// only pages of the request's own host may, and clients that are no browser.
    pub fn allow_origin(self, origin: &str) -> Self {
        self.with(|settings| settings.origins.push(origin.trim().trim_end_matches('/').to_owned()))
    }

    /// Lets the pages of any site connect, with their user's cookies.
    pub fn allow_any_origin(self) -> Self {
        self.with(|settings| settings.any_origin = true)
    }

    /// Pings a peer that has been silent for this long. The default is 30 seconds.
    pub fn ping_interval(self, interval: impl Into<Option<Duration>>) -> Self {
        let interval = interval.into().map(|interval| interval.max(Duration::from_millis(1)));
        self.with(|settings| settings.ping_interval = interval)
    }

    /// Closes the connection when the peer has been silent for this long, pongs included. The
    /// default is 90 seconds.
    pub fn idle_timeout(self, limit: impl Into<Option<Duration>>) -> Self {
        self.with(|settings| settings.idle_timeout = limit.into())
    }

    /// How long a client waits for the server's answer. The default is 10 seconds.
    pub fn handshake_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.handshake_timeout = limit)
    }

    /// How long the closing handshake waits for a peer that takes nothing. The default is 5 seconds.
    pub fn close_timeout(self, limit: Duration) -> Self {
        self.with(|settings| settings.close_timeout = limit)
    }
}
