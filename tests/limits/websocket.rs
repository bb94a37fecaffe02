//! WebSocket.

use netcore::Bytes;
use netcore::testing::EmbeddedChannel;
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::websocket::{ClientHandshake, Close, ServerHandshake, WebSocketOptions};
use netcore_http::{Method, RequestHead};

use crate::{MIB, check, check_time, letters, send};

fn client(options: &WebSocketOptions) -> EmbeddedChannel {
    EmbeddedChannel::new(|pipeline| {
        let request = RequestHead::new(Method::GET, "http://a/").unwrap();
        pipeline.add_last("http", ClientCodec::new());
        pipeline.add_last("websocket", ClientHandshake::new(request, options));
    })
}

fn server(options: &WebSocketOptions) -> EmbeddedChannel {
    let mut channel = EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("http", ServerCodec::new());
        pipeline.add_last("websocket", ServerHandshake::new(options));
    });
    channel.write_inbound(client(options).read_outbound_bytes());
    channel.read_outbound_bytes();
    channel
}

/// The header of a binary frame whose mask changes nothing.
fn header(first: u8, length: usize) -> Vec<u8> {
    match u16::try_from(length) {
        Ok(short) => [&[first, 0xfe][..], &short.to_be_bytes(), &[0; 4]].concat(),
        Err(_) => [&[first, 0xff][..], &(length as u64).to_be_bytes(), &[0; 4]].concat(),
    }
}

#[test]
fn a_message_has_16_mib() {
    check(16 * MIB, 33 * MIB, |size| {
        let mut channel = server(&WebSocketOptions::new());
        send(&mut channel, header(0x82, size), size, "");
        channel.read_inbound::<Bytes>().is_some()
    });
}

#[test]
fn a_compressed_message_is_held_to_its_limit_once_it_is_inflated() {
    use std::io::Write;
    check(MIB, 3 * MIB, |size| {
        let mut encoder =
            flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::fast());
        letters(size).for_each(|piece| encoder.write_all(&piece).unwrap());
        let deflated = encoder.finish().unwrap();
        let mut channel = server(&WebSocketOptions::new().deflate(true).max_message_bytes(MIB));
        channel.write_inbound([header(0xc2, deflated.len()), deflated].concat());
        channel.read_inbound::<Bytes>().is_some()
    });
}

#[test]
fn a_peer_is_pinged_at_30_seconds_and_has_90_to_speak_10_to_open_and_5_to_close() {
    let options = WebSocketOptions::new();
    check_time(30, server(&options), |channel| channel.read_outbound_bytes().is_empty());
    check_time(90, server(&options), |channel| channel.take_user_event::<Close>().is_none());
    check_time(10, client(&options), EmbeddedChannel::is_open);
    let mut closing = server(&options);
    closing.close();
    check_time(5, closing, EmbeddedChannel::is_open);
}

#[test]
fn a_compressed_message_has_4096_final_blocks_and_one_more_for_each_8_bytes() {
    // An empty one has two bytes, so four of them earn a fifth. The first is the message's own.
    check(1 + 4096 * 4 / 3, MIB, |count| {
        let blocks = b"\x03\0".repeat(count.min(100_000));
        let mut channel = server(&WebSocketOptions::new().deflate(true));
        channel.write_inbound([header(0xc2, blocks.len()), blocks].concat());
        channel.read_inbound::<Bytes>().is_some()
    });
}
