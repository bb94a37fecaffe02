//! Connecting, proxies, and the HTTP client.

mod connecting;
