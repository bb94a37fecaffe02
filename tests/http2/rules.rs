//! Rules of a message that are the same as in HTTP/1.

use netcore::Bytes;
use netcore_http::{BodyEnd, Headers, InvalidMessage, Response, ResponseHead, StatusCode};
use netcore_http2::Http2Options;

use crate::script::*;

fn asked(line: &str) -> Peer {
    let mut peer = Peer::client(Http2Options::new(), &[]);
    peer.request(1, END_STREAM, line, &[]);
    peer
}

fn end_with(fields: &[(&str, &str)]) -> BodyEnd {
    let mut trailers = Headers::new();
    fields.iter().for_each(|(name, value)| trailers.append(name, value).unwrap());
    BodyEnd::with_trailers(trailers)
}

#[test]
fn a_response_states_the_length_that_it_would_in_http1() {
    let ok = Response::new(StatusCode::OK);
    for (line, response, expected) in [
        (
            "GET /",
            Response::new(StatusCode::RESET_CONTENT).with_body("a"),
            "205 content-length=0 end",
        ),
        ("HEAD /", ok.clone(), "200 end"),
        ("GET /", ok.with_header("content-length", "0, 0").unwrap(), "200 content-length=0 end"),
        ("GET /", Response::new(StatusCode::from_u16(103).unwrap()), "103"),
    ] {
        let mut peer = asked(line);
        peer.streams.channel(0).write(response);
        assert_eq!(peer.received(), [format!("1 HEADERS :status={expected}")]);
    }
}

#[test]
fn a_transfer_coding_that_cannot_be_honoured_fails_the_write() {
    let mut peer = asked("GET /");
    let response = Response::new(StatusCode::OK).with_header("transfer-encoding", "gzip").unwrap();
    let written = peer.streams.channel(0).send(response);
    assert!(peer.received().is_empty());
    assert_eq!(written.wait().unwrap_err().downcast_ref(), Some(&InvalidMessage::Framing));
}

#[test]
fn trailers_carry_no_length_and_follow_no_body_that_is_left_out() {
    for (line, last) in [("GET /", "1 HEADERS a=b end"), ("HEAD /", "1 DATA 0 end")] {
        let mut peer = asked(line);
        peer.streams.channel(0).write(ResponseHead::new(StatusCode::OK));
        peer.streams.channel(0).write(end_with(&[("content-length", "1"), ("a", "b")]));
        assert_eq!(peer.received(), ["1 HEADERS :status=200", last]);
    }
}

#[test]
fn an_endless_body_that_is_left_out_is_stopped() {
    let mut peer = asked("HEAD /");
    let (stream, piece) = (peer.streams.channel(0), Bytes::from(vec![0; 64 << 10]));
    stream.write(ResponseHead::new(StatusCode::OK));
    for _ in 0..1025 {
        assert!(stream.is_open());
        drop(stream.send(piece.clone()));
        peer.channel.run_pending();
    }
    assert_eq!(peer.received(), ["1 HEADERS :status=200", "1 DATA 0 end"]);
    assert!(!stream.is_open());
}

#[test]
fn an_unknown_expectation_gets_417() {
    let mut peer = Peer::client(Http2Options::new(), &[]);
    peer.request(1, END_STREAM, "GET /", &[("expect", "miracles")]);
    assert!(peer.received()[0].starts_with("1 HEADERS :status=417"));
    assert!(peer.streams.heard().is_empty());
}

#[test]
fn a_shared_limit_on_targets_does_not_loosen_the_limit_on_header_lists() {
    let mut limits = netcore_http::rules::Limits::default();
    limits.max_target_bytes = Some(100);
    let options = Http2Options::new().max_header_list_size(1000).limits(&limits);
    let mut peer = Peer::client(options, &[]);
    peer.request(1, END_STREAM, "GET /", &[("x", &"y".repeat(1000))]);
    assert!(peer.received()[0].starts_with("1 HEADERS :status=431"));
}

#[test]
fn requests_that_are_refused_one_by_one_are_no_flood() {
    let mut peer = Peer::client(Http2Options::new(), &[]);
    for stream in (1..3000).step_by(2) {
        peer.request(stream, END_STREAM, "GET /", &[("expect", "nothing")]);
        let received = peer.received();
        assert!(received.iter().all(|line| !line.starts_with("GOAWAY")), "{received:?}");
        assert!(received[0].contains(":status=417"), "{received:?}");
    }
}
