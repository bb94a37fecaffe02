//! Responses that end before their requests have.

use std::time::Duration;

use netcore_http::{Response, StatusCode};
use netcore_http2::Http2Options;

use crate::script::*;

const LINGER: Duration = Duration::from_millis(500);
const MOMENT: Duration = Duration::from_millis(10);

fn refusal() -> Response {
    Response::new(StatusCode::PAYLOAD_TOO_LARGE).with_body("hello")
}

/// Stream 1 has declared 100 bytes, sent none, and got its whole refusal.
fn refused() -> Peer {
    let mut peer = Peer::client(Http2Options::new(), &[]);
    peer.request(1, 0, "POST /", &[("content-length", "100")]);
    peer.streams.channel(0).write(refusal());
    assert_eq!(peer.received(), ["1 HEADERS :status=413 content-length=5", "1 DATA 5 end"]);
    peer
}

#[test]
fn the_reset_follows_a_refusal_by_half_a_second_whatever_comes_meanwhile() {
    let mut peer = refused();
    assert!(!peer.streams.channel(0).is_open());
    peer.channel.advance(LINGER - MOMENT);
    peer.send(DATA, 0, 1, b"unwanted");
    assert!(peer.received().is_empty());
    peer.channel.advance(2 * MOMENT);
    assert_eq!(peer.received(), ["1 RESET NO_ERROR"]);
    peer.send(DATA, END_STREAM, 1, b"crossed it");
    assert!(peer.received().is_empty());
    assert_eq!(peer.streams.heard(), ["head /"]);
}

#[test]
fn a_client_that_ends_its_refused_request_in_any_way_gets_no_reset() {
    let endings: [fn(&mut Peer); 4] = [
        |peer| peer.send(DATA, END_STREAM, 1, &[0; 100]),
        |peer| peer.send(DATA, END_STREAM, 1, b""),
        |peer| peer.headers(1, END_STREAM, &[("sum", "0")]),
        |peer| peer.send(RESET, 0, 1, &8u32.to_be_bytes()),
    ];
    for end in endings {
        let mut peer = refused();
        end(&mut peer);
        peer.channel.advance(2 * LINGER);
        assert!(peer.received().is_empty());
    }
}

#[test]
fn a_request_that_is_broken_off_still_gets_the_rest_of_its_refusal() {
    let mut peer = Peer::client(Http2Options::new(), &setting(4, 3));
    peer.request(1, 0, "POST /", &[("content-length", "100")]);
    peer.streams.channel(0).write(refusal());
    assert_eq!(peer.received().last().unwrap(), "1 DATA 3");
    peer.send(DATA, END_STREAM, 1, b"short");
    peer.send(WINDOW_UPDATE, 0, 1, &2u32.to_be_bytes());
    peer.channel.advance(2 * LINGER);
    assert_eq!(peer.received(), ["1 DATA 2 end"]);
    assert_eq!(peer.streams.heard(), ["head /"]);
}

#[test]
fn after_a_success_the_reset_waits_only_for_a_request_that_fits_its_window() {
    let options = Http2Options::new().stream_window(1000).linger_timeout(4 * LINGER);
    let mut peer = Peer::client(options, &[]);
    for (nth, length) in ["1000", "1001"].into_iter().enumerate() {
        peer.request(1 + 2 * nth as u32, 0, "POST /", &[("content-length", length)]);
        peer.streams.channel(nth).write(Response::new(StatusCode::NO_CONTENT));
    }
    peer.channel.advance(4 * LINGER - MOMENT);
    assert_eq!(peer.received()[2..], ["3 RESET NO_ERROR"]);
    peer.channel.advance(2 * MOMENT);
    assert_eq!(peer.received(), ["1 RESET NO_ERROR"]);
}

#[test]
fn the_reset_waits_after_a_431_too() {
    let mut peer = Peer::client(Http2Options::new().max_header_list_size(1000), &[]);
    peer.request(1, 0, "POST /", &[("x", &"y".repeat(1000))]);
    let received = peer.received();
    assert!(matches!(&received[..], [head] if head.contains(":status=431")), "{received:?}");
    peer.channel.advance(LINGER + MOMENT);
    assert_eq!(peer.received(), ["1 RESET NO_ERROR"]);
}

#[test]
fn no_more_than_128_resets_wait() {
    let mut peer = refused();
    for nth in 1..=128 {
        peer.request(1 + 2 * nth as u32, 0, "POST /", &[]);
        peer.streams.channel(nth).write(refusal());
        assert_eq!(peer.received().contains(&"1 RESET NO_ERROR".into()), nth == 128);
    }
    peer.channel.advance(LINGER + MOMENT);
    assert_eq!(peer.received().len(), 128);
}
