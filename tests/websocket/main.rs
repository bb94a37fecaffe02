//! WebSocket, frame by frame and against tungstenite.

#[path = "../support/mod.rs"]
mod support;

mod frames;
mod handshakes;
mod peer;
mod tungstenite_peers;
