//! TLS: between embedded channels, over sockets, and against OpenSSL, curl and Chromium.

mod groups;
mod handshakes;
mod keys;
mod openssl;
mod pair;
mod peers;
mod pem;
mod resumption;
mod sockets;
mod streams;
mod trust;
