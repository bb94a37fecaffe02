//! TLS: between embedded channels, over sockets, and against OpenSSL and curl.

mod handshakes;
mod pair;
mod peers;
mod pem;
mod sockets;
mod streams;
