//! Compressed messages whose blocks are marked as final (RFC 7692, sections 7.2.1 and 7.2.3.4).

use netcore_http::websocket::WebSocketOptions;

use crate::peer::*;

const HELLO: &[u8] = b"\xf3\x48\xcd\xc9\xc9\x07\x00";
const WORLD: &[u8] = b"\x0a\xcf\x2f\xca\x49\x01\x00";
/// A block that repeats the five bytes before it.
const AGAIN: &[u8] = b"\xf2\x00\x11\x00\x00";

/// Sends the payloads as messages, whole and then a byte at a time.
#[track_caller]
fn assert_inflates(payloads: &[&[&[u8]]], expected: &[&str]) {
    let frames = payloads.iter().flat_map(|parts| frame(FIN | DEFLATED | TEXT, parts.concat()));
    let bytes: Vec<_> = frames.collect();
    for size in [bytes.len(), 1] {
        let mut channel = open(&WebSocketOptions::new().deflate(true));
        bytes.chunks(size).for_each(|piece| channel.write_inbound_bytes(piece));
        let texts: Vec<String> = std::iter::from_fn(|| channel.read_inbound()).collect();
        assert_eq!(texts, expected);
    }
}

#[test]
fn a_final_block_need_not_be_the_last() {
    assert_inflates(&[&[HELLO, WORLD]], &["HelloWorld"]);
    assert_inflates(
        &[&[HELLO, HELLO, b"\0"], &[HELLO], &[WORLD]],
        &["HelloHello", "Hello", "World"],
    );
}

#[test]
fn the_window_outlives_a_final_block_within_a_message_and_beyond_it() {
    assert_inflates(&[&[HELLO, AGAIN]], &["HelloHello"]);
    assert_inflates(&[&[HELLO, b"\0"], &[AGAIN], &[HELLO], &[AGAIN]], &["Hello"; 4]);
}

#[test]
fn final_blocks_out_of_all_proportion_to_their_data_are_refused() {
    let mut channel = open(&WebSocketOptions::new().deflate(true));
    channel.write_inbound(frame(FIN | DEFLATED | TEXT, b"\x03\x00".repeat(10_000)));
    assert_eq!(close_code(&mut channel), 1007);
}
