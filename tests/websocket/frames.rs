//! An open WebSocket.

use std::time::Duration;

use flate2::{Compress, Compression, FlushCompress};
use netcore::testing::DecoderVerifier;
use netcore::{Bytes, Error};
use netcore_http::websocket::{
    Broadcast, Close, CloseCode, Fragment, MessageKind, Ping, Upgrade, WebSocketError,
    WebSocketOptions,
};
use netcore_http::{Method, RequestHead};

use crate::peer::*;

const SECOND: Duration = Duration::from_secs(1);

fn deflated(data: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(60_000);
    Compress::new(Compression::fast(), false)
        .compress_vec(data, &mut out, FlushCompress::Sync)
        .unwrap();
    out.truncate(out.len() - 4);
    out
}

#[test]
fn messages_do_not_depend_on_how_frames_are_split_or_what_falls_between_them() {
    let verifier = DecoderVerifier::for_pipeline(|pipeline| {
        let mut head = RequestHead::new(Method::GET, "/").unwrap();
        let text = request("Sec-WebSocket-Extensions: permessage-deflate\r\n");
        for (name, value) in text.lines().filter_map(|line| line.split_once(':')) {
            head.headers_mut().append(name, value).unwrap();
        }
        let upgrade = Upgrade::accept(&head, &WebSocketOptions::new().deflate(true)).unwrap();
        pipeline.add_last("websocket", upgrade.into_parts().1);
    });
    let (crab, long) = ("🦀".as_bytes(), "é".repeat(200));
    let squeezed = deflated(long.as_bytes());
    let frames = [
        frame(FIN | TEXT, "whole"),
        frame(TEXT, &crab[..1]),
        // Neither is UTF-8, and neither is part of the text.
        frame(PING, [0xff]),
        frame(PONG, [0x80]),
        frame(0, ""),
        frame(FIN, &crab[1..]),
        frame(DEFLATED | TEXT, &squeezed[..3]),
        frame(FIN, &squeezed[3..]),
        frame(FIN | TEXT, &long),
        frame(FIN | TEXT, ""),
    ];
    verifier.assert_decodes(&frames.concat(), ["whole", "🦀", &long, &long, ""].map(String::from));
}

#[test]
fn a_close_between_fragments_is_answered_and_no_part_of_the_text() {
    let mut channel = open(&WebSocketOptions::new());
    channel.write_inbound([frame(TEXT, [0xf0]), frame(CLOSE, b"\x03\xe8bye")].concat());
    assert_eq!(close_code(&mut channel), 1000);
    assert_eq!(channel.take_user_event(), Some(Close::new(CloseCode::NORMAL, "bye")));
    assert!(!channel.is_open() && channel.take_error().is_none());
    assert_eq!(channel.take_user_event::<Close>(), None);
}

#[test]
fn a_close_without_a_code_is_answered_without_one() {
    let mut channel = open(&WebSocketOptions::new());
    channel.write_inbound(frame(CLOSE, ""));
    assert_eq!(sent(&mut channel), [(CLOSE, vec![])]);
    assert_eq!(channel.take_user_event::<Close>().unwrap().code(), CloseCode::NO_CODE);
}

#[test]
fn each_fault_of_the_peer_is_named_and_closes_with_its_code() {
    let cases = [
        (vec![FIN | TEXT, 1, b'x'], 1002, "must mask"),
        (frame(FIN | 0x20 | TEXT, "x"), 1002, "reserved bit"),
        (frame(FIN | 3, ""), 1002, "opcode 3"),
        (vec![FIN | BINARY, 0xfe, 0, 1], 1002, "length"),
        (frame(PING, [0; 126]), 1002, "control frame"),
        (frame(FIN, "x"), 1002, "out of order"),
        (frame(CLOSE, 1005u16.to_be_bytes()), 1002, "invalid code"),
        (frame(TEXT, b"ok\xed\xa0 and the rest")[..10].to_vec(), 1007, "UTF-8"),
        (frame(FIN | TEXT, [0xc3]), 1007, "UTF-8"),
        (frame(FIN | DEFLATED | BINARY, [0xff; 9]), 1007, "corrupt"),
        (frame(FIN | BINARY, [0; 1001])[..8].to_vec(), 1009, "1000 bytes"),
        ([frame(BINARY, [0; 1000]), frame(FIN, [0])].concat(), 1009, "1000 bytes"),
        (frame(FIN | DEFLATED | BINARY, deflated(&[0; 50_000])), 1009, "1000 bytes"),
    ];
    for (bytes, code, cause) in cases {
        let mut channel = open(&WebSocketOptions::new().max_message_bytes(1000).deflate(true));
        channel.write_inbound([frame(FIN | BINARY, [0; 1000]), bytes].concat());
        assert_eq!(channel.read_inbound::<Bytes>().unwrap().len(), 1000);
        assert_eq!(close_code(&mut channel), code, "{cause}");
        assert!(channel.take_error().unwrap().to_string().contains(cause), "{cause}");
        assert!(channel.is_output_shut_down());
        channel.advance(5 * SECOND);
        assert!(!channel.is_open());
    }
}

