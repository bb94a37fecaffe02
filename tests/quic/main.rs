//! QUIC: its streams and endings in simulated time, and its sockets against other implementations.

mod awkward;
mod drains;
mod endings;
mod example;
mod handshakes;
mod limits;
mod outside;
mod pair;
mod relay;
mod sockets;
mod streams;

#[path = "../support/counting.rs"]
mod counting;
#[allow(dead_code, reason = "the core's tests use the rest")]
#[path = "../core/probe.rs"]
mod probe;
