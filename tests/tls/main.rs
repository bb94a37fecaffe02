//! TLS: between embedded channels, over sockets, and against OpenSSL and curl.

#[path = "../support/mod.rs"]
mod support;

mod authority;
mod handshakes;
mod pair;
mod peers;
mod pem;
mod sockets;
mod streams;
