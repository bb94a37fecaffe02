//! HTTP/1: the codecs on an embedded channel, and over sockets with real peers.

#[allow(dead_code, reason = "the other suites need more of it")]
mod awkward;
mod client;
mod compression;
mod dialogue;
mod endings;
mod examples;
mod exchanges;
mod leniency;
mod peers;
mod pool;
mod requests;
mod responses;
mod servers;
mod setups;
mod sockets;
mod timeouts;
