//! HTTP/1: the codecs on an embedded channel, and over sockets with real peers.

mod client;
mod compression;
mod dialogue;
mod examples;
mod exchanges;
mod peers;
mod pool;
mod requests;
mod responses;
mod servers;
mod sockets;
mod timeouts;
