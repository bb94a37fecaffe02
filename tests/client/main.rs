//! Connecting, proxies, and the HTTP client.
