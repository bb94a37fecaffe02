//! The server's time limits, on a clock that the tests move.

use std::time::Duration;

use netcore::Bytes;
use netcore_http::h1::ServerOptions;
use netcore_http::{BodyEnd, ResponseHead, StatusCode};

use crate::dialogue::{Dialogue, GET, NOTHING, ok, post};

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[track_caller]
fn assert_ends_after(server: &mut Dialogue, time: u64) {
    server.advance(seconds(time - 1));
    assert!(!server.has_ended(), "it ended early");
    server.advance(seconds(1));
    assert!(server.has_ended(), "it did not end");
}

#[test]
fn a_connection_that_never_sends_is_closed_without_a_word() {
    let mut server = Dialogue::server();
    assert_ends_after(&mut server, 30);
    assert_eq!(server.sent(), "");
}

#[test]
fn trickling_does_not_give_a_head_more_time() {
    let mut server = Dialogue::asked(GET);
    server.write(ok("")).sent();
    server.advance(seconds(60));
    for byte in GET.as_bytes()[..5].chunks(1) {
        server.receive(byte);
        server.advance(seconds(5));
    }
    assert_ends_after(&mut server, 5);
    assert!(server.sent().starts_with("HTTP/1.1 408 "));
}

#[test]
fn an_idle_connection_is_closed_and_each_request_starts_its_time_again() {
    let mut server = Dialogue::server();
    for _ in 0..3 {
        assert_eq!(server.receive(GET), ["GET / ()"]);
        server.write(ok("")).advance(seconds(60));
    }
    server.receive("\r\n");
    assert_ends_after(&mut server, 5);
}

#[test]
fn a_body_may_be_slow_but_may_not_stall() {
    let mut server = Dialogue::asked(&post(9));
    for _ in 0..4 {
        server.advance(seconds(29));
        assert_eq!(server.receive("a"), ["a"]);
    }
    assert_ends_after(&mut server, 30);
    assert_eq!(server.delivered(), ["BodyTimeout(30s)"]);
    assert!(server.sent().starts_with("HTTP/1.1 408 "));
}

#[test]
fn a_body_that_stalls_while_it_is_dropped_ends_the_connection() {
    let mut server = Dialogue::asked(&post(9));
    server.write(ok("")).sent();
    assert_ends_after(&mut server, 30);
    assert!(server.sent().is_empty() && server.delivered().is_empty());
}

#[test]
fn time_that_the_application_takes_is_not_held_against_the_client() {
    let mut server = Dialogue::asked(&post(2));
    server.channel().pause_reads();
    server.advance(seconds(1000));
    server.channel().resume_reads();
    assert_eq!(server.receive("ab"), ["ab", "end"]);
    server.advance(seconds(1000));
    server.channel().write(ResponseHead::new(StatusCode::OK));
    server.advance(seconds(1000));
    assert!(!server.write(BodyEnd::new()).has_ended());
}

#[test]
fn a_client_that_stops_reading_is_dropped() {
    for request in [GET, "GET / HTTP/1.0\r\n\r\n"] {
        let mut server = Dialogue::asked(request);
        server.set_peer_reading(false);
        server.write(ok("").with_body(vec![0; 100_000])).advance(seconds(60));
        assert!(server.is_open());
        server.advance(seconds(30));
        assert!(!server.is_open());
    }
}

#[test]
fn a_client_that_keeps_reading_has_all_the_time_that_it_needs() {
    let mut server = Dialogue::asked(GET);
    server.write(ResponseHead::new(StatusCode::OK));
    for _ in 0..10 {
        server.set_peer_reading(false);
        server.write(Bytes::from(vec![0; 100_000])).advance(seconds(59));
        server.set_peer_reading(true);
    }
    assert!(!server.write(BodyEnd::new()).has_ended());
}

#[test]
fn a_client_that_never_stops_sending_is_closed_after_the_linger() {
    let mut server = Dialogue::asked(&post(1 << 30));
    server.write(ok(""));
    for _ in 0..5 {
        assert!(server.is_open());
        assert_eq!(server.receive("more"), NOTHING);
        server.advance(seconds(1));
    }
    assert!(!server.is_open());
}

#[test]
fn probing_a_half_closed_client_leaves_its_response_intact() {
    let mut server = Dialogue::asked(GET);
    server.close_input();
    server.advance(seconds(1000));
    assert_eq!(server.sent(), "HTTP");
    server.write(ResponseHead::new(StatusCode::OK)).advance(Duration::from_millis(500));
    server.write(Bytes::from("a")).write(BodyEnd::new());
    assert_eq!(server.sent(), "/1.1 200 OK|transfer-encoding: chunked||001|a|0||");
}

#[test]
fn a_timeout_can_be_turned_off() {
    let options = ServerOptions::new().head_timeout(Duration::MAX).idle_timeout(Duration::MAX);
    let mut server = Dialogue::server_with(options.write_timeout(Duration::MAX));
    server.advance(seconds(1 << 20));
    server.receive(GET);
    server.write(ok("")).advance(seconds(1 << 20));
    assert!(!server.has_ended());
}
