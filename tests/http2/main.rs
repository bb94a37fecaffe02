//! HTTP/2: scripted dialogues, our client against our server, and outside programs.

#[path = "../tls/authority.rs"]
#[allow(dead_code, reason = "the TLS tests use the rest")]
mod authority;
#[path = "../support/mod.rs"]
mod support;

mod client;
mod early_answers;
mod floods;
mod frame_codec;
mod hpack_stories;
mod negotiation;
mod outside;
mod random_transfers;
mod script;
mod server;
