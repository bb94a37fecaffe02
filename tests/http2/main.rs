//! HTTP/2: scripted dialogues, our client against our server, and outside programs.

#[path = "../http1/awkward.rs"]
#[allow(dead_code, reason = "only a part of it is needed here")]
mod awkward;
mod client;
mod early_answers;
mod endings;
mod floods;
mod frame_codec;
mod hpack_stories;
mod negotiation;
mod outside;
mod random_transfers;
mod rules;
mod script;
mod server;
mod waits;
mod windows;
