//! A scripted client for a server pipeline on an embedded channel.

use netcore::testing::EmbeddedChannel;
use netcore_http::h1::ServerCodec;
use netcore_http::websocket::{ServerHandshake, WebSocketOptions};

pub const FIN: u8 = 0x80;
pub const DEFLATED: u8 = 0x40;
pub const TEXT: u8 = 1;
pub const BINARY: u8 = 2;
pub const CLOSE: u8 = FIN | 8;
pub const PING: u8 = FIN | 9;
pub const PONG: u8 = FIN | 10;

pub fn request(extra_headers: &str) -> String {
    format!(
        "GET /chat HTTP/1.1\r\nHost: example.com\r\nUpgrade: WebSocket\r\n\
         Connection: keep-alive, Upgrade\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\
         Sec-WebSocket-Version: 13\r\n{extra_headers}\r\n"
    )
}

pub fn server(options: &WebSocketOptions) -> EmbeddedChannel {
    EmbeddedChannel::new(|pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("websocket", ServerHandshake::new(options));
    })
}

pub fn open(options: &WebSocketOptions) -> EmbeddedChannel {
    let mut channel = server(options);
    channel.write_inbound_bytes(request("Sec-WebSocket-Extensions: permessage-deflate\r\n"));
    assert!(channel.read_outbound_bytes().starts_with(b"HTTP/1.1 101"));
    channel
}

/// A client's frame of less than 64 KiB.
pub fn frame(first_byte: u8, payload: impl AsRef<[u8]>) -> Vec<u8> {
    let (payload, mask) = (payload.as_ref(), [9, 8, 7, 6]);
    let mut bytes = vec![first_byte, 0x80 | payload.len().min(126) as u8];
    if payload.len() >= 126 {
        bytes.extend((payload.len() as u16).to_be_bytes());
    }
    bytes.extend(mask);
    bytes.extend(payload.iter().zip(mask.iter().cycle()).map(|(byte, key)| byte ^ key));
    bytes
}

/// The short frames that the server has sent.
pub fn sent(channel: &mut EmbeddedChannel) -> Vec<(u8, Vec<u8>)> {
    let bytes = channel.read_outbound_bytes();
    let (mut rest, mut frames) = (&bytes[..], Vec::new());
    while let [first, length, tail @ ..] = rest {
        let payload;
        (payload, rest) = tail.split_at(usize::from(*length));
        frames.push((*first, payload.to_vec()));
    }
    frames
}

#[track_caller]
pub fn close_code(channel: &mut EmbeddedChannel) -> u16 {
    match &sent(channel)[..] {
        [(CLOSE, payload)] => u16::from_be_bytes([payload[0], payload[1]]),
        other => panic!("expected one close frame, found {other:?}"),
    }
}
