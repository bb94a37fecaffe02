//! The settings of a server that can come from a file.

use std::path::PathBuf;
use std::time::Duration;

use crate::rules::limits::Limits;

/// A server's address, loops, timeouts, limits and certificate. What is set here holds for every
/// version of HTTP, and wins over that version's own options.
///
/// With the feature `web-config` it deserializes from any format, with the names of its methods
/// as keys and timeouts in seconds. An unknown key is an error.
///
/// ```
/// use netcore_http::web::{Config, Env, WebServer};
///
/// let config: Config = serde_json::from_str(r#"{ "port": 8080, "idle_timeout": 7.5 }"#).unwrap();
/// let server = WebServer::new().config(config.workers(2).with_env(&Env::load()?)?);
/// # Ok::<(), netcore::Error>(())
/// ```
#[derive(Clone, Debug)]
#[cfg_attr(feature = "web-config", derive(serde::Deserialize), serde(default, deny_unknown_fields))]
#[must_use]
pub struct Config {
    pub(in crate::web) host: String,
    pub(in crate::web) port: u16,
    pub(in crate::web) workers: usize,
    pub(super) max_connections: usize,
    pub(in crate::web) max_body_bytes: u64,
    pub(in crate::web) log_requests: bool,
    pub(super) tls: Option<TlsFiles>,
    max_target_bytes: Option<usize>,
    max_header_bytes: Option<usize>,
    max_headers: Option<usize>,
    head_timeout: Option<Seconds>,
    body_timeout: Option<Seconds>,
    write_timeout: Option<Seconds>,
    idle_timeout: Option<Seconds>,
    pub(super) shutdown_timeout: Seconds,
}

#[derive(Clone, Debug)]
#[cfg_attr(feature = "web-config", derive(serde::Deserialize), serde(deny_unknown_fields))]
#[cfg_attr(not(feature = "tls"), allow(dead_code, reason = "it is read only to be refused"))]
pub(super) struct TlsFiles {
    pub(super) certificate: PathBuf,
    pub(super) key: PathBuf,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::web) struct Seconds(pub(in crate::web) Duration);

impl Default for Config {
    fn default() -> Self {
        Self {
            host: "127.0.0.1".into(),
            port: 3000,
            workers: 0,
            max_connections: 100_000,
            max_body_bytes: 2 << 20,
            log_requests: false,
            tls: None,
            max_target_bytes: None,
            max_header_bytes: None,
            max_headers: None,
            head_timeout: None,
            body_timeout: None,
            write_timeout: None,
            idle_timeout: None,
            shutdown_timeout: Seconds(Duration::from_secs(10)),
        }
    }
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident($value:ident: $type:ty) = $stored:expr;)*) => {$(
        $(#[$doc])*
        pub fn $name(mut self, $value: $type) -> Self {
            self.$name = $stored;
            self
        }
    )*};
}

impl Config {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The address that [`start`](super::WebServer::start) listens on. The default is `127.0.0.1`.
        host(host: &str) = host.into();
        /// The port that [`start`](super::WebServer::start) listens on. The default is 3000.
        port(port: u16) = port;
        /// How many loops serve connections. The default, 0, means one for each core.
        workers(count: usize) = count;
        /// How many connections may be open. Any more are closed at once. The default is 100,000.
        max_connections(count: usize) = count;
        /// The most that a body may have to be read whole or as a multipart form, on a route with
        /// no [limit of its own](crate::web::Route::max_body_bytes). The default is 2 MiB.
        max_body_bytes(bytes: u64) = bytes;
        /// Whether each request is logged as a `tracing` event at the level `INFO`, with `method`,
        /// `path`, `status`, `size` (before compression) and `time`; with the feature `web-service`
        /// also `client` and any `id`. The default is false.
        log_requests(on: bool) = on;
        /// See [`Limits::max_target_bytes`].
        max_target_bytes(bytes: usize) = Some(bytes);
        /// See [`Limits::max_header_bytes`].
        max_header_bytes(bytes: usize) = Some(bytes);
        /// See [`Limits::max_headers`].
        max_headers(count: usize) = Some(count);
        /// See [`Limits::head_timeout`].
        head_timeout(limit: Duration) = Some(Seconds(limit));
        /// See [`Limits::body_timeout`].
        body_timeout(limit: Duration) = Some(Seconds(limit));
        /// See [`Limits::write_timeout`].
        write_timeout(limit: Duration) = Some(Seconds(limit));
        /// See [`Limits::idle_timeout`].
        idle_timeout(limit: Duration) = Some(Seconds(limit));
        /// How long requests get to finish after a signal. The default is 10 s.
        shutdown_timeout(limit: Duration) = Seconds(limit);
    }

    /// Serves TLS with a certificate chain and its key, both PEM. It needs the feature `tls`.
    /// In a file it is `"tls": { "certificate": …, "key": … }`.
    pub fn tls(mut self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        self.tls = Some(TlsFiles { certificate: certificate.into(), key: key.into() });
        self
    }

    /// What holds for every version of HTTP.
    pub(in crate::web) fn limits(&self) -> Limits {
        let time = |limit: Option<Seconds>| limit.map(|seconds| seconds.0);
        Limits {
            max_target_bytes: self.max_target_bytes,
            max_header_bytes: self.max_header_bytes,
            max_headers: self.max_headers,
            head_timeout: time(self.head_timeout),
            body_timeout: time(self.body_timeout),
            write_timeout: time(self.write_timeout),
            idle_timeout: time(self.idle_timeout),
            shutdown_timeout: Some(self.shutdown_timeout.0),
        }
    }
}
