//! HTTP/2: scripted dialogues, our client against our server, and outside programs.

mod client;
mod early_answers;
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
