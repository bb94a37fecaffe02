//! WebSocket, frame by frame and against tungstenite.

#[path = "../http1/awkward.rs"]
#[allow(dead_code, reason = "only a part of it is needed here")]
mod awkward;
mod endings;
mod final_blocks;
mod frames;
mod handshakes;
mod peer;
mod tungstenite_peers;
