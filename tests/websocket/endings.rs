//! Nothing is lost when a WebSocket ends, in either role.

use std::io::{Read, Write};
use std::net::Shutdown;
use std::time::Duration;

use netcore::Bytes;
use netcore_http::h1::{ClientCodec, ServerCodec};
use netcore_http::websocket::{ClientHandshake, ServerHandshake, WebSocketOptions};
use netcore_http::{Method, RequestHead};
use support::PATIENCE;

use crate::awkward::*;
use crate::peer::{self, CLOSE, FIN, PONG, TEXT};

type Framer = fn(u8, &str) -> Vec<u8>;

/// An open WebSocket in each role, and how its peer frames a short payload.
fn both_roles(habit: Habit) -> [(Link, Testimony, Framer); 2] {
    let options = WebSocketOptions::new().close_timeout(PATIENCE);
    let ((at_server, server_heard), (at_client, client_heard)) = (witness(habit), witness(habit));
    let handshake =
        ClientHandshake::new(RequestHead::new(Method::GET, "ws://a/").unwrap(), &options);
    let mut server = Link::accepted(move |pipeline| {
        pipeline
            .add_last("http", ServerCodec::new())
            .add_last("ws", ServerHandshake::new(&options));
        pipeline.add_last("witness", at_server.clone());
    });
    server.say(peer::request(""));
    server.hear_head();
    let mut client = Link::connected(|pipeline| {
        pipeline.add_last("http", ClientCodec::new()).add_last("ws", handshake);
        pipeline.add_last("witness", at_client);
    });
    let mut answerer = peer::server(&WebSocketOptions::new());
    answerer.write_inbound_bytes(client.hear_head());
    client.say(answerer.read_outbound_bytes());
    client.ours.send(Bytes::new()).wait().unwrap();
    client.theirs.read_exact(&mut [0; 6]).unwrap();
    let unmasked: Framer = |first, text| [&[first, text.len() as u8], text.as_bytes()].concat();
    [
        (server, server_heard, |first, text| peer::frame(first, text)),
        (client, client_heard, unmasked),
    ]
}

#[test]
fn a_large_message_and_a_close_reach_a_slow_peer_that_keeps_sending() {
    // The headers of the message and of the close frame, and the code.
    for ((mut link, _, frame), framing) in both_roles(Habit::ReadsOn).into_iter().zip([14, 22]) {
        link.ours.write_and_flush(large_body());
        let closed = link.ours.close();
        let bytes = link.read_slowly(&frame(PONG, ""), |bytes| bytes.len() >= LARGE + framing);
        assert_eq!(bytes.len(), LARGE + framing);
        link.theirs.write_all(&frame(CLOSE, "")).unwrap();
        drop(link.theirs);
        closed.wait_timeout(PATIENCE).unwrap();
    }
}

#[test]
fn the_closing_handshake_gives_a_steady_reader_all_the_time_that_it_needs() {
    let mut channel = peer::open(&WebSocketOptions::new());
    channel.set_peer_reading(false);
    channel.write_outbound(vec![0u8; 10_000]);
    channel.close();
    channel.advance(Duration::from_secs(4));
    channel.set_peer_reading(true);
    channel.advance(Duration::from_secs(4));
    assert!(channel.is_open());
    channel.advance(Duration::from_secs(4));
    assert!(!channel.is_open());
}

#[test]
fn a_close_fails_if_the_peer_resets_before_it_has_the_message() {
    for (mut link, ..) in both_roles(Habit::ReadsOn) {
        link.ours.write_and_flush(large_body());
        let closed = link.ours.close();
        link.theirs.read_exact(&mut [0]).unwrap();
        let _running = link.reset();
        assert!(closed.wait_timeout(PATIENCE).is_err() && closed.is_done());
    }
}

