//! WebSocket, frame by frame and against tungstenite.

mod frames;
mod handshakes;
mod peer;
mod tungstenite_peers;
