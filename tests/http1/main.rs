//! HTTP/1: the codecs on an embedded channel, and over sockets with real peers.

mod client;
mod compression;
mod dialogue;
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