#[test]
fn messages_that_came_before_a_reset_reach_a_channel_that_was_paused_and_wrote_on() {
    for (mut link, heard, frame) in both_roles(Habit::Holds) {
        link.ours.pause_reads();
        Link::settle(&link.ours);
        link.say(
            [frame(FIN | TEXT, "last"), frame(peer::PING, ""), frame(FIN | TEXT, "words")].concat(),
        );
        let (ours, _running) = link.reset();
        ours.write_and_flush("one");
        assert!(ours.send("two").wait().is_err());
        ours.resume_reads();
        assert_eq!(heard.rest_without_releases(), ["last", "words", "close"]);
    }
}

#[test]
fn the_end_of_input_waits_behind_a_hold_on_the_last_message() {
    for (mut link, heard, frame) in both_roles(Habit::Holds) {
        link.say([frame(FIN | TEXT, "a"), frame(FIN | TEXT, "b")].concat());
        link.theirs.shutdown(Shutdown::Write).unwrap();
        assert_eq!(heard.rest(), ["a", "released", "b", "released", "close"]);
    }
}

#[test]
fn a_reset_is_noticed_at_once_by_a_paused_channel_that_has_taken_all_there_was() {
    for (mut link, heard, frame) in both_roles(Habit::Pauses) {
        link.say(frame(FIN | TEXT, "a"));
        heard.next();
        let (ours, _running) = link.reset();
        // Sooner than the close timeout, which would end it anyway.
        ours.close_future().wait_timeout(PATIENCE / 3).unwrap();
        assert_eq!(heard.rest(), ["close"]);
    }
}

/// A client whose handshake has been sent, and the answer that it waits for.
fn unanswered() -> (Link, Bytes) {
    let request = RequestHead::new(Method::GET, "ws://a/").unwrap();
    let mut client = Link::connected(|pipeline| {
        pipeline.add_last("http", ClientCodec::new());
        pipeline.add_last("ws", ClientHandshake::new(request, &WebSocketOptions::new()));
        pipeline.add_last("witness", witness(Habit::ReadsOn).0);
    });
    let mut answerer = peer::server(&WebSocketOptions::new());
    answerer.write_inbound_bytes(client.hear_head());
    client.theirs.set_read_timeout(Some(PATIENCE)).unwrap();
    (client, answerer.read_outbound_bytes())
}

#[test]
fn a_close_during_the_handshake_waits_to_send_what_was_written() {
    let (mut link, answer) = unanswered();
    link.ours.write_and_flush("early");
    let closed = link.ours.close();
    Link::settle(&link.ours);
    link.say(answer);
    let mut frames = [0; 11 + 8];
    link.theirs.read_exact(&mut frames).unwrap();
    assert_eq!((frames[0], frames[11]), (FIN | TEXT, CLOSE));
    drop(link.theirs);
    closed.wait_timeout(PATIENCE).unwrap();
}

#[test]
fn a_close_fails_if_the_handshake_that_a_message_waited_for_does() {
    for answer in ["HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\n\r\n", ""] {
        let (mut link, _) = unanswered();
        link.ours.write_and_flush("early");
        let closed = link.ours.close();
        Link::settle(&link.ours);
        link.say(answer);
        drop(link.theirs);
        assert!(closed.wait_timeout(PATIENCE).is_err() && closed.is_done(), "{answer}");
    }
}

#[test]
fn a_paused_client_finishes_its_handshake_and_delivers_nothing_behind_it() {
    let request = RequestHead::new(Method::GET, "ws://a/").unwrap();
    let mut client = netcore::testing::EmbeddedChannel::new(|pipeline| {
        pipeline.add_last("http", ClientCodec::new());
        pipeline.add_last("ws", ClientHandshake::new(request, &WebSocketOptions::new()));
    });
    client.channel().pause_reads();
    let early = client.write_outbound("early");
    let mut server = peer::server(&WebSocketOptions::new());
    server.write_inbound(client.read_outbound_bytes());
    server.write_outbound("first");
    client.write_inbound(server.read_outbound_bytes());
    assert!(early.is_done());
    assert_eq!(client.read_inbound::<String>(), None);
    client.channel().resume_reads();
    client.advance(Duration::ZERO);
    assert_eq!(client.read_inbound::<String>().unwrap(), "first");
}
