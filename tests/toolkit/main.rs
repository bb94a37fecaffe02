//! The ready-made handlers over real sockets, and the examples of custom protocols.

#[allow(dead_code, reason = "only the decoder is verified here")]
#[path = "../../examples/kv_server/resp.rs"]
mod resp;

mod decoders;
mod handlers;
mod kv_server;
mod tcp_proxy;
