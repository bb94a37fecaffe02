//! WebSocket, frame by frame and against tungstenite.

mod final_blocks;
mod frames;
mod handshakes;
mod peer;
mod tungstenite_peers;