#[test]
fn closing_and_draining_wait_for_the_peers_answer_but_not_for_ever() {
    let mut channel = open(&WebSocketOptions::new());
    channel.close();
    assert_eq!(close_code(&mut channel), 1000);
    assert!(matches!(channel.write_outbound("late").wait(), Err(Error::Closed)));
    channel.write_inbound([frame(FIN | TEXT, "dropped"), frame(CLOSE, "")].concat());
    assert!(
        !channel.is_open()
            && sent(&mut channel).is_empty()
            && channel.read_inbound::<String>().is_none()
    );

    let mut channel = open(&WebSocketOptions::new());
    channel.channel().drain();
    assert_eq!(close_code(&mut channel), 1001);
    channel.advance(5 * SECOND);
    assert_eq!(channel.take_user_event::<Close>().unwrap().code(), CloseCode::ABNORMAL);
    assert!(!channel.is_open());
}

#[test]
fn a_flood_of_pings_from_a_peer_that_never_reads_queues_little() {
    let mut channel = open(&WebSocketOptions::new());
    channel.set_peer_reading(false);
    channel.write_inbound([frame(PING, [0; 125]).repeat(5000), frame(PING, "last")].concat());
    assert!(channel.channel().queued_bytes() < 70_000);
    channel.set_peer_reading(true);
    assert_eq!(sent(&mut channel).last(), Some(&(PONG, b"last".to_vec())));
}

#[test]
fn a_silent_peer_is_pinged_and_then_dropped_unless_we_are_not_listening() {
    let mut channel = open(&WebSocketOptions::new());
    channel.advance(30 * SECOND);
    assert_eq!(sent(&mut channel), [(PING, vec![])]);
    channel.write_inbound(frame(PONG, ""));
    channel.channel().pause_reads();
    channel.advance(300 * SECOND);
    channel.channel().resume_reads();
    channel.advance(89 * SECOND);
    assert!(channel.take_error().is_none());
    channel.advance(SECOND);
    assert_eq!(
        channel.take_error().unwrap().downcast_ref(),
        Some(&WebSocketError::Idle(90 * SECOND))
    );
}

#[test]
fn fragments_are_received_and_sent_one_by_one() {
    let mut channel = open(&WebSocketOptions::new().fragments(true).max_message_bytes(2));
    channel.write_inbound([frame(TEXT, b"a\xc3"), frame(FIN, b"\xa9b")].concat());
    let fragments = [
        Fragment::new(MessageKind::Text, &b"a\xc3"[..]),
        Fragment::last(MessageKind::Text, &b"\xa9b"[..]),
    ];
    assert_eq!([channel.read_inbound(), channel.read_inbound()], fragments.clone().map(Some));

    let [first, last] = fragments;
    channel.write_outbound(first);
    assert!(channel.write_outbound(Broadcast::text("in between")).wait().is_err());
    assert!(channel.write_outbound(Ping(vec![0; 126].into())).wait().is_err());
    channel.write_outbound(last);
    assert_eq!(sent(&mut channel), [(TEXT, b"a\xc3".to_vec()), (FIN, b"\xa9b".to_vec())]);
}

#[test]
fn a_broadcast_reaches_every_channel_as_the_same_bytes() {
    let message = Broadcast::text(&"x".repeat(5000));
    let [one, two] = [false, true].map(|deflate| {
        let mut channel = open(&WebSocketOptions::new().deflate(deflate));
        channel.write_outbound(message.clone());
        channel.read_outbound::<Bytes>().unwrap()
    });
    assert_eq!((one.as_ptr(), &one[..4]), (two.as_ptr(), &[FIN | TEXT, 126, 0x13, 0x88][..]));
}
