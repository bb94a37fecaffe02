//! The web server, over HTTP/1.1 and HTTP/2.

#[path = "../tls/authority.rs"]
#[allow(dead_code, reason = "the TLS tests use the rest")]
mod authority;
#[macro_use]
mod client;
#[path = "../support/mod.rs"]
mod support;

mod bodies;
mod examples;
mod faults;
mod files;
mod included;
mod lifecycle;
mod responses;
mod routing;
mod sessions;
mod sockets;
mod stages;
