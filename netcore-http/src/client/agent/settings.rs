//! What a client's builder has settled, for its calls and its connections to read.

use std::sync::Arc;
use std::time::Duration;

use netcore::{Address, ChannelOptions, Pipeline};

use super::protocol::ClientProtocol;
use super::proxies::Proxies;
use crate::Headers;

pub(super) type Hook = Box<dyn Fn(&mut Pipeline<'_>) + Send + Sync>;

/// How servers are reached.
pub(super) enum Reach {
    Network(Proxies),
    Fixed(Address),
    #[cfg(feature = "web-core")]
    Application(crate::web::Application),
}

pub(super) struct Settings {
    pub(super) reach: Reach,
    pub(super) options: ChannelOptions,
    pub(super) protocols: Vec<Arc<dyn ClientProtocol>>,
    /// The user's, or the system's roots once they have been needed.
    #[cfg(feature = "tls")]
    pub(super) tls: std::sync::OnceLock<netcore::Result<netcore::tls::TlsClient>>,
    pub(super) connection_hooks: Vec<Hook>,
    pub(super) message_hooks: Vec<Hook>,
    pub(super) headers: Headers,
    #[cfg(feature = "client-cookies")]
    pub(super) cookies: Option<super::cookies::CookieJar>,
    /// The cap, unless responses are left as they are.
    #[cfg(feature = "compression")]
    pub(super) decompression: Option<u64>,
    pub(super) max_body_bytes: usize,
    pub(super) max_redirects: usize,
    pub(super) max_connections: usize,
    pub(super) max_origins: usize,
    pub(super) connect_timeout: Duration,
    pub(super) head_timeout: Duration,
    pub(super) stall_timeout: Duration,
    pub(super) idle_timeout: Duration,
    pub(super) timeout: Option<Duration>,
}

impl Default for Settings {
    fn default() -> Self {
        let mut headers = Headers::new();
        headers.push(b"user-agent", concat!("netcore/", env!("CARGO_PKG_VERSION")).as_bytes());
        headers.push(b"accept", b"*/*");
        Self {
            reach: Reach::Network(Proxies::from_environment()),
            options: ChannelOptions::new(),
            protocols: Vec::new(),
            #[cfg(feature = "tls")]
            tls: std::sync::OnceLock::new(),
            connection_hooks: Vec::new(),
            message_hooks: Vec::new(),
            headers,
            #[cfg(feature = "client-cookies")]
            cookies: None,
            #[cfg(feature = "compression")]
            decompression: Some(1 << 30),
            max_body_bytes: 64 << 20,
            max_redirects: 10,
            max_connections: 256,
            max_origins: 512,
            connect_timeout: Duration::from_secs(30),
            head_timeout: Duration::from_secs(60),
            stall_timeout: Duration::from_secs(60),
            idle_timeout: Duration::from_secs(60),
            timeout: None,
        }
    }
}
